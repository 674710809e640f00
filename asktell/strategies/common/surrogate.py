"""The model of a campaign's outputs, which all model-based strategies share.

Each output that the simulator gives has a Gaussian process, on the scale where it is easiest to
model. The problem's outputs follow from those: directly, back through a warp, or through a formula.
A formula of variables alone is exact. Callers see none of that: a `Surrogate` takes unit points,
and answers with signed outputs in the user's units.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from asktell.arrays import Array, Indices, Mask
from asktell.models.composite import CompositeProcess, OutputModel
from asktell.models.learning import LearnedOutput, Memory, learn
from asktell.models.seeds import seed_overlap
from asktell.models.transforms import InputTransform, OutputTransform
from asktell.numerics.gaussian import normal_nodes
from asktell.numerics.sampling import farthest, first_occurrences
from asktell.problem import Problem
from asktell.strategies.base import Situation, Strategy
from asktell.strategies.common import outside
from asktell.strategies.common.noise import has_noise, without_repeats
from asktell.strategies.state import dump, load

MOST_POINTS = 2000  # The cost of a Gaussian process grows with the cube of its points.
_BAND_DRAWS = 256  # The band of a formula is read from so many evenly spread draws.
_LATEST = 500  # So many of the latest points are always held, since the search is among them.

# These bound the model that `Surrogate.around` fits for a strategy that has none of its own.
_AROUND_VARIABLES, _AROUND_POINTS, _AROUND_RECENT = 60, 200, 5000
_AROUND_GAP = 1e-3  # A stencil's closer points would crowd out those that show the shape.


@dataclass(frozen=True)
class Surrogate:
    """The posterior of all outputs. Its methods take points (..., dim) and give (..., outputs).

    `standardized` and `warped` give the same posterior in units that suit a search. `encode` and
    `decode` convert between the user's signed units and those in use.
    """

    problem: Problem
    learned: Sequence[LearnedOutput]  #: one for each of `problem.simulated`
    inputs: InputTransform  #: the window that is modelled
    rows: Indices  #: the points of the history that the model holds
    x: Array  #: (n, dim) those points
    signed: Array  #: (n, outputs) their outputs, in the user's signed units
    noisy: bool
    replicates: float
    units: Sequence[OutputTransform]  #: for each output, from the user's signed units
    #: For each of `learned`, how many of its first data lie outside the problem, and not in `x`.
    outside: Sequence[int] = ()

    @classmethod
    def fit(
        cls,
        situation: Situation,
        *,
        memory: Sequence[Any] | None = None,
        window: tuple[Array, Array | float] | None = None,
        rows: Indices | None = None,
        noisy: bool | None = None,
        warp: bool = True,
        groups: Indices | None = None,
        **options: Any,
    ) -> Self:
        """Fit the observed points, of which there must be at least one.

        The fit starts from `memory`, which by default is the key "model" of the state. A step
        should store the new surrogate's `memory` there. With a `window`, given by its center and
        its width, only the runs inside are modelled, and with `rows` only those of the history.
        Otherwise the runs outside a revised problem come first in each process, but not in `x`.
        `noisy` overrules what is known of the noise. An output sees `groups` of coordinates as
        shares if it fits better so: see `InputTransform`. `options` are `kernel`, `trend` and
        `most` of `models.hyperparameters.fit`.
        """
        problem, history = situation.problem, situation.history
        inputs = InputTransform(problem.space.choices, *window or ())
        noisy = has_noise(situation) if noisy is None else noisy
        parts = [] if window or rows is not None else outside.useful_runs(situation, noisy=noisy)
        if rows is None:
            rows = np.flatnonzero(history.observed if noisy else without_repeats(history))
            rows = rows[inputs.covers(history.x[rows])] if window else rows
            rows = rows[thinned(inputs(history.x[rows]))]
        parts.append(history.select(rows))
        x, count = parts[-1].x, parts[-1].count
        stored = situation.state.get("model", ()) if memory is None else memory
        ratios = _ratios(problem) if warp and not window else None
        offered = replace(inputs, ratios=ratios, groups=groups)
        learned = []
        for j, sign in enumerate(simulated_signs(problem)):
            data, seeds = outside.observations(parts, j, sign)
            start = load(Memory, stored[j]) if j < len(stored) else Memory()
            if seeds is not None:
                options["overlap"] = seed_overlap(seeds)
            wide = outside.covering(offered, data.x) if len(parts) > 1 else offered
            output = learn(data, start, wide, noisy=noisy, warp=warp, **options)
            learned.append(outside.on_slice(output, x.shape[1]))
        extra = [len(output.process.x) - len(x) for output in learned]
        units, replicates = [OutputTransform()] * len(problem.outputs), count.max(initial=1)
        return cls(
            problem, learned, inputs, rows, x, history.y[rows], noisy, replicates, units, extra
        )

    @classmethod
    def around(cls, situation: Situation, point: Array) -> Self | None:
        """Fit a fresh model to the runs nearest to a point, unless there are too many variables."""
        history = situation.history
        if len(point) > _AROUND_VARIABLES:
            return None
        rows = np.flatnonzero(history.observed)[-_AROUND_RECENT:]
        rows = rows[np.argsort(np.abs(history.x[rows] - point).max(axis=1), kind="stable")]
        apart = first_occurrences(np.rint(history.x[rows] / _AROUND_GAP))
        # The nearest runs stay however close they are, since they give the slopes.
        rows = rows[np.union1d(apart, np.arange(len(rows))[: 2 * len(point) + 1])]
        if len(rows) > _AROUND_POINTS:
            # Nearly all of the closest runs stay, and ever fewer farther out.
            ranks = np.geomspace(1, len(rows), _AROUND_POINTS).round().astype(int)
            rows = rows[np.unique(ranks) - 1]
        return cls.fit(situation, memory=(), rows=rows) if len(rows) > 1 else None

    @property
    def memory(self) -> list[dict[str, Any]]:
        """What the next fit should start from, as data for the state."""
        return [dump(output.memory) for output in self.learned]

    def standardized(self) -> Self:
        """Answer in units where each output's runs have mean 0 and variance 1."""
        return replace(self, units=[OutputTransform.standardizing(y) for y in self.signed.T])

    def warped(self) -> Self:
        """Answer in standard units of the scale on which each output is modelled.

        That keeps the order of an output's values but not their differences. It suits whatever only
        compares values, since a simulated output is then exactly Gaussian.
        """
        pairs = zip(self._direct, self.standardized().units, strict=True)
        return replace(
            self, units=[plain if j is None else self.learned[j].transform for j, plain in pairs]
        )

    def encode(self, signed: Array) -> Array:
        """Convert outputs (..., outputs) from the user's signed units to the units in use."""
        return np.stack([unit(signed[..., i]) for i, unit in enumerate(self.units)], axis=-1)

    def decode(self, values: Array) -> Array:
        """Convert outputs (..., outputs) from the units in use to the user's signed units."""
        return np.stack(
            [unit.inverse(values[..., i]) for i, unit in enumerate(self.units)], axis=-1
        )

    @cached_property
    def y(self) -> Array:
        """(n, outputs) the outputs at `x`."""
        return self.encode(self.signed)

    @cached_property
    def varies(self) -> Mask:
        """(outputs,) whether the runs of each output differ by more than rounding."""
        halves = self.signed / 2
        return np.asarray(np.ptp(halves, axis=0) > 1e-13 * np.abs(halves).max(axis=0))

    @cached_property
    def outputs(self) -> list[OutputModel]:
        """The posterior of each output. It is a plain Gaussian process wherever it can be."""
        return [self._output(i) for i in range(len(self.units))]

    def mean(self, points: Array) -> Array:
        """Predict the outputs. Through a warp or a formula, this is a posterior median.

        With noise, the output in question is the expected value of a run.
        """
        return self._through(points, [output.process.mean(points) for output in self.learned])

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the means and the standard deviations of the noise-free outputs."""
        means, deviations = np.stack([output.predict(points) for output in self.outputs], axis=-1)
        return means, deviations

    def sample(self, points: Array, normals: Array) -> Array:
        """(count, ..., outputs) outcomes at each point, for `normals` (count, len(learned)).

        Draws pass exactly through warps and formulas, and keep the ties that formulas make between
        outputs. All points share the normals, so a criterion of the draws is smooth in the point.
        """
        columns = []
        for output, normal in zip(self.learned, normals.T, strict=True):
            mean, deviation = output.process.predict(points)
            columns.append(mean + np.multiply.outer(normal, deviation))
        outcomes = self._through(points, columns)
        return np.broadcast_to(outcomes, (len(normals), *points.shape[:-1], len(self.units)))

    def band(self, points: Array, deviations: float = 2) -> Array:
        """(3, ..., outputs) the prediction, and a lower and an upper limit for the true output.

        The limits hold it as often as so many standard deviations hold a Gaussian. Unlike
        `predict`, they allow for the errors of the fit itself, and need not be symmetric.
        """
        widenings = np.array([output.widening for output in self.learned])
        band = self.sample(points, np.outer([0, -deviations, deviations], widenings))
        if None not in self._direct or not self.learned:
            return band
        normals = normal_nodes(_BAND_DRAWS, len(widenings), np.random.default_rng(0))
        # Stretching the draws keeps the quantiles among them, however many deviations are asked.
        draws = self.sample(points, normals * widenings * deviations / 2)
        low, high = np.quantile(draws, ndtr([-2, 2]), axis=0)
        formulas = np.stack([band[0], np.minimum(low, band[0]), np.maximum(high, band[0])])
        return np.where([j is None for j in self._direct], formulas, band)

    def leave_one_out(self) -> Array:
        """(3, n, outputs) each run as the others predict it, and two deviations around that."""
        pairs = [np.array(o.process.leave_one_out())[:, -len(self.x) :] for o in self.learned]
        means, warped = [pair[0] for pair in pairs], self._warped
        mean, variance = warped._through(self.x, means), np.zeros(self.signed.shape)
        for j, (center, deviation) in enumerate(pairs):
            moved = [*means[:j], center + deviation, *means[j + 1 :]]
            variance += (warped._through(self.x, moved) - mean) ** 2
        return self._band(mean, np.sqrt(variance), 2)

    def noise(self, points: Array) -> Array:
        """(m, outputs) the noise variance of a new point's mean over its replicates."""
        noises, total = [output.noise(points) for output in self.learned], []
        for output, sources in zip(self.outputs, self.problem.sources, strict=True):
            if isinstance(output, CompositeProcess):
                slopes = output.sensitivities(points).T
            else:
                slopes = np.array([output.scale / self.learned[sources[0]].process.scale])
            terms = [slope**2 * noises[j] for slope, j in zip(slopes, sources, strict=True)]
            total.append(sum(terms, np.zeros(len(points))))
        return np.stack(total, axis=-1) / self.replicates

    def expecting(self, points: Array) -> Self:
        """Return the model as it will be once `points` have come back as predicted.

        The means stay and the uncertainty there falls, so that the next proposal goes elsewhere.
        """
        points = points[self.inputs.covers(points)]
        if not len(points):
            return self

        def told(output: LearnedOutput) -> LearnedOutput:
            noise, process = output.noise(points) / self.replicates, output.process
            return replace(output, process=process.condition(points, process.mean(points), noise))

        return replace(self, learned=[told(output) for output in self.learned])

    @cached_property
    def _warped(self) -> Self:
        return self.warped()

    @cached_property
    def _direct(self) -> list[int | None]:
        """For each output, its index among the simulated ones, or None for a formula."""
        simulated = {name: j for j, name in enumerate(self.problem.simulated)}
        return [simulated.get(name) for name in self.problem.outputs]

    def _band(self, mean: Array, deviation: Array, deviations: float) -> Array:
        """Turn means and deviations in warped units into a prediction and its two limits."""
        ends = np.stack([mean + k * deviations * deviation for k in (0, -1, 1)])
        return self.encode(self._warped.decode(ends))

    def _output(self, i: int) -> OutputModel:
        """Return output i as a rescaled Gaussian process if its warp allows, or as a composite."""
        unit, j = self.units[i], self._direct[i]
        if j is not None and (own := self.learned[j].transform).warp == unit.warp:
            process, ratio = self.learned[j].process, own.scale / unit.scale
            shift = own.center / unit.scale - unit.center / unit.scale
            rescaled = replace(
                process, center=shift + ratio * process.center, scale=ratio * process.scale
            )
            # Rescaling leaves the cached factorization valid.
            vars(rescaled).update(factor=process.factor, weights=process.weights)
            return rescaled
        processes = [self.learned[j].process for j in self.problem.sources[i]]
        amplitude = OutputTransform.standardizing(self.y[:, i]).scale ** 2
        return CompositeProcess(
            partial(self._one, i), processes, self.inputs.choices == 0, amplitude
        )

    def _one(self, i: int, points: Array, standard: Array) -> Array:
        """Compute output i from the values (..., k) of the processes that it depends on."""
        if (j := self._direct[i]) is not None:
            return self.units[i](self.learned[j].transform.inverse(standard[..., 0]))
        given = dict(zip(self.problem.sources[i], np.moveaxis(standard, -1, 0), strict=True))
        unused = np.zeros(standard.shape[:-1])
        columns = [given.get(j, unused) for j in range(len(self.learned))]
        return self.units[i](self._composed(points, columns)[..., i])

    def _through(self, points: Array, columns: list[Array]) -> Array:
        """Compute all outputs from the values of all processes."""
        composed = self._composed(points, columns) if None in self._direct else points
        values = []
        for i, (unit, j) in enumerate(zip(self.units, self._direct, strict=True)):
            if j is None:
                values.append(unit(composed[..., i]))
            elif unit is self.learned[j].transform:
                values.append(columns[j])
            else:
                values.append(unit(self.learned[j].transform.inverse(columns[j])))
        return np.stack(values, axis=-1)

    def _composed(self, points: Array, columns: list[Array]) -> Array:
        """Apply the formulas. Where one is undefined, it takes the worst value that it has had."""
        values = [o.transform.inverse(z) for o, z in zip(self.learned, columns, strict=True)]
        simulated = np.stack(values, axis=-1) if values else np.empty((*points.shape[:-1], 0))
        signed = self.problem.compose(points, simulated * simulated_signs(self.problem))
        return np.where(np.isfinite(signed), signed, self._worst)

    @cached_property
    def _worst(self) -> Array:
        """Each output's highest value so far, or its lowest if it has a lower limit."""
        worst, limits = self.signed.max(axis=0), self.problem.limits
        floored = limits.columns[limits.signs < 0]
        worst[floored] = self.signed.min(axis=0)[floored]
        return worst


