"""A study file: the arguments of `Problem`, `Campaign` and `run`, in TOML."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from asktell import checks, plugins
from asktell.campaign import Campaign
from asktell.errors import InputError, listing
from asktell.files.durations import seconds
from asktell.files.toml import read_toml
from asktell.problem import Problem

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from asktell.strategies import Strategy

_SETTINGS = ("budget", "seed", "workers", "replicates", "noisy", "wall_time")
_PROBLEM = ("variables", "objectives", "constraints", "noisy")
_PLUGINS = ("strategy", "simulator", "executor")
_REQUIRED = ("budget", "variables", "objectives", "strategy")


@dataclass(frozen=True, kw_only=True)
class Study:
    """The checked contents of `name.toml`. What is slow to import is built on demand."""

    path: Path
    problem: Problem
    budget: int
    seed: int | None
    replicates: int
    workers: int
    wall_time: float | None
    tables: dict[str, dict[str, Any]]  #: those of the strategy, simulator and executor

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        path = Path(path)
        table = read_toml(path)
        with _naming(path):
            _check_keys(table)
            seed, wall_time = table.get("seed"), table.get("wall_time")
            return cls(
                path=path,
                problem=Problem(**{key: table[key] for key in _PROBLEM if key in table}),
                budget=checks.whole(table["budget"], "budget"),
                seed=None if seed is None else checks.whole(seed, "seed", least=0),
                replicates=checks.whole(table.get("replicates", 1), "replicates"),
                workers=checks.whole(table.get("workers", 1), "workers"),
                wall_time=None if wall_time is None else seconds(wall_time, "wall_time"),
                tables={role: _with_kind(table[role], role) for role in _PLUGINS if role in table},
            )

    @property
    def campaign_path(self) -> Path:
        return self.path.with_suffix(".campaign")

    @cached_property
    def strategy(self) -> "Strategy":
        with _naming(self.path):
            strategy: Strategy = self._build("strategy")
            strategy.check(self.problem)
        return strategy

    @cached_property
    def simulator(self) -> Any:
        """The adapter, checked against the problem. Its paths start from the study's folder."""
        with _naming(self.path):
            if "simulator" not in self.tables:
                raise InputError("There is no [simulator] to run. Add one, or use ask and tell.")
            simulator = self._build("simulator", base=self.path.absolute().parent)
            simulator.check(self.problem)
        return simulator

    def executor(self, workers: int) -> "Executor | None":
        """Start the study's executor, if it names one. The caller shuts it down."""
        if "executor" not in self.tables:
            return None
        with _naming(self.path):
            return self._build("executor", workers=workers)

    def campaign(self) -> Campaign:
        """Create the campaign beside the study, or resume it."""
        return Campaign(
            self.problem,
            self.strategy,
            budget=self.budget,
            seed=self.seed,
            path=self.campaign_path,
            replicates=self.replicates,
        )

    def _build(self, role: plugins.Role, **supplied: Any) -> Any:
        options = dict(self.tables[role])
        factory = plugins.load(role, options.pop("kind"))
        for key in supplied.keys() & options.keys():
            raise InputError(f"{key!r} is not a key of [{role}]. Remove it.")
        return checks.build(factory, options | supplied, f"[{role}]")


def _check_keys(table: dict[str, Any]) -> None:
    for key in table:
        checks.choice(key, "key", dict.fromkeys(_SETTINGS + _PROBLEM + _PLUGINS))
    for header, inner in table.items():
        for key in ("budget", "workers", "wall_time"):
            if isinstance(inner, dict) and isinstance(inner.get(key), int):
                raise InputError(
                    f"{key!r} stands under [{header}]. Move it above the first [table]."
                )
    missing = [key for key in _REQUIRED if key not in table]
    if missing:
        raise InputError(f"Missing key: {listing(missing)}. Add it.")


def _with_kind(declared: Any, role: str) -> dict[str, Any]:
    table = checks.mapping(declared, f"[{role}]")
    if "kind" not in table:
        raise InputError(f"[{role}] has no 'kind' among its keys ({listing(table)}). Add it.")
    return table


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
