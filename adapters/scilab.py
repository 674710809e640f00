"""Scilab scripts."""

import shutil
from pathlib import Path
from typing import Unpack

from asktell.campaign.simulator import Run

from . import options
from .command import Command, Options, known
from .options import Pathish

_FLAGS = ["-nb", "-nouserstartup", "-noatomsautoload", "-quit", "-f"]
_LAUNCHER = "asktell.sce"
_SCRATCH = ".scilab"


class Scilab(Command):
    """Runs `script` with `param("x")` and `result("y", value)` defined and the generators seeded.

    `program` is the launcher. Other options are `Command`'s.
    """

    def __init__(
        self,
        script: Pathish,
        *,
        program: Pathish | list[str] = "scilab-cli",
        **more: Unpack[Options],
    ) -> None:
        script = options.text(script, "script")
        command = [*options.words(program, "program"), *_FLAGS, script]
        super().__init__(command, **known(more, "Scilab", "script", "program"))
        self._inputs.require(script)

    def _prepare(self, run: Run, argv: list[str], env: dict[str, str]) -> list[str]:
        shutil.copyfile(Path(__file__).with_name("asktell.sci"), run.folder / "asktell.sci")
        # Scilab hangs on an apostrophe in the path after -f, so that path goes by the environment.
        launcher = 'exec("asktell.sci", -1);\nexec(getenv("ASKTELL_SCRIPT"), -1);\n'
        (run.folder / _LAUNCHER).write_text(launcher)
        # It needs a home, in which runs would race, and when killed it leaves files in TMPDIR.
        scratch = run.folder / _SCRATCH
        scratch.mkdir()
        env |= {"ASKTELL_SCRIPT": argv[-1], "TMPDIR": str(scratch)}
        env["HOME"] = self._env.get("HOME", str(scratch))
        return [*argv[:-1], _LAUNCHER]
