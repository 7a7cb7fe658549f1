"""Tell a worker that a task crashed from one that the batch system took away."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

from dask.utils import key_split
from distributed import Scheduler, SchedulerPlugin


class ForgiveLostWorkers(SchedulerPlugin):
    """Count only crashes against a task's `allowed-failures`.

    Dask gives up on a task that was on a few workers as they died. When many jobs end together,
    a task is handed from one dying worker to the next, through no fault of its own. A worker
    that crashed is known by its nanny, which lives on and starts another.

    Parameters
    ----------
    prefixes : tuple of str
        How the names of the tasks to forgive begin. By default, all are.
    """

    name = "depam-forgive-lost-workers"
    idempotent = True

    def __init__(self, prefixes: tuple[str, ...] = ("",)) -> None:
        self._prefixes = prefixes
        self._nannies: dict[str, str] = {}
        self._last_tasks: dict[str, list[Hashable]] = {}
        self._crashes: Counter[Hashable] = Counter()

    async def start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        for worker in scheduler.workers:
            self.add_worker(scheduler, worker)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        if nanny := scheduler.workers[worker].nanny:
            self._nannies[worker] = nanny
            self._crashes.update(self._last_tasks.pop(nanny, ()))

    def log_event(self, topic: str, msg: Any) -> None:
        if topic != "all" or not isinstance(msg, dict) or msg.get("action") != "remove-worker":
            return
        nanny = self._nannies.pop(msg["worker"], None)
        if msg["expected"]:
            return
        keys = [k for k in msg["processing-tasks"] if key_split(k).startswith(self._prefixes)]
        for key in keys:
            if task := self._scheduler.tasks.get(key):
                task.suspicious = self._crashes[key]
        if nanny:
            self._last_tasks[nanny] = keys
