"""How busy the driver keeps its workers, and the run length at which it holds them back.

A rehearsal on a virtual clock measures the driver's time for a trial. Real runs then sleep for
0.5 to 1.5 times (10 x workers x that time), in a stored campaign.
"""

import heapq
import itertools
import statistics
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from harness import QUICK, chosen, save

import asktell
from asktell.testbeds import differential, fonseca_fleming, fronts, many_variables, p1, saddles
from asktell.testbeds.worst_cases import ROBUST_DESIGNS

BRANIN, DTLZ2, SADDLE = many_variables.branin(100), fronts.dtlz2(), saddles.DECAYING
NASH = differential.problem(), differential.simulate
HARTMANN, SIX = many_variables.hartmann(6), ROBUST_DESIGNS["six"]
FF = fonseca_fleming
PATH = FF.problem(), FF.simulate
#: Strategy, problem, simulator, and the budgets by number of workers.
CASES = {
    "nash-pe": (asktell.NashPE(differential.PLAYERS), *NASH, {8: 48, 64: 128}),
    "bofip": (asktell.BOFiP(), BRANIN.problem, BRANIN.simulate, {8: 400, 64: 1000}),
    "nash-sur": (asktell.NashSUR(differential.PLAYERS), *NASH, {64: 96}),
    "nash-fixed-point": (asktell.NashFixedPoint(differential.PLAYERS), *NASH, {64: 400}),
    "ks": (asktell.KS(), DTLZ2.problem, DTLZ2.simulate, {64: 96}),
    "cks": (asktell.CKS(), DTLZ2.problem, DTLZ2.simulate, {64: 96}),
    "bsp": (asktell.BSP(["x"], ["y"]), SADDLE.problem(), SADDLE.value, {64: 96}),
    "optimize": (asktell.Optimize(), HARTMANN.problem, HARTMANN.simulate, {64: 96}),
    "minmax": (asktell.MinMax([*SIX.design], [*SIX.scenario]), SIX.problem, SIX.simulate, {64: 96}),
    "nash-mixed": (asktell.NashMixed(p1.PLAYERS), p1.problem(), p1.simulate, {64: 96}),
    "mgda": (asktell.MGDA(objectives=FF.SECONDARY, start=FF.START), *PATH, {64: 300}),
    "prioritized-nash": (
        asktell.PrioritizedNash(FF.PRIMARY, FF.SECONDARY, start=FF.START),
        *PATH,
        {64: 300},
    ),
}
SLEEPING = ("nash-pe", "bofip")


def unevenness(seed):
    return 0.5 + seed / 2**31


def busy_share(spans, workers):
    """From the first start to the last, when the budget is handed out."""
    first, last = min(start for start, _ in spans), max(start for start, _ in spans)
    if last == first:
        return len(spans) / workers
    return sum(min(end, last) - start for start, end in spans) / (workers * (last - first))


def rehearse(campaign, simulate, workers):
    """The driver's seconds for a trial, and the busy share if those were nothing."""
    now, out, spans, most = 0.0, [], [], 0
    clock = time.perf_counter()
    while True:
        with suppress(asktell.WaitingForResults):
            while len(out) < workers and (trials := campaign.ask(workers - len(out))):
                for trial in trials:
                    spans.append((now, now + unevenness(trial.seed)))
                    heapq.heappush(out, (spans[-1][1], trial.id, trial))
        if not out:
            break
        if now == 0:  # the first design is cheap, and says nothing of later steps
            designed, since = len(spans), time.process_time()
        most = max(most, len(out))
        now, _, trial = heapq.heappop(out)
        campaign.tell(trial, simulate(trial.x))
    return {
        "trials": len(spans),
        "clock_per_trial": (time.perf_counter() - clock) / len(spans),
        "cpu_per_later_trial": (time.process_time() - since) / max(len(spans) - designed, 1),
        "most_out": most,
        "busy_if_steps_were_free": busy_share(spans, workers),
    }


def measure(name, workers, folder):
    strategy, problem, simulate, budgets = CASES[name]

    def campaign(file):
        budget = 2 * workers if QUICK else budgets[workers]
        return asktell.Campaign(problem, strategy, budget=budget, seed=0, path=folder / file)

    figures = {"rehearsal": rehearse(campaign("rehearsal"), simulate, workers)}
    if name not in SLEEPING:
        return figures
    length = 10 * workers * figures["rehearsal"]["clock_per_trial"]
    starts, handed_out = itertools.count(1), threading.Event()

    def sleep_and_simulate(x, seed):
        if next(starts) == driven.budget:  # what follows is not measured, so nobody need wait
            handed_out.set()
        handed_out.wait(length * unevenness(seed))
        return simulate(x)

    with campaign("real") as driven, ThreadPoolExecutor(workers) as pool:
        driven.run(sleep_and_simulate, workers=workers, executor=pool)
        spans = [(trial.started, trial.ended) for trial in driven.trials]
    mean = statistics.mean(end - start for start, end in spans)
    return figures | {"trials": len(spans), "run_seconds": mean, "busy": busy_share(spans, workers)}


for name, (*_, budgets) in CASES.items():
    for workers in budgets:
        if chosen(f"{name}-{workers}") and (not QUICK or (name, workers) == ("bofip", 8)):
            with tempfile.TemporaryDirectory() as folder:
                save("workers", f"{name}-{workers}", measure(name, workers, Path(folder)))
