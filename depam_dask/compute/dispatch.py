"""Feed the workers a bounded amount of work, and have each block written by one task at a time."""

import queue
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from depam_dask.compute.parts import Cutter, by_whole_files
from depam_dask.compute.reporting.display import Display
from depam_dask.compute.reporting.earlier_rows import drawing_earlier_rows
from depam_dask.compute.reporting.tally import Tally
from depam_dask.compute.tasks import Job, WholeBlocks, WriteBlock
from depam_dask.compute.workers import Workers
from depam_dask.dsp.room import reusing_room
from depam_dask.timeline.reading_ahead import waits_for_storage
from depam_dask.timeline.rows import Timeline

CHECKPOINT_SECONDS = 30.0  # an unfinished block is written after this long, to lose little
_TICK_SECONDS = 0.5


@dataclass
class _Block:
    """A block that several tasks measure."""

    unmeasured: int  # parts
    measured: list[Any] = field(default_factory=list)
    measured_since: float = 0.0
    writing: bool = False


@dataclass
class Dispatcher:
    """The driver's loop. It sees which tasks have ended, and never the levels themselves."""

    job_for: Callable[[slice], Job]  # asked in the order of the rows
    write_block: WriteBlock
    workers: Workers
    tally: Tally
    display: Display
    audio: Timeline | None = None  # that the jobs read

    def __post_init__(self) -> None:
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._whole: dict[Any, list[slice]] = {}
        self._measuring: dict[Any, slice] = {}
        self._writing: dict[Any, int] = {}
        self._blocks: dict[int, _Block] = {}
        self._block_rows = self.write_block.sharding.rows
        self._threads = 1
        self._any_written = False

    def run(
        self, times: NDArray[np.int64], done: NDArray[np.bool_], samples: NDArray[np.floating]
    ) -> None:
        """Compute the rows that are not `done`. Each is as much work as so many `samples`."""
        earlier = done & (self.tally.row_seconds > 0)
        with (
            drawing_earlier_rows(self.write_block, times, earlier, self.tally.draw),
            reusing_room(),
        ):
            self._compute(times, ~done, samples)
        self.tally.show(self.workers, self.display)

    def _compute(
        self, times: NDArray[np.int64], to_do: NDArray[np.bool_], samples: NDArray[np.floating]
    ) -> None:
        self._threads = max(1, self.workers.threads())
        far = self.audio is not None and waits_for_storage(self.audio)
        if self.audio and far:
            samples = by_whole_files(self.audio, times, samples * to_do, self._threads)
        cutter = Cutter(
            *(to_do, samples, self._block_rows),
            size=lambda: self.workers.task_samples(self._threads),
            threads=lambda: self._threads,
            far=far,
        )
        submissions, next_tick = self._submit_each(cutter), 0.0
        try:
            while self._fill(submissions):
                if time.monotonic() >= next_tick:
                    self._tick()
                    next_tick = time.monotonic() + _TICK_SECONDS
                try:
                    ended = self._ended.get(timeout=_TICK_SECONDS)
                except queue.Empty:
                    continue
                self._take(ended)
        finally:
            self.workers.cancel([*self._whole, *self._measuring, *self._writing])

    def _submit_each(self, cutter: Cutter) -> Iterator[Any]:
        """Submit one more task at each step."""
        for whole, parts in cutter:
            if whole:
                jobs = [self.job_for(rows) for rows in parts]
                task = WholeBlocks([(job.task, len(job.inputs)) for job in jobs], self.write_block)
                inputs = [value for job in jobs for value in job.inputs]
                future = self.workers.measure(task, "read-measure-write", *inputs)
                self._whole[future] = parts
                yield future
                continue
            self._blocks[parts[0].start // self._block_rows] = _Block(len(parts))
            for rows in parts:
                job = self.job_for(rows)
                future = self.workers.measure(job.task, "read-and-measure", *job.inputs)
                self._measuring[future] = rows
                yield future

    def _fill(self, submissions: Iterator[Any]) -> bool:
        """Submit tasks up to the bound; whether any is in flight."""
        while (
            len(self._whole) + len(self._measuring) < 2 * self._threads
            and len(self._writing) <= self._threads
            and (future := next(submissions, None)) is not None
        ):
            future.add_done_callback(self._ended.put)
        return bool(self._whole or self._measuring or self._writing)

    def _take(self, future: Any) -> None:
        self.workers.raise_if_failed(future)
        if future in self._whole:
            for rows, written in zip(self._whole[future], self.workers.result(future), strict=True):
                self.tally.add_measured(rows)
                self.tally.add_written(written)
            del self._whole[future]
            return
        if future in self._measuring:
            rows = self._measuring.pop(future)
            index = rows.start // self._block_rows
            block = self._blocks[index]
            block.unmeasured -= 1
            block.measured_since = block.measured_since if block.measured else time.monotonic()
            block.measured.append(future)
            self.tally.add_measured(rows)
        else:
            self.tally.add_written(self.workers.result(future))
            index = self._writing.pop(future)
            self._blocks[index].writing = False
        self._write_if_due(index)

    def _write_if_due(self, index: int) -> None:
        block = self._blocks[index]
        if block.writing:
            return
        waited = time.monotonic() - block.measured_since >= CHECKPOINT_SECONDS
        # The very first rows are written at once: a store that can't be written shows early.
        if block.measured and (not block.unmeasured or waited or not self._any_written):
            future = self.workers.write(self.write_block, block.measured)
            block.measured, block.writing, self._any_written = [], True, True
            self._writing[future] = index
            future.add_done_callback(self._ended.put)
        elif not block.measured and not block.unmeasured:
            del self._blocks[index]

    def _tick(self) -> None:
        self.tally.show(self.workers, self.display)
        self._threads = max(1, self.workers.threads())
        for index in list(self._blocks):
            self._write_if_due(index)
