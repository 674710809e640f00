"""One fair compromise among many objectives: the Kalai-Smorodinsky solution and its copula form.

After Binois, Picheny, Taillandier and Habbal, "The Kalai-Smorodinsky solution for many-objective
Bayesian optimization". Throughout, *outputs* are in the models' standard units and *costs* are the
p objectives to minimize; both lie along an array's last axis. A *loss* is 1 minus a benefit ratio.

    outlook, means    the models, read as costs and violations
    search, descent   the best point for an aim, on the models' means
    line              what turns costs into losses: `extremes` and `corners` for KS, `ranks` for CKS
    survey            the compromise as it now looks, and how far off it may be
    acquisition       integration points, and the runs that reduce uncertainty most
    answer            what the user is told; `exhausted` if every design has been run
    warps, unwarped   the scales on which objectives are modelled
"""

from asktell.strategies.bargaining.strategy import CKS, KS

__all__ = ["CKS", "KS"]
