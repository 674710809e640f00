"""What all figures share: style, layout, and names that stay text."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from asktell.problem import Problem

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
GREY, INK = "#8a9099", "#1c2128"
SERIES = (BLUE, ORANGE, GREEN, PINK, SKY, RED, "#7a4fb5", "#8c6d31", "#b5bd22", "#17726d")
ANSWER: dict[str, Any] = {
    "marker": "*",
    "ms": 14,
    "color": RED,
    "mec": "white",
    "ls": "",
    "zorder": 9,
}
WIDTH = 9.6  # inches
MANY = 1000  # marks, beyond which they are drawn as pixels to keep the page small

_STYLE: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-4, 6),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": f"cycler(color={list(SERIES)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.h_pad": 0.1,  # a browser's font may be larger than ours
    "figure.constrained_layout.w_pad": 0.08,
    "font.size": 9.5,
    "grid.color": "#e9ebee",
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser has fonts for every script
    "svg.hashsalt": "asktell",
}


@dataclass(frozen=True)
class Section:
    """A part of the page. `key` is its figure's name in Python."""

    key: str
    title: str
    text: str
    figure: Figure | None = None
    table: list[list[str]] = field(default_factory=list)  #: its first row is the header


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a figure by itself only once pyplot has been used."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@contextmanager
def style() -> Iterator[None]:
    """Ours, whatever the user's settings are: with `text.usetex`, a name would be run as TeX."""
    with mpl.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield


def label(name: str, width: int = 22) -> str:
    """A name, shortened in the middle, with dollar signs that start no mathematics."""
    if len(name) > width:
        name = f"{name[: width - width // 3 - 1]}…{name[-(width // 3) :]}"
    return name.replace("$", r"\$")


def panels(count: int, *, columns: int = 3, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """A figure of the page's width, with `count` axes in even rows."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = _Figure(figsize=(WIDTH, rows * height + 0.4), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for each in axes:
        each.locator_params(nbins=5)
    return figure, axes


def legend(figure: Figure) -> None:
    """One for the whole figure, above it, where it hides no data."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, words = axes.get_legend_handles_labels()
        entries |= dict(zip(words, handles, strict=True))
    columns = 3 if sum(map(len, entries)) > 85 else len(entries)
    place: Any = "outside upper center"  # which matplotlib's stubs lack
    figure.legend(entries.values(), entries, loc=place, ncols=columns)


def name_variable(axes: Axes, side: Any, problem: Problem, coordinate: int) -> None:
    """Label the "x" or "y" side with a variable, on that variable's own scale."""
    name = problem.space.names[coordinate]
    getattr(axes, f"set_{side}label")(label(name))
    if getattr(problem.variables[name.partition("[")[0]], "log", False):
        getattr(axes, f"set_{side}scale")("log")
        axes.tick_params(side, which="minor", labelbottom=False, labelleft=False)


def count_runs(axes: Axes) -> None:
    axes.set_xlabel("runs spent")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter("{x:,.0f}")


def some_of(shown: int, total: int, what: str) -> str:
    """A sentence to append, if not all are shown."""
    return f" It shows {shown:,} of the {total:,} {what}." if shown < total else ""
