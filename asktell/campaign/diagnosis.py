"""What a few runs at one point reveal about a simulator, before a budget is spent on it."""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from asktell.campaign.outcome import Outcome
from asktell.errors import listing
from asktell.problem import Problem
from asktell.words import counted, duration

_JITTER = 1e-9  # relative; a parallel sum differs by this much from run to run
_FEW_DIGITS = 7
_LONG = 3600  # seconds


def findings(problem: Problem, runs: Sequence[Outcome], *, noisy: bool) -> list[str]:
    """Warnings, from two runs with different seeds, and perhaps a third with the first's."""
    y = np.array([[(run.values or {})[name] for name in problem.outputs] for run in runs])
    differs = np.abs(y / 2 - y[0] / 2) > _JITTER * np.abs(y[0])
    names, found = np.array(problem.outputs), []
    told = any(value > 0 for run in runs for value in (run.variance or {}).values())
    if differs[1].any() and not (noisy or told):
        i = int(np.argmax(differs[1]))
        found.append(
            f"Undeclared noise: {listing(names[differs[1]].tolist())} changed between two runs at "
            f"one point, {names[i]} from {y[0, i]:.10g} to {y[1, i]:.10g}. Add `noisy = true` at "
            "the top of the study, or the strategy will take noise for fact."
        )
    if (noisy or told) and not differs[1].any():
        found.append(
            "The seed is ignored: noise is declared, but two seeds gave the same values, so "
            "repeated runs would average nothing. Seed the simulator's generator with the trial's "
            "seed, or if it has no noise, remove `noisy` and `replicates`."
        )
    if len(runs) > 2 and differs[2].any():
        changed = listing(names[differs[2]].tolist())
        found.append(
            f"The seed is ignored: one seed gave two values of {changed}, so no run can be "
            "reproduced. Seed the simulator's generator with the trial's seed."
        )
    if not problem.space.discrete.all():  # whole numbers in may well give round numbers out
        found += _few_digits(problem.outputs, y)
    return found


def _few_digits(outputs: Sequence[str], y: np.ndarray) -> list[str]:
    coarse = {}
    for name, values in zip(outputs, y.T, strict=True):
        digits = max(map(_digits, values.tolist()))
        drowned = np.ptp(values) > 10.0 ** (2 - digits) * np.abs(values).max()  # by noise
        if values.any() and digits <= _FEW_DIGITS and not drowned:
            coarse[name] = digits
    if not coarse:
        return []
    return [
        f"Few digits: {listing(coarse)} came with as few as {min(coarse.values())} significant "
        "digits. Rounding hides the small differences that locate an answer. Unless such values "
        "are exact, compute in double precision and print 17 digits."
    ]


def _digits(value: float) -> int:
    """Those that the value carries: no more than 7 if single precision holds it exactly."""
    written = len(Decimal(repr(value)).normalize().as_tuple().digits)
    single = abs(value) < 1e38 and float(np.float32(value)) == value
    return min(written, _FEW_DIGITS) if single else written


def time_needed(runs: Sequence[Outcome], left: int, workers: int) -> tuple[float, str, list[str]]:
    """The seconds that `left` more runs take, the same in words, and a warning if that is long."""
    each = float(np.mean([(run.ended or 0) - (run.started or 0) for run in runs]))
    seconds = each * math.ceil(left / workers)
    words = (
        f"about {duration(seconds)} for {counted(left, 'run')} of the budget, at "
        f"{duration(each)} each on {counted(workers, 'worker')}"
    )
    advice = f"The budget will take {words}. More workers shorten that, and `wall_time` splits it."
    return seconds, words, [advice] if seconds > _LONG else []
