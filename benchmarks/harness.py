"""What the benchmarks share: one thread, CPU timing, and a results file each.

Import it before numpy.
"""

import json
import os
import platform
import sys
import time
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

#: With --quick a benchmark runs few seeds and small cases, and saves nothing.
QUICK = "--quick" in sys.argv


def chosen(case: str, quick: Sequence[str] = ()) -> bool:
    """Whether to run a case: all, unless the command line names some, or --quick means `quick`."""
    names = [word for word in sys.argv[1:] if not word.startswith("-")] or [*quick] * QUICK
    return not names or case in names


def seed_count(usual: int) -> int:
    """The number of seeds to run: one with --quick, N with --seeds=N, or else the usual."""
    given = [int(word.removeprefix("--seeds=")) for word in sys.argv if word.startswith("--seeds=")]
    return 1 if QUICK else [*given, usual][0]


def settled(solved: Sequence[bool]) -> int | None:
    """The count of runs from which a problem stays solved, or None if it ends unsolved."""
    last_miss = max((n for n, good in enumerate(solved, 1) if not good), default=0)
    return last_miss + 1 if last_miss < len(solved) else None


def cpu_seconds(work: Callable[[], object]) -> float:
    """Processor time, which a busy machine disturbs less than the clock."""
    start = time.process_time()
    work()
    return time.process_time() - start


def save(benchmark: str, case: str, figures: dict[str, Any]) -> None:
    """Print a case's figures and put them in results/<benchmark>.json, keeping the other cases."""
    text = json.dumps(figures, default=lambda value: value.tolist())
    figures = json.loads(text, parse_float=lambda digits: float(f"{float(digits):.4g}"))
    print(case, json.dumps(figures), flush=True)
    if QUICK:
        return
    path = Path(__file__).parent / "results" / f"{benchmark}.json"
    path.parent.mkdir(exist_ok=True)
    cases = json.loads(path.read_text()) if path.exists() else {}
    cases[case] = figures
    cases["environment"] = {
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        "python": platform.python_version(),
        **{package: version(package) for package in ("numpy", "scipy")},
    }
    lines = [f" {json.dumps(name)}: {json.dumps(cases[name])}" for name in sorted(cases)]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