def own_surrogate(strategy: Strategy, situation: Situation) -> Surrogate | None:
    """Return the strategy's model in the user's units, if it has one by now."""
    # A user's strategy that predates the method `surrogate` may have an option of that name.
    if situation.history.observed.sum() < 2 or not callable(strategy.surrogate):
        return None
    model = strategy.surrogate(situation)
    return model and replace(model, units=[OutputTransform()] * len(model.units))


def simulated_signs(problem: Problem) -> Array:
    """Return -1 for each simulated output that is maximized, and 1 for the others."""
    return np.array(
        [-1.0 if problem.objectives.get(n) == "maximize" else 1.0 for n in problem.simulated]
    )


def _ratios(problem: Problem) -> Array | None:
    """Return the ratio of the bounds of each positive variable with a linear scale, and else 1."""
    space = problem.space
    if not np.isfinite(space.upper - space.lower).all():
        return None
    low, middle, high = space.relaxed(np.outer([0, 0.5, 1], np.ones(space.dim)))
    positive = (low > 0) & np.isclose(middle - low, high - middle, atol=0)
    return np.divide(high, low, out=np.ones(space.dim), where=positive) if positive.any() else None


def thinned(features: Array) -> Indices:
    """Choose the points that a model holds: all, or the latest and those that fill the gaps."""
    rows = np.arange(len(features))
    if len(rows) <= MOST_POINTS:
        return rows
    earlier = farthest(features[:-_LATEST], features[-_LATEST:], MOST_POINTS - _LATEST)
    return np.concatenate([np.sort(earlier), rows[-_LATEST:]])
