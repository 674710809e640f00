import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from toys import Compass, RandomSearch

from asktell import Constraint, Integer, Levels, Optimize, Problem, Real, plugins
from asktell.testbeds import p1

pytest.importorskip("gest_api")

from asktell.adapters.gest import AsktellGenerator
from gest_api.generator import Generator
from gest_api.vocs import VOCS, ContinuousVariable

LINE = VOCS(variables={"a": [0, 1]}, objectives={"y": "MINIMIZE"}, constants={"c": 2})

LIBENSEMBLE = """
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

from asktell import NashPE
from asktell.adapters.gest import AsktellGenerator
from asktell.testbeds import p1

objectives = {"y1": "MINIMIZE", "y2": "MINIMIZE"}
vocs = VOCS(variables={"x1": [-5, 10], "x2": [0, 15]}, objectives=objectives)
generator = AsktellGenerator(vocs, NashPE(p1.PLAYERS), budget=40, seed=0)


def simulate(x, **ignored):
    return p1.simulate(x)


if __name__ == "__main__":
    Ensemble(
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        gen_specs=GenSpecs(generator=generator, vocs=vocs, batch_size=2),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        libE_specs=LibeSpecs(comms="local", nworkers=3, final_gen_send=True),
        exit_criteria=ExitCriteria(sim_max=40),
    ).run()
    result = generator.result()
    print(result.converged, *result.x.values(), generator.campaign.status().trials)
"""


