"""Reading what a program wrote, in bounded memory however much that is."""

import re
from collections.abc import Iterator
from pathlib import Path

from asktell.files.text import detect_encoding, tidy

WINDOW = 2**22  # bytes
_OVERLAP = 2**16  # so that a match of several lines lies whole in some window
_CONTROL = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f]")


def windows(path: Path, *, backward: bool = False) -> Iterator[str]:
    """The file's text, whole if it is small, else in overlapping stretches of whole lines."""
    size = path.stat().st_size
    last = max(size - WINDOW + 3, 0) // 4 * 4  # on a character of any encoding
    starts = [*range(0, last, WINDOW - _OVERLAP), last]
    with path.open("rb") as file:
        encoding = detect_encoding(file.read(WINDOW if size <= WINDOW else 4096))
        for start in reversed(starts) if backward else starts:
            file.seek(start)
            text = tidy(file.read(WINDOW).decode(encoding, errors="replace"))
            first = text.find("\n") + 1 if start else 0
            yield text[first : text.rfind("\n") + 1 if start + WINDOW < size else None]


def last_words(folder: Path) -> str:
    """The ends of a run's logs, for the reason of a failure. Some programs complain on stdout."""
    quotes = []
    for stream in ("stderr", "stdout"):
        try:
            with (folder / f"{stream}.log").open("rb") as file:
                file.seek(max(file.seek(0, 2) - 4000, 0) // 2 * 2)
                data = file.read(4000)
        except OSError:
            continue
        text = _CONTROL.sub("", tidy(data.decode(errors="replace")))
        lines = [line.rstrip() for line in text.split("\n") if line.strip()]
        # A backtrace's addresses would crowd out the message above them.
        lines = [line for line in lines if not re.match(r"#\d+ +0x|\tat ", line)]
        if lines:
            quotes.append(f"\n{stream}: " + "\n  ".join(lines[-12:])[-1000:])
    return "".join(quotes)
