"""Workers that cannot see the driver's disk."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from asktell.adapters import Command
from driver.support import campaign

WORKER = "import pickle, sys; pickle.dump(pickle.load(sys.stdin.buffer)(), sys.stdout.buffer)"


class Elsewhere(ThreadPoolExecutor):
    """Runs each task in another process, while the study's folder is moved out of its sight."""

    def __init__(self, folder):
        super().__init__(1)
        self.folder = folder

    def submit(self, task):
        packed, hidden = pickle.dumps(task), self.folder.with_name("hidden")
        self.folder.rename(hidden)
        try:
            done = subprocess.run([sys.executable, "-c", WORKER], input=packed, capture_output=True)
        finally:
            hidden.rename(self.folder)
        return super().submit(pickle.loads, done.stdout)


def test_the_runs_files_travel_both_ways(tmp_path):
    base = tmp_path / "l'étude"
    (base / "case").mkdir(parents=True)
    (base / "case/offset").write_text("offset 3\n")
    (base / "extra").write_text("extra 4\n")
    (base / "deck").write_text("y {{a}}\nb {{b}}\n")
    (base / "model").write_text(
        '#!/bin/sh\ncat deck case/offset "$1" > results.txt\n'
        "head -c 3000000 /dev/zero; echo the end; exit $ASKTELL_TRIAL"
    )
    (base / "model").chmod(0o755)
    study = campaign(base, 2)
    with Elsewhere(base) as executor:
        simulator = Command(["./model", "extra"], files=["case"], templates=["deck"], base=base)
        study.run(simulator, executor=executor)
    done, failed = study.trials
    assert done.values == {"y": done.x["a"], "b": done.x["b"], "offset": 3, "extra": 4}
    assert failed.reason.endswith("status 1.\nstdout: the end")
    log = (base / "study.runs/000000/stdout.log").read_bytes()
    assert (len(log), log[-8:]) == (2**20, b"the end\n")
