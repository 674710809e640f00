"""The reasons to start no more runs: signals, the clock, and `asktell pause`."""

import signal
import statistics
import threading
import time
from collections import deque
from typing import Any, Self

from asktell.campaign.store import Store


class Pause:
    """While entered in the main thread, SIGTERM and a first Ctrl-C only ask for a pause."""

    def __init__(self, store: Store, wall_time: float | None) -> None:
        self._store = store
        self._deadline = None if wall_time is None else time.monotonic() + wall_time
        self._durations: deque[float] = deque(maxlen=100)
        self._previous: dict[int, Any] = {}
        self._reason: str | None = None
        self.interrupted = self.terminated = False

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is not None:  # None: not Python's, so not restorable
                    self._previous[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _on_signal(self, number: int, frame: object) -> None:
        if number == signal.SIGTERM:  # never escalates: wrappers such as timeout send it twice
            self.terminated = True
        elif self.interrupted:
            raise KeyboardInterrupt
        else:
            self.interrupted = True

    def note_duration(self, seconds: float) -> None:
        self._durations.append(seconds)

    def reason(self) -> str | None:
        """Why no run should start now, if so. A pause is never taken back."""
        self._reason = self._reason or self._find_reason()
        return self._reason

    def _find_reason(self) -> str | None:
        if self.interrupted or self.terminated:
            return "Ctrl-C" if self.interrupted else "SIGTERM"
        if self._deadline is not None:
            typical = statistics.median(self._durations or [0.0])
            if time.monotonic() + typical >= self._deadline:
                return "the wall time leaves no room for another run"
        with self._store.read() as transaction:
            return "a pause was requested" if transaction.setting("paused") else None
