"""How the runs outside a revised problem enter its model.

A run beyond a bound or between two levels is an ordinary datum. A run with a choice that has been
dropped, or with another value of a variable that is now fixed, has *extra* coordinates, which are
0.5 for every point of the problem. An output is first modelled over all coordinates, and its model
is then cut down to the *slice* on which the extra ones are 0.5.
"""

from dataclasses import astuple, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, solve_triangular

from asktell.arrays import Array
from asktell.models.gp import GaussianProcess
from asktell.models.kernels import trend_scale
from asktell.models.learning import LearnedOutput, Observations
from asktell.models.transforms import InputTransform
from asktell.numerics.gaussian import cholesky
from asktell.numerics.sampling import evenly, first_occurrences
from asktell.strategies.base import History, Situation

# Distant runs say little about the box, yet they would decide the model's length scales. So a run
# is used if it lies within `_NEAR` ranges of the box. Farther runs are added, the nearest first,
# only until there are `_RUNS_PER_VARIABLE` for each variable.
_NEAR, _RUNS_PER_VARIABLE = 1.0, 10
# Runs more than `_FAR` ranges away would hide the detail within the box. They are dropped once the
# box itself has `_OWN_RUNS_PER_VARIABLE` runs for each variable.
_FAR, _OWN_RUNS_PER_VARIABLE = 10.0, 3
_MOST = 500  # This bounds the cost of a fit.
_REPEAT = 1e-5  # Without noise, runs this close count as one: see `noise.without_repeats`.
_LEAST_SHARE = 1e-3  # Every direction counts as explained by this share, which keeps noises finite.


def useful_runs(situation: Situation, *, noisy: bool) -> list[History]:
    """Return the runs outside the problem that a model holds, as a list of one history or none."""
    outside, dim = situation.history.outside, situation.problem.space.dim
    if outside is None:
        return []
    gaps = (
        np.abs(outside.x[:, :dim] - 0.5).max(axis=1) - 0.5
    )  # A gap is not finite if a variable on a log scale was 0 or less.
    few = situation.history.observed.sum() < _OWN_RUNS_PER_VARIABLE * (dim + 1)
    rows = np.flatnonzero(np.isfinite(gaps) & (few | (gaps <= _FAR)))
    if not noisy:
        rows = rows[first_occurrences(np.rint(outside.x[rows] / _REPEAT))]
    reach = np.sort(gaps[rows])[: _RUNS_PER_VARIABLE * (dim + 1)].max(initial=_NEAR)
    rows = rows[gaps[rows] <= reach]
    return [outside.select(rows[evenly(len(rows), _MOST)])] if len(rows) else []


def observations(
    parts: list[History], column: int, sign: float
) -> tuple[Observations, NDArray[np.object_] | None]:
    """Join the runs that have one simulated output. Return them, and their seeds if common."""
    mean, told, spread = np.hstack([part.simulated[..., column] for part in parts])
    x = np.vstack([_padded(part.x, parts[0].x.shape[1]) for part in parts])
    count, has = np.hstack([part.count for part in parts]), ~np.isnan(mean)
    seeds = [part.seeds for part in parts if part.seeds is not None]
    data = Observations(x[has], sign * mean[has], told[has], spread[has], count[has])
    return data, np.hstack(seeds)[has] if seeds else None


def _padded(points: Array, width: int) -> Array:
    """Give points of the problem their extra coordinates."""
    return np.pad(points, ((0, 0), (0, width - points.shape[1])), constant_values=0.5)


def covering(inputs: InputTransform, x: Array) -> InputTransform:
    """Adapt the transform of the box to runs `x` that have extra coordinates or lie far off."""
    low, high = x.min(axis=0, initial=0), x.max(axis=0, initial=1)
    width = np.maximum((high - low) / (1 + 2 * _NEAR), 1)
    center = np.where(width > 1, (low + high) / 2, 0.5)
    extra = x.shape[1] - len(inputs.choices)
    ratios = None if inputs.ratios is None else np.append(inputs.ratios, np.ones(extra))
    groups = inputs.groups if np.all(low >= 0) else None  # A run below a bound has no share.
    return InputTransform(np.pad(inputs.choices, (0, extra)), center, width, ratios, groups)


def on_slice(output: LearnedOutput, dim: int) -> LearnedOutput:
    """Cut the model of an output down to its first `dim` coordinates."""
    noise = output.noise_model
    noise = _sliced(noise, dim) if isinstance(noise, GaussianProcess) else noise
    return replace(output, process=_sliced(output.process, dim), noise_model=noise)


def _sliced(process: GaussianProcess, dim: int) -> GaussianProcess:
    """Replace the first k data, which include all those off the slice, by equivalent ones on it.

    The new data lie at the projections Z of the old ones. Let the prior covariance at Z be L L',
    and let the old data give the mean m there and explain the covariance L U diag(s) U' L'. Then
    the values L U diag(1 / s) U' L^-1 m, with the noise covariance L U diag(1 / s - 1) U' L', lead
    to exactly the same posterior at Z.
    """
    wide, width = process.kernel, process.x.shape[1]
    if width == dim:
        return process
    ratio = trend_scale(width) / trend_scale(dim)
    kernel = replace(
        wide,
        lengths=wide.lengths[:dim],
        linear=wide.linear * ratio,
        quadratic=wide.quadratic * ratio**2,
        transform=InputTransform(*(_first(entries, dim) for entries in astuple(wide.inputs))),
    )
    x, y, noise = process.x[:, :dim], process.y.copy(), process.noise.copy()
    k = 1 + np.flatnonzero((process.x[:, dim:] != 0.5).any(axis=1)).max(initial=-1)
    if not k:
        return replace(process, kernel=kernel, x=x)
    root = cholesky(kernel(x[:k], x[:k]), kernel.amplitude)[0]
    # The factor of the first k data is the corner of the factor of all.
    cross = np.column_stack([wide(process.x[:k], _padded(x[:k], width)), y[:k]])
    whitened = solve_triangular(process.factor[:k, :k], cross, lower=True)
    axes, singular, back = np.linalg.svd(solve_triangular(root, whitened[:, :k].T, lower=True))
    shares, axes = np.clip(singular**2, _LEAST_SHARE, 1), root @ axes
    y[:k] = axes @ (singular / shares * (back @ whitened[:, k]))
    shared = (axes * (1 / shares - 1)) @ axes.T
    noise[:k] = shared.diagonal()
    np.fill_diagonal(shared, 0)
    if process.shared is not None:
        shared = block_diag(shared, process.shared[k:, k:])
    return replace(process, kernel=kernel, x=x, y=y, noise=noise, shared=shared)


def _first(entries: Any, dim: int) -> Any:
    return None if entries is None else entries[:dim]
