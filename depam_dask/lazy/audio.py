"""Recordings as one lazy array of segments."""

import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks
from dask.blockwise import blockwise
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from depam_dask.audio.listing import Audio
from depam_dask.audio.pcm import SKETCH
from depam_dask.audio.recording import problems_by_name
from depam_dask.calibration.terms import CALIBRATION_KEYWORDS, Calibration
from depam_dask.catalog.build import build_catalog
from depam_dask.catalog.header_calibration import from_headers
from depam_dask.declarations.groups import Execution, names_in
from depam_dask.dsp.room import large_array
from depam_dask.errors import InputError, StorageError, warn
from depam_dask.keywords import AudioKeywords, TermKeywords, spelt_out
from depam_dask.lazy.chunks import READ_AUDIO, ByChunk, note_sketches
from depam_dask.lazy.origin import (
    AUDIO_KEYWORDS,
    CHANNEL_ORDER,
    ORIGIN,
    PASSBAND,
    ROW_SETTINGS,
    Origin,
    inherited,
    with_calibration,
)
from depam_dask.measure.calibration_checks import warn_of_harp_gains
from depam_dask.measure.description import TIME_ATTRIBUTES, rows_record
from depam_dask.settings import resolve_settings
from depam_dask.timeline.deployment import lay_out, warn_of_problems
from depam_dask.timeline.reading_ahead import reading_ahead
from depam_dask.timeline.row_reader import Problem, RowReader
from depam_dask.timeline.rows import Timeline

Reading = tuple[NDArray[np.floating], set[Problem]]


@spelt_out
def open_audio(
    audio: Audio, *, chunks: int | None = None, **keywords: Unpack[AudioKeywords]
) -> xr.DataArray:
    """Open recordings as a lazy (time, channel, sample) array. Only headers are read.

    Each `time` is one segment, and is the instant of its first sample, in UTC. Full scale is ±1,
    and missing audio is NaN. If the segment does not exceed `window`, each `time` is one FFT
    window. Settings of the features and the calibration are passed on to `features`.

    Parameters
    ----------
    audio : path, glob, URL or list of paths
        A folder is searched recursively.
    chunks : int, optional
        The number of segments in a chunk. By default a chunk holds 8 to 16 million samples.
    **keywords

    Examples
    --------
    >>> audio = depam.open_audio("deployment/", segment=60)
    >>> dict(audio.sizes)
    {'time': 100, 'channel': 1, 'sample': 480000}
    """
    refuse_keywords(
        keywords, names_in(Execution), "is for depam.run, and does not apply to a lazy array"
    )
    if chunks is not None and (not isinstance(chunks, int | np.integer) or chunks < 1):
        raise InputError(f"chunks can't be {chunks!r}. Give a number of segments above 0.")
    settings = resolve_settings(**keywords)
    catalog = build_catalog(audio, settings.selection, resample=settings.framing.resample)
    if settings.beside_header is not None:
        from_headers(settings, catalog)  # to refuse now what `features` would
    deployment = lay_out(catalog, settings, window_known="window" in settings.chosen)
    for message in deployment.warnings:
        warn(message)
    warn_of_problems(problems_by_name(catalog.recordings))
    return lazy_audio(
        Origin(deployment, settings, dict(keywords), chunks), settings.analysis.precision
    )


@spelt_out
def pressure(
    audio: xr.DataArray,
    calibration: Calibration | Literal["header"] | None = None,
    **keywords: Unpack[TermKeywords],
) -> xr.DataArray:
    """The calibrated waveform in µPa, lazy. Its DC offset is kept.

    Parameters
    ----------
    audio : DataArray
        From `open_audio`.
    calibration : Calibration or "header"
        Or its terms, as the keywords below. A curve can't be applied to the waveform here.
    **keywords

    Examples
    --------
    >>> waveform = depam.pressure(depam.open_audio("deployment/"), sensitivity=-170)
    >>> waveform.units
    'µPa'
    """
    refuse_keywords(keywords, keywords.keys() - CALIBRATION_KEYWORDS, "is not a calibration")
    require_full_scale(audio)
    settings = resolve_settings(**inherited(audio, {"calibration": calibration, **keywords}))
    calibration = with_calibration(audio, settings).calibration
    if not calibration.calibrated:
        raise InputError("pressure needs a calibration. Give sensitivity or end_to_end.")
    warn_of_harp_gains(json.loads(audio.attrs.get("gain_steps", "[]")), calibration, warn)
    channels = np.atleast_1d(audio["channel"]).tolist()
    offsets = calibration.offsets(channels, audio.attrs.get("channel_count", len(channels)))
    factors = (10 ** (offsets / 20)).astype(audio.dtype).reshape(audio["channel"].shape)
    waveform = (audio * xr.Variable(audio["channel"].dims, factors)).rename("pressure")
    waveform.attrs = audio.attrs | {"units": "µPa", "long_name": "sound pressure"}
    return waveform


