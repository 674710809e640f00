"""The connection to the campaign's SQLite file, its transactions, and the checksums of rows.

The file uses a rollback journal, since write-ahead logging does not work on network file systems.
A commit then waits for the disk five times. `synchronous = NORMAL` would spare one of them, but
SQLite does not promise that such a file survives a power cut.
"""

import json
import os
import sqlite3
import threading
import time
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from asktell.campaign.storage import faults, schema
from asktell.campaign.storage.forking import never_close_in_child, no_fork
from asktell.campaign.storage.locks import DriverLock, require_locks
from asktell.errors import StoreError

_PATIENCE = 3600  # Seconds to wait for another process's transaction, such as a large import.
_JOURNAL_BYTES = 2**24  # A journal that one large commit has grown is cut back to this size.


def checksum(*row: object) -> int:
    """Return the CRC-32 of a row's fields. SQLite itself cannot tell that a digit has changed.

    A blob counts as its bytes, anything else as a line of text, and NULL as an empty line.
    """
    crc, lines = 0, ""
    for field in row:
        if isinstance(field, bytes):
            crc, lines = zlib.crc32(field, zlib.crc32(lines.encode(), crc)), ""
        else:
            lines += "\n" if field is None else f"{field}\n"
    return zlib.crc32(lines.encode(), crc)


def verify(table: str, stored: int | None, key: int | str, *row: object) -> None:
    """Raise unless a row matches its checksum. A user who mends a row sets that to NULL."""
    if stored is not None and stored != checksum(key, *row):
        raise faults.ChecksumMismatch(table, key)


@dataclass
class Progress:
    """The one row of counters, which spares every ask and tell a count of rows."""

    budget: int
    asked: int  #: The runs of the budget that have been handed out.
    steps: int
    points: int
    trials: int
    #: The range of runs that are proposed and not yet handed out. A run's number is
    #: point * replicates + replicate.
    queue_start: int
    queue_end: int
    #: A counter that goes up with every change, not only with `Campaign.revise`. Each trial stores
    #: the value at its own last change.
    revision: int
    finished_at: int  #: The revision at which the strategy had nothing more to propose.
    stepped_at: int  #: The revision that the last step saw.
    fallbacks: int  #: The steps that failed numerically.
    fallback_streak: int  #: How many of the latest steps did so in a row.

    @property
    def queued(self) -> int:
        return self.queue_end - self.queue_start

    @property
    def unspent(self) -> int:
        return max(self.budget - self.asked, 0)


_STORE_PROGRESS = "UPDATE progress SET " + ", ".join(f"{f.name} = ?" for f in fields(Progress))


