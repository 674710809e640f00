"""Workers from joblib, as a `concurrent.futures.Executor`."""

import copy
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import joblib
import psutil
from joblib.externals.loky import ProcessPoolExecutor
from joblib.parallel import get_active_backend

from asktell import validation
from asktell.campaign.runner.signals import catch_sigterm
from asktell.campaign.runner.worker import one_thread
from asktell.errors import InputError

from .dask import OnClient

_PLACING = {"workers", "resources", "allow_other_workers"}  # Options that Dask's executor takes.


def joblib_executor(*, workers: int, backend: str | None = None) -> Executor:
    """Start workers of a joblib backend: by default that of `parallel_config`, or else loky."""
    workers = validation.whole(workers, "workers")
    try:
        with joblib.parallel_config(**({} if backend is None else {"backend": backend})):
            chosen, _ = get_active_backend()
    except (ValueError, AttributeError, ImportError) as error:
        raise InputError(f"Cannot use the joblib backend {backend!r}: {error}") from None
    if isinstance(chosen, joblib.parallel.LokyBackend):
        threads = chosen.inner_max_num_threads
        env = dict.fromkeys(one_thread(), str(threads)) if threads else one_thread(os.environ)
        return _Processes(workers, env=env)
    if isinstance(chosen, joblib.parallel.MultiprocessingBackend):
        # That backend's own pool would wait for ever for a worker that has died.
        return _Processes(workers, context=multiprocessing.get_context())
    if type(chosen).__name__ == "DaskDistributedBackend":
        # A copy of that backend would forget its client, and where the tasks are to run.
        placing = {key: chosen.submit_kwargs[key] for key in _PLACING & chosen.submit_kwargs.keys()}
        return OnClient(chosen.client, **placing)
    return _Backend(workers, chosen)


class _Backend(ThreadPoolExecutor):
    """Makes one `Parallel` call for each task, since joblib takes its tasks as a finished list."""

    def __init__(self, workers: int, backend: Any) -> None:
        super().__init__(workers, thread_name_prefix="asktell")
        self._backend = backend

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._call, joblib.delayed(fn)(*args, **kwargs))

    def _call(self, task: Any) -> Any:
        # With n_jobs=1 joblib would bypass the backend.
        return joblib.Parallel(n_jobs=2, backend=copy.copy(self._backend))([task])[0]


class _Processes(ThreadPoolExecutor):
    """Keeps a loky pool for each worker, since a pool loses all its runs when one worker dies."""

    def __init__(self, workers: int, **options: Any) -> None:
        super().__init__(workers, thread_name_prefix="asktell")
        self._options = options
        self._pools: dict[int, Any] = {}  # The key is the thread that waits for the pool.
        self._busy: set[int] = set()
        self._mutex = threading.Lock()
        self._killed = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._call, fn, args, kwargs)

    def _call(self, fn: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        thread = threading.get_ident()
        try:
            with self._mutex:
                if self._killed:
                    raise BrokenExecutor("The executor was shut down.")
                if thread not in self._pools:
                    self._pools[thread] = ProcessPoolExecutor(
                        1, initializer=_set_up_worker, initargs=(os.getpid(),), **self._options
                    )
                future = self._pools[thread].submit(fn, *args, **kwargs)
                self._busy.add(thread)
            return future.result()
        except BrokenExecutor:
            with self._mutex:
                self._pools.pop(thread, None)
            raise
        finally:
            self._busy.discard(thread)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """With `cancel_futures`, running tasks are ended too."""
        super().shutdown(wait=not cancel_futures, cancel_futures=cancel_futures)
        with self._mutex:
            self._killed = True
            pools, self._pools = self._pools, {}
        for thread, pool in pools.items():  # An idle worker may flush what it has printed.
            pool.shutdown(kill_workers=thread in self._busy)


def _set_up_worker(driver: int) -> None:
    """Make a worker leave Ctrl-C and SIGTERM to the driver, and end when the driver does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    catch_sigterm(lambda: None)
    threading.Thread(target=_end_with, args=(driver,), daemon=True).start()


def _end_with(driver: int) -> None:
    parent = os.getppid()  # It is not the driver if a fork server started the worker.
    while os.getppid() == parent and psutil.pid_exists(driver):
        time.sleep(0.2)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(1)
