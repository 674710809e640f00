"""Keep a fork from happening during a transaction, and a child from closing what it inherits.

SQLite notes in the process's memory which locks its connections hold. A child that inherited the
note of a transaction would wait for ever for a thread that does not exist in it. The same
holds for Python's lock on a module that is being imported, so late imports are guarded too.
"""

import os
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

_entry = threading.RLock()  # A thread that is about to fork holds it, so no other can enter.
_inside: set[int] = set()  # The threads that are within `no_fork`.
_connections: weakref.WeakSet[object] = weakref.WeakSet()


@contextmanager
def no_fork() -> Iterator[None]:
    """Make other threads' forks wait until the block ends. Blocks may nest and run in parallel."""
    thread = threading.get_ident()
    if thread in _inside:
        yield
        return
    try:
        with _entry:
            _inside.add(thread)
        yield
    finally:
        _inside.discard(thread)


def never_close_in_child(connection: object) -> None:
    """Leave a connection open in forked children, since SQLite forbids even closing it there."""
    _connections.add(connection)


def _before_fork() -> None:
    _entry.acquire()
    # A thread that forks within a block cannot wait, because the others may be waiting for it.
    while _inside and threading.get_ident() not in _inside:
        time.sleep(0.001)


def _after_fork_in_child() -> None:
    global _entry
    _entry = threading.RLock()
    _inside.clear()
    # Python would close each on collection or at exit, unless one reference is never given up.
    for connection in _connections:
        import ctypes

        ctypes.pythonapi.Py_IncRef(ctypes.py_object(connection))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=lambda: _entry.release(),
        after_in_child=_after_fork_in_child,
    )
