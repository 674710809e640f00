"""Thousands of variables, as a game whose players share one objective.

After Mathesen, Pedrielli and Smith, "Scaling Bayesian optimization with game theory".
`published` is their algorithm. The default is in these modules; read `play` first.

    play, rounds          the jobs under way, and the queue that each round deals them from
    turn                  one player's best reply along a line (`lines`), with its first probes
                          (`looks`), its model (`profile`, `model`) and what it learns (`beliefs`,
                          `experience`, `fences`)
    incumbent             the best joint play, into which replies are merged
    coupling, survey      which variables interact, and the Hessian of each such group
    joint, spare          moves of all players at once, and runs for idle workers
    opening, noise        the first design, and the size of the noise
    certificate           the last test before convergence is claimed
    desk, table           the state as records that load on demand, and the points proposed
"""

from asktell.strategies.bofip.strategy import BOFiP, BOFiPResult

__all__ = ["BOFiP", "BOFiPResult"]
