"""The search as tasks for the run's dispatcher, which gathers pulses in place of writing blocks."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from depam_dask.compute.reporting.tally import Tally
from depam_dask.compute.tasks import Job, Written, read_chunks
from depam_dask.dsp.room import large_array
from depam_dask.errors import StorageError
from depam_dask.impulsive.filters import FilteredRows
from depam_dask.impulsive.search import Search
from depam_dask.impulsive.table import PULSE, Table
from depam_dask.measure.margins import Chunk
from depam_dask.parsing.clock import SECOND
from depam_dask.timeline.reading_ahead import reading_ahead
from depam_dask.timeline.row_reader import Problem, RowReader
from depam_dask.timeline.rows import Timeline, frames_in

# Long chunks, since the rows of the margin are searched again with each.
_CHUNK_SAMPLES, _FEWEST_ROWS, _MOST_ROWS = 2**25, 4, 60
_BLOCK_ROWS = 2**16
_WORKING_ROWS, _INTERPRETER_BYTES = 40, 10**8


class Found(NamedTuple):
    """What some rows held."""

    pulses: Table
    weak: int  # sounds that were left out
    problems: set[Problem]


def chunk_rows(timeline: Timeline) -> int:
    """How many rows are searched together."""
    rows = _CHUNK_SAMPLES // (timeline.row_length * len(timeline.channels))
    return min(max(_FEWEST_ROWS, rows), _MOST_ROWS)


def worker_bytes(timeline: Timeline, search: Search) -> int:
    """An upper estimate for one thread: a chunk, copies of one channel, and a batch of pulses."""
    copies = len(timeline.channels) + (len(timeline.channels) > 1) + search.is_filtered + 1
    rows = copies * (chunk_rows(timeline) + sum(search.margin)) + _WORKING_ROWS
    return 4 * rows * timeline.row_length + _INTERPRETER_BYTES


@dataclass(frozen=True, eq=False)
class SearchRows:
    """Read and search a part of the timeline, a chunk at a time."""

    timeline: Timeline  # the part, inside its margin
    own: slice
    search: Search
    splices: list[int]  # the instants at which one file takes over from another that it overlaps

    @classmethod
    def job(cls, rows: slice, timeline: Timeline, search: Search, splices: NDArray) -> Job:
        """The task for these rows of a whole timeline."""
        wide, own = search.margin.around(rows, len(timeline))
        part = timeline[wide]
        end = part.times[-1] + part.row_length // part.rate * SECOND
        near = splices[slice(*splices.searchsorted([part.times[0], end]))]
        task: Any = cls(part, own, search, near.tolist())
        return Job(task)

    def __call__(self) -> Found:
        found, cut = [(np.zeros(0, PULSE), 0)], (self.search.margin, chunk_rows(self.timeline))
        shape = (cut[1] + sum(cut[0])) * self.search.is_filtered, self.timeline.row_length
        filtered = FilteredRows(large_array(shape, np.float32))
        with reading_ahead(self.timeline), RowReader() as reader:
            chunks = read_chunks(reader, self.timeline, self.own, *cut, "float32")
            for _, chunk, sound in chunks:
                if not sound.all():
                    raise StorageError(
                        f"{min(reader.failures.values()).rstrip('.')}. No pulse is given, since "
                        "some pulses could be missing. Try again once the file can be read."
                    )
                self._break_at_splices(chunk)
                found += [self.search(chunk, n, filtered) for n in range(chunk.samples.shape[1])]
        tables, weak = zip(*found, strict=True)
        return Found(np.concatenate(tables), sum(weak), reader.problems)

    def _break_at_splices(self, chunk: Chunk) -> None:
        """Sound is lost there, and the step is no pulse. One missing sample says both."""
        for splice in self.splices:
            frame = -frames_in(int(chunk.times[0]) - splice, self.timeline.rate)
            row, sample = divmod(frame, self.timeline.row_length)
            if 0 <= row < len(chunk.samples):
                chunk.samples[row, :, sample] = np.nan
                if chunk.sketches is not None:
                    chunk.sketches[row] = np.nan


class Gather:
    """In the place of `WriteBlock`. Pulses are few, so they go to the driver."""

    sharding, preview = SimpleNamespace(rows=_BLOCK_ROWS), None

    def __call__(self, *parts: Found) -> Found:
        tables, weak, problems = zip(*parts, strict=True)
        return Found(np.concatenate(tables), sum(weak), set().union(*problems))


class PulseTally(Tally):
    """It also keeps what was found."""

    def __init__(self, name: str, seconds: NDArray[np.float32], problems: dict[str, Any]) -> None:
        super().__init__(name, seconds, np.zeros(len(seconds), bool), problems, None)
        self.weak = 0
        self.tables: list[Table] = []
        self.problems = {file: dict.fromkeys(texts) for file, texts in problems.items()}

    def add_written(self, written: Any) -> None:
        self.tables.append(written.pulses)
        self.weak += written.weak
        for problem in sorted(written.problems):
            self.problems.setdefault(problem.name, {})[problem.text] = None
        super().add_written(Written(np.zeros(0, np.intp), written.problems, {}, []))

    def table(self) -> Table:
        """All the pulses, in the order of time."""
        table, self.tables = np.concatenate(self.tables), []
        return table[np.lexsort([table["channel"], table["time"]])]
