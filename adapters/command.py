"""Run any program as a simulator, in a fresh folder for each trial."""

import json
import os
import re
import shutil
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from asktell import validation
from asktell.campaign.runner.simulator import Reading, Run, Simulator, SimulatorError
from asktell.campaign.runner.worker import one_thread
from asktell.errors import InputError, listing
from asktell.problem import Problem
from asktell.validation import seconds

from . import options
from .inputs import Inputs, unused
from .options import Pathish, Paths
from .outputs import Outputs
from .process import Ending, execute, recorded_ending, stop_idle_supervisors
from .readers.logs import log_tails
from .templates import flatten

_CLOCK_SLACK = 2.0  # seconds, the coarsest time stamp of common file systems
# A compiled program names its source file in an error, but does not read it.
_SOURCE_LINE = re.compile(
    r"At line \d+ of file \S+|\S+\.(?:f|for|f\d\d|c|cc|cpp|h|hpp|rs):\d+", re.IGNORECASE
)


class Command(Simulator):
    """Runs `command`, without a shell, in a folder with `params.txt`, and reads `results.txt`.

    Both files have `name value` lines. A program with files of its own is driven through
    `templates`, placeholders in `command`, and `outputs`:

        Command(["./solver"], templates=["deck.in"], stdin="deck.in", outputs={"drag": "DRAG ="})

    Args:
        command: The program and its arguments, which may hold placeholders such as `{{x}}`.
        timeout: Seconds, or text such as "90m", after which a run is ended and fails.
        retries: Further attempts after a failure. Together they count as one run.
        files: Files and folders to copy into each run's folder.
        links: Files and folders to link there, for large data that no run changes.
        templates: Files to copy there with their placeholders filled in.
        delimiters: The two strings that enclose a placeholder.
        params: The name of the parameters' file. One that ends in `.json` gives JSON.
        stdin: A file of the run's folder to feed to the program.
        results: The file of named results, or "stdout". The default is `results.txt`.
        outputs: For an output that is not read by name, its pattern, column or file.
        env: Further environment variables.
        keep: Which folders stay after a run: "all", "failed" or "none".
        base: Where relative paths start. The default is the working directory.
    """

    external = True

    def __init__(
        self,
        command: Sequence[Pathish] | Pathish,
        *,
        timeout: float | str | None = None,
        retries: int = 0,
        files: Paths = (),
        links: Paths = (),
        templates: Paths = (),
        delimiters: Sequence[str] = ("{{", "}}"),
        params: str = "params.txt",
        stdin: str | None = None,
        results: str | None = None,
        outputs: Mapping[str, Any] | None = None,
        env: Mapping[str, str | float] | None = None,
        keep: str | None = None,
        base: Pathish | None = None,
    ) -> None:
        self._base = Path(os.path.abspath(options.text("." if base is None else base, "base")))
        self._timeout = None if timeout is None else seconds(timeout, "timeout")
        self._retries = validation.whole(retries, "retries", least=0)
        self.keep = (
            None if keep is None else validation.choice(keep, "keep", ["all", "failed", "none"])
        )
        self._params = options.inside(params, "params")
        self._stdin = None if stdin is None else options.inside(stdin, "stdin")
        self._env = options.environment(env)
        self._outputs = Outputs(results, outputs)
        self._inputs = Inputs(
            options.words(command, "command"),
            self._base,
            self._params,
            self._outputs.files(),
            files=files,
            links=links,
            templates=templates,
            delimiters=delimiters,
        )

    def check(self, problem: Problem) -> None:
        used = self._inputs.check(problem, self._env.get("PATH")) - {"seed", "trial"}
        if used and (missing := unused(problem, used)):
            warnings.warn(
                f"No placeholder names {missing}. Add one, unless the program also reads "
                f"{self._params}.",
                stacklevel=2,
            )
        if self._stdin and not self._inputs.provides(self._stdin) and self._stdin != self._params:
            raise InputError(f"stdin names {self._stdin!r}. List it in templates or files too.")
        for name in self._outputs.files(problem.simulated) & {
            self._params,
            *self._inputs.templates,
        }:
            raise InputError(f"{name!r} is both an input and an output, so it could be stale.")
        self._outputs.check(problem.simulated, problem.formulas)

    def describe(self) -> dict[str, Any]:
        return self._inputs.describe() | self._outputs.describe()

    def run(self, run: Run) -> Reading:
        with suppress(SimulatorError):  # an executor may repeat a task that has already run
            if collected := self.collect(run):
                return collected
        for attempt in range(self._retries):
            with suppress(SimulatorError):
                return self._attempt(run, last=False)
            earlier = run.folder.with_name(f"{run.folder.name}.attempt{attempt + 1}")
            shutil.rmtree(earlier, ignore_errors=True)
            if self.keep in (None, "all") and run.shared:
                with suppress(OSError):
                    run.folder.rename(earlier)
        return self._attempt(run, last=True)

    def collect(self, run: Run) -> Reading | None:
        ending = recorded_ending(run.folder)
        if ending is None or ending.note["key"] != run.key:
            return None
        try:
            return self._conclude(run, ending, last=ending.note["last"])
        except SimulatorError:
            if ending.note["last"]:
                raise
            return None

    def close(self) -> None:
        stop_idle_supervisors()

    def _attempt(self, run: Run, *, last: bool) -> Reading:
        try:
            shutil.rmtree(run.folder, ignore_errors=True)
            run.folder.mkdir(parents=True, exist_ok=True)
            argv = self._inputs.stage(run)
            for name in self._outputs.files() - self._inputs.templates:
                (run.folder / name).unlink(missing_ok=True)  # it came with a copied folder
            (run.folder / self._params).parent.mkdir(parents=True, exist_ok=True)
            if self._params not in self._inputs.templates:
                (run.folder / self._params).write_text(self._format_params(run), encoding="utf-8")
            env = self._environment(run)
            argv = self._prepare(run, argv, env)
            # The time is read from the disk, whose clock may differ from this machine's.
            note = {"key": run.key, "last": last, "staged": run.folder.stat().st_mtime}
        except (OSError, InputError) as error:
            raise SimulatorError(f"Cannot prepare {run.folder}: {error}") from None
        ending = execute(
            argv,
            run.folder,
            env=env,
            stdin=self._stdin,
            timeout=self._timeout,
            note=note,
            abandoned=run.abandoned,
        )
        return self._conclude(run, ending, last=last)

    def _environment(self, run: Run) -> dict[str, str]:
        # Unbuffered, so that the log of a run that is killed shows how far it came.
        defaults = {"GFORTRAN_UNBUFFERED_PRECONNECTED": "y", "PYTHONUNBUFFERED": "1"}
        defaults |= one_thread(os.environ, self._env)
        own = {"ASKTELL_TRIAL": str(run.id), "ASKTELL_SEED": str(run.seed), "PWD": str(run.folder)}
        return defaults | dict(os.environ) | own | self._env

    def _conclude(self, run: Run, ending: Ending, *, last: bool) -> Reading:
        try:
            if fault := ending.fault(self._timeout):
                raise SimulatorError(f"The program {fault}.")
            for name in sorted(self._outputs.files(run.outputs)):
                self._require_fresh(run, name, ending)
            reading = self._read(run)
            broken = [name for name in run.outputs if not np.isfinite(reading.values[name])]
            if broken:
                values = ", ".join(f"{name} = {reading.values[name]}" for name in broken)
                raise SimulatorError(f"Not finite: {values}.")
            return reading
        except SimulatorError as error:
            tries = f" That was attempt {self._retries + 1}." if last and self._retries else ""
            where = f"\nfolder: {run.folder}" if self.keep != "none" and run.shared else ""
            logs = log_tails(run.folder)
            raise SimulatorError(f"{error}{tries}{logs}{self._advice(run, logs)}{where}") from None

    def _advice(self, run: Run, logs: str) -> str:
        """What may mend a failed run, judging by the ends of its logs."""
        if unfilled := self._inputs.unfilled(run):
            return (
                f"\n{unfilled!r} has placeholders, but is copied or linked as it is. List it in "
                "templates to have them filled in."
            )
        if not (missing := self._inputs.left_behind(_SOURCE_LINE.sub("", logs), run.folder)):
            return ""
        if outside := [name for name in missing if name.startswith("..")]:
            return (
                f"\nThe path {outside[0]!r} leads nowhere from the run's folder. Write it in full, "
                "or list the file in links and use its name alone."
            )
        return (
            f"\nThe run's folder lacks {listing(missing)}. If the program reads it, list it in "
            "files, or in links if it is large."
        )

    def _require_fresh(self, run: Run, name: str, ending: Ending) -> None:
        path, astray, staged = run.folder / name, self._base / name, ending.note["staged"]
        if not path.is_file():
            hint = ""
            if astray.is_file() and astray.stat().st_mtime >= staged:
                hint = f" It wrote {astray} instead of writing in its working directory."
            else:
                hint = self._outputs.seen_elsewhere(run.folder, name, run.outputs, self._is_input)
            raise SimulatorError(f"The program exited with status 0, but {name} is missing.{hint}")
        if path.stat().st_mtime < staged - _CLOCK_SLACK:
            raise SimulatorError(f"{name} is stale: it is older than the run.")
        if ending.cut_off is not None and path.stat().st_mtime >= ending.cut_off:
            raise SimulatorError(
                f"{name} was written by a process that outlived the program and had to be ended. "
                "Make the program wait for the processes that it starts."
            )

    def _is_input(self, name: str) -> bool:
        return name == self._params or self._inputs.provides(name)

    def _format_params(self, run: Run) -> str:
        if self._params.lower().endswith(".json"):
            x = {name: np.asarray(value).tolist() for name, value in run.x.items()}
            return json.dumps(x | {"seed": run.seed}) + "\n"
        entries = flatten(run.x) | {"seed": run.seed}
        return "".join(f"{name} {value}\n" for name, value in entries.items())

    def _prepare(self, run: Run, argv: list[str], env: dict[str, str]) -> list[str]:
        """Return the command to run. A subclass may add to the folder and to `env` here."""
        return argv

    def _read(self, run: Run) -> Reading:
        return self._outputs.read(run.folder, run.outputs)
