"""The tasks of a run: measure some rows, and write measured rows into their block."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from depam_dask.audio.pcm import SKETCH
from depam_dask.compute.reporting.preview import PreviewGrid, Strip
from depam_dask.dsp.room import large_array
from depam_dask.measure.checking.second_way import differences
from depam_dask.measure.margins import Chunk, Margin
from depam_dask.measure.measurement import Measurement, Values
from depam_dask.store.blocks import read_effort, write_rows
from depam_dask.store.checks import Checks, record_checks
from depam_dask.store.files import StoreFolder
from depam_dask.store.layout import Sharding
from depam_dask.store.lock import Guard
from depam_dask.store.problems import record_problems
from depam_dask.store.turns import in_turn
from depam_dask.timeline.reading_ahead import reading_ahead
from depam_dask.timeline.row_reader import Problem, RowReader
from depam_dask.timeline.rows import Timeline


class Measured(NamedTuple):
    """Results for consecutive rows. Effort is NaN in those that the storage would not give."""

    first_row: int
    times: NDArray[np.int64]
    values: Values
    checks: Checks
    problems: set[Problem]
    failures: dict[str, str]
    notes: frozenset[str] = frozenset()  # for the driver to tell the user


class Job(NamedTuple):
    """A task that measures rows of one block, and the results of other tasks that it is given."""

    task: Callable[..., Measured]
    inputs: Sequence[Any] = ()


class Written(NamedTuple):
    """The little that goes back to the driver."""

    rows_left: NDArray[np.intp]
    problems: set[Problem]
    failures: dict[str, str]
    strips: list[Strip]
    notes: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class MeasureRows:
    """Read and measure a part of the timeline, a chunk at a time, as the lazy cube does."""

    first_row: int
    timeline: Timeline  # the part, inside its margin
    own: slice
    measurement: Measurement
    to_check: list[int]  # counted from the first of its own rows

    @classmethod
    def job(
        cls, rows: slice, timeline: Timeline, measurement: Measurement, to_check: NDArray[np.intp]
    ) -> Job:
        """The task for these rows of a whole timeline."""
        wide, own = measurement.margin.around(rows, len(timeline))
        ours = to_check[slice(*to_check.searchsorted([rows.start, rows.stop]))] - rows.start
        return Job(cls(rows.start, timeline[wide], own, measurement, ours.tolist()))

    def __call__(self) -> Measured:
        timeline, dtype = self.timeline[self.own], self.measurement.method.analysis.precision
        entries, shapes = self.measurement.entries, self.measurement.shapes.items()
        values: Values = {n: np.full((len(timeline), *s), np.nan, dtype) for n, s in shapes}
        values["effort"] = np.zeros(len(timeline))
        checks: Checks = {}
        cut = self.own, self.measurement.margin, timeline.chunk_rows
        with reading_ahead(self.timeline), RowReader() as reader:
            for rows, chunk, sound in read_chunks(reader, self.timeline, *cut, dtype):
                segments = self.measurement.segments(chunk)
                for name, result in self.measurement(segments).items():
                    values[name][rows] = result
                checks |= {
                    int(timeline.times[row]): differences(segments, row - rows.start, entries)
                    for row in self.to_check
                    if rows.start <= row < rows.stop and sound[chunk.own][row - rows.start]
                }
                if not sound.all():
                    unknown = self.measurement.margin.reach(~sound)[chunk.own]
                    for variable in values.values():
                        variable[rows][unknown] = np.nan
        return Measured(
            self.first_row, timeline.times, values, checks, reader.problems, reader.failures
        )


def read_chunks(
    reader: RowReader,
    timeline: Timeline,
    own: slice,
    margin: Margin,
    step: int,
    dtype: str,
) -> Iterator[tuple[slice, Chunk, NDArray[np.bool_]]]:
    """Up to `step` own rows that have audio, their chunk, and which of its rows the storage gave.

    Each chunk takes the memory of the one before.
    """
    step = min(own.stop - own.start, step)
    shape = step + sum(margin), len(timeline.channels), timeline.row_length
    buffer, sketches = large_array(shape, dtype), np.empty(shape[:2], SKETCH)
    sound, held = np.empty(len(buffer), bool), slice(0, 0)
    for rows in timeline[own].chunks_with_audio(step):
        shifted = slice(rows.start + own.start, rows.stop + own.start)
        wide, within = margin.around(shifted, len(timeline))
        # The rows that two chunks share are read once.
        count, kept = wide.stop - wide.start, max(0, held.stop - wide.start)
        if len(buffer) == 2 and kept == wide.start - held.start == 1:
            # Long rows take turns, and are not copied.
            buffer, sketches, sound = buffer[::-1], sketches[::-1], sound[::-1]
        else:
            for array in (buffer, sketches, sound):
                array[:kept] = array[wide.start - held.start :][:kept]
        if kept < count:
            unread = timeline[wide.start + kept : wide.stop]
            sound[kept:count] = reader.read(unread, buffer[kept:count], sketches[kept:count])
        buffer[:count][~sound[:count]] = np.nan
        yield (
            rows,
            Chunk(buffer[:count], timeline.times[wide], within, sketches[:count]),
            sound[:count],
        )
        held = wide


@dataclass(frozen=True, eq=False)
class WriteBlock:
    """Write measured parts of one block."""

    folder: StoreFolder
    sharding: Sharding
    guard: Guard
    preview: PreviewGrid | None

    def __call__(self, *parts: Measured) -> Written:
        block = parts[0].first_row // self.sharding.rows
        problems = {problem for part in parts for problem in part.problems}
        checks = {time: found for part in parts for time, found in part.checks.items()}
        pieces = [(self._rows(part), part.values) for part in parts]

        def write(folder: StoreFolder) -> None:
            if problems:  # before the rows count as done, or a kill could lose them
                record_problems(folder, block, problems)
            if checks:
                record_checks(folder, block, checks)
            write_rows(folder, self.sharding, block, pieces, self.guard)

        def write_unless_late(folder: StoreFolder) -> None:
            done = read_effort(folder, self.sharding, block).done
            if not all(done[rows].all() for rows, _ in pieces):
                write(folder)

        if self.guard.at_home:
            write(self.folder)
        else:
            in_turn(self.folder, block, self.guard, write_unless_late)
        left = [part.first_row + np.flatnonzero(np.isnan(part.values["effort"])) for part in parts]
        failures = {name: text for part in parts for name, text in part.failures.items()}
        notes = frozenset(note for part in parts for note in part.notes)
        return Written(np.concatenate(left), problems, failures, self._strips(parts), notes)

    def _rows(self, part: Measured) -> slice:
        first = part.first_row % self.sharding.rows
        return slice(first, first + len(part.times))

    def _strips(self, parts: Sequence[Measured]) -> list[Strip]:
        return [self.preview.strip(p.times, p.values) for p in parts] if self.preview else []


@dataclass(frozen=True, eq=False)
class WholeBlocks:
    """Measure and write blocks that are too quick to be worth two tasks each."""

    blocks: Sequence[tuple[Callable[..., Measured], int]]  # each with the number of its inputs
    write_block: WriteBlock

    def __call__(self, *inputs: Any) -> list[Written]:
        left = iter(inputs)
        return [self.write_block(measure(*islice(left, count))) for measure, count in self.blocks]
