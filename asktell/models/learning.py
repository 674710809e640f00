"""The model of one simulated output, kept up to date as runs come in.

Fitting from scratch at every step would be slow. So a step stores a `Memory`, and the next one
keeps its hyperparameters, improves them or starts afresh, according to how much the data have
changed.

A fresh fit also chooses the scales on which the output is modelled, and the source of its noise's
size. Told variances and the spread of replicates are smoothed over the box. Without either, the
noise is constant on the modelled scale, or follows a `NoiseLaw`.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from asktell.arrays import Array
from asktell.models.gp import GaussianProcess
from asktell.models.hyperparameters import fit, fit_log_variance, reaches_quadratic_size
from asktell.models.transforms import InputTransform, OutputTransform, Warp
from asktell.models.warping import MARGIN, choose_inputs, choose_warp

_WARM_GROWTH = 1.05  # Hyperparameters are improved when the data have grown by this factor.
_FULL_GROWTH = 1.25  # At this factor they are also tried afresh, and the warp is chosen again.
_SURPRISE = 3.5  # The same happens when a new result is this many standard deviations off.
_TOLD_FREEDOM = 200  # A variance that the user tells counts as if it came from so many replicates.
_LAW_MARGIN = 2.0  # Noise that depends on the output must gain this much log likelihood.
_NOISE_FLOOR = 0.1  # Relative noise stops falling at this share of the output's median size.
_NOISE_SPAN = np.log(1e4)  # A law moves the noise's deviation by at most this logarithm.
_SHORTFALL = 3.0  # With this, two deviations cover about 95% of the values of unseen functions.
_TANGENT_STEPS = 3  # More steps change the expectation by far less than its error.


class Observations(NamedTuple):
    """The runs of one output, with the replicates of each point pooled."""

    x: Array  #: (n, d)
    y: Array  #: (n,) the mean of the replicates
    told: Array  #: (n,) the variance of that mean as the user told it, or NaN
    spread: Array  #: (n,) the sample variance among the replicates, or NaN
    #: (n,) the number of replicates
    count: Array  # type: ignore[assignment]


@dataclass(frozen=True)
class Memory:
    """What the next fit starts from. It only saves work."""

    parameters: Array | None = None
    noise_parameters: Array | None = None
    warp: Warp = Warp()  # noqa: RUF009
    bent: bool = False  #: whether the inputs are bent, as `InputTransform` describes
    noise_power: int | None = None  #: see `NoiseLaw`; None is constant noise on the warped scale
    warm: int = 0  #: the number of points when the hyperparameters last changed
    full: int = 0  #: the number of points at the last fresh fit


class NoiseLaw(NamedTuple):
    """Noise whose deviation, in the user's units, is in proportion to a power of the output."""

    power: int  #: 0 for noise that is added, and 1 for noise that is relative
    floor: float  #: outputs nearer to 0 than this count as this large
    transform: OutputTransform
    typical: float = 0.0  #: the mean of `log_deviation` over the data

    def log_deviation(self, z: Array) -> Array:
        """Return the logarithm of the deviation on the modelled scale, up to a constant."""
        y = self.transform.inverse(z)
        return self.transform.warp.log_slope(y) + self.power * np.log(np.hypot(y, self.floor))

    def shares(self, z: Array) -> Array:
        """Return the variance at the modelled values `z`, as a multiple of a typical one."""
        return np.exp(2 * np.clip(self.log_deviation(z) - self.typical, -_NOISE_SPAN, _NOISE_SPAN))


@dataclass(frozen=True)
class LearnedOutput:
    """A Gaussian process of `transform(expected output)`, and the noise of a run on that scale."""

    process: GaussianProcess
    transform: OutputTransform
    noise_model: GaussianProcess | float  #: a variance, or a model of its logarithm
    memory: Memory
    law: NoiseLaw | None = None  #: how that variance changes with the output

    @property
    def widening(self) -> float:
        """The factor by which the process's deviations fall short of its errors at new points.

        The process takes its hyperparameters and its warp as known, although they were fitted to
        the same runs. The shortfall therefore grows with their number for each point.
        """
        fitted = len(self.process.kernel.lengths) + 4 + 2 * abs(self.transform.warp.side)
        return 1 + _SHORTFALL * fitted / len(self.process.x)

    def noise(self, points: Array) -> Array:
        """(m,) the noise variance of one run at each point."""
        if isinstance(self.noise_model, GaussianProcess):
            return np.exp(self.noise_model.mean(points))
        if self.law:
            return self.noise_model * self.law.shares(self.process.mean(points))
        return np.full(len(points), self.noise_model)


