"""Trials as arrays and frames, and results as text."""

import sys

import numpy as np
import pytest
from toys import RandomSearch

from asktell import AsktellError, Campaign, Problem, Real, Result

NAN = np.nan


@pytest.fixture
def campaign():
    problem = Problem({"w": Real(0, 10, size=2), "status": (1, 2)}, {"id": "maximize"})
    campaign = Campaign(problem, RandomSearch(), budget=9, seed=0, replicates=2)
    first, second, _ = campaign.ask(3)
    campaign.tell(first, {"id": 3.0, "mesh": "fine", "reason": 7}, variance={"id": 0.5})
    campaign.fail(second, "diverged")
    campaign.add({"w": [1, 2], "status": 1.5}, -4.0)
    return campaign


def test_arrays_agree_with_the_trials(campaign):
    arrays = campaign.to_arrays()
    assert (arrays.variables, arrays.outputs) == (["w[0]", "w[1]", "status"], ["id"])
    np.testing.assert_equal(arrays.x, [np.hstack(list(t.x.values())) for t in campaign.trials])
    np.testing.assert_equal(arrays.values[:, 0], [3, NAN, NAN, -4])
    np.testing.assert_equal(arrays.variance[:, 0], [0.5, NAN, NAN, NAN])
    assert arrays.status.tolist() == ["done", "failed", "pending", "done"]
    assert arrays.seed.tolist() == [trial.seed for trial in campaign.trials]
    assert arrays.point.tolist() == [0, 0, 1, 2]


def test_a_frame_leaves_the_users_names_to_the_user(campaign):
    pytest.importorskip("pandas")
    frame = campaign.to_frame()
    assert frame.index.name == "trial_id"
    assert frame.loc[3, ["w[1]", "status", "id", "trial_status"]].tolist() == [2, 1.5, -4, "done"]
    assert frame.loc[0, ["mesh", "output_reason", "id_variance"]].tolist() == ["fine", 7, 0.5]
    assert frame.loc[1, "reason"] == "diverged"
    assert frame["ended"].isna().tolist() == [False, False, True, False]


def test_no_trials_and_no_pandas(monkeypatch):
    campaign = Campaign(Problem({"a": (0, 1)}, ["y", "z"]), RandomSearch(), budget=1)
    assert (campaign.to_arrays().x.shape, campaign.to_arrays().values.shape) == ((0, 1), (0, 2))
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(AsktellError, match="needs pandas"):
        campaign.to_frame()


def test_a_result_is_short_in_a_terminal_and_stays_text_in_a_notebook():
    result = Result(x={"<b>": np.arange(1e4)}, values={"y": 1 / 3}, reason="Too <few>.")
    assert str(result).splitlines()[:3] == [
        "Not converged. Too <few>.",
        "x            <b>=[0 1 2 3 4 5 6 7 ... (10000 in all)]",
        "values       y=0.333333 (predicted)",
    ]
    assert "&lt;b&gt;=[0 1" in result._repr_html_()
    assert "<few>" not in result._repr_html_()
