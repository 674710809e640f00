"""The campaign's SQLite file: its schema, its transactions and its errors."""

import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asktell.errors import StoreError

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"askt")
_PATIENCE = 600  # seconds to wait for another process's transaction

_SCHEMA = """
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE progress (
    budget INTEGER NOT NULL,
    asked INTEGER NOT NULL DEFAULT 0,
    steps INTEGER NOT NULL DEFAULT 0,
    points INTEGER NOT NULL DEFAULT 0,
    trials INTEGER NOT NULL DEFAULT 0,
    queue_start INTEGER NOT NULL DEFAULT 0,
    queue_end INTEGER NOT NULL DEFAULT 0,
    revision INTEGER NOT NULL DEFAULT 0,
    finished_at INTEGER NOT NULL DEFAULT -1
);
CREATE TABLE points (id INTEGER PRIMARY KEY, anchor INTEGER NOT NULL, x BLOB NOT NULL);
CREATE TABLE trials (
    id INTEGER PRIMARY KEY,
    point INTEGER NOT NULL,
    seed INTEGER NOT NULL,
    origin TEXT NOT NULL,
    status TEXT NOT NULL,
    outputs TEXT,
    variance TEXT,
    reason TEXT,
    asked REAL,
    started REAL,
    ended REAL,
    worker TEXT,
    revision INTEGER NOT NULL
);
CREATE INDEX trials_by_point ON trials (point);
CREATE INDEX trials_by_revision ON trials (revision);
CREATE INDEX pending_trials ON trials (id) WHERE status = 'pending';
CREATE TABLE state (name TEXT PRIMARY KEY, step INTEGER NOT NULL, value TEXT, arrays BLOB);
CREATE INDEX state_by_step ON state (step)
"""


@dataclass
class Progress:
    """The counters that spare every ask and tell a count of rows."""

    budget: int
    asked: int  #: runs of the budget handed out
    steps: int
    points: int
    trials: int
    #: Proposed runs not yet handed out, each numbered point * replicates + replicate.
    queue_start: int
    queue_end: int
    revision: int  #: goes up with every change; a trial carries that of its last change
    finished_at: int  #: the revision at which the strategy had nothing more to propose

    @property
    def queued(self) -> int:
        return self.queue_end - self.queue_start

    @property
    def unspent(self) -> int:
        return max(self.budget - self.asked, 0)


class Transaction:
    """One consistent view of the store. Changes to `progress` commit with it."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.execute = connection.execute
        self.progress = Progress(*self.execute("SELECT * FROM progress").fetchone())
        self.committed_points = self.progress.points

    def setting(self, name: str) -> Any:
        row = self.execute("SELECT value FROM settings WHERE name = ?", (name,)).fetchone()
        return row and json.loads(row[0])

    def set_setting(self, name: str, value: Any) -> None:
        self.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, json.dumps(value)))

    def revise(self) -> int:
        self.progress.revision += 1
        return self.progress.revision


class Store:
    """A campaign file, or with no path the same tables in memory. Threads may share it."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._connection: sqlite3.Connection | None = None
        self._turn = threading.RLock()

    def create(self, settings: dict[str, Any], budget: int) -> bool:
        """Lay out a new campaign, unless the file holds one already. Return whether it is new."""
        with self._begin("DEFERRED", create=True) as connection:
            if self._holds_campaign(connection):
                return False
        with self._begin("IMMEDIATE") as connection:
            if self._holds_campaign(connection):  # another process got there first
                return False
            for statement in _SCHEMA.split(";"):
                connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            connection.execute("INSERT INTO progress (budget) VALUES (?)", (budget,))
            transaction = Transaction(connection)
            for name, value in settings.items():
                transaction.set_setting(name, value)
            return True

    def require(self) -> None:
        """Refuse anything but an existing campaign that this version can read."""
        if self.path and not self.path.exists():
            raise StoreError(f"There is no campaign at {self.path}. Run or ask to create it.")
        with self._begin("DEFERRED") as connection:
            if not self._holds_campaign(connection):
                raise StoreError(f"{self.path} is empty. Run or ask to start the campaign.")

    @contextmanager
    def read(self) -> Iterator[Transaction]:
        with self._begin("DEFERRED") as connection:
            yield Transaction(connection)

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """All or nothing, and on disk when the block ends."""
        with self._begin("IMMEDIATE") as connection:
            transaction = Transaction(connection)
            before = dict(vars(transaction.progress))
            yield transaction
            after = vars(transaction.progress)
            if after != before:
                columns = ", ".join(f"{name} = :{name}" for name in after)
                connection.execute(f"UPDATE progress SET {columns}", after)

    def close(self) -> None:
        """Let go of the file. A later transaction opens it again."""
        with self._turn:
            if self.path and self._connection:
                self._connection.close()
                self._connection = None

    def _holds_campaign(self, connection: sqlite3.Connection) -> bool:
        (application,) = connection.execute("PRAGMA application_id").fetchone()
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if application == APPLICATION_ID and version > FORMAT_VERSION:
            raise StoreError(
                f"{self.path} has format {version}, and this asktell reads up to "
                f"{FORMAT_VERSION}. Upgrade asktell."
            )
        if application == APPLICATION_ID:
            return True
        if application or connection.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise StoreError(f"{self.path} is not an asktell campaign. Choose another path.")
        return False

    def _connect(self, create: bool) -> sqlite3.Connection:
        address = (
            f"{self.path.as_uri()}?mode={'rwc' if create else 'rw'}" if self.path else ":memory:"
        )
        connection = sqlite3.connect(
            address, uri=True, timeout=_PATIENCE, isolation_level=None, check_same_thread=False
        )
        # EXTRA also syncs the folder once the journal is deleted, which is the moment of commit.
        connection.execute("PRAGMA synchronous = EXTRA")
        connection.execute("PRAGMA trusted_schema = OFF")
        return connection

    @contextmanager
    def _begin(self, mode: str, create: bool = False) -> Iterator[sqlite3.Connection]:
        with self._turn:
            try:
                connection = self._connection = self._connection or self._connect(create)
                try:
                    connection.execute(f"BEGIN {mode}")
                    yield connection
                    connection.execute("COMMIT")
                finally:
                    connection.rollback()
            except sqlite3.DatabaseError as error:
                raise StoreError(
                    f"Cannot use the campaign {self.path}: {error}. Check that it is a campaign "
                    "file, and that its folder exists, is writable and has room."
                ) from error
