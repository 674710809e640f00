"""Find a run that the others contradict, as they do a mistyped result.

A model bends to pass through a wrong run, so its own leave-one-out errors only make runs suspect.
Each suspect is then predicted by a model that was fitted without it.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from asktell.arrays import Array
from asktell.campaign.storage.forking import no_fork
from asktell.strategies import Situation

if TYPE_CHECKING:
    from asktell.models.learning import LearnedOutput

_RUNS_PER_VARIABLE = 4  # With fewer runs for each variable, no run is called an outlier.
_MOST_POINTS, _MOST_VARIABLES, _MOST_OUTPUTS = 200, 20, 20  # These limits keep `result` quick.
_SUSPECTS = 2  # At most this many runs are tested for each output, since each test costs a fit.
_SUSPICIOUS = 2.5  # A run is tested only if its leave-one-out error is this many deviations.
# In standard deviations, a contradicted run is this many times as far off as any other. Without
# noise the errors of a model have long tails, so the factor must be larger.
_FACTOR, _FACTOR_UNDER_NOISE = 15.0, 4.0
_LEAST_ERROR = 0.01  # An error below this share of the output's spread does no harm.


@dataclass(frozen=True)
class Outlier:
    """A run whose value of one output is far from what the other runs predict."""

    row: int  #: In the history.
    output: str
    expected: float  #: What the other runs predict, in the user's units.
    excess: float  #: How many times as far off as any other run it is.


def find_outlier(situation: Situation) -> Outlier | None:
    """Return the run that the others contradict most, if there is one among the latest."""
    problem, history = situation.problem, situation.history
    dim, rows = problem.space.dim, np.flatnonzero(history.observed)[-_MOST_POINTS:]
    if dim > _MOST_VARIABLES or len(rows) < _RUNS_PER_VARIABLE * (dim + 1):
        return None
    with no_fork():  # These take most of a second, which a strategy without a model is spared.
        from asktell.models.learning import Memory, Observations, learn
        from asktell.models.transforms import InputTransform
        from asktell.strategies.common.noise import has_noise

    runs, noisy = history.select(rows), has_noise(situation)
    inputs, found = InputTransform(problem.space.choices), []
    for j, name in enumerate(problem.simulated[:_MOST_OUTPUTS]):
        mean, told, spread = runs.simulated[..., j]
        data = Observations(runs.x, mean, told, spread, runs.count)
        scores = _scores(learn(data, Memory(), inputs, noisy=noisy, warp=False))
        for i in np.argsort(-scores)[: min(_SUSPECTS, np.sum(scores > _SUSPICIOUS))]:
            others = Observations(*(np.delete(column, i, axis=0) for column in data))
            model = learn(others, Memory(), inputs, noisy=noisy, warp=True)
            (center,), (deviation,) = model.process.predict(data.x[[i]])
            noise = np.fmax(model.noise(data.x[[i]])[0], told[i] / model.transform.scale**2)
            error = abs(model.transform(mean[i]) - center)
            score = error / np.sqrt((model.widening * deviation) ** 2 + noise)
            excess = score / max(_scores(model).max(), 1)
            if error > _LEAST_ERROR and excess > (_FACTOR_UNDER_NOISE if noisy else _FACTOR):
                found.append(Outlier(int(rows[i]), name, model.transform.inverse(center), excess))
    return max(found, key=lambda outlier: outlier.excess, default=None)


def _scores(output: "LearnedOutput") -> Array:
    """(n,) how many standard deviations each run lies from its prediction by the others."""
    process = output.process.standardized()
    mean, deviation = process.leave_one_out()
    return np.abs(process.y - mean) / deviation