class Transaction:
    """One consistent view of the store. Changes to `progress` commit with it."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection, self.execute = connection, connection.execute
        self._stored_progress = self.execute("SELECT * FROM progress").fetchone()
        self.progress = Progress(*self._stored_progress)
        self.committed_points = self.progress.points
        self._unset: set[str] = set()  # Most settings that an ask looks up are never stored.

    def setting(self, name: str) -> Any:
        if name in self._unset:
            return None
        query = "SELECT value, checksum FROM settings WHERE name = ?"
        for text, stored in self.execute(query, (name,)).fetchall():
            verify("settings", stored, name, text)
            return json.loads(text)
        self._unset.add(name)
        return None

    def set_setting(self, name: str, value: Any) -> None:
        self._unset.discard(name)
        row = name, json.dumps(value)
        self.execute("INSERT OR REPLACE INTO settings VALUES (?, ?, ?)", (*row, checksum(*row)))

    def remove_settings(self, *names: str) -> None:
        self.connection.executemany("DELETE FROM settings WHERE name = ?", zip(names))

    def count_change(self) -> int:
        """Count a change, and return the new value of `progress.revision`."""
        self.progress.revision += 1
        return self.progress.revision

    def store_progress(self) -> None:
        if (row := tuple(vars(self.progress).values())) != self._stored_progress:
            self.execute(_STORE_PROGRESS, row)


class _Connection(sqlite3.Connection):
    """Unlike its base class, it can be referred to weakly."""


class Store:
    """A campaign file, or with no path the same tables in memory. Threads may share it."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._connection: sqlite3.Connection | None = None
        self._process = os.getpid()
        self._mutex = threading.RLock()
        self._has_written = False  # Whether this connection has chosen its journal mode.
        self._remove_journal: Callable[[], object] | None = None

    def create(self, settings: dict[str, Any], budget: int) -> bool:
        """Lay out a new campaign, unless the file holds one already. Return whether it is new."""
        if self._admit(create=True):
            return False
        with self._begin("IMMEDIATE") as connection:
            if schema.stored_version(connection, self.path):  # Another process was faster.
                return False
            schema.lay_out(connection, budget)
            transaction = Transaction(connection)
            for name, value in settings.items():
                transaction.set_setting(name, value)
            return True

    def require(self) -> None:
        """Refuse anything but an existing campaign that this version can read."""
        if self.path and not self.path.exists():
            raise StoreError(f"There is no campaign at {self.path}. Run or ask to create it.")
        if not self._admit():
            raise StoreError(f"{self.path} is empty. Run or ask to start the campaign.")

    @contextmanager
    def read(self) -> Iterator[Transaction]:
        """Open a transaction for reading."""
        with self._begin("DEFERRED") as connection:
            yield Transaction(connection)

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """Open a transaction whose changes are on disk when the block ends, or else undone."""
        with self._begin("IMMEDIATE") as connection:
            transaction = Transaction(connection)
            yield transaction
            transaction.store_progress()

    def interrupted(self) -> bool:
        """Return whether the caller is a signal handler that runs within a transaction."""
        with no_fork(), self._mutex:
            return self._connection is not None and self._connection.in_transaction

    def close(self) -> None:
        """Close the file. A later transaction opens it again."""
        with no_fork(), self._mutex:
            if self.path and self._connection and self._process == os.getpid():
                if self._remove_journal:
                    self._remove_journal()
                self._connection.close()
                self._connection = None

    def _admit(self, create: bool = False) -> bool:
        """Check the file and bring it up to the current format. Return False if it is empty."""
        DriverLock(self.path).require_shared()
        if create and self.path and not self.path.exists():
            require_locks(self.path.parent)
        with self._begin("DEFERRED", create) as connection:
            version = schema.stored_version(connection, self.path)
            if version and self.path:
                faults.check_whole(connection, self.path)
            if version and not schema.needs_migration(version) and not schema.matches(connection):
                raise faults.damaged(self.path, "its tables do not fit together")
        if version and schema.needs_migration(version):
            with self._begin("IMMEDIATE") as connection:
                schema.migrate(connection, schema.stored_version(connection, self.path))
        return version > 0

    def _connect(self, create: bool) -> sqlite3.Connection:
        address = (
            f"{self.path.as_uri()}?mode={'rwc' if create else 'rw'}" if self.path else ":memory:"
        )
        connection = sqlite3.connect(
            address,
            uri=True,
            timeout=0.05,
            isolation_level=None,
            check_same_thread=False,
            factory=_Connection,
        )
        if self.path:
            never_close_in_child(connection)
        # These two come first, since the third reads the schema and rolls back a crashed commit.
        connection.execute("PRAGMA fullfsync = ON")  # On macOS a plain sync stops at the cache.
        connection.execute("PRAGMA trusted_schema = OFF")
        # Where deleting the journal is the moment of commit, EXTRA syncs the folder after it.
        self._execute(connection, "PRAGMA synchronous = EXTRA")
        self._process, self._has_written, self._remove_journal = os.getpid(), False, None
        return connection

    def _choose_journal(self, connection: sqlite3.Connection, path: Path) -> None:
        """Keep the journal between commits if others can open it, to spare the making of a file.

        A commit then zeroes and syncs the journal's header, which is as durable as deleting it.
        Either mode ends write-ahead logging, which stays in a file once any program has set it.
        """
        kept = _journal_is_shareable(path)
        self._execute(connection, f"PRAGMA journal_mode = {'PERSIST' if kept else 'DELETE'}")
        if kept:
            self._execute(connection, f"PRAGMA journal_size_limit = {_JOURNAL_BYTES}")
            self._remove_journal = weakref.finalize(  # This also runs when Python exits.
                self, _remove_journal, connection, path, _identity(path)
            )
        self._has_written = True

    @contextmanager
    def _begin(self, mode: str, create: bool = False) -> Iterator[sqlite3.Connection]:
        with no_fork(), self._mutex:
            try:
                connection = self._idle_connection(create)
                if mode == "IMMEDIATE" and self.path and not self._has_written:
                    self._choose_journal(connection, self.path)
                try:
                    self._execute(connection, f"BEGIN {mode}")
                    if mode == "DEFERRED":  # The first read takes the lock, and may have to wait.
                        self._execute(connection, "PRAGMA schema_version")
                    yield connection
                    self._execute(connection, "COMMIT")
                finally:
                    connection.rollback()
            except faults.ERRORS as error:
                raise faults.explained(error, self.path) from error

    def _idle_connection(self, create: bool) -> sqlite3.Connection:
        # SQLite forbids the use of a connection to a file after a fork.
        if self._connection is None or (self.path and self._process != os.getpid()):
            self._connection = self._connect(create)
        if self._connection.in_transaction:
            raise StoreError("A signal handler cannot use a campaign, other than to pause it.")
        return self._connection

    def _execute(self, connection: sqlite3.Connection, statement: str) -> None:
        """Retry while the file is busy. SQLite's own wait ignores Ctrl-C, and is unfair if long."""
        start, probed = time.monotonic(), False
        while True:
            try:
                connection.execute(statement).fetchall()
                return
            except sqlite3.OperationalError as error:
                waited = time.monotonic() - start
                if not faults.is_busy(error) or waited > _PATIENCE:
                    raise
            if self.path and waited > 1 and not probed:
                require_locks(self.path.parent)  # SQLite reports NFS without locks as busy.
                probed = True
            time.sleep(0.001)


def _journal_is_shareable(campaign: Path) -> bool:
    """Return whether all who share the campaign could open a journal that this process made.

    SQLite gives the journal the campaign's permissions, but not its owner or group.
    """
    if hasattr(os, "geteuid"):
        with suppress(OSError):
            file, folder = campaign.stat(), campaign.parent.stat()
            return file.st_uid == os.geteuid() and file.st_gid == folder.st_gid == os.getegid()
    return False


def _identity(campaign: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return os.getpid(), campaign.stat().st_ino
    return None


def _remove_journal(connection: sqlite3.Connection, campaign: Path, identity: object) -> None:
    """Have SQLite delete the journal, which it does only while no other process is writing."""
    # After a fork or a move of the file, the journal of that name is no longer ours.
    if _identity(campaign) == identity:
        with suppress(sqlite3.Error):
            connection.execute("PRAGMA journal_mode = DELETE")
