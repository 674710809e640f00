from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "robust_mpc")
    return import_module("tracking"), import_module("robust_mpc")


@pytest.mark.parametrize(("a", "b"), [(0.8, 0.6), (-1.0, -1.0), (0.0, 0.3)])
def test_the_controller_solves_its_constrained_problem(example, a, b):
    tracking, _ = example
    series = tracking.arima(0.9, 0.8, tracking.SCENARIOS)[2]

    def cost(controls):
        state, total = tracking.START, 0.0
        for control, target in zip(controls, series, strict=True):
            state = a * state + b * control
            total += (state - target) ** 2 + tracking.EFFORT * control**2
        return total

    controls, least = tracking.control(a, b, series)
    limits = [(-tracking.LIMIT, tracking.LIMIT)] * len(series)
    assert least == pytest.approx(cost(controls))
    assert least == pytest.approx(minimize(cost, 0 * series, bounds=limits).fun, rel=1e-6)
    assert np.abs(controls).max() == pytest.approx(tracking.LIMIT)


def test_neither_player_can_improve_on_the_answer(example):
    tracking, robust_mpc = example
    result = robust_mpc.play(seed=0)
    assert result.converged
    cost = tracking.simulate(result.x)["cost"]
    for name, side in {"A": 1, "B": 1, "alpha": -1, "beta": -1}.items():
        for move in (-0.04, 0.04):
            moved = result.x | {name: np.clip(result.x[name] + move, -1, 1)}
            assert side * (tracking.simulate(moved)["cost"] - cost) >= 0
