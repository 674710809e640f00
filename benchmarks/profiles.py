"""For each family of problems, the share solved against the runs, from the kept results.

These are the data profiles of Moré and Wild, "Benchmarking derivative-free optimization
algorithms". Each problem counts equally, however many seeds it has.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter, ScalarFormatter

import asktell

IMAGES = Path(__file__).parents[1] / "docs" / "images"
#: Okabe and Ito's colours, which colour-blind readers can tell apart. The first is asktell's.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#777777"]

#: For each method and each problem, the runs that each seed needed, or None if it never solved it.
Needed = dict[str, list[list[float | None]]]


def one_objective(kept: dict) -> Needed:
    names = {
        "egobox": "egobox",
        "optuna": "Optuna's GP",
        "botorch": "BoTorch",
        "cobyqa": "COBYQA",
        "random": "Random search",
    }
    solvers = {"Optimize": kept["optimize"]["gaps"]}
    solvers |= {name: kept["optimize_peers"][key] for key, name in names.items()}
    return {name: [p["runs needed"] for p in own.values()] for name, own in solvers.items()}


def many_variables(kept: dict) -> Needed:
    names = {"bofip": "BOFiP", "bobyqa": "BOBYQA", "lbfgsb": "L-BFGS-B", "cma": "CMA-ES"}
    return {
        name: [
            [runs and runs / case["variables"] for runs in case[f"{key} runs needed"]]
            for case in kept["bofip"]["coupled"].values()
        ]
        for key, name in names.items()
    }


def bargaining(kept: dict) -> Needed:
    """Only the designs on which every peer has run count. KS counts its whole campaign."""
    cases = kept["bargaining_designs"]
    names = {"botorch": "BoTorch's qLogNEHVI", "optuna": "Optuna's GP", "nsga2": "NSGA-II"}
    designs = [key.removesuffix("-ks") for key in cases if key.endswith("-ks")]
    designs = [design for design in designs if all(f"{design}-{key}" in cases for key in names)]
    ours = [
        [
            runs if feasible and shortfall <= 0.01 else None
            for runs, feasible, shortfall in zip(
                case["runs"], case["feasible"], case["shortfall"], strict=True
            )
        ]
        for case in (cases[f"{design}-ks"] for design in designs)
    ]
    return {"KS": ours} | {
        name: [cases[f"{design}-{key}"]["runs needed"] for design in designs]
        for key, name in names.items()
    }


def prioritized(kept: dict) -> Needed:
    cases = [case for key, case in kept["prioritized"].items() if key.startswith("design-")]
    names = {"": "PrioritizedNash", "slsqp_": "SLSQP under a moving bound"}
    return {name: [case[f"{key}runs needed"] for case in cases] for key, name in names.items()}


def worst_case(kept: dict) -> Needed:
    cases = [case for case in kept["minmax"].values() if "nested" in case]
    names = {"MinMax": "MinMax", "StableOpt": "StableOpt", "nested": "Nested scipy", "BSP": "BSP"}
    return {name: [case[key]["runs needed"] for case in cases] for key, name in names.items()}


def nash(kept: dict) -> Needed:
    names = {
        "pe right": "NashPE",
        "replies": "Best replies in turn",
        "fixed right": "NashFixedPoint",
    }
    return {name: [[runs] for runs in kept["nash"]["textbook"][key]] for key, name in names.items()}


#: Each family's results, the word for its problems, and the label and the ticks of its axis.
FAMILIES = {
    "optimize": (one_objective, "standard problems", "Runs", [5, 10, 20, 40, 80]),
    "bofip": (many_variables, "problems", "Runs for each variable", [1, 2, 5, 10, 20]),
    "bargaining": (bargaining, "engineering designs", "Runs", [10, 20, 40, 80, 200, 500, 1000]),
    "prioritized": (prioritized, "engineering designs", "Runs", [5, 20, 50, 100, 200, 400, 800]),
    "minmax": (worst_case, "problems", "Runs", [10, 30, 100, 300, 1000, 3000]),
    "nash": (nash, "textbook games", "Runs", [5, 10, 20, 50, 100, 200]),
}

#: A curve ends where its method's budget does, if that is before the end of the axis.
BUDGETS = {
    "bargaining": dict.fromkeys(["KS", "BoTorch's qLogNEHVI", "Optuna's GP"], 80),
    "minmax": dict.fromkeys(["MinMax", "StableOpt", "BSP"], 200),
}


def _counts(needed: list[float | None]) -> np.ndarray:
    return np.array([np.inf if runs is None else runs for runs in needed])


def share_solved(problems: list[list[float | None]], runs: np.ndarray) -> np.ndarray:
    return np.mean([np.mean(_counts(p)[:, None] <= runs, axis=0) for p in problems], axis=0)


def scores(kept: dict, family: str) -> dict:
    """Score asktell's strategy, which comes first, and the strongest peer.

    That peer solves most within the runs that the strategy's slowest solved campaign took.
    A problem is lost if any peer's median runs are fewer.
    """
    methods, rows = FAMILIES[family][0](kept), []
    for name, problems in methods.items():
        solved = [runs for needed in problems for runs in needed if runs]
        most = max(solved, default=0)
        share, early = share_solved(problems, np.array([most, rows[0]["most"] if rows else most]))
        runs = np.median(solved or [np.inf])
        rows.append({"name": name, "share": share, "early": early, "runs": runs, "most": most})
    peers = [k for k, name in enumerate(methods) if name not in asktell.__all__]
    medians = np.array([[np.median(_counts(p)) for p in problems] for problems in methods.values()])
    return {
        "problems": medians.shape[1],
        "ours": rows[0],
        "peer": max(
            (rows[k] for k in peers), key=lambda row: (row["early"], row["share"], -row["runs"])
        ),
        "lost": int(np.sum(medians[peers].min(axis=0) < medians[0])),
    }


def draw(kept: dict) -> None:
    for family, (collect, noun, label, ticks) in FAMILIES.items():
        figure, methods = Figure(figsize=(7, 3), layout="constrained"), collect(kept)
        axes, runs = figure.subplots(), np.geomspace(ticks[0], ticks[-1] * 1.001, 800)
        for k, (name, problems) in enumerate(methods.items()):
            style = {"color": COLOURS[k], "linewidth": 1.3 if k else 2.5}
            style["linestyle"] = "--" if k == 2 else "-"  # Peers' curves often coincide.
            shown = np.minimum(runs, BUDGETS.get(family, {}).get(name, np.inf))
            axes.step(shown, share_solved(problems, shown), where="post", label=name, **style)
        axes.set(xscale="log", xlabel=label, xticks=ticks, xlim=runs[[0, -1]], ylim=(-0.02, 1.02))
        axes.set_ylabel(f"Solved, of {len(problems)} {noun}")
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        figure.legend(loc="outside right upper", frameon=False)
        figure.savefig(IMAGES / f"solved-{family}.png", dpi=100)
