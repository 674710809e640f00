import numpy as np
import pytest
from scipy.ndimage import maximum_filter

from asktell.testbeds.saddles import DECAYING, POLYNOMIAL_10D


def saddles_of_a_grid(game, size=1201):
    """Nodes that lie next to a minimum along x and to a maximum along y."""
    xs, ys = np.linspace(game.lower, game.upper, size).T
    f = game.pair(xs[:, None], ys)
    along_x = np.pad(f, [(1, 1), (0, 0)], constant_values=np.inf)
    along_y = np.pad(f, [(0, 0), (1, 1)], constant_values=-np.inf)
    lowest = (f < along_x[2:]) & (f < along_x[:-2])
    highest = (f > along_y[:, 2:]) & (f > along_y[:, :-2])
    i, j = np.nonzero(maximum_filter(lowest, 5) & maximum_filter(highest, 5))
    return np.column_stack([xs[i], ys[j]])


@pytest.mark.parametrize(("game", "on_bounds"), [(DECAYING, 2), (POLYNOMIAL_10D, 5)])
def test_the_known_saddles_are_those_of_an_exhaustive_search(game, on_bounds):
    ranges = np.subtract(game.upper, game.lower)
    gaps = np.abs((saddles_of_a_grid(game)[:, None] - game.saddles) / ranges).max(axis=2)
    assert gaps.min(axis=0).max() < 0.002
    assert gaps.min(axis=1).max() < 0.02
    assert len(game.saddles) == 3 + on_bounds


def test_distance_is_that_of_the_worst_pair_and_can_leave_out_the_bounds():
    x = {"x": np.array([1.8883] * 4 + [3.2]), "y": np.array([1.3653 + 0.0485] * 4 + [0.34])}
    assert POLYNOMIAL_10D.distance(x) == pytest.approx(0.01, abs=1e-4)
    assert POLYNOMIAL_10D.distance(x, interior=True) == pytest.approx(0.3037, abs=1e-3)


def test_noise_has_the_papers_variance():
    x = {"x": np.ones(5), "y": np.ones(5)}
    runs = [POLYNOMIAL_10D.simulate(x, seed) for seed in range(2000)]
    assert np.var(runs) == pytest.approx(0.003, rel=0.1)
    assert np.mean(runs) == pytest.approx(5 * (-6.1 - 5.4 + 3.4), abs=0.01)
