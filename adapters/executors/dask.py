"""Workers from Dask: on this machine, at a scheduler's address, or as batch jobs."""

import inspect
import logging
import math
import os
import shutil
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

from asktell import validation
from asktell.campaign.runner.worker import cancelled, one_thread
from asktell.errors import InputError

_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster"}
_LOOPBACK = "127.0.0.1"
_DEFAULT_WALLTIME = "00:30:00"  # from dask-jobqueue's jobqueue.yaml
# Run by each local worker, so that the terminal's Ctrl-C reaches only the driver.
_OWN_SESSION = "import os\ndef dask_setup(worker): os.setsid()"


def dask_executor(
    *, workers: int, cluster: str | None = None, address: str | None = None, **options: Any
) -> Executor:
    """Connect to `address`, or start a `cluster`: "local" (the default), "slurm", "pbs" or "sge".

    `options` go to Dask's `Client`, `LocalCluster`, or the class of dask-jobqueue.
    """
    workers = validation.whole(workers, "workers")
    if cluster is not None and address is not None:
        raise InputError("Give either cluster, to start one, or the address of one that runs.")
    kind = validation.choice(cluster or "local", "cluster", ["local", *_QUEUES])
    distributed = _load("distributed")
    try:
        if address is not None:
            _known(options, distributed.Client)
            client = distributed.Client(address, set_as_default=False, **options)
            return OnClient(client, owned=[client])
        own = _local(workers, options) if kind == "local" else _queue(kind, workers, options)
        client = distributed.Client(own, set_as_default=False)
        return OnClient(client, owned=[client, own])
    except InputError:
        raise
    except (OSError, ValueError, TypeError, RuntimeError, ImportError) as error:
        target = f"the scheduler at {address}" if address else f"a {kind} cluster"
        raise InputError(f"Cannot use {target}: {error.__cause__ or error}") from error


def _load(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{module} is not installed. Run `pip install distributed dask-jobqueue`."
        ) from None


def _known(options: dict[str, Any], *classes: type) -> None:
    """Refuse unknown options, which Dask would pass to its workers to fail there unseen."""
    bases = [base for cls in classes for base in cls.__mro__[:-1]]
    names = {name for base in bases for name in inspect.signature(base).parameters}
    for key in options:
        validation.choice(key, "option of Dask:", sorted(names - {"kwargs"}))


def _local(workers: int, options: dict[str, Any]) -> Any:
    distributed = _load("distributed")
    _known(options, distributed.LocalCluster, distributed.Nanny)
    defaults = {
        "n_workers": workers,
        "threads_per_worker": 1,
        "memory_limit": 0,
        "host": _LOOPBACK,
        "dashboard_address": f"{_LOOPBACK}:0",
        "worker_dashboard_address": f"{_LOOPBACK}:0",  # Older workers would listen everywhere.
        "scheduler_kwargs": {"dashboard": "dashboard_address" in options},
        "silence_logs": logging.ERROR,
        "preload": [_OWN_SESSION] if options.get("processes", True) else [],
    }
    # Dask's own setting would override a number of threads that the user chose.
    threads = {"distributed.nanny.pre-spawn-environ": one_thread(os.environ)}
    with _load("dask").config.set(threads):
        return distributed.LocalCluster(**defaults | options)


def _queue(kind: str, workers: int, options: dict[str, Any]) -> Any:
    jobqueue = _load("dask_jobqueue")
    cluster_class = getattr(jobqueue, _QUEUES[kind])
    job_class = cluster_class.job_cls
    _known(options, cluster_class, job_class)
    if not shutil.which(job_class.submit_command.split()[0]):
        raise InputError(f"{job_class.submit_command} was not found. Run this on a {kind} cluster.")
    configured = _load("dask").config.get(f"jobqueue.{job_class.config_name}", {})
    if not (options.get("memory") or configured.get("memory")):
        raise InputError('Give the memory of each job, as in memory = "4GB".')
    if not options.get("walltime") and configured.get("walltime") == _DEFAULT_WALLTIME:
        warnings.warn(
            "No walltime is given, so dask-jobqueue ends each job after 30 minutes, and a longer "
            'run could never finish. Give one of many runs\' length, as in walltime = "12:00:00".',
            stacklevel=3,
        )
    cores = validation.whole(options.get("cores", configured.get("cores") or 1), "cores")
    # Threads suffice to wait for programs, and Dask replaces only jobs of one process.
    settings = {"cores": cores, "processes": 1} | options
    scheduler = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    settings["scheduler_options"] = scheduler | options.get("scheduler_options", {})
    started = cluster_class(**settings)
    jobs = math.ceil(workers / cores)
    try:
        started.sync(_submit, started, jobs)
    except BaseException:
        with suppress(AssertionError):  # Dask asserts that the refused job has closed.
            started.close()
        raise
    started.adapt(minimum_jobs=jobs, maximum_jobs=jobs)  # This replaces jobs that end.
    logging.getLogger("asktell").info("Submitted %d job(s). Runs start when those do.", jobs)
    return started


async def _submit(cluster: Any, jobs: int) -> None:
    """Submit jobs and wait. With `scale`, a job that the queue refuses would go unnoticed."""
    for _ in range(jobs):
        cluster.worker_spec.update(cluster.new_worker_spec())
    await cluster


class OnClient(Executor):
    """Submits to a client with Dask's `options`, and closes what is `owned` when it shuts down."""

    def __init__(self, client: Any, owned: Sequence[Any] = (), **options: Any) -> None:
        self.client, self._owned = client, owned
        self._executor = client.get_executor(**options | {"pure": False})

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._executor.submit(_simulate, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """A cluster that was started here is closed, and one that was joined stays up."""
        self._executor.shutdown(wait=wait and not cancel_futures)
        for each in self._owned:
            each.close()


def _simulate(task: Callable[[], Any]) -> Any:
    """Run a task, and let it see when Dask marks it as cancelled. Dask cannot interrupt it."""
    worker = _load("distributed").get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    token = cancelled.set(lambda: state.state == "cancelled")
    try:
        return task()
    finally:
        cancelled.reset(token)
