"""What the players learn together: how wide a look pays, and how rough their lines are."""

from dataclasses import dataclass, field

import numpy as np

from asktell.arrays import Array
from asktell.strategies.bofip.looks import CLOSE, LOOKS
from asktell.strategies.bofip.model import Textures

TEXTURES = Textures("matern52", np.array([0.001, 0.02, 0.1, 0.4]), np.array([0.06, 0.3, 1.0]))
_SMOOTH = np.outer([0.6, 0.3, 0.08, 0.02], [0.05, 0.15, 0.8]).ravel()
_ROUGH = np.outer([0.25, 0.25, 0.25, 0.25], [0.2, 0.4, 0.4]).ravel()
_USUAL = np.array([_SMOOTH if look == CLOSE else _ROUGH for look in LOOKS])

_LEAST_ODDS = 0.04  # every look is tried now and then
_CLOSE_ODDS = 8.0  # for a line that is gaining
_PRIOR_RUNS = 2  # at the mean rate, with which each look's account starts
_WINDOW = 100  # turns


@dataclass
class Experience:
    """Sums that forget. `gains` and `runs` have a row for gaining lines and one for stalled."""

    gains: Array = field(default_factory=lambda: np.zeros((2, len(LOOKS))))
    runs: Array = field(default_factory=lambda: np.zeros((2, len(LOOKS))))
    textures: Array = field(default_factory=_USUAL.copy)  #: their probabilities, by look
    recent_gain: float = 0.0
    recent_runs: float = 0.0

    @property
    def rate(self) -> float:
        """What a run has gained of late, which is what one more run of a turn competes with."""
        return self.recent_gain / self.recent_runs if self.recent_runs else 0.0

    def prior(self, look: int) -> Array:
        return 0.9 * self.textures[look] + 0.1 * _USUAL[look]

    def choose(self, stalled: bool, rng: np.random.Generator) -> int:
        """A look, the likelier the more it has gained per run for lines in the same state."""
        gains, runs = self.gains[int(stalled)], self.runs[int(stalled)]
        odds = np.ones(len(LOOKS))
        if gains.any():
            odds = ((gains / gains.sum() * runs.sum() + _PRIOR_RUNS) / (runs + _PRIOR_RUNS)) ** 2
        odds[CLOSE] *= 1 if stalled else _CLOSE_ODDS
        bounds = np.cumsum(odds / odds.sum() + _LEAST_ODDS)
        return int(np.searchsorted(bounds, rng.random() * bounds[-1]))

    def record(self, look: int, stalled: bool | None, gain: float, runs: int, dim: int) -> None:
        """Count a turn. `stalled` is None if its look was not chosen here."""
        window = min(max(dim, 10), _WINDOW)
        gain = min(gain, 1e300)  # the sums stay finite
        self.recent_gain += gain - self.recent_gain * 3 / window
        self.recent_runs += runs - self.recent_runs * 3 / window
        self.gains *= 1 - 1 / window
        self.runs *= 1 - 1 / window
        if stalled is not None:
            self.gains[int(stalled), look] += gain
            self.runs[int(stalled), look] += runs

    def learn(self, look: int, weights: Array) -> None:
        self.textures[look] += 0.1 * (weights - self.textures[look])
