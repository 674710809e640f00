"""Turn SQLite's errors into messages that name the cause and the fix."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from asktell.campaign.storage.locks import require_locks
from asktell.errors import StoreError

_CHECKED_BYTES = 4 * 2**20  # Checking a larger file whole would slow every `asktell tell`.

#: What reading or writing a campaign may raise, for `explained` to put into words.
ERRORS = (sqlite3.DatabaseError, json.JSONDecodeError, UnicodeDecodeError)


class ChecksumMismatch(sqlite3.DatabaseError):
    """A row does not match its checksum."""

    def __init__(self, table: str, key: int | str) -> None:
        super().__init__(table, key)
        self.table, self.key = table, key


def damaged(path: Path | None, sign: object) -> StoreError:
    return StoreError(
        f"{path} is damaged or cut short ({sign}), and was left as it is. Copy it again from its "
        "source or a backup, along with any '-journal' file beside it."
    )


def check_whole(connection: sqlite3.Connection, path: Path) -> None:
    """Refuse a damaged file before anything is written to it."""
    (pages,) = connection.execute("PRAGMA page_count").fetchone()
    (page_size,) = connection.execute("PRAGMA page_size").fetchone()
    size = path.stat().st_size
    if size < pages * page_size:  # SQLite would read the end of the last page as zeros.
        raise damaged(path, f"{size} bytes of {pages * page_size}")
    if size <= _CHECKED_BYTES:
        (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise damaged(path, verdict.splitlines()[-1])


def is_busy(error: sqlite3.Error) -> bool:
    return _code(error) == sqlite3.SQLITE_BUSY


@contextmanager
def decoding(path: Path | None) -> Iterator[None]:
    """Report stored settings of an unexpected shape as damage to the file."""
    try:
        yield
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(path, f"its settings cannot be read: {error}") from error


def explained(error: Exception, path: Path | None) -> StoreError:
    """Return the error to raise in place of one of `ERRORS`."""
    if not isinstance(error, sqlite3.DatabaseError):
        return damaged(path, error)
    if isinstance(error, ChecksumMismatch):
        return StoreError(
            f"{path} is damaged or was edited: row {error.key!r} of its table {error.table} does "
            "not match its checksum. Copy it again from a backup. If there is none, put that row "
            "right with an SQLite editor and set its checksum to NULL."
        )
    if path is None:
        return StoreError(f"Cannot use the campaign in memory: {error}.")
    if _code(error) == sqlite3.SQLITE_IOERR:  # Lustre without locks gives this code.
        require_locks(path.parent)
    return _explain(error, path)


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _explain(error: sqlite3.DatabaseError, path: Path) -> StoreError:
    match _code(error):
        case sqlite3.SQLITE_NOTADB:
            cause = "it is not an asktell campaign, or its start is damaged. Check the path"
        case sqlite3.SQLITE_FULL:
            cause = "the disk is full. Nothing was changed; free some room and try again"
        case sqlite3.SQLITE_IOERR:
            cause = (
                f"its disk is full, over quota or out of reach ({error.sqlite_errorname}). What "
                "it held is safe; put that right and try again"
            )
        case sqlite3.SQLITE_TOOBIG:
            cause = "one record is over a gigabyte. Keep large outputs in files of their own"
        case sqlite3.SQLITE_BUSY:
            cause = "another program has kept it locked for an hour. Close or resume that program"
        case sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_READONLY | sqlite3.SQLITE_PERM:
            cause = _why_closed(error, path)
        case _:
            return damaged(path, error)
    return StoreError(f"Cannot use {path}: {cause}.")


def _why_closed(error: sqlite3.DatabaseError, path: Path) -> str:
    if os.path.isdir(path):
        return "it is a folder. Give the name of a file"
    if error.sqlite_errorcode == sqlite3.SQLITE_READONLY_DBMOVED:
        return "it was moved, replaced or deleted while open. Open it again where it now is"
    if not os.path.isdir(path.parent):
        return f"there is no folder {path.parent}. Create it"
    if os.path.exists(journal := f"{path}-journal"):  # It may hold the half of a crashed commit.
        return (
            f"it, its folder or {journal} is read-only, full or out of reach. Make all three "
            "writable, or copy both files to a writable folder. Without its journal, the copy of "
            "a campaign that has crashed may be damaged"
        )
    return (
        "it or its folder is read-only, full or out of reach. Nothing was changed; make both "
        "writable, or copy the campaign to a writable folder"
    )
