from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, Matern

from asktell.models.gp import GaussianProcess
from asktell.models.hyperparameters import MarginalLikelihood, fit, fit_log_variance
from asktell.models.kernels import FAMILIES, Kernel
from asktell.models.seeds import seed_overlap
from asktell.models.transforms import InputTransform
from asktell.models.warping import choose_warp

LENGTHS = np.array([0.3, 0.7, 1.5])
families = pytest.mark.parametrize("family", FAMILIES)


def wavy(x):
    return np.sin(5 * x[:, 0]) + x[:, 1] * x[:, -1]


def model_and_oracle(family, n=15):
    rng = np.random.default_rng(0)
    x, noise = rng.random((n, 3)), rng.uniform(1e-3, 1e-2, n)
    ours = GaussianProcess(Kernel(family, LENGTHS, 2.0, 1.0, 0.4, 0.6), x, wavy(x), noise)
    # scikit-learn sees 2 (x - 0.5), whose dot product is the trend's t in three dimensions.
    smoothness = {"matern32": 1.5, "matern52": 2.5}.get(family)
    radial = Matern(2 * LENGTHS, nu=smoothness) if smoothness else RBF(2 * LENGTHS)
    t = DotProduct(0.0, "fixed")
    kernel = 2.0 * radial + ConstantKernel(1.0) + 0.4 * t + 0.6 * t**2
    oracle = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(2 * x - 1, wavy(x))
    return ours, oracle, rng.random((6, 3))


@families
def test_posterior_matches_scikit_learn(family):
    ours, oracle, points = model_and_oracle(family)
    mean, covariance = oracle.predict(2 * points - 1, return_cov=True)
    np.testing.assert_allclose(ours.predict(points), [mean, np.diag(covariance) ** 0.5], atol=1e-8)
    np.testing.assert_allclose(ours.joint(points)[1], covariance, atol=1e-8)
    np.testing.assert_allclose(ours.covariance(points[:2], points), covariance[:2], atol=1e-8)
    stacked = ours.joint(points.reshape(2, 3, 3))[1]
    np.testing.assert_allclose(stacked[1], covariance[3:, 3:], atol=1e-8)


@families
def test_draws_have_the_joint_distribution(family):
    ours, oracle, points = model_and_oracle(family)
    mean, covariance = oracle.predict(2 * points - 1, return_cov=True)
    draws = ours.draws(points, 40_000, np.random.default_rng(1))
    np.testing.assert_allclose(draws.mean(axis=1), mean, atol=0.02 * covariance.max() ** 0.5)
    np.testing.assert_allclose(np.cov(draws), covariance, atol=0.03 * covariance.max())


@families
def test_likelihood_matches_scikit_learn_and_its_gradient_finite_differences(family):
    ours, oracle, _ = model_and_oracle(family)
    evidence = MarginalLikelihood(
        family, ours.x, ours.y, ours.noise - 1e-3, np.ones(15), True, True
    )
    theta = np.log([*LENGTHS, 2.0, 0.4, 0.6, 1e-3])
    probe = evidence.likelihood(theta)
    assert -probe.value == pytest.approx(oracle.log_marginal_likelihood_value_)
    assert ours.log_likelihood() == pytest.approx(oracle.log_marginal_likelihood_value_)
    numeric = approx_fprime(theta, lambda theta: evidence.likelihood(theta).value, 1e-6)
    np.testing.assert_allclose(probe.derivatives()[0], numeric, atol=1e-4)


