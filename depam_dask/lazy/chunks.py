"""The Dask layer: one measurement mapped over the chunks of an array."""

import operator
import re
import uuid
import weakref
from dataclasses import dataclass
from typing import Any, cast

import dask.array as da
import numpy as np
from dask import compute, delayed
from dask.array.overlap import ensure_minimum_chunksize
from dask.blockwise import BlockwiseDep, blockwise
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from depam_dask.audio.pcm import Sketches
from depam_dask.lazy.neighbours import with_margins
from depam_dask.measure.checking.second_way import Difference, differences
from depam_dask.measure.margins import Chunk, Margin
from depam_dask.measure.measurement import Measurement, Values

READ_AUDIO = "read-audio-"  # begins the name of an array that comes straight from the files

# By the identity of a chunk, since Dask hands on only the array.
_sketches: dict[int, Sketches] = {}


def note_sketches(chunk: NDArray[np.floating], sketches: Sketches) -> None:
    """For the task that measures this very chunk, if no step of the user's comes between."""
    _sketches[id(chunk)] = sketches
    weakref.finalize(chunk, _sketches.pop, id(chunk))


class ByChunk(BlockwiseDep):
    """Gives each task its own rows of a sequence, when Dask asks: a year's graph is never built."""

    produces_tasks = False

    def __init__(self, rows: Any, lengths: tuple[int, ...], dimensions: int = 1) -> None:
        self.rows = rows
        self.edges = np.cumsum((0, *lengths))
        self.numblocks = (len(lengths), *[1] * (dimensions - 1))
        self.token = uuid.uuid4().hex

    def __getitem__(self, index: tuple[int, ...]) -> Any:
        return self.rows[self.edges[index[0]] : self.edges[index[0] + 1]]

    def __dask_tokenize__(self) -> str:
        return self.token


def measure_chunks(
    measurement: Measurement, times: NDArray[np.int64], samples: Any
) -> tuple[Any, ...]:
    """Each variable of (time, channel, sample) audio; lazy if that is.

    Only layers that list no tasks are made. `apply_gufunc` would list one for each chunk and
    variable, which takes seconds for a year.
    """
    if not isinstance(samples, da.Array):
        whole = Chunk(np.asarray(samples), times, slice(None))
        return tuple(measurement(measurement.segments(whole)).values())
    token, lengths, margin = uuid.uuid4().hex, samples.chunks[0], measurement.margin
    if any(margin):
        lengths = ensure_minimum_chunksize(min(max(margin), len(times)), lengths)
        samples = samples.rechunk({0: lengths})
    if any(margin) and len(lengths) > 1:
        samples = with_margins(samples, margin)
    as_read = bool(re.fullmatch(READ_AUDIO + "[0-9a-f]{32}", samples.name))
    layer = blockwise(
        *(_MeasureChunk(measurement, token, as_read), f"measure-{token}", "t"),
        *(samples.name, "tcs", ByChunk(_TimesInMargin(times, margin), lengths), "t"),
        numblocks={samples.name: samples.numblocks},
    )
    graph = HighLevelGraph.from_collections(layer.output, layer, dependencies=[cast(Any, samples)])
    measured = da.Array(graph, layer.output, (lengths,), meta=np.empty(0, object))
    variables = []
    for name, variable in measurement.variables().items():
        axes = dict(zip("cf", variable.values.shape[1:], strict=False))
        variables.append(
            da.blockwise(
                *(operator.getitem, ("t", *axes), measured, "t", name, None),
                name=f"take-{name}-{token}",
                new_axes=axes,
                meta=variable.values,
                align_arrays=False,
            )
        )
    return tuple(variables)


@dataclass(frozen=True, eq=False)
class _TimesInMargin:
    times: NDArray[np.int64]
    margin: Margin

    def __getitem__(self, rows: slice) -> tuple[NDArray[np.int64], slice]:
        wide, own = self.margin.around(rows, len(self.times))
        return self.times[wide], own


@dataclass(frozen=True, eq=False)
class _MeasureChunk:
    measurement: Measurement
    token: str
    as_read: bool

    def __call__(
        self, chunks: list[list[NDArray[np.floating]]], rows: tuple[NDArray[np.int64], slice]
    ) -> Values:
        ((samples,),) = chunks  # Dask gives a list along each axis that the result lacks
        sketches = _sketches.get(id(samples)) if self.as_read else None
        return self.measurement(self.measurement.segments(Chunk(samples, *rows, sketches)))

    def __dask_tokenize__(self) -> str:
        return self.token


def check_rows(
    measurement: Measurement, times: NDArray[np.int64], samples: Any, rows: NDArray[np.intp]
) -> list[list[Difference]]:
    """Measure these rows a second way, now."""

    def check(row: NDArray[np.floating], time: NDArray[np.int64]) -> list[Difference]:
        segments = measurement.segments(Chunk(row, time, slice(None)))
        return differences(segments, 0, measurement.entries)

    task = delayed(check, name=f"check-{uuid.uuid4().hex}")
    if isinstance(samples, da.Array):
        chosen = samples[rows].rechunk({0: 1}).to_delayed().ravel()
    else:
        chosen = [np.asarray(samples[row : row + 1]) for row in rows]
    return list(compute(*map(task, chosen, times[rows, None])))
