"""Rows of a lazy cube as jobs for the dispatcher. Each carries the tasks behind its own rows."""

import itertools
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from dask.typing import Key
from numpy.typing import NDArray

from depam_dask.compute.cube_source import CubeSource
from depam_dask.compute.tasks import Job, Measured
from depam_dask.dsp.room import reusing_room
from depam_dask.errors import InputError
from depam_dask.lazy.audio import Unread
from depam_dask.lazy.in_order import reading_in_order
from depam_dask.lazy.subgraphs import Nodes, evaluate, needed_by, problems_key, within
from depam_dask.store.layout import RowFormat
from depam_dask.timeline.row_reader import Problem


class Schedulers(NamedTuple):
    """Dask's `get` for the tasks inside a job, and for those that several jobs need."""

    in_job: Callable[..., Any]
    shared: Callable[..., Any]  # it may give futures
    future: Callable[[Key], Any] | None = None  # for what a cluster holds, as after persist()


class _Piece(NamedTuple):
    """A chunk of a variable, and where it lies in the cube."""

    name: str
    key: Key
    place: tuple[slice, ...]


class CubeJobs:
    """Makes the jobs, in the order of their rows.

    What a job has in common with the row that comes after it is computed once, apart, and kept
    while it is needed: a chunk across two blocks, a rolling window's edge, or a mean over time.
    """

    def __init__(self, source: CubeSource, done: NDArray[np.bool_], schedulers: Schedulers) -> None:
        self._source, self._done, self._schedulers = source, done, schedulers
        self._held: dict[Key, Any] = {}
        self._found: dict[Key, Any] = {}  # the problems of audio that was read ahead of its rows
        self._ahead: Nodes = {}

    def __call__(self, rows: slice) -> Job:
        source = self._source
        pieces, problems = list(self._pieces(rows)), self._problems(rows)
        wanted = {*problems, *(piece.key for piece in pieces)}
        nodes = source.graph.behind(wanted, self._known(), self._ahead)
        later = self._wanted_after(rows)
        self._ahead = source.graph.behind(later, ChainMap(nodes, self._known()), self._ahead)
        kept = later | needed_by(self._ahead)
        nodes = self._without_shared(nodes, wanted, kept)
        given = self._given((needed_by(nodes) | wanted) - nodes.keys())
        self._held = {key: value for key, value in self._held.items() if key in kept}
        for key in problems.keys() - kept:
            self._found.pop(key, None)
        loaded = {name: values[rows] for name, values in source.loaded.items()}
        times, formats = source.layout.times[rows], source.layout.sharding.formats
        get = self._schedulers.in_job
        task = ComputeRows(rows, times, formats, loaded, pieces, problems, nodes, [*given], get)
        return Job(task, list(given.values()))

    def futures(self) -> list[Any]:
        """What is held for later jobs, if the shared tasks give futures."""
        return list(self._known().values()) if self._schedulers.future else []

    def _known(self) -> ChainMap[Key, Any]:
        return ChainMap(self._held, self._found)

    def _without_shared(self, nodes: Nodes, wanted: set[Key], kept: set[Key]) -> Nodes:
        """Set going what the `kept` keys rest on, and give the nodes that are left to the job."""
        common = within(nodes, kept)
        problems = self._source.graph.problems_in(common)
        common |= problems
        own = {key: node for key, node in nodes.items() if key not in common}
        needed = common.keys() & (kept | wanted | needed_by(own) | problems.keys())
        given = self._given(needed_by(common) - common.keys())
        for key, result in evaluate(self._schedulers.shared, common, given, needed).items():
            (self._found if key in problems else self._held)[key] = result
        return own

    def _given(self, keys: set[Key]) -> dict[Key, Any]:
        future, held = self._schedulers.future, self._known()
        if not future and not all(key in held for key in keys):
            raise InputError(
                "Part of this cube is held by a Dask cluster that is not the active one. "
                "Make its client the default, or build the cube again."
            )
        return {key: future(key) if future and key not in held else held[key] for key in keys}

    def _wanted_after(self, rows: slice) -> set[Key]:
        """The keys of the next row to do, up to each variable's first chunk that is not begun."""
        left = self._done[rows.stop :]
        if left.all():
            return set()
        row = rows.stop + int(left.argmin())
        following = slice(row, row + 1)
        return {
            *self._problems(following),
            *(piece.key for piece in self._pieces(following, rows.stop)),
        }

    def _pieces(self, rows: slice, begun_until: int = 0) -> Iterator[_Piece]:
        for name, (array, edges) in self._source.lazy.items():
            first, last = edges[0].searchsorted([rows.start, rows.stop - 1], "right") - 1
            if edges[0][last] < begun_until and last + 2 < len(edges[0]):
                last += 1
            others = (range(len(axis) - 1) for axis in edges[1:])
            for index in itertools.product(range(first, last + 1), *others):
                place = (slice(*e[i : i + 2].tolist()) for e, i in zip(edges, index, strict=True))
                yield _Piece(name, (array, *index), tuple(place))

    def _problems(self, rows: slice) -> dict[Key, slice]:
        """The keys for the audio at these rows' times, each with its rows among them.

        They go by time and not by use, so that a block's record is the same however it was cut.
        """
        keys, graph = {}, self._source.graph
        for name in graph.noted:
            chunks = graph.audio[name]
            at = chunks.rows.times.searchsorted(self._source.layout.times[rows])
            indices = chunks.edges.searchsorted(at, "right") - 1
            for index in np.unique(indices).tolist():
                keys[problems_key(name, index)] = slice(*indices.searchsorted([index, index + 1]))
        return keys


