"""Real signals to real drivers. Each run waits for the test to open its gate."""

import itertools
import multiprocessing
import os
import shutil
import signal
import threading
import time
import warnings
from contextlib import nullcontext, suppress
from types import SimpleNamespace

import psutil
import pytest
from asktell.adapters import Command
from driver.support import ECHO_A, alive, campaign, driver, lines, said, statuses, wait_until
from toys import RandomSearch

from asktell.campaign.runner import signals as pausing

GATED = f"echo $$ >> ../../started; until [ -e ../../gate ]; do sleep 0.05; done; {ECHO_A}\n"
FUNCTION = """
import os, time
def simulate(x):
    with open("started", "a") as file:
        print(os.getpid(), file=file)
    while not os.path.exists("gate"):
        time.sleep(0.05)
    return x["a"]
"""
PROGRAM = "simulate = Command(['sh', 'model.sh'])\n"
KINDS = {"program": (PROGRAM, 2), "function": (FUNCTION, 1), "function in workers": (FUNCTION, 2)}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "model.sh").write_text(GATED)
    yield tmp_path
    (tmp_path / "gate").touch()


def start(folder, kind):
    code, workers = KINDS[kind]
    return driver(f"{code}campaign('.').run(simulate, workers={workers})", folder)


def started(folder, count):
    wait_until(lambda: len(lines(folder / "started")) >= count)
    return lines(folder / "started")


def resume(folder):
    (folder / "gate").touch()
    study = campaign(folder)
    study.run(Command(["sh", "model.sh"], base=folder))
    assert [trial.values for trial in study.trials] == [{"y": t.x["a"]} for t in study.trials]
    assert len(study.trials) == 4


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_first_signal_lets_runs_finish(folder, kind, number):
    workers = KINDS[kind][1]
    with start(folder, kind) as process:
        started(folder, workers)
        os.killpg(process.pid, number)
        wait_until(lambda: workers == 1 or said(folder, "Pausing"))
        (folder / "gate").touch()
        assert process.wait(60) == (-signal.SIGINT if number == signal.SIGINT else 0)
    assert statuses(campaign(folder)) == ["done"] * workers


@pytest.mark.parametrize("kind", KINDS)
def test_a_second_ctrl_c_stops_at_once(folder, kind):
    workers = KINDS[kind][1]
    with start(folder, kind) as process:
        pids = started(folder, workers)
        os.killpg(process.pid, signal.SIGINT)
        wait_until(lambda: said(folder, "Ctrl-C again"))
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == -signal.SIGINT
    assert not any(map(alive, pids))
    assert statuses(campaign(folder)) == ["pending"] * workers
    resume(folder)


@pytest.mark.parametrize("kind", ["program", "function in workers"])
def test_nothing_outlives_a_killed_driver(folder, kind):
    with start(folder, kind) as process:
        pids = started(folder, 2)
        process.kill()
        wait_until(lambda: not any(map(alive, pids)))
    resume(folder)


def test_programs_in_a_process_pool_do_not_outlive_the_driver_either(folder):
    code = "from concurrent.futures import ProcessPoolExecutor as Pool\n"
    code += f"{PROGRAM}campaign('.').run(simulate, executor=Pool(1))"
    with driver(code, folder) as process:
        (pid,) = started(folder, 1)
        pool = psutil.Process(process.pid).children()
        process.kill()
        try:
            wait_until(lambda: not alive(pid))
        finally:
            for worker in pool:
                with suppress(psutil.NoSuchProcess):
                    worker.kill()


def test_a_scheduler_that_signals_every_process_fails_no_trial(folder):
    with start(folder, "program") as process:
        started(folder, 2)
        top = psutil.Process(process.pid)
        for member in [top, *top.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):  # each `sleep` is soon gone
                member.terminate()
        assert process.wait(60) == 0
    assert statuses(campaign(folder)) == ["pending"] * 2
    resume(folder)


def finish_unheard(folder):
    with start(folder, "program") as process:
        pids = started(folder, 2)
        process.send_signal(signal.SIGSTOP)
        wait_until(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)
        (folder / "gate").touch()
        wait_until(lambda: not any(map(alive, pids)))
    assert statuses(campaign(folder)) == ["pending"] * 2


def test_runs_that_finished_for_a_killed_driver_are_collected(folder):
    finish_unheard(folder)
    resume(folder)
    assert len(lines(folder / "started")) == 4


def test_results_of_a_run_that_had_not_ended_are_not_collected(folder):
    (folder / "model.sh").write_text("echo y 99 > results.txt; " + GATED)
    with start(folder, "program"):
        pids = started(folder, 2)
    wait_until(lambda: not any(map(alive, pids)))
    resume(folder)


def test_folders_of_an_earlier_campaign_of_that_name_are_not_collected(folder):
    resume(folder)
    (folder / "study.campaign").unlink()
    with campaign(folder) as study:
        next(iter(study))  # the same id, point and seed, left pending
    resume(folder)
    assert len(lines(folder / "started")) == 8


def test_pause_from_another_process(folder):
    with start(folder, "program") as process:
        started(folder, 2)
        campaign(folder).pause()
        (folder / "gate").touch()
        assert process.wait(60) == 0
    assert statuses(campaign(folder)) == ["done"] * 2
    resume(folder)


