"""Durable asks and tells, and reopening, beside Optuna's SQLite and journal storages.

Both sides draw points at random, so only the engines are measured. Each store is filled on a memory
file system if there is one, and then copied to TMPDIR, whose disk sets the time on the clock.
A process that has waited for the disk may then wait for a core, so each turn starts once a core is
free. The case `busy` keeps every core at work instead.
"""

import harness  # isort: skip

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import optuna
import psutil
from optuna.storages.journal import JournalFileBackend, JournalStorage

from asktell import Campaign, Problem
from asktell.strategies import Result, Step, Strategy

#: Variables, and trials that the store holds.
CASES = {"d2-1000": (2, 1000), "d2-10000": (2, 10_000), "d10-1000": (10, 1000), "busy": (2, 1000)}
ROUNDS, BURST = (2, 3) if harness.QUICK else (15, 10)
MEMORY = "/dev/shm" if os.path.isdir("/dev/shm") else None

optuna.logging.set_verbosity(optuna.logging.ERROR)


@dataclass(frozen=True)
class Random(Strategy):
    kind = "random"

    def step(self, situation):
        points = situation.rng.random((situation.wanted, situation.problem.space.dim))
        return Step(points, {"phase": "search"})

    def result(self, situation):
        return Result(reason="Random points estimate nothing.")


def open_campaign(path, names):
    """Like the two below: opens a store, and returns a function that makes one trial in it."""
    problem = Problem(dict.fromkeys(names, (0, 1)), ["y"])
    campaign = Campaign(problem, Random(), budget=10**6, seed=0, path=path)

    def trial():
        (asked,) = campaign.ask()
        campaign.tell(asked, sum(asked.x.values()))

    return trial


def open_sqlite(path, names):
    return partial(optuna_trial, study_in(f"sqlite:///{path}"), names)


def open_journal(path, names):
    return partial(optuna_trial, study_in(JournalStorage(JournalFileBackend(str(path)))), names)


def study_in(storage):
    sampler = optuna.samplers.RandomSampler(0)
    return optuna.create_study(
        storage=storage, sampler=sampler, study_name="s", load_if_exists=True
    )


def optuna_trial(study, names):
    asked = study.ask()
    study.tell(asked, sum(asked.suggest_float(name, 0, 1) for name in names))


ENGINES = {"asktell": open_campaign, "sqlite": open_sqlite, "journal": open_journal}


def fill(engine, path, names, trials):
    if engine == "sqlite":  # the same rows as by ask and tell, in a fraction of the time
        in_memory = study_in(None)
        for _ in range(trials):
            optuna_trial(in_memory, names)
        study_in(f"sqlite:///{path}").add_trials(in_memory.trials)
        return
    trial = ENGINES[engine](path, names)
    for _ in range(trials):
        trial()


def timed(trial, count):
    """Milliseconds for each, on the clock and of the processor."""
    clock = time.perf_counter()
    cpu = harness.cpu_seconds(lambda: [trial() for _ in range(count)])
    return 1000 * (time.perf_counter() - clock) / count, 1000 * cpu / count


def syncs(engine, path, names):
    """For a trial, as strace counts them."""
    if harness.QUICK or not shutil.which("strace"):
        return None
    code = f"import engine\ntrial = engine.ENGINES[{engine!r}]({str(path)!r}, {names})\n"
    code += "for _ in range(20): trial()"
    command = ["strace", "-f", "-e", "trace=fsync,fdatasync", sys.executable, "-c", code]
    done = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, check=True)
    return round(len(re.findall(rb"sync\(", done.stderr)) / 20)


def wait_for_a_free_core():
    while not harness.QUICK and sum(100 - busy for busy in psutil.cpu_percent(0.25, True)) < 80:
        pass


@contextmanager
def every_core_busy():
    with ExitStack() as stack:
        for _ in range(os.cpu_count()):
            process = subprocess.Popen([sys.executable, "-c", "while True: pass"])
            stack.callback(stack.enter_context(process).kill)
        yield


def measure(folder, dim, trials, busy):
    names = [f"x{j}" for j in range(dim)]
    figures = {engine: {"ms": [], "cpu ms": [], "reopen ms": []} for engine in ENGINES}
    for engine in ENGINES:
        with tempfile.TemporaryDirectory(dir=MEMORY) as scratch:
            fill(engine, Path(scratch, engine), names, trials)
            shutil.copy(Path(scratch, engine), folder)
        figures[engine]["MB"] = (folder / engine).stat().st_size / 2**20
    os.sync()
    with every_core_busy() if busy else nullcontext():
        # In turns, so that the machine's load falls on all three.
        for engine, reopen in [*ENGINES.items()] * (ROUNDS // 3 if busy else ROUNDS):
            if not busy:
                wait_for_a_free_core()
            start = time.perf_counter()
            trial = reopen(folder / engine, names)
            trial()
            figures[engine]["reopen ms"].append(1000 * (time.perf_counter() - start))
            for name, value in zip(("ms", "cpu ms"), timed(trial, BURST), strict=True):
                figures[engine][name].append(value)
    for engine in ENGINES:
        figures[engine]["syncs"] = syncs(engine, folder / engine, names)
    return {
        "variables": dim,
        "trials": trials,
        "busy": busy,
        "optuna": optuna.__version__,
    } | figures


if __name__ == "__main__":
    for case, (dim, trials) in ({"d2-50": (2, 50)} if harness.QUICK else CASES).items():
        if harness.chosen(case):
            with tempfile.TemporaryDirectory() as scratch:
                harness.save("engine", case, measure(Path(scratch), dim, trials, case == "busy"))
