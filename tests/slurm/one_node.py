"""A real one-node Slurm. `make test-slurm` runs this as root, in a network namespace of its own."""

import json
import os
import re
import shutil
import socket
import subprocess
from contextlib import ExitStack

import psutil
import pytest
from driver.support import EXAMPLES, TESTS, lines, wait_until

from asktell import Campaign
from asktell.cli import main

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes={host} Default=YES State=UP
"""


def output(*argv):
    return subprocess.run(argv, capture_output=True, text=True).stdout.strip()


@pytest.fixture(scope="module", autouse=True)
def slurm(tmp_path_factory):
    assert list(psutil.net_if_stats()) == ["lo"], "run this through make test-slurm"
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Name look-up fails while 127.0.0.1 is the only address.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    folder = tmp_path_factory.mktemp("slurm")
    host = socket.gethostname().split(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    kinds = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    munge = [f"--{option}={folder}/munge.{suffix}" for option, suffix in kinds.items()]
    with ExitStack() as stack:
        stack.enter_context(pytest.MonkeyPatch.context()).setenv(
            "SLURM_CONF", f"{folder}/slurm.conf"
        )
        for argv in (["munged", "-F", "--force", *munge], ["slurmctld", "-D"], ["slurmd", "-D"]):
            log = stack.enter_context((folder / f"{argv[0]}.log").open("w"))
            daemon = stack.enter_context(subprocess.Popen(argv, stdout=log, stderr=log))
            stack.callback(daemon.terminate)
            wait_until((folder / "munge.socket").exists)
        wait_until(lambda: output("sinfo", "-h", "-o", "%T") == "idle")
        yield
        output("scancel", "--partition=main")
        wait_until(lambda: not output("squeue", "-h"))


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The heat game, counting its runs, and holding those after the third until a gate opens."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "heat_game/heat.py", tmp_path)
    (tmp_path / "model.sh").write_text(
        'echo "$ASKTELL_TRIAL:$SLURM_JOB_ID" >> ../../calls\n'
        "until [ $ASKTELL_TRIAL -lt 3 -o -e ../../gate ]; do sleep 0.1; done\n"
        'exec python3 "$1"\n'
    )
    text = (EXAMPLES / "heat_game/python.toml").read_text()
    (tmp_path / "study.toml").write_text(text.replace('"python3"', '"sh", "model.sh"'))
    return tmp_path / "study.toml"


def calls(study):
    return [tuple(map(int, line.split(":"))) for line in lines(study.with_name("calls"))]


def assert_solved(study, capsys):
    capsys.readouterr()
    main(["result", str(study), "--json"])
    result = json.loads(capsys.readouterr().out)
    assert list(result["x"].values()) == pytest.approx([0.954, 0.625], abs=0.02)
    trials = Campaign.open(study.with_suffix(".campaign")).trials
    assert {trial.status for trial in trials} == {"done"}
    return len(trials)


def test_a_study_through_dask_jobqueue_outlives_a_cancelled_job(study, capsys):
    with study.open("a") as file:
        file.write('\n[executor]\nkind = "dask"\ncluster = "slurm"\nmemory = "1GB"\n')
        file.write('walltime = "01:00:00"\nscheduler_options = { host = "127.0.0.1" }\n')
    with subprocess.Popen(["asktell", "run", study]) as process:
        try:
            wait_until(lambda: len(calls(study)) == 5, 180)
            output("scancel", str(calls(study)[-1][1]))
            wait_until(lambda: len({job for _, job in calls(study)}) == 3, 180)  # its replacement
            study.with_name("gate").touch()
            assert process.wait(300) == 0
        finally:
            process.kill()
    assert len(calls(study)) == assert_solved(study, capsys) + 1
    wait_until(lambda: not output("squeue", "-h"))


def test_the_documented_job_script_goes_on_in_the_next_job(study, capsys):
    page = (TESTS.parent / "docs/clusters.md").read_text()
    study.with_name("job.sh").write_text(re.search(r"```sh\n(#!/bin/bash.*?)```", page, re.S)[1])
    first = output("sbatch", "--parsable", "job.sh")
    wait_until(lambda: len(calls(study)) == 5, 180)
    output("scancel", "--batch", "--signal=USR1", first)  # what --signal does near the limit
    wait_until(lambda: "Pausing" in study.with_name(f"slurm-{first}.out").read_text())
    study.with_name("gate").touch()
    wait_until(lambda: not output("squeue", "-h"), 300)
    assert sorted(trial for trial, _ in calls(study)) == list(range(assert_solved(study, capsys)))
    assert [job == int(first) for _, job in calls(study)[4:6]] == [True, False]
