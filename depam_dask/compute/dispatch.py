"""Feed the workers a bounded amount of work, and have each block written by one task at a time."""

import queue
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from depam_dask.compute.tasks import MeasureRows, WriteBlock, Written
from depam_dask.compute.workers import Workers
from depam_dask.measure.measurement import Measurement
from depam_dask.recordings.timeline import Timeline

CHECKPOINT_SECONDS = 30.0  # an unfinished block is written after this long, to lose little
_TICK_SECONDS = 0.5
_LEAST_TASK_SAMPLES = 2**22


@dataclass
class _Block:
    unmeasured: int  # parts
    measured: list[Any] = field(default_factory=list)
    measured_since: float = 0.0
    writing: bool = False


@dataclass
class Dispatcher:
    """The driver's loop. It sees which tasks have ended, and never the levels themselves."""

    timeline: Timeline
    measurement: Measurement
    write_block: WriteBlock
    workers: Workers
    on_measured: Callable[[slice], None]
    on_written: Callable[[Written], None]
    on_tick: Callable[[], None]

    def __post_init__(self) -> None:
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._measuring: dict[Any, slice] = {}
        self._writing: dict[Any, int] = {}
        self._blocks: dict[int, _Block] = {}
        self._threads = max(1, self.workers.threads())
        self._any_written = False

    def run(self, to_do: NDArray[np.bool_], samples: NDArray[np.floating]) -> None:
        """Compute the rows of `to_do`, each of which holds so many `samples`."""
        parts, next_tick = self._parts(to_do, samples), 0.0
        try:
            while self._fill(parts):
                if time.monotonic() >= next_tick:
                    self._tick()
                    next_tick = time.monotonic() + _TICK_SECONDS
                try:
                    self._take(self._ended.get(timeout=_TICK_SECONDS))
                except queue.Empty:
                    continue
        finally:
            for future in (*self._measuring, *self._writing):
                future.cancel()

    def _parts(self, to_do: NDArray[np.bool_], samples: NDArray[np.floating]) -> Iterator[slice]:
        """Runs of rows within a block. They shrink near the end, so that all cores stay busy."""
        rows, left = self.write_block.sharding.rows, float(samples.sum(where=to_do, dtype=float))
        for start in range(0, len(to_do), rows):
            wanted, weights = to_do[start : start + rows], samples[start : start + rows]
            parts = []
            for first, stop in np.flatnonzero(np.diff(wanted, prepend=False, append=False)).reshape(
                -1, 2
            ):
                reached = np.cumsum(weights[first:stop], dtype=float)
                done = 0
                while done < len(reached):
                    size = np.clip(
                        left / (2 * self._threads), _LEAST_TASK_SAMPLES, self.workers.task_samples
                    )
                    before = reached[done - 1] if done else 0
                    until = max(done + 1, int(np.searchsorted(reached, before + size, "right")))
                    parts.append(slice(int(start + first + done), int(start + first + until)))
                    left, done = left - (reached[until - 1] - before), until
            if parts:
                self._blocks[start // rows] = _Block(len(parts))
                yield from parts

    def _fill(self, parts: Iterator[slice]) -> bool:
        """Submit parts up to the bound; whether anything is in flight."""
        while len(self._measuring) < 2 * self._threads and len(self._writing) <= self._threads:
            if (rows := next(parts, None)) is None:
                break
            future = self.workers.measure(
                MeasureRows(rows.start, self.timeline[rows], self.measurement)
            )
            self._measuring[future] = rows
            future.add_done_callback(self._ended.put)
        return bool(self._measuring or self._writing)

    def _take(self, future: Any) -> None:
        if future in self._measuring:
            self.workers.check_measured(future)
            rows = self._measuring.pop(future)
            index = rows.start // self.write_block.sharding.rows
            block = self._blocks[index]
            block.unmeasured -= 1
            block.measured_since = block.measured_since if block.measured else time.monotonic()
            block.measured.append(future)
            self.on_measured(rows)
        else:
            self.on_written(future.result())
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
        self.on_tick()
        self._threads = max(1, self.workers.threads())
        for index in list(self._blocks):
            self._write_if_due(index)
