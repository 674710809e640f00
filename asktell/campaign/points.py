"""The table of points, in user units, stored so that near-copies of a long vector are small.

A row holds either the whole vector, or only the coordinates in which it differs from the row
before. Its `anchor` is the last whole row, from which reading starts.
"""

import numpy as np

from asktell.arrays import Array
from asktell.campaign.store import Transaction

_CHANGE = np.dtype([("index", "<u4"), ("value", "<f8")])
_LONGEST_CHAIN = 256  # bounds the cost of reading one point
_SHORT_VECTOR = 32  # always stored whole


class Points:
    def __init__(self, dim: int) -> None:
        self._dim = dim
        # The last point read, as (id, vector): reading on from it is the common case.
        self._cursor: tuple[int, Array] | None = None

    def append(self, transaction: Transaction, vectors: Array) -> None:
        progress = transaction.progress
        chained = self._dim > _SHORT_VECTOR
        anchor, previous = 0, None
        if chained and progress.points:
            (previous,) = self.read(transaction, progress.points - 1, progress.points)
            anchor = _anchor(transaction, progress.points - 1)
        for vector in vectors:
            blob = None
            if chained and previous is not None and progress.points - anchor < _LONGEST_CHAIN:
                blob = _changes(previous, vector)
            if blob is None:
                anchor, blob = progress.points, vector.astype("<f8").tobytes()
            transaction.execute(
                "INSERT INTO points VALUES (?, ?, ?)", (progress.points, anchor, blob)
            )
            progress.points += 1
            previous = vector

    def read(self, transaction: Transaction, start: int, stop: int) -> Array:
        """(stop - start, dim) vectors."""
        vectors = np.empty((stop - start, self._dim))
        if start == stop:
            return vectors
        anchor = _anchor(transaction, start)
        first = anchor
        vector: Array = np.empty(self._dim)
        if self._cursor and anchor <= self._cursor[0] <= start:
            # Applying a row's changes twice is harmless.
            first, vector = self._cursor[0], self._cursor[1].copy()
        rows = transaction.execute("SELECT * FROM points WHERE id >= ? AND id < ?", (first, stop))
        for index, anchor, blob in rows:
            if index == anchor:
                vector[:] = np.frombuffer(blob, "<f8")
            else:
                changes = np.frombuffer(blob, _CHANGE)
                vector[changes["index"]] = changes["value"]
            if index >= start:
                vectors[index - start] = vector
        # A row written by this transaction may yet be rolled back.
        if stop <= transaction.committed_points:
            self._cursor = (stop - 1, vector)
        return vectors


def _anchor(transaction: Transaction, point: int) -> int:
    query = transaction.execute("SELECT anchor FROM points WHERE id = ?", (point,))
    return int(query.fetchone()[0])


def _changes(previous: Array, vector: Array) -> bytes | None:
    """What turns `previous` into `vector`, or None if that saves less than half the room."""
    changed = np.flatnonzero(previous != vector)
    if 2 * len(changed) * _CHANGE.itemsize > vector.nbytes:
        return None
    changes = np.empty(len(changed), _CHANGE)
    changes["index"], changes["value"] = changed, vector[changed]
    return changes.tobytes()
