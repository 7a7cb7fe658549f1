"""Where tasks run: threads of this process for a small job, Dask workers otherwise."""

import os
import sys
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol

from depam_dask.compute.progress import Progress
from depam_dask.settings.groups import Execution

# The loops release the GIL, but the Python between them does not, and more threads would queue.
_MOST_THREADS = 4
_SAMPLES_WORTH_PROCESSES = 2**32


class Workers(Protocol):
    """What the run needs of either kind. Both give futures with `add_done_callback`."""

    task_samples: int  # a task of this size makes the cost of scheduling it small
    watched: bool

    def measure(self, task: Callable[[], Any]) -> Any: ...
    def write(self, task: Callable[..., Any], parts: list[Any]) -> Any: ...
    def check_measured(self, part: Any) -> None: ...
    def threads(self) -> int: ...
    def memory_per_thread(self) -> int | None: ...
    def check(self) -> str | None: ...
    def publish(self, progress: Progress) -> None: ...


class Threads:
    """No cluster to import or start, which is most of the time of a short run."""

    task_samples = 2**27
    watched = False

    def __init__(self, count: int) -> None:
        self._count = count
        self._measurers = ThreadPoolExecutor(count, "depam-measure")
        self._writer = ThreadPoolExecutor(1, "depam-write")

    def measure(self, task: Callable[[], Any]) -> Any:
        return self._measurers.submit(task)

    def write(self, task: Callable[..., Any], parts: list[Any]) -> Any:
        return self._writer.submit(task, *(part.result() for part in parts))

    def check_measured(self, part: Any) -> None:
        part.result()

    def threads(self) -> int:
        return self._count

    def memory_per_thread(self) -> int | None:
        return None

    def check(self) -> str | None:
        return None

    def publish(self, progress: Progress) -> None:
        """There is no dashboard."""

    def close(self) -> None:
        for pool in (self._measurers, self._writer):
            pool.shutdown(wait=False, cancel_futures=True)
        self._writer.shutdown()  # nothing may write once the store's lock is released


class DaskWorkers:
    """Measured rows stay on the workers, which also write them."""

    task_samples = 2**30

    def __init__(self, session: Any) -> None:
        self._client = session.client
        self.watched: bool = session.watched
        self.threads, self.memory_per_thread = session.threads, session.memory_per_thread
        self.check, self.publish = session.check, session.publish

    def measure(self, task: Callable[[], Any]) -> Any:
        return self._client.submit(task, key=f"read-and-measure-{uuid.uuid4().hex}")

    def write(self, task: Callable[..., Any], parts: list[Any]) -> Any:
        return self._client.submit(task, *parts, key=f"write-store-{uuid.uuid4().hex}", priority=1)

    def check_measured(self, part: Any) -> None:
        if part.status in ("error", "cancelled"):
            part.result()


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def runs_here(execution: Execution) -> bool:
    """Whether the run is to find its own workers on this machine."""
    if execution.cluster or execution.scheduler:
        return False
    if execution.workers or "distributed" not in sys.modules:
        return True
    try:
        sys.modules["distributed"].default_client()
    except ValueError:
        return True
    return False


@contextmanager
def open_workers(
    execution: Execution, cores: int | None, samples: int, say: Callable[[str], None]
) -> Iterator[Workers]:
    """Start or find workers: `cores` of this machine, or with None, those of a cluster."""
    watched = execution.dashboard or execution.dashboard_address
    if cores and not watched and (cores <= _MOST_THREADS or samples < _SAMPLES_WORTH_PROCESSES):
        threads = Threads(cores)
        try:
            yield threads
        finally:
            threads.close()
        return

    from depam_dask.compute.session import open_session

    with open_session(
        workers=cores,
        cluster=execution.cluster,
        jobs=execution.jobs,
        scheduler=execution.scheduler,
        dashboard=execution.dashboard,
        dashboard_address=execution.dashboard_address,
        say=say,
    ) as session:
        yield DaskWorkers(session)
