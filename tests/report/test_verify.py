import sys

import numpy as np
import pytest
from asktell.adapters import Command
from toys import RandomSearch

from asktell import (
    BSP,
    CKS,
    KS,
    MGDA,
    BOFiP,
    Campaign,
    Constraint,
    InputError,
    Levels,
    NashPE,
    Problem,
)
from asktell.campaign.verification import running
from asktell.cli import main

BOX = {"a": (0, 1), "b": (0, 1)}
PLAYERS = {"p": ["a"], "q": ["b"]}


def game(x):
    return [(x["a"] - 0.2 - x["b"] / 2) ** 2, (x["b"] - 0.6) ** 2]


def towns(x):
    return [(x["a"] - a) ** 2 + (x["b"] - 0.5) ** 2 for a in (0.2, 0.8)]


#: strategy, objectives, simulator
CASES = {
    "nash": (NashPE(PLAYERS), ["p", "q"], game),
    "bsp": (BSP(["a"], ["b"]), ["f"], lambda x: (x["a"] - 0.4) ** 2 - (x["b"] - 0.6) ** 2),
    "ks": (KS(), ["p", "q"], towns),
    "cks": (CKS(), ["p", "q"], towns),
    "mgda": (MGDA(start={"a": 0.4, "b": 0.9}), ["p", "q"], towns),
    "bofip": (BOFiP(), ["f"], lambda x: sum(towns(x))),
}


def solved(name, budget=None, **more):
    strategy, objectives, simulate = CASES[name]
    budget = budget or (60 if name in ("mgda", "bofip") else 16)
    campaign = Campaign(Problem(BOX, objectives), strategy, budget=budget, seed=0, **more)
    campaign.run(simulate)
    return campaign, simulate


@pytest.mark.parametrize("name", CASES)
def test_a_right_answer_holds_and_its_runs_are_kept(name):
    (campaign, simulate), calls = solved(name), []
    before = campaign.status()
    verification = campaign.verify(lambda x, seed: calls.append((x, seed)) or simulate(x))
    assert verification.held is True, verification
    assert 3 <= verification.runs == len(calls) <= 7
    assert [(t.x, t.seed) for t in campaign.trials[before.trials :]] == calls
    assert campaign.status().evaluations == before.evaluations
    assert campaign.status().done == campaign.done


@pytest.mark.parametrize("name", CASES)
def test_an_answer_with_the_right_values_in_the_wrong_place_fails(name):
    campaign, simulate = solved(name)
    answer = campaign.result().x

    def tilted(x):
        return np.array(simulate(x)) + 0.2 * (x["b"] - answer["b"])

    verification = campaign.verify(tilted)
    assert verification.held is False
    assert verification.checks[0].held is True
    assert all(check.gain > check.allowed for check in verification.checks if not check.held)


def test_a_crest_that_is_a_valley_fails_for_the_maximizer_alone():
    campaign, _ = solved("bsp")
    checks = campaign.verify(lambda x: (x["a"] - 0.4) ** 2 + (x["b"] - 0.6) ** 2).checks
    assert [check.held for check in checks] == ["maximizer" not in check.test for check in checks]


def test_other_values_and_broken_constraints_are_named():
    problem = Problem(BOX, {"y": "maximize"}, constraints={"g": Constraint(min=0)})
    campaign = Campaign(problem, RandomSearch(), budget=1, seed=0)
    campaign.run(lambda x: [2, 1])
    assert "y came out as 1, not 2" in campaign.verify(lambda x: [1, 1]).checks[0].finding
    assert "constraint on 'g'" in campaign.verify(lambda x: [2, -1]).checks[0].finding
    assert "no deviation" in campaign.verify(lambda x: [2, 1]).reason


def test_noise_is_repeated_and_can_leave_the_verdict_open():
    def noisy(level):
        return lambda x, seed: game(x) + level * np.random.default_rng(seed).normal(size=2)

    problem = Problem(BOX, ["p", "q"], noisy=True)
    campaign = Campaign(problem, NashPE(PLAYERS), budget=16, seed=0)
    campaign.run(noisy(1e-4))
    with pytest.raises(InputError, match="Repeat twice"):
        campaign.verify(noisy(0), repeats=1)
    quiet = campaign.verify(noisy(1e-4))
    assert (quiet.held, quiet.runs) == (True, 4 * len(quiet.checks))
    assert campaign.verify(noisy(0.1)).held is None


def test_a_deviation_that_was_run_before_is_not_paid_for_again():
    levels = dict.fromkeys(BOX, Levels([0, 0.5, 1]))
    campaign = Campaign(Problem(levels, ["p", "q"]), NashPE(PLAYERS), budget=9, seed=0)
    for a, b in np.ndindex(3, 3):
        campaign.add({"a": a / 2, "b": b / 2}, game({"a": a / 2, "b": b / 2}))
    verification = campaign.verify(game)
    assert (verification.held, verification.runs, len(verification.checks)) == (True, 1, 5)


def test_a_broken_simulator_costs_one_run():
    campaign, _ = solved("bsp")
    verification = campaign.verify(lambda x: 1 / 0)
    assert (verification.held, verification.runs) == (False, 1)
    assert "ZeroDivisionError" in verification.checks[0].finding
    assert campaign.verify(CASES["bsp"][2]).held is True


def test_a_verification_that_died_goes_on_without_repeating_a_run(tmp_path, monkeypatch):
    campaign, _ = solved("bsp", path=tmp_path / "s.campaign")
    (tmp_path / "model.py").write_text(
        "x = {name: float(value) for name, value in map(str.split, open('params.txt'))}\n"
        "print(x, file=open('../../calls', 'a'))\n"
        "print('f', (x['a'] - 0.4) ** 2 - (x['b'] - 0.6) ** 2, file=open('results.txt', 'w'))\n"
    )
    simulator, settle = (
        Command([sys.executable, "-S", "model.py"], base=tmp_path),
        running._Book.settle,
    )

    class Death(BaseException):
        pass

    def dying(book, trial, outcome):
        if len(book.ended) == 2:  # the third run has finished, and nobody hears of it
            raise Death
        settle(book, trial, outcome)

    with monkeypatch.context() as patch, pytest.raises(Death):
        patch.setattr(running._Book, "settle", dying)
        campaign.verify(simulator)
    assert not campaign.pending
    verification = Campaign.open(campaign.path).verify(simulator, workers=2)
    calls = (tmp_path / "calls").read_text().splitlines()
    assert verification.held is True
    assert len(calls) == len(set(calls)) == verification.runs == campaign.status().added


def test_the_command_exits_with_the_verdict(tmp_path, capsys):
    study = str(tmp_path / "study.toml")
    main(["init", study, "--strategy", "bofip"])
    main(["ask", study])
    assert main(["verify", study]) == 2
    assert "no answer to verify yet" in capsys.readouterr().err
    main(["tell", study, "0", "misfit=-1"])
    assert main(["verify", study]) == 1
    assert "FAILED   The answer itself. misfit came out as" in capsys.readouterr().out
