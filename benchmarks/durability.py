"""Kills, many processes on one campaign, long histories, and the time that commands take.

python benchmarks/durability.py [--quick] [kills] [changes] [sharing] [commands] [long[-KIND]...]
"""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count
from pathlib import Path

from harness import QUICK, chosen, cpu_seconds, save

# isort: split
import numpy as np

from asktell import Campaign, Problem
from asktell.campaign.records import read_outcome

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from fixtures.cases import STORED_CASES
from fixtures.kills import MIDWAY, import_outside, revise, stored, survive, survive_change
from toys import RandomSearch, ask_and_tell

SQUARE = Problem({"a": (0, 1), "b": (0, 1)}, ["y"])
CALLS = 3 if QUICK else 9  # of each command
KILLS = 20  # at least, for each strategy
LONG = ("optimize", "minmax", "nash-pe", "nash-sur", "nash-mixed", "ks", "cks", "bsp", "bofip")


def kills(folder):
    rng, total, by_kind = np.random.default_rng(0), Counter(), Counter()
    for kind, midway in MIDWAY.items():
        for seed in count():
            case, workers = STORED_CASES[kind], 3 if seed % 3 == 2 else 1
            options = {"seed": seed, "budget": min(case.budget, 2 * midway)}
            tally = survive(
                case, folder / f"{kind}{seed}", rng, kills=7, workers=workers, **options
            )
            total.update(tally)
            total[f"kills with {workers} worker(s)"] += tally["kills"]
            by_kind[kind] += tally["kills"]
            if QUICK or by_kind[kind] >= KILLS:
                break
    return {**total, "by strategy": by_kind}


def changes(folder):
    """Kills during a revision and during an import, on the campaigns that releases have stored."""
    rng, total = np.random.default_rng(0), Counter()
    for original in map(stored, MIDWAY):
        for change in (revise, import_outside):
            tally = survive_change(change, original, folder, rng, kills=2 if QUICK else 10)
            total.update(tally)
            total[f"kills in {change.__name__}"] += tally["kills"]
            total["kills on format 1"] += tally["kills"] * (original.parent.name == "0.1.0")
    return total


def sharing(folder):
    figures, budget = {}, 200 if QUICK else 2000
    for processes in (1, 16):
        path, began = folder / f"shared{processes}", time.monotonic()
        with ProcessPoolExecutor(processes, multiprocessing.get_context("fork")) as pool:
            work = partial(ask_and_tell, SQUARE, RandomSearch(), budget, path)
            shares = [future.result() for future in [pool.submit(work) for _ in range(processes)]]
        given, trials = [i for share in shares for i in share], Campaign.open(path).trials
        figures[f"{processes} process(es)"] = {
            "seconds": time.monotonic() - began,
            "trials": len(trials),
            "given twice": len(given) - len(set(given)),
            "lost or mixed up": sum(trial.values != {"y": trial.x["a"]} for trial in trials),
            "fewest and most trials of a process": [min(map(len, shares)), max(map(len, shares))],
        }
    return figures


def long(case):
    """Steps on a fifth of spread runs, three fifths in tight clusters, and a fifth of repeats."""
    figures = {}
    for size in (200,) if QUICK else (1000, 10_000):
        rng, space = np.random.default_rng(size), case.problem.space
        spread = rng.random((size // 5, space.dim))
        widths = 10.0 ** rng.uniform(-8, -2, (3 * size // 5, 1))
        clusters = spread[rng.integers(4, size=len(widths))]
        clusters += widths * rng.standard_normal(clusters.shape)
        points = np.concatenate([spread, clusters, clusters[rng.integers(10, size=size // 5)]])
        campaign, seconds = case.campaign(), []
        for x in map(case.problem.point, rng.permutation(points)):
            campaign.add(x, case.simulate(x))
        while len(seconds) < 2 and len(campaign.trials) == size + len(seconds):
            seconds.append(cpu_seconds(campaign.ask))
            for trial in campaign.pending:
                campaign.tell(trial, case.simulate(trial.x))
        result = campaign.result()
        figures[size] = {
            "seconds of the first steps": seconds,
            "fallbacks": campaign.status().fallbacks,
            "x": result.x,
            "reason": result.reason,
        }
    return figures


def commands(folder):
    """Median processor seconds, beside those of starting Python and importing numpy."""
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(folder), "PYTHONDONTWRITEBYTECODE": ""}
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # as in a user's shell
        del environment[name]

    def median(*words, first=0):
        seconds = []
        for i in range(first, first + CALLS):
            command = [sys.executable, *(str(i) if word == "ID" else word for word in words)]
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            subprocess.run(command, check=True, capture_output=True, env=environment)
            seconds.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2]))
        return np.median(seconds)

    figures = {"import numpy": median("-c", "import numpy"), "--help": median("-masktell", "-h")}
    for size in (30,) if QUICK else (30, 100_000):
        path = str(folder / f"{size}.campaign")
        with Campaign(SQUARE, RandomSearch(), budget=2 * CALLS, path=path) as campaign:
            campaign.ask(2 * CALLS)
            outcome = read_outcome(SQUARE, 1 / 3)
            with campaign._transactions.batch() as batch:
                for vector in np.random.default_rng(0).random((size - 2 * CALLS, 2)):
                    batch.add(vector, outcome)
        for flags in ([], ["--json"]):
            line = " ".join(["status", *flags])
            figures[f"{line}, {size} trials"] = median("-masktell", *line.split(), path)
        for first, flags in ((0, []), (CALLS, ["--json"])):
            line = " ".join(["tell", *flags])
            words = "-masktell", *line.split(), path, "ID", "y=1"
            figures[f"{line}, {size} trials"] = median(*words, first=first)
    return figures


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "A budget of")
    for measure in (kills, changes, sharing, commands):
        if chosen(measure.__name__):
            with tempfile.TemporaryDirectory() as scratch:
                save("durability", measure.__name__, measure(Path(scratch)))
    for kind in LONG:
        if chosen("long") or chosen(f"long-{kind}"):
            save("durability", f"long-{kind}", long(STORED_CASES[kind]))
