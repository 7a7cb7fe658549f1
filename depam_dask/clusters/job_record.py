"""What is known of each worker job: from the scheduler, the queue and its log."""

import os
import re
import time
from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distributed import Scheduler, SchedulerPlugin

from depam_dask.clusters.batch_systems import JobState

LOG_LINES = 30
# Dask wraps an error in several others, whose frames would push its cause out of sight.
_FRAMES = re.compile(r'^  File ".*\n(?:    .*\n)*|^\n', re.M)


@dataclass
class JobRecord:
    """One submitted job."""

    logs: tuple[Path, ...]
    id: str = ""
    state: JobState = field(default_factory=lambda: JobState(running=False))
    workers: set[str] = field(default_factory=set)
    changed: float = field(default_factory=time.monotonic)  # when it last moved on
    joined: bool = False  # one of its workers reached the scheduler
    expired: bool = False  # its workers have reached their lifetime, and will not return
    given_work: bool = False
    did_work: bool = False

    def log_tail(self) -> str:
        """The end of the job's log, introduced for a user."""
        tails = []
        for log in self.logs:
            try:
                with log.open("rb") as file:
                    file.seek(max(0, os.fstat(file.fileno()).st_size - 30_000))
                    text = file.read().decode(errors="replace")
            except OSError:
                continue
            if lines := _FRAMES.sub("", text).splitlines()[-LOG_LINES:]:
                tails.append("\n  ".join([f"Job {self.id} wrote in {log}:", *lines]))
        return "\n".join(tails) or (
            f"Job {self.id} left no log: it was cancelled before it began, or its node cannot "
            f"write {self.logs[0]}. Set shared-temp-directory to a folder that all nodes share."
        )


class JobRoll(SchedulerPlugin):
    """Writes what workers do in the records of their jobs, which are known by name."""

    name = "depam-job-roll"

    def __init__(self, jobs: dict[str, JobRecord]) -> None:
        self._jobs = jobs
        self._job_of: dict[str, JobRecord] = {}

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        if job := self._jobs.get(str(scheduler.workers[worker].name).partition("-")[0]):
            self._job_of[worker] = job
            job.workers.add(worker)
            job.joined, job.expired = True, False

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: Any) -> None:
        if job := self._job_of.pop(worker, None):
            job.changed = time.monotonic()
            job.workers.discard(worker)

    def log_event(self, topic: str, msg: Any) -> None:
        job = self._job_of.get(topic)
        if not job or not isinstance(msg, dict):
            return
        job.given_work |= bool(msg.get("processing-tasks"))
        job.expired |= msg.get("reason") == "worker-lifetime-reached"
        job.expired |= str(msg.get("stimulus_id")).startswith("worker-close-gracefully")

    def transition(self, key: Hashable, start: str, finish: str, *_: Any, **details: Any) -> None:
        if finish == "memory" and (job := self._job_of.get(details.get("worker", ""))):
            job.did_work = True
