"""Fisher scoring within bounds: Newton's method with a positive stand-in for the Hessian.

It needs about half the evaluations of scipy's L-BFGS-B, and no derivatives at a step it rejects.
scipy's methods that take a Hessian either know no bounds or cost more than a likelihood does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asktell.arrays import Array

_STEPS, _RETRIES = 50, 4
_LEAST_REACH, _FIRST_REACH, _MOST_REACH = 0.03, 3.0, 4.0  # radius of the trust region
_MOST_BOLDNESS = 4.0
_DAMPINGS = np.concatenate([[0], np.geomspace(0.1, 1e16, 100)])[:, None]


class Probe(NamedTuple):
    value: float
    derivatives: Callable[[], tuple[Array, Array]]  #: the gradient, and the information matrix


def descend(
    probe: Callable[[Array], Probe], start: Array, lower: Array, upper: Array, tolerance: float
) -> tuple[float, Array]:
    """Minus the log posterior at a mode near `start`, to within `tolerance`, and that mode.

    `probe` gives minus the log likelihood. The prior is standard normal, so it adds 1 to every
    curvature.
    """
    z = np.clip(start, lower, upper)
    here = probe(z)
    value, reach, boldness = here.value + z @ z / 2, _FIRST_REACH, 1.0
    for _ in range(_STEPS):
        gradient, information = here.derivatives()
        free = np.where(gradient + z > 0, z > lower, z < upper)
        gradient, information = (gradient + z) * free, information * np.outer(free, free)
        curvatures, axes = np.linalg.eigh(information)
        curvatures, pulls = np.maximum(curvatures, 0), -gradient @ axes
        if pulls @ (pulls / (1 + curvatures)) / 2 < tolerance:
            break
        curvatures = 1 + curvatures / boldness
        steps = pulls / (curvatures + _DAMPINGS)
        lengths = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        for _ in range(_RETRIES):
            longest = min(np.count_nonzero(lengths > reach), len(lengths) - 1)
            target = np.clip(z + axes @ steps[longest], lower, upper)
            step = (target - z) @ axes
            hoped = step @ (pulls - curvatures * step / 2)
            there = probe(target)
            gain = value - there.value - target @ target / 2
            if gain <= max(hoped / 4, 0):
                reach = lengths[longest] / 3
            elif gain > 0.6 * hoped:
                reach = min(max(reach, 2 * lengths[longest]), _MOST_REACH)
            if gain > 0 or (hoped > 0 and (hoped < tolerance or reach < _LEAST_REACH)):
                break
        if gain <= 0:  # what is left is lost in the likelihood's rounding errors
            break
        z, here, value = target, there, value - gain
        if max(gain, hoped) < tolerance:
            break
        # Far from the mode the information overstates the curvature, and steps fall short.
        if gain > 1.15 * hoped:
            boldness = min(2 * boldness, _MOST_BOLDNESS)
        elif gain < 0.7 * hoped:
            boldness = 1.0
    return float(value), z
