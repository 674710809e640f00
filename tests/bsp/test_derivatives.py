"""Derivatives of the posterior, against finite differences of its values."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asktell.models.composite import CompositeProcess
from asktell.models.derivatives import Expansion, deviation_derivatives
from asktell.models.gp import GaussianProcess
from asktell.models.kernels import SMOOTH_FAMILIES, Kernel
from asktell.strategies.bsp.published import ConfidenceGame

cases = given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from(SMOOTH_FAMILIES))


def model(seed, dim, family, noise=1e-2):
    rng = np.random.default_rng(seed)
    kernel = Kernel(family, rng.uniform(0.3, 1, dim), *rng.uniform(0.1, 2, 4))
    x, y = rng.random((9, dim)), rng.standard_normal(9)
    return GaussianProcess(kernel, x, y, np.full(9, noise), 3.0, 7.0), rng.uniform(0.1, 0.9, dim)


def stencil(point, h):
    """Points, and weights that turn values there into the gradient and the Hessian's triangle."""
    dim = len(point)
    axes, pairs = h * np.eye(dim), np.transpose(np.triu_indices(dim))
    terms = [[(s * axis, s / (2 * h)) for s in (1, -1)] for axis in axes]
    corners = list(product((1, -1), repeat=2))
    terms += [
        [(s * axes[i] + t * axes[j], s * t / (4 * h * h)) for s, t in corners] for i, j in pairs
    ]
    offsets, weights = zip(*(entry for term in terms for entry in term), strict=True)
    owners = np.repeat(np.arange(len(terms)), [len(term) for term in terms])
    return point + np.array(offsets), (owners == np.arange(len(terms))[:, None]) * weights


def flat(gradient, hessian):
    return np.concatenate([gradient, hessian[np.triu_indices(len(gradient))]])


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, atol=share * np.abs(expected).max())


@cases
def test_derivatives_of_the_mean_and_the_deviation(seed, dim, family):
    process, point = model(seed, dim, family)
    points, weights = stencil(point, 1e-4)
    mean, deviation = process.predict(points)
    of_mean = process.mean_gradient(point[None])[0], process.mean_hessian(point[None])[0]
    assert_close(flat(*of_mean), weights @ mean, 1e-3)
    assert_close(flat(*deviation_derivatives(process, point)), weights @ deviation, 1e-3)


@pytest.mark.parametrize("family", SMOOTH_FAMILIES)
def test_the_deviation_has_finite_derivatives_at_a_noise_free_run(family):
    process, _ = model(0, 2, family, noise=0.0)
    for run in process.x:
        gradient, hessian = deviation_derivatives(process, run)
        assert np.isfinite(hessian).all()
        assert np.abs(gradient).max() < 0.01 * process.scale


@cases
def test_the_expansion_is_the_limit_of_differences_of_the_posterior(seed, dim, family):
    process, point = model(seed, dim, family)
    process, others = process.standardized(), np.random.default_rng(seed + 1).random((5, dim))
    expansion = Expansion(process, point)
    points, weights = stencil(point, 1e-3)
    mean, covariance = process.joint(points)
    rough = 0.05 if family == "matern52" else 0.005  # its differences converge only linearly
    assert_close(expansion.mean, weights @ mean, rough)
    assert_close(expansion.covariance, weights @ covariance @ weights.T, rough)
    assert_close(expansion.covariance[:dim], (weights @ covariance @ weights.T)[:dim], rough)
    sums = np.random.default_rng(seed).standard_normal((3, len(weights)))
    shared = sums @ weights @ process.covariance(points, others)
    gains = np.sum(shared**2, axis=0) / (process.predict(others)[1] ** 2 + 0.1)
    assert_close(expansion.gains(sums, others, [np.full(5, 0.1)]), gains, 2 * rough)
    assert_close(expansion.split(expansion.mean)[1], process.mean_hessian(point[None])[0], 1e-9)


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_the_expansion_of_a_formula_that_is_linear_in_its_processes(seed, dim):
    (first, point), (second, _) = (model(seed + k, dim, SMOOTH_FAMILIES[1]) for k in range(2))

    def formula(x, h):
        return np.exp(x.sum(axis=-1)) * h[..., 0] + np.sin(3 * x[..., 0]) * h[..., 1]

    processes = [first.standardized(), second.standardized()]
    composite = CompositeProcess(formula, processes, np.ones(dim, dtype=bool))
    points, weights = stencil(point, 3e-3)
    mean, covariance = composite.joint(points)
    assert_close(Expansion(composite, point).mean, weights @ mean, 0.005)
    assert_close(Expansion(composite, point).covariance, weights @ covariance @ weights.T, 0.005)


@pytest.mark.parametrize("optimism", [2.0, -2.0])
def test_the_inner_game_ends_where_each_confidence_bound_is_level_for_its_player(optimism):
    rng = np.random.default_rng(0)
    x = rng.random((40, 2))
    y = 4 * (x[:, 0] - 0.4) ** 2 - 3 * (x[:, 1] - 0.6) ** 2 + np.prod(x, axis=1)
    process = GaussianProcess(
        Kernel(SMOOTH_FAMILIES[1], np.full(2, 0.7), 4.0), x, y, np.full(40, 0.01)
    )
    game = ConfidenceGame(process, np.array([1.0, -1.0]), optimism, 0.01, (0.01, 0.7))
    start = np.array([0.7, 0.3])
    point = game.solve(start, 20)

    points, weights = stencil(point, 1e-5)
    mean, deviation = process.predict(points)
    assert weights[0] @ (mean - optimism * deviation) == pytest.approx(0, abs=1e-3)
    assert weights[1] @ (mean + optimism * deviation) == pytest.approx(0, abs=1e-3)
    assert np.abs(weights[:2] @ mean).max() > 0.005  # so the bounds did matter
    assert game.merit(point) < game.merit(game.solve(start, 1)) < game.merit(start)

    points, weights = stencil(start, 1e-5)
    slopes = weights[:2] @ [game.merit(point) for point in points]
    assert_close(game.merit_gradient(start), slopes, 1e-5)


def test_the_inner_game_stops_at_a_bound_and_solves_the_rest():
    x = np.random.default_rng(0).random((40, 2))
    y = (x[:, 0] - 1.5) ** 2 - (x[:, 1] - 0.3 * x[:, 0]) ** 2
    process = GaussianProcess(Kernel(SMOOTH_FAMILIES[1], np.full(2, 2.0), 9.0), x, y, np.zeros(40))
    game = ConfidenceGame(process, np.array([1.0, -1.0]), 2.0, 0.01, (0.01, 0.7))
    assert game.solve(np.array([0.6, 0.6]), 20) == pytest.approx([1, 0.3], abs=1e-3)
