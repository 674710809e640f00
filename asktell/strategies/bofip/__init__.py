"""Thousands of variables, as a game whose players share one objective.

After Mathesen, Pedrielli and Smith, "Scaling Bayesian optimization with game theory".
`published` is their algorithm; `play` is the default, and the place to start reading.
"""

from asktell.strategies.bofip.strategy import BOFiP, BOFiPResult

__all__ = ["BOFiP", "BOFiPResult"]