def test_the_likelihood_with_common_seeds_matches_scipy_and_its_gradient_differences():
    ours, _, _ = model_and_oracle("matern52")
    seeds = [(row // 5, 9 + row // 3) for row in range(14)] + [(0,)]
    overlap = seed_overlap(seeds)
    evidence = MarginalLikelihood(
        "matern52", ours.x, ours.y, ours.noise, np.ones(15), True, True, overlap=overlap
    )
    theta = np.log([*LENGTHS, 4.0, 1 / 3, 0.5, 2.0, 0.4, 0.6, 0.05])
    common = [[len({*a} & {*b}) / np.sqrt(len(a) * len(b)) for a in seeds] for b in seeds]
    noise = 0.8 * (0.25 + 0.75 * Matern(0.5, nu=2.5)(ours.x)) * common + 0.2 * np.eye(15)
    noise *= np.sqrt(np.outer(ours.noise + 0.05, ours.noise + 0.05))
    expected = multivariate_normal(cov=ours.kernel(ours.x, ours.x) + noise).logpdf(ours.y)
    probe = evidence.likelihood(theta)
    assert -probe.value == pytest.approx(expected)
    process = replace(ours, noise=evidence.noise(theta), shared=evidence.shared(theta))
    assert process.log_likelihood() == pytest.approx(expected)
    later = process.condition(np.full((1, 3), 0.5), np.ones(1), 0.1)
    assert later.fitted() == pytest.approx(later.mean(later.x))
    numeric = approx_fprime(theta, lambda theta: evidence.likelihood(theta).value, 1e-6)
    np.testing.assert_allclose(probe.derivatives()[0], numeric, atol=1e-4)


@families
def test_the_information_matches_differences_of_the_covariance(family):
    ours, _, _ = model_and_oracle(family)
    evidence = MarginalLikelihood(family, ours.x, ours.y, ours.noise, np.ones(15), True, True)
    theta = np.log([*LENGTHS, 2.0, 0.4, 0.6, 1e-2])

    def covariance(theta):
        return evidence.kernel(theta)(ours.x, ours.x) + np.diag(evidence.noise(theta))

    inverse = np.linalg.inv(covariance(theta))
    pushes = approx_fprime(theta, lambda theta: covariance(theta) @ inverse @ ours.y, 1e-6)
    information = evidence.likelihood(theta).derivatives()[1]
    np.testing.assert_allclose(information, pushes.T @ inverse @ pushes / 2, atol=1e-3)


@families
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("n", [5, 25, 60])
def test_scipy_cannot_improve_on_a_mode(family, noisy, n):
    rng = np.random.default_rng(n)
    x = rng.random((n, 4))
    y = wavy(x) + np.abs(x[:, 2] - 0.4) + 0.1 * noisy * rng.normal(size=n)
    evidence = MarginalLikelihood(family, x, y, np.zeros(n), np.ones(n), noisy, True)

    def cost(theta):
        return evidence.likelihood(theta).value + np.sum(evidence.to_normal(theta) ** 2) / 2

    mode = evidence.mode(evidence.prior[0])
    assert mode.cost == pytest.approx(cost(mode.theta))
    assert mode.cost < minimize(cost, mode.theta, bounds=evidence.prior[2:].T).fun + 0.5


@pytest.mark.parametrize("shape", [(0,), (1,), (40,), (5000,), (3, 2000)])
def test_predictions_match_scikit_learn_however_many_are_asked_for(shape):
    ours, oracle, _ = model_and_oracle("matern52")
    points = np.random.default_rng(7).random((*shape, 3))
    mean, deviation = ours.predict(points)
    assert mean.shape == deviation.shape == ours.mean(points).shape == shape
    if points.size:
        expected = oracle.predict(2 * points.reshape(-1, 3) - 1, return_std=True)
        np.testing.assert_allclose([mean.ravel(), deviation.ravel()], expected, atol=1e-8)
        np.testing.assert_allclose(ours.mean(points), mean, atol=1e-12)


@families
def test_derivatives_match_finite_differences(family):
    ours, _, points = model_and_oracle(family)
    point, h = points[0], 1e-4
    stencil = np.concatenate([point + h * np.eye(3), point - h * np.eye(3)])
    central = np.hstack([np.eye(3), -np.eye(3)]) / (2 * h)
    close = {"rtol": 1e-4, "atol": 1e-4}
    np.testing.assert_allclose(ours.mean_gradient(points)[0], central @ ours.mean(stencil), **close)
    hessian = central @ ours.mean_gradient(stencil)
    np.testing.assert_allclose(ours.mean_hessian(points)[0], hessian, **close)
    own = central @ ours.joint(stencil)[1] @ central.T
    slack = {"rtol": 20 * h} if family == "matern32" else {}  # Its differences converge linearly.
    np.testing.assert_allclose(ours.gradient_covariance(point), own, **close | slack)
    cross = central @ ours.covariance(stencil, points)
    np.testing.assert_allclose(ours.gradient_covariance(point, points), cross, **close)


def test_leave_one_out_and_conditioning_match_a_model_without_the_point():
    ours, _, points = model_and_oracle("matern52")
    rest = GaussianProcess(ours.kernel, ours.x[:-1], ours.y[:-1], ours.noise[:-1])
    (mean,), (deviation,) = rest.predict(ours.x[-1:])
    deviation = np.hypot(deviation, ours.noise[-1] ** 0.5)
    np.testing.assert_allclose(np.array(ours.leave_one_out())[:, -1], [mean, deviation], rtol=1e-6)
    assert ours.innovations()[-1] == pytest.approx((ours.y[-1] - mean) / deviation)
    again = rest.condition(ours.x[-1:], ours.y[-1:], ours.noise[-1])
    np.testing.assert_allclose(again.predict(points), ours.predict(points))


@pytest.mark.parametrize(
    ("scale", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e6), (1e-150, 0), (1e150, 0)]
)
def test_a_fit_does_not_depend_on_the_units(scale, shift):
    x, points = np.random.default_rng(2).random((2, 25, 2))
    mean, deviation = fit(x, wavy(x) * scale + shift).process.predict(points)
    reference = fit(x, wavy(x)).process.predict(points)
    np.testing.assert_allclose([(mean - shift) / scale, deviation / scale], reference, atol=2e-3)
    np.testing.assert_allclose(reference[0], wavy(points), atol=0.02)


@given(
    n=st.integers(1, 12),
    distinct=st.integers(1, 12),
    size=st.sampled_from([0, 1e-12, 1, 1e12]),
    constant=st.booleans(),
    noisy=st.booleans(),
)
def test_degenerate_data_never_break_a_fit(n, distinct, size, constant, noisy):
    rng = np.random.default_rng(n)
    x = rng.random((distinct, 2))[rng.integers(distinct, size=n)]
    y = size * (np.ones(n) if constant else rng.normal(size=n))
    process = fit(x, y, noisy=noisy).process
    mean, deviation = process.predict(rng.random((5, 2)))
    assert np.all(np.isfinite(mean) & np.isfinite(deviation) & (deviation > 0))
    assert np.isfinite(process.draws(x, 3, rng)).all()
    if constant:
        np.testing.assert_allclose(mean, size, rtol=1e-9)


def test_six_points_give_honest_error_bars():
    inside = []
    for seed in range(20):
        x, points = np.split(np.random.default_rng(seed).random((56, 2)), [6])
        mean, deviation = fit(x, wavy(x)).process.predict(points)
        inside.append(np.abs(mean - wavy(points)) < 3 * deviation)
    assert np.mean(inside) > 0.85


def test_noise_is_learned_or_taken_as_told():
    rng = np.random.default_rng(3)
    x = rng.random((120, 2))
    y = 50 * wavy(x) + 4 * rng.normal(size=120)
    assert fit(x, y, noisy=True).noise ** 0.5 == pytest.approx(4, rel=0.2)
    y[0] += 1000
    told = fit(x, y, variance=np.r_[1e8, np.full(119, 16.0)]).process
    assert np.abs(told.mean(x) - 50 * wavy(x)).max() < 6


def test_a_warm_refit_reaches_the_fresh_one():
    x, points = np.random.default_rng(4).random((2, 40, 2))
    warm = fit(x, wavy(x), start=fit(x[:36], wavy(x[:36])).parameters)
    np.testing.assert_allclose(warm.process.mean(points), wavy(points), atol=2e-3)


def test_the_trend_makes_a_quadratic_exact():
    rng = np.random.default_rng(5)
    x, points, form = rng.random((34, 6)), rng.random((50, 6)), rng.normal(size=(6, 6))
    values, truth = (np.einsum("ni,ij,nj->n", z, form, z) for z in (x, points))
    np.testing.assert_allclose(fit(x, values).process.mean(points), truth, atol=1e-4)


def test_smoothing_beats_the_variances_of_five_replicates():
    rng = np.random.default_rng(6)
    x = rng.random((60, 2))
    truth = np.exp(4 * x[:, 0])
    raw = (rng.normal(size=(5, 60)) * truth**0.5).var(axis=0, ddof=1)
    smooth = fit_log_variance(x, raw, np.full(60, 4.0)).process.mean(x)
    errors = [np.sqrt(np.mean((guess - np.log(truth)) ** 2)) for guess in (smooth, np.log(raw))]
    assert errors[0] < errors[1] / 2


def test_a_variable_that_does_not_matter_is_switched_off():
    x = np.random.default_rng(0).random((360, 6))
    y = np.sin(6 * x[:, 0]) * np.exp(x[:, 1])
    process = fit(x[:60], y[:60], kernel="matern52").process
    moved = np.column_stack([x[60:, :2], 1 - x[60:, 2:]])
    assert process.kernel.lengths[2:].min() > 50 * process.kernel.lengths[:2].max()
    # The trend, which all variables share, keeps a trace of them.
    assert np.std(process.mean(moved) - process.mean(x[60:])) < 0.01 * y.std()


@pytest.mark.parametrize("width", [1e-2, 1e-3, 1e-5])
def test_runs_that_crowd_at_the_minimum_do_not_make_a_spike_of_it(width):
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.random((14, 2)), 0.4 + width * rng.normal(size=(20, 2))])
    y = np.sum((x - 0.4) ** 2, axis=1) ** 2
    warp = choose_warp(x, y, np.ones(34), InputTransform.plain(2)).warp
    points = 0.4 + 0.03 * rng.normal(size=(50, 2))
    expected = np.sum((points - 0.4) ** 2, axis=1) ** 2
    error = np.abs(warp.inverse(fit(x, warp(y)).process.mean(points)) - expected).max()
    assert error < np.abs(fit(x, y).process.mean(points) - expected).max()