@dataclass(frozen=True, eq=False)
class ComputeRows:
    """Run the tasks behind some rows, and put the chunks together."""

    rows: slice
    times: NDArray[np.int64]
    formats: Mapping[str, RowFormat]
    loaded: Mapping[str, NDArray[Any]]
    pieces: Sequence[_Piece]
    problems: Mapping[Key, slice]
    nodes: Nodes
    inputs: Sequence[Key]
    get: Callable[..., Any]

    def __call__(self, *inputs: Any) -> Measured:
        results = dict(zip(self.inputs, inputs, strict=True))
        wanted = dict.fromkeys([*self.problems, *(piece.key for piece in self.pieces)])
        with reusing_room(), reading_in_order(self.get, self.nodes) as (get, nodes):
            results |= evaluate(get, nodes, results, [key for key in wanted if key in nodes])
        values = {
            n: np.empty((len(self.times), *f.shape), f.dtype) for n, f in self.formats.items()
        }
        for name, array in self.loaded.items():
            values[name][...] = array
        first, unread = self.rows.start, np.zeros(len(self.times), bool)
        for name, key, (along, *across) in self.pieces:
            start, stop = max(along.start, first), min(along.stop, self.rows.stop)
            here = slice(start - first, stop - first)
            if isinstance(results[key], Unread):
                unread[here] = True
            else:
                chunk = self._checked(name, results[key], (along, *across))
                values[name][here, *across] = chunk[start - along.start : stop - along.start]
        problems: set[Problem] = set()
        for key, here in self.problems.items():
            if isinstance(results[key], Unread):
                unread[here] = True
            else:
                problems |= results[key]
        for name, row in self.formats.items():
            values[name][unread] = row.fill
        failed = [results[key] for key in wanted if isinstance(results[key], Unread)]
        failures = {name: text for result in failed for name, text in result.failures.items()}
        return Measured(first, self.times, values, {}, problems, failures)

    def _checked(self, name: str, chunk: Any, place: Sequence[slice]) -> NDArray[Any]:
        shape = tuple(axis.stop - axis.start for axis in place)
        if np.shape(chunk) != shape:
            raise InputError(
                f"A chunk of {name} has the shape {np.shape(chunk)}, and its array declares "
                f"{shape}. Tell map_blocks the true shape, with chunks, drop_axis or template."
            )
        return np.ma.filled(chunk, self.formats[name].fill)
