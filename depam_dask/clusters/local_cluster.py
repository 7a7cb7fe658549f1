"""A cluster of processes on this machine, which listens on loopback alone."""

import asyncio
import copy
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from typing import Any

import dask
from distributed import LocalCluster, Nanny, Security, Status, Worker

from depam_dask.clusters.cluster_config import ONE_THREAD_EACH
from depam_dask.clusters.dashboard_link import OwnDashboard
from depam_dask.dask_internals import set_before_spawning
from depam_dask.errors import ClusterError

# The kernels release the GIL most of the time, but not enough to feed more threads than this.
THREADS_PER_PROCESS = 4
PATIENCE = 60  # seconds without a worker; a nanny needs a few to restart one


class _Spawning:
    """Keeps the caller's script and environment apart from the workers being spawned.

    multiprocessing runs the main script again in each child, unless its spec is named
    "__main__". Nannies set the children's variables in this process, and leave them there.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._count = 0

    @contextmanager
    def __call__(self, variables: list[str]) -> Iterator[None]:
        main = sys.modules["__main__"]
        with self._lock:
            if not self._count:
                self._spec = getattr(main, "__spec__", None)
                self._environment = {name: os.environ.get(name) for name in variables}
                main.__spec__ = ModuleSpec("__main__", None)
            self._count += 1
        try:
            yield
        finally:
            with self._lock:
                self._count -= 1
                if not self._count:
                    main.__spec__ = self._spec
                    for name, value in self._environment.items():
                        os.environ.pop(name, None)
                        if value is not None:
                            os.environ[name] = value


_spawning = _Spawning()


class _DriversWorker(Worker):
    """Leaves Ctrl-C, which the whole process group gets, to the driver; and closes at once."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        super().__init__(*args, **kwargs)
        logging.getLogger("distributed.worker").addFilter(self._is_worth_telling)

    def _is_worth_telling(self, record: logging.LogRecord) -> bool:
        """Closing cuts off a heartbeat that is under way, and Dask would print its traceback."""
        closing = self.status in (Status.closing, Status.closed)
        return not (closing and "during heartbeat" in record.getMessage())

    async def close(self, *args: Any, **kwargs: Any) -> Any:
        kwargs["executor_wait"] = False
        return await super().close(*args, **kwargs)


class _ScriptSafeNanny(Nanny):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._one_start = asyncio.Lock()
        kwargs["worker_class"] = _DriversWorker
        super().__init__(*args, **kwargs)
        self.env.update(ONE_THREAD_EACH)
        self._early_variables = set_before_spawning(self, ONE_THREAD_EACH)

    async def instantiate(self) -> Any:
        # After a quick crash, Dask's last start may still be listening, and take the new worker's
        # first message. The nanny could then never close.
        async with self._one_start:
            if self.status in (Status.closing, Status.closed):
                return self.status
            with _spawning(self._early_variables):
                return await super().instantiate()


class MachineCluster(OwnDashboard, LocalCluster):
    """A LocalCluster with exactly `cores` threads, which share `memory` bytes."""

    def __init__(self, cores: int, memory: int, scheduler_options: dict[str, Any]) -> None:
        super().__init__(
            n_workers=0,
            threads_per_worker=min(cores, THREADS_PER_PROCESS),
            processes=True,
            worker_class=_ScriptSafeNanny,
            host="127.0.0.1",
            protocol="tls://",
            security=Security.temporary(),  # Loopback is open to the machine's other users.
            silence_logs=logging.ERROR,
            dashboard_address=scheduler_options["dashboard_address"],
            scheduler_kwargs=scheduler_options,
            config=copy.deepcopy(dask.config.config),  # For workers that start later, too.
        )
        processes = -(-cores // THREADS_PER_PROCESS)
        for index in range(processes):
            threads = len(range(index, cores, processes))
            share = {"nthreads": threads, "memory_limit": memory * threads // cores}
            self.new_spec = {**self.new_spec, "options": self.new_spec["options"] | share}
            self.worker_spec.update(self.new_worker_spec())
        try:
            self.sync(self._workers_started)
        except BaseException as error:
            self.close()
            if isinstance(error, Exception):
                cause = error.__cause__ or error
                raise ClusterError(f"The local workers did not start: {cause}") from error
            raise
        self._empty_since: float | None = None

    async def _workers_started(self) -> None:
        await self

    def watch(self) -> str | None:
        """Say what the cluster is waiting for; raise ClusterError if it waits in vain."""
        if any(worker.status == Status.running for worker in list(self.scheduler.workers.values())):
            self._empty_since = None
            return None
        self._empty_since = self._empty_since or time.monotonic()
        paused = bool(self.scheduler.workers)
        if time.monotonic() - self._empty_since > PATIENCE:
            raise ClusterError(
                f"The local workers {'are out of memory' if paused else 'have all stopped'}. "
                "Run the same command, perhaps with fewer --workers, to resume."
            )
        return "the workers are short of memory" if paused else "waiting for a worker to restart"
