"""The strategy contract, and one module or package per method."""

from asktell.strategies.contract import Result, Situation, State, Step, Strategy
from asktell.strategies.history import History

__all__ = ["History", "Result", "Situation", "State", "Step", "Strategy"]
