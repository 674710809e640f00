"""The table of points, in user units, stored so that near-copies of a long vector are small.

A row holds either the whole vector, or only the coordinates in which it differs from the row
before. Its `anchor` is the last whole row, from which reading starts.
"""

from collections import OrderedDict

import numpy as np

from asktell.arrays import Array
from asktell.campaign.storage.database import Transaction, checksum, verify

_CHANGE = np.dtype([("index", "<u4"), ("value", "<f8")])
_LONGEST_CHAIN = 256  # Rows between two whole ones, which bounds the cost of reading a point.
_SHORT_VECTOR = 32  # A vector of up to this many variables is always stored whole.
_RECENT_BYTES = 2**25


class Recent:
    """The vectors that were used last, by their point's id, within a fixed amount of memory."""

    def __init__(self, dim: int) -> None:
        self._vectors: OrderedDict[int, Array] = OrderedDict()
        self._most = min(max(_RECENT_BYTES // (8 * dim), 8), 1024)

    def get(self, point: int) -> Array | None:
        if point in self._vectors:
            self._vectors.move_to_end(point)
        return self._vectors.get(point)

    def keep(self, point: int, vector: Array) -> None:
        self._vectors[point] = vector
        if len(self._vectors) > self._most:
            self._vectors.popitem(last=False)


class Points:
    """Appends and reads points of `dim` variables, whose ids start at `first`."""

    def __init__(self, dim: int, first: int = 0) -> None:
        self._dim, self._first = dim, first
        self._recent = Recent(dim)  # Most reads go on from a point that was just read.

    def append(self, transaction: Transaction, vectors: Array) -> None:
        progress = transaction.progress
        chained = self._dim > _SHORT_VECTOR
        anchor, previous = 0, None
        if chained and progress.points > self._first:
            (previous,) = self.read(transaction, progress.points - 1, progress.points)
            anchor = _anchor(transaction, progress.points - 1)
        for vector in vectors:
            blob = None
            if chained and previous is not None and progress.points - anchor < _LONGEST_CHAIN:
                blob = _changes(previous, vector)
            if blob is None:
                anchor, blob = progress.points, vector.astype("<f8").tobytes()
            row = progress.points, anchor, blob
            transaction.execute("INSERT INTO points VALUES (?, ?, ?, ?)", (*row, checksum(*row)))
            progress.points += 1
            previous = vector

    def read(self, transaction: Transaction, start: int, stop: int) -> Array:
        """Return the points from `start` up to `stop`, with shape (stop - start, dim)."""
        vectors = np.empty((stop - start, self._dim))
        if start == stop:
            return vectors
        # Even if the anchor is damaged, the row itself must be read so that its checksum fails.
        first, vector = min(_anchor(transaction, start), start), np.empty(self._dim)
        for point in range(start, first - 1, -1):
            if (known := self._recent.get(point)) is not None:
                first, vector[:], vectors[0] = point + 1, known, known
                break
        # A cursor that an error leaves unfinished would keep every writer out, so none is kept.
        query = "SELECT * FROM points WHERE id >= ? AND id < ? ORDER BY id"
        for index, anchor, blob, stored in transaction.execute(query, (first, stop)).fetchall():
            verify("points", stored, index, anchor, blob)
            if index == anchor:
                vector[:] = np.frombuffer(blob, "<f8")
            else:
                changes = np.frombuffer(blob, _CHANGE)
                vector[changes["index"]] = changes["value"]
            if index >= start:
                vectors[index - start] = vector
        # A row written by this transaction may yet be rolled back.
        if stop <= transaction.committed_points:
            self._recent.keep(stop - 1, vector)
        return vectors


def _anchor(transaction: Transaction, point: int) -> int:
    query = transaction.execute("SELECT anchor FROM points WHERE id = ?", (point,))
    return int(query.fetchone()[0])


def _changes(previous: Array, vector: Array) -> bytes | None:
    """Encode the coordinates that differ, or return None if that saves under half the room."""
    changed = np.flatnonzero((previous != vector) | (np.signbit(previous) != np.signbit(vector)))
    if 2 * len(changed) * _CHANGE.itemsize > vector.nbytes:
        return None
    changes = np.empty(len(changed), _CHANGE)
    changes["index"], changes["value"] = changed, vector[changed]
    return changes.tobytes()
