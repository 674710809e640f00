"""One driver at a time: through backups and forks, and where the file system's locks fail."""

import errno
import fcntl
import gc
import multiprocessing
import os
import shutil
import sqlite3
import threading
from contextlib import closing

import pytest
from driver.support import campaign

from asktell import Campaign, StoreError
from asktell.campaign.storage import locks

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")  # Forks with threads.


def in_child(function):
    """Return the exit status of a forked child that calls `function`, or None if it hangs."""
    child = multiprocessing.get_context("fork").Process(target=function)
    child.start()
    child.join(30)
    status = child.exitcode
    child.kill()
    return status


def assert_refused(folder, words="is being run by"):
    with pytest.raises(StoreError, match=words):
        next(iter(campaign(folder)))


def test_a_backup_neither_frees_the_lock_nor_seems_to_be_running(tmp_path, monkeypatch):
    monkeypatch.setattr(locks.DriverLock, "_goes_on", lambda *_: False)  # The lock alone must do.
    (study := tmp_path / "study").mkdir()
    for _ in campaign(study):
        shutil.copytree(study, tmp_path / "copy")
        assert in_child(lambda: assert_refused(study)) == 0
        assert campaign(tmp_path / "copy").status().driver is None
        break


def test_a_forked_child_neither_keeps_nor_shares_the_drivers_lock(tmp_path):
    study, fork = campaign(tmp_path), multiprocessing.get_context("fork")
    loop, refused, may_end = iter(study), fork.Event(), fork.Event()
    next(loop)

    def linger():
        with pytest.raises(StoreError, match="is being run by"):
            next(iter(study))
        refused.set()
        may_end.wait(30)

    child = fork.Process(target=linger)
    child.start()
    assert refused.wait(30)
    loop.close()
    assert study.status().driver is None
    may_end.set()
    child.join()


def test_a_child_forked_while_another_thread_writes_can_write(tmp_path):
    study, stop = campaign(tmp_path), threading.Event()

    def write():
        while not stop.is_set():
            study.add({"a": 0, "b": 0}, 0)

    thread = threading.Thread(target=write)
    thread.start()
    try:
        for opened in (lambda: study, lambda: Campaign.open(study.path)) * 2:
            assert in_child(lambda opened=opened: opened().add({"a": 1, "b": 1}, 1)) == 0
    finally:
        stop.set()
        thread.join()
    assert study.to_arrays().values.sum() == 4


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="lists the open files")
def test_a_forked_child_never_closes_the_connection_that_it_inherits(tmp_path):
    studies = [campaign(tmp_path)]
    path = str(studies[0].path)

    def use_and_drop():
        studies[0].close()
        studies[0].pause()
        studies.pop().close()
        gc.collect()
        files = [os.path.realpath(f"/proc/self/fd/{name}") for name in os.listdir("/proc/self/fd")]
        assert files.count(path) == 1

    assert in_child(use_and_drop) == 0
    assert studies[0].status().paused


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_is_refused_by_name(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    (old := tmp_path / "old").mkdir()
    path = campaign(old).path
    monkeypatch.setattr(fcntl, "lockf", refuse)
    with pytest.raises(StoreError, match=r"no file locks.*flock"):
        campaign(tmp_path)
    assert list(tmp_path.iterdir()) == [old]
    with closing(sqlite3.connect(path)) as other:  # To SQLite, NFS without locks is always busy.
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(StoreError, match="no file locks"):
            Campaign.open(path)


@pytest.fixture
def granted_to_all(monkeypatch):
    monkeypatch.setattr(locks, "_try_lock", lambda *_, **__: True)
    monkeypatch.setattr(locks, "_BEAT_SECONDS", 0.02)


def test_a_second_driver_is_noticed_by_the_heartbeat(tmp_path, granted_to_all, monkeypatch):
    loop = iter(campaign(tmp_path))
    next(loop)
    assert campaign(tmp_path).status().driver
    assert_refused(tmp_path)
    monkeypatch.setattr(locks, "machine_id", lambda: "another node")
    with pytest.raises(StoreError, match="does not share locks"):
        campaign(tmp_path)
    loop.close()
    assert campaign(tmp_path).run(lambda x: x["a"]).evaluations == 4


def test_a_silent_driver_is_replaced_and_stops_if_it_wakes(tmp_path, granted_to_all, monkeypatch):
    monkeypatch.setattr(locks, "_SILENT_SECONDS", 0.1)
    monkeypatch.setattr(locks.DriverLock, "_beat", lambda *_: None)
    first = iter(campaign(tmp_path))
    trial = next(first)
    monkeypatch.setattr(locks, "machine_id", lambda: "another node")
    second = iter(campaign(tmp_path))
    assert next(second) == trial
    with pytest.raises(StoreError, match="taken over"):
        next(first)
    assert next(second).id == 1
