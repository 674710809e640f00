import math
from dataclasses import dataclass, field

import numpy as np
import pytest
from toys import Compass, RandomSearch

from asktell import Campaign, Constraint, InputError, Problem, Real, StoreError, WaitingForResults

PROBLEM = Problem({"a": (0, 1), "b": (-2, 2)}, ["y"], constraints={"g": Constraint(max=0)})
PLAIN = Problem({"a": (0, 1), "b": (-2, 2)}, ["y"])


def start(problem=PROBLEM, strategy=None, **options):
    return Campaign(problem, strategy or RandomSearch(), **{"budget": 5, "seed": 0} | options)


@pytest.mark.parametrize("values", [{"g": 2, "y": 1}, [1, 2], (1.0, 2.0), np.array([1, 2])])
def test_values_come_by_name_or_in_declared_order(values):
    campaign = start()
    campaign.tell(campaign.ask()[0], values)
    assert campaign.trials[0].values == {"y": 1.0, "g": 2.0}


@pytest.mark.parametrize("value", [3, 3.0, np.float32(3), np.array(3.0), np.array([3.0])])
def test_one_output_may_be_a_bare_number(value):
    campaign = start(PLAIN)
    campaign.tell(np.int64(campaign.ask()[0].id), value, variance=0.5)
    assert (campaign.trials[0].values, campaign.trials[0].variance) == ({"y": 3.0}, {"y": 0.5})


@pytest.mark.parametrize(
    ("values", "variance", "named"),
    [
        ({"y": 1}, None, "No value for 'g'"),
        ([1], None, "1 value"),
        ({"y": None, "g": 1}, None, "'y' must be a number"),
        ({"y": "1", "g": 1}, None, "'y' must be a number"),
        ({"y": 1j, "g": 1}, None, "'y' must be a number"),
        ([1, 2], {"y": -1}, "negative"),
        ([1, 2], {"z": 1}, "'z'"),
    ],
)
def test_a_bad_tell_is_named_and_changes_nothing(values, variance, named):
    campaign = start()
    (trial,) = campaign.ask()
    with pytest.raises(InputError, match=named):
        campaign.tell(trial, values, variance=variance)
    assert campaign.pending == [trial]


def test_the_same_tell_twice_is_harmless_and_another_is_an_error():
    campaign = start()
    (trial,) = campaign.ask()
    campaign.tell(trial, [1, 0.0])
    campaign.tell(trial.id, {"g": -0.0, "y": 1.0})
    for change in (lambda: campaign.tell(trial, [1, 3]), lambda: campaign.fail(trial, "late")):
        with pytest.raises(InputError, match="withdraw"):
            change()
    assert campaign.trials[0].values == {"y": 1, "g": 0}


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_a_value_that_is_not_finite_fails_the_trial_until_a_late_result(bad):
    campaign = start()
    (trial,) = campaign.ask()
    campaign.tell(trial, [1, bad])
    assert campaign.trials[0].status == "failed"
    assert "g = " in campaign.trials[0].reason
    campaign.tell(trial, [1, 2])
    assert (campaign.trials[0].status, campaign.trials[0].reason) == ("done", None)
    assert campaign.result().evaluations == 1


def test_unnamed_outputs_are_kept(tmp_path):
    with start(PLAIN, path=tmp_path / "c") as campaign:
        extras = {"mesh": "fine", "field": np.arange(2.0), "cells": np.int64(7), "odd": 1j}
        campaign.tell(campaign.ask()[0], {"y": 1} | extras)
    expected = {"y": 1, "mesh": "fine", "field": [0, 1], "cells": 7, "odd": "1j"}
    assert Campaign.open(tmp_path / "c").trials[0].values == expected


def test_unknown_and_foreign_trials_are_refused():
    campaign, other = start(), start(seed=1)
    campaign.ask()
    for trial in (1, -1, "0", *other.ask(2)):
        with pytest.raises(InputError):
            campaign.tell(trial, [1, 2])


def test_the_budget_counts_replicates_and_failures_but_not_added_runs():
    campaign = start(PLAIN, replicates=2)
    added = campaign.add({"a": 0.5, "b": 0}, 7)
    trials = campaign.ask(100)
    assert (added.status, len(trials)) == ("done", 5)
    assert trials[0].x == trials[1].x != trials[2].x
    assert len({trial.seed for trial in trials}) == 5
    assert all(0 < trial.seed < 2**31 for trial in trials)
    campaign.fail(trials[3], "no licence")
    with pytest.raises(WaitingForResults, match="1, 2, 3, 5") as waiting:
        campaign.ask()
    assert (waiting.value.pending, campaign.done) == ((1, 2, 3, 5), False)
    assert campaign.result().evaluations == 1
    for trial in reversed(campaign.pending):
        campaign.tell(trial, 9)
    assert (campaign.ask(), campaign.done, campaign.status().done) == ([], True, True)
    result = campaign.result()
    assert (result.x, result.evaluations, result.converged) == ({"a": 0.5, "b": 0}, 5, False)


