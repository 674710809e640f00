"""Real Dask processes, on loopback."""

import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import Executor
from contextlib import suppress

import joblib
import psutil
import pytest
from asktell.adapters import Command
from asktell.adapters.executors.dask import dask_executor
from driver.support import ECHO_A, alive, campaign, driver, lines, said, statuses, wait_until

from asktell import InputError

pytest.importorskip("distributed")

GATED = f"echo $$ >> ../../started; until [ -e ../../gate ]; do sleep 0.05; done; {ECHO_A}"


@pytest.fixture(scope="module")
def cluster():
    executor = dask_executor(workers=2)
    yield executor
    executor.shutdown(wait=False, cancel_futures=True)


def test_a_local_cluster_listens_on_loopback_only(cluster):
    me, sockets = psutil.Process(), []
    for process in [me, *me.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            sockets += process.net_connections()
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}


def test_a_killed_worker_costs_only_its_run(cluster, tmp_path):
    def kill_a_worker():
        try:
            wait_until(lambda: len(lines(tmp_path / "started")) == 2)
            victim = lines(tmp_path / "started")[0]
            psutil.Process(int(victim)).parent().parent().kill()  # past the warden
            wait_until(lambda: not alive(victim))
        finally:
            (tmp_path / "gate").touch()

    killer = threading.Thread(target=kill_a_worker)
    killer.start()
    study, seen = campaign(tmp_path, 8), []
    study.run(Command(["sh", "-c", GATED]), workers=2, executor=cluster, callback=seen.append)
    killer.join()
    assert sorted(trial.id for trial in seen) == list(range(8))
    assert [trial.values for trial in study.trials] == [{"y": t.x["a"]} for t in study.trials]
    assert len(lines(tmp_path / "started")) == 9


def test_a_function_may_start_processes_of_its_own(cluster):
    def simulate(x):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            return pool.apply(abs, (-3,))

    study = campaign(budget=1)
    study.run(simulate, executor=cluster)
    assert study.trials[0].values == {"y": 3}


def test_an_address_and_a_bare_client(cluster):
    joined = dask_executor(workers=2, address=cluster.client.scheduler.address)
    first, second = campaign(), campaign()
    first.run(lambda x: x["a"], workers=2, executor=joined)
    joined.shutdown()
    second.run(lambda x: x["a"], workers=2, executor=cluster.client)
    for study in (first, second):  # their points depend on the order in which runs end
        assert [trial.values for trial in study.trials] == [{"y": t.x["a"]} for t in study.trials]
        assert len(study.trials) == 4


def test_a_run_ends_when_its_client_goes(cluster, tmp_path):
    """As when a driver dies on another machine: marker and pid tell the worker nothing."""
    joined = dask_executor(workers=1, address=cluster.client.scheduler.address)

    class Hasty(Executor):
        def submit(self, task):
            joined.submit(task)
            (pid,) = wait_until(lambda: lines(tmp_path / "started"))
            joined.client.close()
            wait_until(lambda: not alive(pid))
            raise RuntimeError("gone")

    with pytest.raises(Exception, match="RuntimeError: gone"):
        campaign(tmp_path).run(Command(["sh", "-c", GATED]), executor=Hasty())


def test_ctrl_c_lets_a_local_clusters_run_finish(tmp_path):
    code = "from asktell.adapters.executors.dask import dask_executor\n"
    code += "with dask_executor(workers=1) as pool:\n"
    code += f"    campaign('.').run(Command(['sh', '-c', {GATED!r}]), executor=pool)"
    with driver(code, tmp_path) as process:
        wait_until(lambda: lines(tmp_path / "started"))
        os.killpg(process.pid, signal.SIGINT)
        wait_until(lambda: said(tmp_path, "Pausing"))
        (tmp_path / "gate").touch()
        process.wait(60)
    assert statuses(campaign(tmp_path)) == ["done"]
    assert len(lines(tmp_path / "started")) == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cluster": "slrum"}, "Did you mean 'slurm'"),
        ({"cluster": "slurm", "address": "tcp://127.0.0.1:1"}, "either"),
        ({"cluster": "sge", "wall_time": "1:00"}, "Did you mean 'walltime'"),
        ({"threads_per_wroker": 2}, "Did you mean 'threads_per_worker'"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(InputError, match=words):
        dask_executor(workers=1, **options)


@pytest.mark.parametrize(("kind", "directive"), [("pbs", "#PBS -q long"), ("sge", "#$ -q long")])
def test_a_queue_that_refuses_the_job_is_quoted(tmp_path, monkeypatch, kind, directive):
    (tmp_path / "qsub").write_text(
        f'#!/bin/sh\ncp "$1" "{tmp_path}/job"; echo no such queue >&2; exit 1'
    )
    (tmp_path / "qsub").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    options = {"queue": "long", "memory": "1GB", "scheduler_options": {"host": "127.0.0.1"}}
    with pytest.raises(InputError, match="no such queue"), pytest.warns(match="after 30 minutes"):
        dask_executor(workers=1, cluster=kind, **options)
    assert directive in (tmp_path / "job").read_text()
    assert "00:30:00" in (tmp_path / "job").read_text()

    monkeypatch.setitem(sys.modules, "cryptography", None)
    with pytest.raises(InputError, match="cryptography"):
        dask_executor(workers=1, cluster=kind, walltime="1:00:00", security=True, **options)


def test_joblibs_dask_backend_keeps_its_client_and_its_workers(cluster):
    (worker, pid), _ = cluster.client.run(os.getpid).items()
    study = campaign()
    with joblib.parallel_config("dask", client=cluster.client, workers=[worker]):
        study.run(lambda x: os.getpid(), workers=2)
    assert [trial.values for trial in study.trials] == [{"y": pid}] * 4
    assert cluster.client.status == "running"
