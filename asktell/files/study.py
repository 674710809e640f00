"""Read a study file, which holds the arguments of `Problem`, `Campaign` and `run` in TOML."""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from asktell import plugins, validation
from asktell.campaign import Campaign
from asktell.campaign.seeds import check_common_seeds
from asktell.campaign.storage.settings import describe
from asktell.errors import InputError, listing
from asktell.files.text import read_text
from asktell.problem import Problem, size_limits

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from asktell.strategies import Strategy


_SETTINGS = ("budget", "seed", "workers", "replicates", "common_seeds", "noisy", "wall_time")
_PROBLEM = ("variables", "objectives", "constraints", "formulas", "valid", "noisy")
_PLUGINS = ("strategy", "simulator", "executor")
_REQUIRED = ("budget", "variables", "objectives", "strategy")


@dataclass(frozen=True, kw_only=True)
class Study:
    """The checked contents of `name.toml`. Get one from `Study.read(path)`.

    The strategy and the simulator are built on first use, because they are slow to import.
    """

    path: Path
    problem: Problem
    budget: int
    seed: int | None
    replicates: int
    common_seeds: bool = False
    workers: int
    wall_time: float | None
    tables: dict[str, dict[str, Any]]  #: The options of the strategy, simulator and executor.

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read a study. A mistake raises `InputError`, which names the file and the key."""
        path = Path(path)
        table = read_toml(path)
        with _naming_file(path):
            _check_keys(table)
            seed, wall_time = table.get("seed"), table.get("wall_time")
            return cls(
                path=path,
                problem=Problem(**{key: table[key] for key in _PROBLEM if key in table}),
                budget=validation.whole(table["budget"], "budget"),
                seed=None if seed is None else validation.whole(seed, "seed", least=0),
                replicates=validation.whole(table.get("replicates", 1), "replicates"),
                common_seeds=validation.flag(table.get("common_seeds", False), "common_seeds"),
                workers=validation.whole(table.get("workers", 1), "workers"),
                wall_time=None if wall_time is None else validation.seconds(wall_time, "wall_time"),
                tables={role: _with_kind(table[role], role) for role in _PLUGINS if role in table},
            )

    @property
    def campaign_path(self) -> Path:
        return self.path.with_suffix(".campaign")

    @cached_property
    def strategy(self) -> "Strategy":
        with _naming_file(self.path):
            try:
                strategy: Strategy = self._build("strategy")
                strategy.check(self.problem)
            except InputError as error:
                raise InputError(f"{error}{self._about_players(error)}") from None
            if self.common_seeds:
                check_common_seeds(strategy)
        return strategy

    def _about_players(self, error: InputError) -> str:
        """Show how the variables are shared out, if the error is that they are not."""
        objective, variable = (
            next(iter(self.problem.objectives)),
            next(iter(self.problem.variables)),
        )
        players = self.tables["strategy"].get("players")
        misnamed = (
            isinstance(players, dict) and not players.keys() <= self.problem.objectives.keys()
        )
        if misnamed or "Missing key of [strategy]: 'players'" in str(error):
            return (
                " A player is named by their objective, and lists the variables that they set, "
                f'as in players = {{ {objective} = ["{variable}"], ... }}.'
            )
        return ""

    @cached_property
    def simulator(self) -> Any:
        """The adapter, checked against the problem. Its paths start from the study's folder."""
        with _naming_file(self.path):
            if "simulator" not in self.tables:
                raise InputError("There is no [simulator] to run. Add one, or use ask and tell.")
            simulator = self._build("simulator", base=self.path.absolute().parent)
            simulator.check(self.problem)
        return simulator

    def executor(self, workers: int) -> "Executor | None":
        """Start the study's executor, if it names one. The caller shuts it down."""
        if "executor" not in self.tables:
            return None
        with _naming_file(self.path):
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
            common_seeds=self.common_seeds,
        )

    def _settings(self, stored: Campaign) -> dict[str, Any]:
        """Return what its campaign would store, for a comparison with the `stored` one."""
        seed = stored.seed if self.seed is None else self.seed
        return describe(self.problem, self.strategy, seed, self.replicates, self.common_seeds)

    def _factory(self, role: plugins.Role) -> Any:
        kind = validation.word(self.tables[role]["kind"], f"{role} kind", plugins.kinds(role))
        return plugins.load(role, kind)

    def _build(self, role: plugins.Role, **supplied: Any) -> Any:
        factory = self._factory(role)
        options = {key: value for key, value in self.tables[role].items() if key != "kind"}
        for key in supplied.keys() & options.keys():
            raise InputError(f"{key!r} is not a key of [{role}]. Remove it.")
        return validation.build(factory, options | supplied, f"[{role}]")


def _check_keys(table: dict[str, Any]) -> None:
    for key in table:
        validation.choice(key, "key", dict.fromkeys(_SETTINGS + _PROBLEM + _PLUGINS))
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
    table = validation.mapping(declared, f"[{role}]")
    if "kind" not in table:
        raise InputError(f"[{role}] has no 'kind' among its keys ({listing(table)}). Add it.")
    return table


@contextmanager
def _naming_file(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
# tomllib takes quadratic time over the parts of a dotted key.
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}){{{size_limits.NESTING}}}")
_HINTS = {
    r"[\u201c\u201d\u201e\u2018\u2019]": "Use straight quotes.",
    r"[\u00a0\u202f\u200b]": "Replace its no-break or zero-width space with a plain one.",
    r"[\u2212\u2013]": "Write a minus sign as a plain hyphen.",
    r'"[^"]*\\': "Put a path with backslashes in single quotes.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[-+]?\d+,\d": "Write decimals with a point.",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "Write a digit on each side of a decimal point.",
    r"=\s*(?!true|false|inf|nan)[A-Za-z]": "Put text in quotes.",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Read TOML as editors save it. An error quotes the line and suggests the likely fix."""
    if path.is_file():
        size_limits.at_most(path.stat().st_size, size_limits.STUDY_BYTES, f"bytes in {path}")
    text = re.sub(r"\r\n?", "\n", read_text(path))
    too_deep = InputError(f"{path} nests tables or lists more than {size_limits.NESTING} deep.")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:  # An integer of thousands of digits raises a plain one.
        raise InputError(
            f"{path} is not valid TOML: {error}{_line_and_hint(text, error)}"
        ) from None
    if _is_too_deep(table):
        raise too_deep
    return table


def _line_and_hint(text: str, error: ValueError) -> str:
    where = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(where[1]) - 1] if where else text.rstrip().rpartition("\n")[2]
    line = line.strip()[:200]
    hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "Correct it.")
    return f", in {line!r}. {hint}"


def _is_too_deep(table: dict[str, Any]) -> bool:
    layer: list[Any] = [table]
    for _ in range(size_limits.NESTING):
        layer = [
            item
            for parent in layer
            for item in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(item, dict | list)
        ]
    return bool(layer)
