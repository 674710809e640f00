"""Locks between processes that cannot go stale."""

import sqlite3
import threading
import time
from pathlib import Path

from asktell.errors import StoreError


class Lock:
    """An exclusive transaction on an empty, hidden database beside the campaign.

    The system frees it when its process dies, forked workers do not inherit it, and it works
    wherever the campaign file's own locks do. The file that stays behind locks nothing.
    """

    def __init__(self, campaign: Path | None, purpose: str) -> None:
        self._path = campaign and campaign.with_name(f".{campaign.name}.{purpose}.lock")
        self._threads = threading.Lock()
        self._connection: sqlite3.Connection | None = None

    def acquire(self) -> bool:
        """Take the lock if it is free, and return whether it was."""
        if not self._threads.acquire(blocking=False):
            return False
        try:
            if self._path:
                self._connection = sqlite3.connect(
                    self._path, timeout=0, isolation_level=None, check_same_thread=False
                )
                self._connection.execute("PRAGMA journal_mode = OFF")
                self._connection.execute("BEGIN IMMEDIATE")
        except BaseException as error:
            self.release()
            if not isinstance(error, sqlite3.Error):
                raise
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise StoreError(
                    f"Cannot lock {self._path}: {error}. Check that its folder is writable."
                ) from error
            return False
        return True

    def release(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
        self._threads.release()

    def __enter__(self) -> None:
        while not self.acquire():
            time.sleep(0.005)

    def __exit__(self, *exception: object) -> None:
        self.release()