@pytest.fixture(autouse=True)
def own_temporary_folder(tmp_path, monkeypatch):
    """A generator without a path cleans up at exit, which a worker of pytest-xdist may skip."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def answered(points):
    return [point | {"y": point["a"]} for point in points]


def test_libensemble_solves_p1(tmp_path):
    pytest.importorskip("libensemble")
    (tmp_path / "drive.py").write_text(LIBENSEMBLE)
    command = [sys.executable, "drive.py"]
    output = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=900)
    converged, *x, trials = output.splitlines()[-1].split()
    assert (converged, trials) == ("True", "40")
    assert list(map(float, x)) == pytest.approx(list(p1.equilibrium().values()), abs=0.15)


@pytest.mark.filterwarnings("ignore:A budget of")
@pytest.mark.parametrize(
    ("kind", "objectives", "options"),
    [
        *((f"nash-{how}", 2, {"players": p1.PLAYERS}) for how in ("pe", "sur", "fixed-point")),
        *((kind, 2, {}) for kind in ("ks", "cks", "mgda")),
        ("bsp", 1, {"minimizer": ["x1"], "maximizer": ["x2"]}),
        ("bofip", 1, {}),
        ("prioritized-nash", 2, {"primary": ["y1"], "secondary": ["y2"]}),
    ],
)
def test_every_strategy_gives_exactly_what_is_asked_for(kind, objectives, options):
    goals = dict.fromkeys(["y1", "y2"][:objectives], "MINIMIZE")
    vocs = VOCS(variables={name: list(ends) for name, ends in p1.BOUNDS.items()}, objectives=goals)
    generator = AsktellGenerator(vocs, plugins.load("strategy", kind)(**options), budget=14, seed=0)
    ids = set()
    for _ in range(4):
        points = generator.suggest(4)
        ids |= {point["_id"] for point in points}
        generator.ingest([point | p1.simulate(point) for point in points])
    generator.finalize()
    assert isinstance(generator, Generator)
    assert len(ids) == len(generator.campaign.trials) == 16
    assert generator.result().x is not None


def test_a_vocs_becomes_the_same_problem():
    vocs = VOCS(
        variables={
            "k": {1, 4},
            "n": ContinuousVariable(domain=[0.5, 5], dtype=int),
            "w": ContinuousVariable(domain=[0, 1], dtype=(float, (3,))),
        },
        objectives={"y": "MAXIMIZE"},
        constraints={"g": ["LESS_THAN", 1], "h": ["GREATER_THAN", 2], "i": ["BOUNDS", 0, 3]},
    )
    assert AsktellGenerator(vocs, RandomSearch(), budget=1).campaign.problem == Problem(
        {"k": Levels([1, 4]), "n": Integer(1, 5), "w": Real(0, 1, size=3)},
        {"y": "maximize"},
        constraints={"g": Constraint(max=1), "h": Constraint(min=2), "i": Constraint(min=0, max=3)},
    )


@pytest.mark.parametrize(
    ("variable", "goal", "message"),
    [
        ({"red", 1}, "MINIMIZE", "Variable 'a'"),
        ("CONTEXTUAL", "MINIMIZE", "contextual"),
        ([0, 1], "EXPLORE", "MINIMIZE or MAXIMIZE"),
        ({1, 2}, "MINIMIZE", "cannot honour"),
    ],
)
def test_what_cannot_be_honoured_is_a_value_error(variable, goal, message):
    with pytest.raises(ValueError, match=message):
        AsktellGenerator(
            VOCS(variables={"a": variable}, objectives={"y": goal}), Compass(), budget=5
        )


def test_without_fill_a_refusal_loses_no_point():
    generator = AsktellGenerator(LINE, Compass(), budget=2, fill=False)
    with pytest.raises(ValueError, match="has 2 of 3 points"):
        generator.suggest(3)
    points = generator.suggest(2)
    assert [(point["_id"], point["c"]) for point in points] == [(0, 2), (1, 2)]
    generator.ingest(answered(points))
    assert generator.done
    assert generator.suggest() == []


def test_rows_as_drivers_send_them():
    generator = AsktellGenerator(LINE, RandomSearch(), budget=9, seed=0)
    a, b, c, d, e = answered(generator.suggest(5))
    rows = [
        {"_id": 77, "a": 0.5, "y": 1, "c": 3},
        a | {"_id": 0.0, "a": np.float32(a["a"]), "xopt_error": False},
        {"a": b["a"], "y": 2, "_id": np.nan},
        c | {"y": np.nan},
        {"_id": 3, "a": d["a"], "xopt_error": True, "xopt_error_str": "Traceback"},
        e | {"a": 1 - e["a"]},
        {"a": 0.25, "y": 3},
    ]
    for _ in range(2):  # a driver that restarts sends its history again
        with pytest.raises(ValueError, match=r"that constant is 2.* All but 1"):
            generator.ingest(rows)
    statuses = [trial.status for trial in generator.campaign.trials]
    assert statuses == ["done", "done", "failed", "failed", "pending", "done", "done"]


def test_choices_stay_text_and_a_set_of_one_is_fixed():
    class AnyChoice(RandomSearch):
        handles = RandomSearch.handles | {"choices"}

    choices = {"007", "it's $HOME", "1e3"}
    vocs = VOCS(variables={"a": [0, 1], "kind": choices, "k": {5}}, objectives={"y": "MINIMIZE"})
    generator = AsktellGenerator(vocs, AnyChoice(), budget=20, seed=0)
    points = generator.suggest(20)
    generator.ingest(answered(points))
    assert {(point["kind"], point["k"]) for point in points} == {(kind, 5) for kind in choices}
    assert [trial.status for trial in generator.campaign.trials] == ["done"] * 20


@pytest.mark.parametrize("seed", [0, 1])
def test_a_frame_from_another_generator_is_earlier_data(seed):
    """Xopt gives `add_data` the frame that it is created with, and `ingest` any later one."""
    pandas = pytest.importorskip("pandas")
    theirs = answered(AsktellGenerator(LINE, RandomSearch(), budget=9, seed=0).suggest(4))
    generator = AsktellGenerator(LINE, RandomSearch(), budget=9, seed=seed)
    ours = [point | {"y": 7} for point in generator.suggest(2)]  # with seed 0, the same points
    generator.ingest(ours)
    generator.add_data(None)
    generator.add_data(pandas.DataFrame(theirs))
    generator.ingest(theirs + ours)
    stored = [(trial.x["a"], trial.values["y"]) for trial in generator.campaign.trials]
    assert stored == [(row["a"], row["y"]) for row in ours + theirs]


def test_copies_share_the_campaign_and_a_new_driver_takes_up_what_was_out(tmp_path):
    def generator():
        return AsktellGenerator(LINE, RandomSearch(), budget=9, path=tmp_path / "g.campaign")

    original = generator()
    first, second, third = original.suggest(3)
    copy.deepcopy(original).ingest(answered([first]))
    pickle.loads(pickle.dumps(original)).ingest(answered([second]))
    assert original.result().evaluations == 2
    assert generator().suggest(1) == [third]


def test_an_output_may_be_both_an_objective_and_a_constraint():
    vocs = VOCS(
        variables={"a": [0, 1]},
        objectives={"y": "MINIMIZE"},
        constraints={"y": ["GREATER_THAN", 0.6]},
    )
    generator = AsktellGenerator(vocs, Optimize(), budget=12, seed=0)
    while points := generator.suggest():
        generator.ingest([point | {"y": 2 * point["a"]} for point in points])
    assert generator.result().x["a"] == pytest.approx(0.3, abs=0.005)
