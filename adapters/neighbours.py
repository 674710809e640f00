"""Find the files beside a script that the script mentions, so that a run can have them too.

A script that works by hand reads its data and its libraries from the folder that it is in, but a
run has a folder of its own. Copies are made, and not links, because a script may also write to
any file that it mentions.
"""

import glob
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from asktell.errors import InputError
from asktell.files.text import read_text

from .options import CAMPAIGN_FILES

_LARGEST_SCRIPT = 2**20  # bytes; a longer file is taken for data
_MOST_COPIED = 2**26  # bytes for each run; the user lists larger files in `links`
_SCRIPTS = (".edp", ".idp", ".sce", ".sci", ".py", ".sh", ".jl", ".m", ".geo", ".inc", ".lib")
_QUOTED = re.compile(r"""(?="([^"\n]{1,200})"(\s*\+)?|'([^'\n]{1,200})'(\s*\+)?)""")
_FILE_NAME = re.compile(r"(?<![\w./-])[\w./-]{1,200}\.[A-Za-z]\w{0,9}")
_MODULES = re.compile(r"^[ \t]*(?:from|import) +([\w., ]+)|No module named '(\w+)", re.MULTILINE)
# Two ways in which a script reaches a file from its own folder, not from the working directory.
_INCLUDE = re.compile(r"\b(?:include|import|require)\b|\A\s*\.(?:inc|lib)\b", re.IGNORECASE)
_OWN_PATH = re.compile(r"__file__|__DIR__|\$\{?0|BASH_SOURCE|get_absolute_file_path|mfilename")


@dataclass
class Neighbours:
    """What a script needs in a run's folder. All keys are names in that folder."""

    copies: dict[str, Path] = field(default_factory=dict)  #: each with its source
    aliases: dict[str, str] = field(default_factory=dict)  #: each with the name that it links to
    code: str = ""  #: the text of the script and of the scripts that it mentions
    #: Whether the script, if it ran where it is, would miss one of the run's own inputs.
    needs_run_folder: bool = False


def find_neighbours(
    script: str,
    source: Path,
    base: Path,
    inputs: Mapping[str, Path | None],
    is_own: Callable[[str], bool],
) -> Neighbours:
    """Follow the mentions from `source`, which is named `script` in the run's folder.

    `inputs` are the files that are written for each run, with their templates. `is_own` tells the
    names that the run uses for anything, which no neighbour may take.
    """
    found, room = Neighbours(), _MOST_COPIED
    queue, seen = [(script, source)], {script}
    while queue:
        name, path = queue.pop()
        text = small_text(path)
        found.code += text + "\n"
        folders = list(
            dict.fromkeys([base / os.path.dirname(name), path.parent, source.parent, base])
        )
        for mention in mentions(text, folders):
            # A program may look beside this file, beside the script, or in the working directory.
            beside = os.path.normpath(os.path.join(os.path.dirname(name), mention))
            places = [beside, os.path.relpath(beside, os.path.dirname(script) or "."), mention]
            places = [place for place in dict.fromkeys(places) if not place.startswith("..")]
            target = next((place for place in places if is_own(place)), None)
            origin = inputs.get(target or "")
            if target in inputs and _reaches_from_script(text, mention):
                # A copy cannot reach folders above its own, so it is made only for a good reason.
                shadowed = (path.parent / mention).exists()
                found.needs_run_folder |= shadowed or (origin is not None and "../" not in text)
            if target is None and places:
                origin = next((f / mention for f in folders if os.path.exists(f / mention)), None)
                if origin is None or base.is_relative_to(os.path.abspath(origin)):
                    continue
                target = places[0]
                if target not in seen:
                    if (size := _size(origin, room)) > room:
                        continue
                    found.copies[target], room = origin, room - size
            if target is None:
                continue
            found.aliases |= {place: target for place in places if place != target}
            if origin and target not in seen and target.endswith(_SCRIPTS):
                queue.append((target, origin))
            seen.add(target)
    return found


def mentions(text: str, folders: list[Path]) -> list[str]:
    """The relative paths that the text may be naming. Most will not exist."""
    names = set(_FILE_NAME.findall(text))
    names |= {name.rsplit("/", 1)[-1] for name in names if name.startswith("/")}  # $(pwd)/name
    patterns = {"*.sci"} if re.search(r"\bgetd\b", text) else set()  # Scilab loads them all
    for double, plus, single, single_plus in _QUOTED.findall(text):
        literal = double or single
        names |= {literal, f"{literal}.so"}  # FreeFem++ loads a plugin by its stem
        # A name that is computed, as "mesh" + n + ".msh" or "mesh%d.msh", is known by its start.
        start = re.split(r"[%{]", literal)[0]
        if (plus or single_plus or start != literal) and re.fullmatch(r"\w[\w./-]*", start):
            patterns.add(f"{start}*")
    for imported, missing in _MODULES.findall(text):
        modules = re.findall(r"(?<![\w.])\w+", imported or missing)
        names |= {module + suffix for module in modules for suffix in ("", ".py")}
    for folder in folders:
        names.update(name for pattern in patterns for name in glob.glob(pattern, root_dir=folder))
    paths = {os.path.normpath(name) for name in names if not os.path.isabs(name)} - {"."}
    return sorted(p for p in paths if not any(map(CAMPAIGN_FILES.search, p.split("/"))))


def _reaches_from_script(text: str, mention: str) -> bool:
    word = re.escape(mention.removesuffix(".py"))
    joined = rf"(?:[/+]|(?:join|joinpath|fullfile|with_name)\(.*)\s*[\"']?{word}\b"
    if _OWN_PATH.search(text) and re.search(joined, text):
        return True
    return any(
        _INCLUDE.search(line) for line in text.split("\n") if re.search(rf"\b{word}\b", line)
    )


def small_text(path: Path) -> str:
    """The text of a script or a deck, or nothing for any other file."""
    with suppress(InputError):  # it is missing, too long, or not text
        return read_text(path, limit=_LARGEST_SCRIPT)
    return ""


def _size(path: Path, most: int) -> int:
    """The bytes in a file or folder, counted until they pass `most`."""
    total = 0
    for size in _sizes(path):
        if (total := total + size) > most:
            break
    return total


def _sizes(path: Path) -> Iterator[int]:
    for entry in path.rglob("*") if path.is_dir() else [path]:
        with suppress(OSError):
            yield max(entry.stat().st_size, 4096)  # so that many tiny files count too