def by_loop(study):
    for trial in study:
        study.tell(trial, trial.x["a"])


@pytest.mark.parametrize("cause", ["pause", "pause in a loop", "SIGTERM", "Ctrl-C", "wall time"])
def test_a_pause_during_a_step_leaves_no_trial_out_and_changes_no_proposal(
    tmp_path, monkeypatch, cause
):
    clock = SimpleNamespace(now=0.0)
    fake = SimpleNamespace(monotonic=lambda: clock.now, sleep=time.sleep)
    monkeypatch.setattr(pausing, "time", fake)
    disturb = {
        "SIGTERM": lambda: signal.raise_signal(signal.SIGTERM),
        "Ctrl-C": lambda: signal.raise_signal(signal.SIGINT),
        "wall time": lambda: setattr(clock, "now", 1e6),
    }.get(cause, lambda: campaign(tmp_path).pause())
    if cause in ("SIGTERM", "Ctrl-C") and threading.current_thread() is not threading.main_thread():
        pytest.skip("signals need the main thread")
    step = RandomSearch.step

    def disturbed_step(self, situation):
        if len(situation.history) == 2:
            disturb()
        return step(self, situation)

    with monkeypatch.context() as patch, campaign(tmp_path) as study:
        patch.setattr(RandomSearch, "step", disturbed_step)
        with pytest.raises(KeyboardInterrupt) if cause == "Ctrl-C" else nullcontext():
            if cause == "pause in a loop":
                by_loop(study)
            else:
                study.run(lambda x: x["a"], wall_time=1e5)
    assert statuses(study) == ["done"] * 2
    assert not study.status().done
    resumed, unbroken = campaign(tmp_path), campaign()
    by_loop(resumed)
    by_loop(unbroken)
    assert resumed.trials == unbroken.trials


def test_a_pause_just_before_or_after_trials_are_issued_leaves_none_out(monkeypatch):
    reason = pausing.Pause.reason
    for looks in range(1, 8):
        study, count = campaign(budget=9), itertools.count(1)

        def pause_after_a_look(self, looks=looks, study=study, count=count):
            found = reason(self)
            if next(count) == looks:
                study.pause()
            return found

        monkeypatch.setattr(pausing.Pause, "reason", pause_after_a_look)
        study.run(len)
        assert study.status().paused and not study.pending and len(study.trials) < 9


def test_no_run_starts_that_would_end_after_the_wall_time(monkeypatch):
    clock = SimpleNamespace(now=1.0)
    fake = SimpleNamespace(monotonic=lambda: clock.now, time=lambda: clock.now)
    monkeypatch.setattr(pausing, "time", fake)
    monkeypatch.setattr("asktell.campaign.runner.worker.time", fake)

    def simulate(x):
        clock.now += 100
        return 0

    study = campaign(budget=9)
    study.run(simulate, wall_time=350)
    assert statuses(study) == ["done"] * 3


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_function_can_still_terminate_its_forked_children():
    def simulate(x):
        fork = multiprocessing.get_context("fork")
        running = fork.Event()
        child = fork.Process(target=lambda: running.set() or time.sleep(60))
        child.start()
        running.wait()
        child.terminate()
        child.join()
        return child.exitcode

    assert campaign(budget=1).run(simulate).values == {"y": -signal.SIGTERM}


def test_signal_handlers_are_put_back():
    before = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    campaign().run(len)
    assert (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)) == before


def test_a_log_that_the_command_names_is_no_change_and_no_process_stays(tmp_path):
    (tmp_path / "model.sh").write_text(f'echo $PPID >> "$1"; {ECHO_A}')
    with warnings.catch_warnings(action="error"):
        for budget in (1, 2):
            campaign(tmp_path, budget).run(Command(["sh", tmp_path / "model.sh", tmp_path / "log"]))
    assert [alive(warden) for warden in lines(tmp_path / "log")] == [False, False]


def test_a_changed_command_or_script_is_noticed_once_but_a_moved_study_is_not(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    old.mkdir()
    (old / "model.sh").write_text(ECHO_A)
    campaign(old, 1).run(Command(["sh", "model.sh"], base=old))
    shutil.move(old, new)
    with warnings.catch_warnings(action="error"):
        campaign(new, 2).run(Command(["sh", "model.sh"], base=new, timeout=99))
    changed = Command(["sh", "model.sh", "--fine"], base=new)
    with pytest.warns(UserWarning, match="changed since trial 1: the command was .*--fine"):
        campaign(new, 3).run(changed)
    with warnings.catch_warnings(action="error"):
        campaign(new, 4).run(changed)
    (new / "model.sh").write_text(ECHO_A + "\n")
    with pytest.warns(UserWarning, match="checksum of model.sh"):
        campaign(new, 5).run(changed)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_child_that_is_ended_as_soon_as_it_is_forked_does_end():
    def simulate(x):
        for _ in range(5):
            if not (child := os.fork()):
                time.sleep(60)
                os._exit(0)
            os.kill(child, signal.SIGTERM)
            endings.append(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        return 0.0

    endings = []
    campaign().run(simulate)
    assert set(endings) == {-signal.SIGTERM}