def test_a_maximized_result_has_the_users_sign():
    campaign = start(Problem({"w": Real(0, 1, size=3)}, {"y": "maximize"}))
    result = campaign.run(lambda x: x["w"].sum())
    assert result.values == {"y": max(trial.x["w"].sum() for trial in campaign.trials)}


def test_what_the_strategy_cannot_honour_is_refused_before_any_file(tmp_path):
    with pytest.raises(InputError, match="'g'"):
        start(strategy=Compass(), path=tmp_path / "c")
    assert not list(tmp_path.iterdir())


def test_a_drawn_seed_is_stored(tmp_path):
    first = start(seed=None, path=tmp_path / "c")
    again = start(seed=None, path=tmp_path / "c")
    assert again.ask() == start(seed=first.seed).ask()


def test_budget_and_tolerance_may_change(tmp_path):
    campaign = start(PLAIN, RandomSearch(tolerance=5), path=tmp_path / "c")
    assert campaign.run(lambda x: 1).converged
    assert (campaign.done, len(campaign.trials)) == (True, 1)
    campaign = start(PLAIN, RandomSearch(tolerance=0), path=tmp_path / "c", budget=7)
    assert campaign.run(lambda x: 1).evaluations == 7
    assert start(PLAIN, path=tmp_path / "c", budget=2).ask() == []


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"replicates": 2}, "replicates"),
        ({"strategy": Compass(radius=0.1)}, "radius"),
        ({"strategy": RandomSearch()}, "kind was 'compass'"),
        ({"problem": Problem({"a": (0, 2), "b": (-2, 2)}, ["y"])}, "variable 'a'"),
        ({"problem": Problem({"b": (-2, 2), "a": (0, 1)}, ["y"])}, "list of variables"),
        ({"problem": Problem(PLAIN.variables, {"y": "maximize"})}, "objective 'y'"),
        ({"problem": Problem(PLAIN.variables, ["y"], noisy=True)}, "noisy"),
    ],
)
def test_any_other_change_is_refused_with_the_way_out(tmp_path, change, named):
    options = {"problem": PLAIN, "strategy": Compass(), "path": tmp_path / "c"}
    start(**options).ask()
    before = options["path"].read_bytes()
    with pytest.raises(InputError, match=f"{named}.*import"):
        start(**options | change, budget=9)
    assert options["path"].read_bytes() == before


def test_players_keep_their_order_when_retyped_in_another(tmp_path):
    @dataclass(frozen=True)
    class Ordered(RandomSearch):
        players: dict = field(default_factory=dict)

    start(strategy=Ordered(players={"p": 1, "q": 2}), path=tmp_path / "c")
    for budget in (6, 7):
        again = start(
            strategy=Ordered(players={"q": 2, "p": 1}), path=tmp_path / "c", budget=budget
        )
        assert list(again.strategy.players) == ["p", "q"]


def test_a_driver_takes_up_a_drivers_trial_but_the_users_only_once_released(tmp_path):
    campaign = start(PLAIN, path=tmp_path / "c", budget=3)
    (mine,) = campaign.ask()
    abandoned = next(iter(campaign))
    campaign.close()
    campaign, seen = start(PLAIN, path=tmp_path / "c", budget=3), []
    with pytest.raises(WaitingForResults):
        for trial in campaign:
            seen.append(trial.id)
            campaign.tell(trial, 1)
    assert seen == [abandoned.id, 2]
    campaign.release(mine)
    assert campaign.run(lambda x: 2).evaluations == len(campaign.trials) == 3
    with pytest.raises(InputError, match="only a pending trial"):
        campaign.release(mine)


def test_a_pause_ends_a_loop_and_the_next_loop_goes_on(tmp_path):
    campaign = start(PLAIN, path=tmp_path / "c")
    for trial in campaign:
        campaign.tell(trial, 1)
        Campaign.open(tmp_path / "c").pause()
    assert (len(campaign.trials), campaign.status().paused) == (1, True)
    assert campaign.run(lambda x: 1).evaluations == 5


def test_a_class_for_a_strategy_and_a_list_for_a_trial_are_explained():
    with pytest.raises(InputError, match=r"`Compass\(...\)`"):
        Campaign(PLAIN, Compass, budget=5)
    campaign = start(PLAIN, Compass())
    with pytest.raises(InputError, match="returns a list"):
        campaign.tell(campaign.ask(), 1)


def test_opening_nothing_creates_nothing(tmp_path):
    with pytest.raises(StoreError, match="no campaign"):
        Campaign.open(tmp_path / "c")
    assert not list(tmp_path.iterdir())


def test_the_work_of_an_ask_and_a_tell_does_not_grow():
    campaign = start(PLAIN, Compass(), budget=10**6)
    connection, costs = campaign._transactions.store._connection, []
    for skipped in (20, 1000):
        for _ in range(skipped):
            campaign.tell(campaign.ask()[0], 1)
        instructions = []
        connection.set_progress_handler(lambda seen=instructions: seen.append(1), 1)
        for _ in range(8):
            campaign.tell(campaign.ask()[0], 1)
            campaign.status()
        connection.set_progress_handler(None, 1)
        costs.append(len(instructions))
    assert costs[1] <= 1.1 * costs[0]
