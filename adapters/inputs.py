"""Fill a run's folder, and build the arguments that its program gets."""

import os
import re
import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from asktell.campaign.runner.simulator import Run
from asktell.errors import InputError, listing
from asktell.files.text import detect_encoding
from asktell.problem import Problem

from . import options
from .neighbours import Neighbours, find_neighbours, mentions, small_text
from .quoting import language_of_file, language_of_word
from .run_files import RunFiles
from .templates import Template, placeholder_values

_SCRIPT = re.compile(r"[\w./][\w./ '-]*\.(?:py|sh|m|edp|sce|jl|R|pl)")
_INTERPRETER = re.compile(r"python[\d.]*|(?:ba)?sh|octave(?:-cli)?|julia|Rscript|perl")


class Inputs:
    """`files` are copied, `links` are linked and `templates` are filled in.

    A word of the command that names a file beside the study becomes that file's full path, unless
    the run has its own file of that name: one of the above, `params`, or one of the `outputs`. A
    script that looks beside itself for one of the run's inputs would find a copy left from a run
    by hand, so it is copied into the run's folder, with the files that it mentions.
    """

    def __init__(
        self,
        command: list[str],
        base: Path,
        params: str,
        outputs: Collection[str],
        *,
        files: Any,
        links: Any,
        templates: Any,
        delimiters: Any,
    ) -> None:
        self._command, self._base, self._params = command, base, params
        reserved = {params, *outputs}
        self._files = RunFiles(options.sources(files, "files", base))
        self._templates = RunFiles(options.sources(templates, "templates", base))
        self._links = options.sources(links, "links", base)
        pair = isinstance(delimiters, list | tuple) and len(delimiters) == 2
        if not pair or not all(isinstance(d, str) and d.strip() for d in delimiters):
            raise InputError(
                f"delimiters must be two strings, as in ['<<', '>>'], not {delimiters!r}."
            )
        self._delimiters = (delimiters[0], delimiters[1])
        self.templates = set(self._templates.sources)
        self._provided = {*self._files.sources, *self.templates, *self._links}
        for name in (*reserved, *self._templates.sources, *self._files.sources):
            for link in self._links.keys() & {name, *map(str, Path(name).parents)}:
                raise InputError(
                    f"Every run would write {name!r} through the link {link!r}. List it in files."
                )
        self._scripts: list[Path] = []
        self._own = {*self._provided, *reserved}
        self._paths = self._find_paths()
        self._beside = RunFiles({name: path for _, name, path in self._paths.values()})
        self._neighbours, self._aliases = RunFiles({}), dict[str, str]()
        self._copied_scripts: set[str] = set()
        for _, name, path in self._paths.values():
            if (found := self._find_neighbours(name, path)).needs_run_folder:
                self._bring(found)
                self._copied_scripts.add(name)
        if _INTERPRETER.fullmatch(Path(command[0]).name) and {"-c", "-m", "-e"}.isdisjoint(command):
            first = next((word for word in command[1:] if not word.startswith("-")), "")
            if _SCRIPT.fullmatch(first):
                self._require(first)

    def _find_paths(self) -> dict[int, tuple[str, str, Path]]:
        """By a word's position: its prefix, such as `--mesh=`, the file's name, and its path."""
        found = {}
        for i, word in enumerate(self._command):
            option, equals, value = word.partition("=")
            for prefix, text in [("", word), *([(option + equals, value)] if i and value else [])]:
                written = self._base / os.path.expanduser(text)
                if ".." in written.parts and not os.path.exists(written):
                    continue  # removing its ".." could turn a line of shell code into a path
                path = Path(os.path.abspath(written))
                name = options.name_in_folder(path, self._base)
                if path == self._base / name and self._is_own(name):
                    if not os.path.isabs(text) or name in self._templates.sources:
                        self._command[i] = prefix + (name if i else f"./{name}")
                elif self._is_users_file(path, text, is_program=i == 0):
                    found[i] = prefix, name, path
                    break
                elif "/" in text[1:] and text != "./" and text[0] != "/" and os.path.exists(path):
                    self._command[i] = prefix + str(path)
                    break
        return found

    def _is_users_file(self, path: Path, text: str, *, is_program: bool) -> bool:
        if not is_program:
            return os.path.isfile(path)
        # An installed program, or a link to one, is expected on every worker.
        local = path.is_relative_to(self._base) and not os.path.islink(path)
        return local and os.path.isfile(path) and ("/" in text or os.access(path, os.X_OK))

    def _is_own(self, name: str) -> bool:
        return not self._own.isdisjoint({name, *map(str, Path(name).parents)})

    def _find_neighbours(self, name: str, source: Path) -> Neighbours:
        inputs = {self._params: None} | self._templates.sources
        return find_neighbours(name, source, self._base, inputs, self._is_own)

    def _bring(self, found: Neighbours) -> None:
        links = [Path(link) for link in self._links]
        self._neighbours.sources |= {
            name: source
            for name, source in found.copies.items()
            if not any(link.is_relative_to(name) for link in links)
        }
        self._aliases |= found.aliases

    def add_script(self, script: str, *, copied: bool) -> str:
        """Give runs the files that the script mentions, and return the code of all its scripts.

        With `copied`, the script itself always runs as a copy in the run's folder.
        """
        self._require(script)
        path = Path(os.path.abspath(self._base / os.path.expanduser(script)))
        name = options.name_in_folder(path, self._base)
        source = (self._files.sources | self._templates.sources).get(name, path)
        found = self._find_neighbours(name, source)
        self._bring(found)
        if copied:
            self._copied_scripts.add(name)
        return found.code

    def left_behind(self, text: str, folder: Path) -> list[str]:
        """The files that `text` mentions, and that are beside the study but not in `folder`."""
        homes = [self._base, *(script.parent for script in self._scripts)]
        return [
            name
            for name in mentions(text, [])
            if not (self._is_own(name) or os.path.lexists(folder / name))
            and any(
                os.path.isfile(home / name) and home / name not in self._beside.sources.values()
                for home in homes
            )
        ]

    def unfilled(self, run: Run) -> str | None:
        """The first file in `files` or `links` that has a variable's placeholder, if one does."""
        placeholder = re.compile(rf"{re.escape(self._delimiters[0])}\s*([\w.-]+)")
        for name in [*self._files.sources, *self._links]:
            if name in self.templates or not os.path.isfile(run.folder / name):
                continue
            if not run.x.keys().isdisjoint(placeholder.findall(small_text(run.folder / name))):
                return name
        return None

    def _require(self, script: str) -> None:
        """Have `check` refuse a script that is neither beside the study nor made for the run."""
        if not self.provides(os.path.normpath(script)):
            self._scripts.append(self._base / os.path.expanduser(script))

    def provides(self, name: str) -> bool:
        return not self._provided.isdisjoint({name, *map(str, Path(name).parents)})

    def check(self, problem: Problem, search_path: str | None) -> set[str]:
        """Refuse what is missing, and return the names that placeholders use."""
        groups = {"files": self._files.sources, "templates": self._templates.sources}
        for what, sources in (groups | {"links": self._links}).items():
            for path in sources.values():
                if not (path.is_file() if what == "templates" else path.exists()):
                    raise InputError(f"{path}, listed in {what}, does not exist. Correct the path.")
                if what == "files" and self._base.is_relative_to(path):
                    raise InputError(f"{path} holds the runs themselves. List files inside it.")
        self._check_program(search_path)
        for script in self._scripts:
            if not os.path.isfile(script):
                raise InputError(f"The script {script} does not exist. Correct the path.")
        templates = [self._template(name) for name in self._templates.sources]
        words = (i for i in range(len(self._command)) if i not in self._paths)
        templates += [(self._word(i), "utf-8") for i in words]
        return set().union(*(template.check(problem, code) for template, code in templates))

    def _check_program(self, search_path: str | None) -> None:
        program = str(self._paths[0][2]) if 0 in self._paths else self._command[0]
        if self._is_own(os.path.normpath(program)):
            return
        if not shutil.which(program, path=search_path):
            path = self._base / program
            if " " in program and not path.exists():
                raise InputError(
                    f"The program {program!r} was not found. No shell runs the command, so give "
                    "each argument as an item of its own, and use stdin and results for < and >."
                )
            raise InputError(
                f"{path} is not executable. Run chmod +x on it, or put its interpreter first."
                if path.is_file()
                else f"The program {program!r} was not found, in {self._base} or on the PATH. "
                "Install it, or correct the name."
            )

    def _word(self, i: int) -> Template:
        where, language = f"Word {i + 1} of the command", language_of_word(self._command, i)
        return Template(self._command[i], where, self._delimiters, language)

    def _template(self, name: str) -> tuple[Template, str]:
        data = self._templates.read(name)
        encoding = detect_encoding(data)  # encoding again restores every other byte
        where = self._templates.sources[name].name
        try:
            text = data.decode(encoding)
        except UnicodeError as error:
            raise InputError(f"The template {where} is damaged: {error}.") from None
        return Template(text, where, self._delimiters, language_of_file(name, text)), encoding

    def stage(self, run: Run) -> list[str]:
        """Fill the run's empty folder, and return the command for it."""
        for name in self._neighbours.sources:
            with suppress(FileNotFoundError):  # it may be an old output that has been cleared away
                self._neighbours.copy(name, run.folder, run.shared)
        for name in self._files.sources:
            self._files.copy(name, run.folder, run.shared)
        for name, source in self._links.items():
            (run.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (run.folder / name).symlink_to(source.resolve(strict=True))
        values = placeholder_values(run)
        for name in self._templates.sources:
            template, encoding = self._template(name)
            self._templates.copy(name, run.folder, run.shared)  # for its permissions
            (run.folder / name).chmod((run.folder / name).stat().st_mode | 0o200)
            (run.folder / name).write_bytes(template.render(values).encode(encoding))
        for name, target in self._aliases.items():
            alias = run.folder / name
            alias.parent.mkdir(parents=True, exist_ok=True)
            if not os.path.lexists(alias):
                alias.symlink_to(os.path.relpath(run.folder / target, alias.parent))
        argv: list[str] = []
        for i in range(len(self._command)):
            if i in self._paths:
                prefix, name, _ = self._paths[i]
                if name in self._copied_scripts:
                    self._beside.copy(name, run.folder, run.shared)
                    argv.append(f"{prefix}./{name}")
                else:
                    argv.append(prefix + str(self._beside.locate(name, run.folder, run.shared)))
            else:
                argv += self._word(i).words(values)
        return argv

    def describe(self) -> dict[str, Any]:
        """The command and the checksums of its files, which do not change if the study is moved."""
        command = [word.replace(f"{self._base}/", "") for word in self._command]
        # Another file that the command names may be one that runs write to, such as a log.
        code = {
            name: path
            for name, path in self._beside.sources.items()
            if path in self._scripts or _SCRIPT.fullmatch(name) or os.access(path, os.X_OK)
        }
        digests = RunFiles(code).digests() | self._files.digests() | self._templates.digests()
        return {"the command": command} | digests


def unused(problem: Problem, used: Collection[str]) -> str:
    """The variables that no placeholder names, for a message.

    Fixed ones and those that a formula reads are left out, as the program may not need them.
    """
    in_formulas = set(re.findall(r"\w+", " ".join(problem.formulas.values())))
    names = (n for n in problem.space.names if n not in used)
    return listing(n for n in names if n.partition("[")[0] not in {*used, *in_formulas})
