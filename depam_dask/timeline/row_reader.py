"""Read a timeline's rows."""

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from depam_dask.audio.decoding import PluginError, open_reader
from depam_dask.audio.pcm import SKETCH, Sketches
from depam_dask.audio.recording import Recording
from depam_dask.errors import InputError, StorageError
from depam_dask.timeline.resampled import Resampled
from depam_dask.timeline.resampled_reader import ResampledReader
from depam_dask.timeline.rows import Timeline
from depam_dask.timeline.zeros import ZEROS, Run, ZeroSearch, shortest_run, zeros_text

_SHORT_ROW = 2**15  # frames; shorter rows are read together, then cut apart


class Problem(NamedTuple):
    """Something wrong with a file that showed only in its samples."""

    name: str
    modified: int  # tells this version of the file from a later one
    text: str
    channel: int = -1  # with `runs`
    runs: tuple[Run, ...] = ()  # of exact zeros


class RowReader(ExitStack):
    """Reads chunks of a timeline in turn. It keeps the last file open, so FLAC need not seek."""

    def __init__(self) -> None:
        super().__init__()
        self.problems: set[Problem] = set()
        self.failures: dict[str, str] = {}  # each file's error of storage or plug-in
        self._open: tuple[Recording, Any] | None = None
        self._resampled = ResampledReader()

    def read(
        self, timeline: Timeline, out: NDArray[np.floating], sketches: Sketches | None = None
    ) -> NDArray[np.bool_]:
        """Fill (time, channel, sample), with NaN for missing audio.

        The `sketches` are (time, channel). They are NaN except where a decoder has found them for
        the very samples that the row now has.

        Returns which rows are as they should be: in the others, the storage or a plug-in failed.
        """
        sketches = np.empty(out.shape[:2], SKETCH) if sketches is None else sketches
        sketches[:] = np.nan
        if isinstance(timeline, Resampled):
            return self._resampled.read(timeline, out, self.read)
        spans = sorted(timeline.spans, key=lambda span: span["origin"])  # the later file wins
        rows = [np.arange(span["first_row"], span["stop_row"]) for span in spans]
        begins = [timeline.row_frames(*pair) for pair in zip(spans, rows, strict=True)]
        fills = [
            (begin >= span["first"]) & (begin + timeline.row_length <= span["stop"])
            for span, begin in zip(spans, begins, strict=True)
        ]
        filled = np.zeros(len(timeline), bool)
        for span_rows, fill in zip(rows, fills, strict=True):
            filled[span_rows[fill]] = True
        out[~filled] = np.nan

        sound = np.ones(len(timeline), bool)
        for span, span_rows, begin, fill in zip(spans, rows, begins, fills, strict=True):
            recording = timeline.recordings[span["recording"]]
            if recording.unreachable:
                self.failures[recording.name] = f"{recording.name}: {'; '.join(recording.problems)}"
            if recording.name not in self.failures:
                try:
                    reader = self._reader(recording, timeline)
                    _read_span(reader, timeline, span, span_rows, begin, fill, out, sketches)
                    self._note_problems(recording, reader.problems, timeline.strict)
                    if self._find_zeros(reader, timeline, span, begin, out):
                        sketches[span_rows] = np.nan
                except (StorageError, PluginError) as error:
                    self.failures[recording.name] = str(error)
            if recording.name in self.failures:
                sound[span_rows], sketches[span_rows] = False, np.nan
        return sound

    def _reader(self, recording: Recording, timeline: Timeline) -> Any:
        if not self._open or self._open[0] is not recording:
            self._open = None
            self.close()
            reader = self.enter_context(open_reader(recording, timeline.storage_options))
            self._open = recording, reader
        return self._open[1]

    def _note_problems(self, recording: Recording, found: list[str], strict: bool) -> None:
        if found and strict:
            raise InputError(
                f"{recording.name}: {found[0]}. Repair or remove the file, or leave out --strict "
                "to treat that part as missing audio."
            )
        self.problems.update(Problem(recording.name, recording.modified, text) for text in found)

    def _find_zeros(
        self,
        reader: Any,
        timeline: Timeline,
        span: Any,
        begins: NDArray[np.int64],
        out: NDArray[np.floating],
    ) -> bool:
        """Whether any were made missing audio."""
        recording = timeline.recordings[span["recording"]]

        def look(index: int, first: int, stop: int) -> NDArray[np.floating]:
            first, known = max(0, first), len(reader.problems)
            samples = np.empty((1, min(stop, recording.frames) - first), out.dtype)
            reader.read_into(first, [timeline.channels[index]], samples)
            del reader.problems[known:]  # damage outside the rows is no problem of theirs
            return samples[0]

        first = int(max(span["first"], begins[0]))
        stop = int(min(span["stop"], begins[-1] + timeline.row_length))
        if first >= stop:
            return False
        rows = out[span["first_row"] : span["stop_row"]]
        search = ZeroSearch(rows, begins, first, stop, shortest_run(timeline.rate), look)
        for index, runs in (found := search.runs()).items():
            channel = timeline.channels[index]
            if timeline.strict:
                raise InputError(
                    f"{recording.name}: channel {channel} has a run of {ZEROS}, "
                    f"{runs[0][0] / timeline.rate:.2f} s into the file. Repair or remove the "
                    "file, or leave out --strict. Without it, --zeros missing treats such zeros "
                    "as missing audio."
                )
            text = zeros_text(channel, timeline.zeros_are_missing)
            self.problems.add(Problem(recording.name, recording.modified, text, channel, (*runs,)))
            for run in runs if timeline.zeros_are_missing else ():
                search.make_missing(index, run)
        return bool(found) and timeline.zeros_are_missing


def _read_span(
    reader: Any,
    timeline: Timeline,
    span: Any,
    rows: NDArray[np.intp],
    begins: NDArray[np.int64],
    fills: NDArray[np.bool_],
    out: NDArray[np.floating],
    sketches: Sketches,
) -> None:
    length = timeline.row_length
    sketches[rows] = np.nan  # an earlier file may have filled them
    if fills.sum() > 1:
        whole = slice(rows[fills][0], rows[fills][-1] + 1)  # those that a file fills are adjacent
        if _read_together(reader, timeline, begins[fills], out[whole], sketches[whole]):
            rows, begins = rows[~fills], begins[~fills]
    for row, begin in zip(rows.tolist(), begins.tolist(), strict=True):
        first, stop = max(begin, int(span["first"])), min(begin + length, int(span["stop"]))
        if first < stop:
            samples = out[row, :, first - begin : stop - begin]
            sketch = sketches[row : row + 1] if stop - first == length else None
            reader.read_into(first, timeline.channels, samples, sketch)


def _read_together(
    reader: Any,
    timeline: Timeline,
    begins: NDArray[np.int64],
    out: NDArray[np.floating],
    sketches: Sketches,
) -> bool:
    """Fill whole rows with one read, if that is quicker than a read for each."""
    length, first = timeline.row_length, int(begins[0])
    if out.shape[1] == 1 and out.flags.c_contiguous and (np.diff(begins) == length).all():
        reader.read_into(first, timeline.channels, out.reshape(1, -1), sketches)  # as in the file
    elif length < _SHORT_ROW or timeline.row_step < length:
        frames = np.empty((len(timeline.channels), begins[-1] + length - first), out.dtype)
        reader.read_into(first, timeline.channels, frames)
        out[:] = sliding_window_view(frames, length, axis=1).swapaxes(0, 1)[begins - first]
    else:
        return False
    return True
