"""The tests that every strategy must pass, also a user's own."""

from asktell.testing.contract import StrategyContract

__all__ = ["StrategyContract"]