def lazy_audio(origin: Origin, dtype: str) -> xr.DataArray:
    """The array of a deployment's rows."""
    deployment, timeline = origin.deployment, origin.deployment.timeline
    lengths = tuple(timeline.chunks(origin.chunks or timeline.chunk_rows))
    # Never a name from the content: a file may change between two calls.
    name = f"{READ_AUDIO}{uuid.uuid4().hex}"
    parts = ByChunk(timeline, lengths, dimensions=3)
    layer = blockwise(_read_samples, name, "tcs", parts, "tcs", dtype, None, numblocks={})
    graph = HighLevelGraph.from_collections(name, layer, dependencies=())
    shape = (lengths, (len(timeline.channels),), (timeline.row_length,))
    signal = deployment.signal
    order = json.dumps([signal.channels, signal.channel_count])
    passband = {PASSBAND: signal.passband} if signal.passband else {}
    of_channels = {CHANNEL_ORDER: order} | passband
    handed_on = {keyword for keyword, value in origin.keywords.items() if value is not None}
    audio = xr.DataArray(
        da.Array(graph, name, normalize_chunks(shape), meta=np.empty((0, 0, 0), dtype)),
        dims=("time", "channel", "sample"),
        coords={
            "time": ("time", timeline.times.view("datetime64[ns]"), TIME_ATTRIBUTES),
            "channel": ("channel", np.array(timeline.channels, np.int32), of_channels),
        },
        name="audio",
        attrs={
            "long_name": "audio samples",
            "units": "full scale",
            "sample_rate": signal.rate,
            "channel_count": signal.channel_count,
            "bits": signal.bits,
            "row_length": signal.row_length,
            "opened_with": " ".join(sorted(handed_on - AUDIO_KEYWORDS)),
            ROW_SETTINGS: json.dumps(rows_record(origin.settings, signal)),
        }
        | passband
        | ({"mixed_depths": 1} if signal.mixed_depths else {})
        | ({"gain_steps": json.dumps(signal.gain_steps)} if signal.gain_steps else {})
        | ({"window_hop": signal.row_step} if deployment.row_per_window else {}),
    )
    audio.encoding[ORIGIN] = replace(origin, array_name=name)
    return audio


def refuse_keywords(keywords: Mapping[str, Any], refused: Any, reason: str) -> None:
    """An option is never ignored in silence."""
    if names := sorted(name for name in refused if keywords.get(name) is not None):
        raise InputError(f"{names[0]} {reason}. Leave it out here.")


def require_full_scale(audio: Any) -> None:
    if not isinstance(audio, xr.DataArray) or "sample" not in audio.dims:
        raise InputError("Give the array that depam.open_audio returns, or a part of it.")
    labelled = "channel" in audio.coords and audio["channel"].dtype.kind in "iu"
    if not labelled and ("channel" in audio.coords or audio.attrs.get("channel_count", 1) > 1):
        raise InputError(
            "This array has lost its channel numbers, which the calibration needs. Select without "
            "drop=True, and leave the channel coordinate as it is."
        )
    if audio.attrs.get("units") == "µPa":
        raise InputError(
            "This array is in µPa already, and would be calibrated twice. Give the array from "
            "open_audio, and pass the calibration with it."
        )


@dataclass(frozen=True)
class Unread:
    """Stands for audio that the storage would not give, and for what rests on it."""

    failures: dict[str, str]  # by file


def read_chunk(timeline: Timeline, dtype: str, reader: RowReader | None = None) -> Reading | Unread:
    """A `reader` that is given goes on from the chunk before."""
    if reader is None:
        with reading_ahead(timeline), RowReader() as reader:
            return read_chunk(timeline, dtype, reader)
    samples = large_array((len(timeline), len(timeline.channels), timeline.row_length), dtype)
    reader.problems, reader.failures = set(), {}
    reader.read(timeline, samples, sketches := np.empty(samples.shape[:2], SKETCH))
    note_sketches(samples, sketches)
    return Unread(reader.failures) if reader.failures else (samples, reader.problems)


def samples_of(reading: Reading | Unread) -> NDArray[np.floating]:
    """For where no store keeps a record of what was wrong."""
    if isinstance(reading, Unread):
        raise StorageError(next(iter(reading.failures.values())))
    samples, problems = reading
    for problem in sorted(problems):
        warn(f"{problem.name}: {problem.text}")
    return samples


def _read_samples(timeline: Timeline, dtype: str) -> NDArray[np.floating]:
    # A view has no sketches. The user may be given this chunk, as by persist(), and change it.
    return samples_of(read_chunk(timeline, dtype)).view()