def learn(
    data: Observations,
    memory: Memory,
    inputs: InputTransform,
    *,
    noisy: bool,
    warp: bool,
    **options: Any,
) -> LearnedOutput:
    """Fit one output. `options` are `kernel`, `trend`, `most` and `overlap` of `fit`.

    Without `warp`, the output is modelled on its own scale, and its noise does not depend on it.
    """
    n, options = len(data.y), options | {"inputs": inputs}
    fresh = n >= _FULL_GROWTH * memory.full or n < memory.warm
    fresh |= reaches_quadratic_size(data.x.shape[1], memory.full, n)
    fresh |= memory.bent and not inputs.bent
    fresh |= bool(memory.warp.side) and not (warp and memory.warp.admits(data.y))
    if not fresh:
        effort = "warm" if n >= _WARM_GROWTH * memory.warm else "none"
        learned = _fit(data, memory, effort, noisy, options)
        if np.all(np.abs(learned.process.innovations()[memory.warm :]) <= _SURPRISE):
            return _about_expectation(learned, data) if noisy else learned
    choose = choose_warp if warp else choose_inputs
    choice = choose(data.x, data.y, data.count, noisy=noisy, **options)
    start = memory.parameters if choice.parameters is None else choice.parameters
    memory = replace(
        memory, parameters=start, warp=choice.warp, bent=choice.bent, noise_power=None, full=n
    )
    learned = _fit(data, memory, "warm" if choice.whole else "full", noisy, options)
    if not noisy:
        return learned
    if warp and choice.parameters is not None and np.isnan([data.told, data.spread]).all():
        learned = _with_likeliest_law(learned, data, options)
    return _about_expectation(learned, data)


def _with_likeliest_law(
    learned: LearnedOutput, data: Observations, options: dict[str, Any]
) -> LearnedOutput:
    """Try added and relative noise, since a warp that suits the output need not suit its noise."""
    warp = learned.transform.warp
    laws = [(warp, 0), (warp, 1), (Warp(), 1)] if warp.side else [(warp, 1)]
    tried = [
        _fit(data, replace(learned.memory, warp=w, noise_power=power), "warm", True, options)
        for w, power in laws
    ]

    def score(output: LearnedOutput) -> float:
        slopes = output.transform.warp.log_slope(data.y) - np.log(output.transform.scale)
        margin = MARGIN * abs(output.transform.warp.side) + _LAW_MARGIN * bool(output.law)
        return float(output.process.log_likelihood() + slopes.sum() - margin)

    return max([learned, *tried], key=score)


def _about_expectation(learned: LearnedOutput, data: Observations) -> LearnedOutput:
    """Make the process describe the warp of the expected output, not the expected warped output.

    Each datum is replaced by the warp's tangent at its fitted value, as in a generalized linear
    model. The tangent is linear in the run, so this holds whatever the distribution of the noise.
    """
    transform, process = learned.transform, learned.process
    if not transform.warp.side:
        return learned
    warped = process
    for _ in range(_TANGENT_STEPS):
        fitted = process.fitted()
        expected = transform.inverse(fitted)
        slopes = np.exp(transform.warp.log_slope(expected)) / transform.scale
        residuals = slopes * (data.y - expected)
        # The runs scatter more widely about the tangent than about the warp.
        squares = np.sum((transform(data.y) - fitted) ** 2)
        ratio = max(residuals @ residuals / squares, 1.0) if squares else 1.0
        y = (fitted + residuals - process.center) / process.scale
        shared = None if warped.shared is None else ratio * warped.shared
        process = replace(process, y=y, noise=ratio * warped.noise, shared=shared)
    noise = learned.noise_model
    if isinstance(noise, GaussianProcess):
        noise = replace(noise, center=noise.center + np.log(ratio))
        return replace(learned, process=process, noise_model=noise)
    return replace(learned, process=process, noise_model=ratio * noise)


def _fit(
    data: Observations, memory: Memory, effort: str, noisy: bool, options: dict[str, Any]
) -> LearnedOutput:
    if not memory.bent:
        options = options | {"inputs": options["inputs"].unbent()}
    transform = OutputTransform.standardizing(data.y, memory.warp)
    z, slopes = transform(data.y), np.exp(memory.warp.log_slope(data.y)) / transform.scale
    variance, spread = np.array([data.told, data.spread]) * slopes * slopes
    told = ~np.isnan(variance)
    estimates = np.where(told, variance * data.count, spread)
    known, smoothed, law = ~np.isnan(estimates), None, None
    if noisy and np.any(estimates[known] > 0):
        freedom = np.where(told, _TOLD_FREEDOM, data.count - 1)[known]
        smoothed = fit_log_variance(
            data.x[known],
            estimates[known],
            freedom,
            start=memory.noise_parameters,
            effort=effort,
            inputs=options["inputs"],
        )
        variance = np.where(told, variance, np.exp(smoothed.process.mean(data.x)) / data.count)
    else:  # Any replicates agree exactly, or the user says that those runs have no noise.
        variance, noisy = np.where(known, 0.0, np.nan), noisy and not known.all()
    fitting = partial(
        fit, data.x, z, noisy=noisy, variance=variance, start=memory.parameters, **options
    )
    count = data.count
    if memory.noise_power is not None and noisy and not smoothed:
        # The noise follows the fitted output. If it followed the runs, low ones would count more.
        floor = _NOISE_FLOOR * float(np.median(np.abs(data.y[data.y != 0])))
        law = NoiseLaw(memory.noise_power, floor, transform)
        law = law._replace(typical=float(law.log_deviation(z).mean()))
        pilot = fitting(count=count / law.shares(z), effort="none").process
        count = count / law.shares(pilot.fitted())
    found = fitting(count=count, effort=effort)
    memory = replace(
        memory,
        parameters=found.parameters,
        noise_parameters=smoothed.parameters if smoothed else None,
        warm=memory.warm if effort == "none" else len(data.y),
    )
    noise = smoothed.process if smoothed else found.noise
    return LearnedOutput(found.process, transform, noise, memory, law)
