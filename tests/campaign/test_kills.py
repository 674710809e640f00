import sys
import tempfile

import numpy as np
import pytest
from fixtures import kills
from fixtures.cases import STORED_CASES
from fixtures.kills import CHANGE_FAULTS, FAULTS, MIDWAY, survive, survive_change

from asktell import Campaign
from asktell.campaign.storage import schema

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="forks, so as not to import scipy anew"),
    pytest.mark.filterwarnings("ignore:A budget of"),
]


@pytest.mark.parametrize(("kind", "workers"), [*((kind, 1) for kind in MIDWAY), ("bofip", 3)])
def test_kills_lose_nothing_and_change_nothing(kind, workers):
    case, rng = STORED_CASES[kind], np.random.default_rng(len(kind))
    # pytest's folder may be in memory, where a commit is too short to aim a kill at.
    with tempfile.TemporaryDirectory() as folder:
        tally = survive(case, f"{folder}/c", rng, kills=3, workers=workers, budget=MIDWAY[kind])
    assert {fault: tally[fault] for fault in FAULTS} == dict.fromkeys(FAULTS, 0)


def migrate(path):
    Campaign.open(path).close()


@pytest.mark.parametrize(
    ("change", "version"), [(kills.revise, 2), (kills.import_outside, 2), (migrate, 3)]
)
def test_a_kill_leaves_a_file_of_format_1_as_it_was_or_wholly_changed(
    change, version, tmp_path, monkeypatch
):
    if change is migrate:  # No format has needed other rows yet, so this stands for one that does.
        rewrite = "UPDATE trials SET worker = printf('%200d', id)"
        monkeypatch.setattr(schema, "MIGRATIONS", [None, lambda file: file.execute(rewrite)])
    original, rng = kills.stored("nash-pe"), np.random.default_rng(0)
    assert int.from_bytes(original.read_bytes()[60:64]) == 1
    tally = survive_change(change, original, tmp_path, rng, kills=16)
    assert {fault: tally[fault] for fault in CHANGE_FAULTS} == dict.fromkeys(CHANGE_FAULTS, 0)
    assert tally["kills that left the file half written"]
    assert kills.contents(tmp_path / "changed.campaign")[0] == (version,)
