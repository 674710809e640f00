"""The page of figures and the README's headline table, from the kept results."""

import json
import math
import statistics
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import jinja2
import profiles
from scipy.stats import rankdata

HERE = Path(__file__).parent
PAGE, README = HERE.parent / "docs" / "figures.md", HERE.parent / "README.md"
_START, _END = "<!-- headline -->\n", "<!-- /headline -->\n"


def number(value: float, digits: int = 2) -> str:
    """With `digits` significant digits, though a count keeps all of its own."""
    if value == math.inf:
        return "never"
    if abs(value) >= 10**digits or value == round(value):
        return f"{value:,.0f}"
    rounded = float(f"{value:.{digits}g}")
    if abs(rounded) >= 1e-4:
        return f"{rounded:g}"
    return f"{rounded:.{digits - 1}e}".replace(".0e", "e").replace("e-0", "e-")


def median(values: Iterable[float | None]) -> float:
    """None stands for a goal that was never reached, and counts as the largest value."""
    return statistics.median(math.inf if value is None else value for value in values)


def span(values: Iterable[float | None], digits: int = 2) -> str:
    known = [math.inf if value is None else value for value in values]
    low, high = number(min(known), digits), number(max(known), digits)
    return low if low == high else f"{low} to {high}"


def spread(values: list[float | None], digits: int = 2) -> str:
    """The median, and the range if there is one."""
    middle, ends = number(median(values), digits), span(values, digits)
    return middle if middle == ends else f"{middle} ({ends})"


def percent(share: float, digits: int = 2) -> str:
    return f"{number(100 * share, digits)}%"


def standings(ours: dict, peers: dict, names: list[str]) -> dict:
    """Rank Optimize, which comes first, and its peers by their median gap on each problem."""
    solvers = [ours, *(peers[name] for name in names)]
    gaps = {problem: [median(solver[problem]["gaps"]) for solver in solvers] for problem in ours}
    # Where random search finds no feasible point, there is no scale and so no allowance.
    scales = {problem: median(peers["random"][problem]["gaps"]) for problem in ours}
    behind = [
        problem
        for problem, (own, *others) in gaps.items()
        if own > min(others) + 1e-3 * (scales[problem] if scales[problem] < math.inf else 0)
    ]
    return {
        "ranks": rankdata(list(gaps.values()), axis=1).mean(axis=0),
        "seconds": [median(median(s[problem]["seconds"]) for problem in ours) for s in solvers],
        "close": len(ours) - len(behind),
        "behind": behind,
    }


def share_of_random(ours: dict, random: dict) -> float:
    scales = {problem: median(random[problem]["gaps"]) for problem in ours}
    return median(
        median(ours[p]["gaps"]) / scale for p, scale in scales.items() if scale < math.inf
    )


def results() -> dict[str, dict]:
    paths = (HERE / "results").glob("*.json")
    return {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in paths}


def render(template: str) -> str:
    """Each file results/<benchmark>.json is a variable of that name in the templates."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE / "page"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {f.__name__: f for f in (number, median, span, spread, percent)}
    environment.globals |= {f.__name__: f for f in (standings, share_of_random)}
    kept = results()
    environment.globals |= kept | {"scores": partial(profiles.scores, kept)}
    return environment.get_template(f"{template}.md.jinja").render()


def documents() -> dict[Path, str]:
    """What the page and the README should hold."""
    before, rest = README.read_text(encoding="utf-8").split(_START)
    headline = _START + render("headline") + _END
    return {PAGE: render("figures"), README: before + headline + rest.split(_END)[1]}
