"""Rerun benchmarks, and write the page of figures and its plots from the results that are kept."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import profiles
import rendering

HERE = Path(__file__).parent
BENCHMARKS = sorted(path.stem for path in (HERE / "results").glob("*.json"))


def rerun(benchmark: str, quick: bool) -> bool:
    """In a process of its own, so that none warms a cache or raises a peak for another."""
    print(f"== {benchmark}", flush=True)
    start = time.monotonic()
    status = subprocess.call([sys.executable, HERE / f"{benchmark}.py", *["--quick"] * quick])
    print(f"== {benchmark} took {time.monotonic() - start:.0f} s", flush=True)
    return status == 0


def main() -> int | str:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(BENCHMARKS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="few seeds, and no result is kept")
    parser.add_argument("--page", action="store_true", help="rerun nothing")
    parser.add_argument("--show", metavar="SECTION", help="only print page/SECTION.md.jinja")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark {min(unknown)}; choose from {', '.join(BENCHMARKS)}")
    if options.show:
        print(rendering.render(options.show), end="")
        return 0
    names = [] if options.page else options.names or BENCHMARKS
    broken = [name for name in names if not rerun(name, options.quick)]
    for path, text in rendering.documents().items():
        path.write_text(text, encoding="utf-8")
    profiles.draw(rendering.results())
    return f"These benchmarks failed: {', '.join(broken)}." if broken else 0


if __name__ == "__main__":
    sys.exit(main())
