"""All the features of a cube, applied to one chunk of rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from depam_dask.errors import InputError
from depam_dask.measure.calibration_checks import check_calibration
from depam_dask.measure.feature import Array
from depam_dask.measure.kernels import clipping_level
from depam_dask.measure.limited_band import band_attributes, check_resampled
from depam_dask.measure.margins import Chunk, Margin
from depam_dask.measure.method import Method, Signal, resolve_windowing
from depam_dask.measure.registry import Entry, look_up
from depam_dask.measure.segments import Segments
from depam_dask.settings import Settings

Values = dict[str, NDArray[np.floating]]


@dataclass(frozen=True, eq=False)
class Measurement:
    """The one function of the samples that `features` maps over chunks and `run` sends out."""

    method: Method
    entries: dict[str, Entry]
    shapes: dict[str, tuple[int, ...]]  # of one row of each feature

    @cached_property
    def margin(self) -> Margin:
        """The rows that a chunk needs at each end, beside its own."""
        needed = [entry.margin(self.method) for entry in self.entries.values() if entry.margin]
        return Margin(*map(max, zip(*needed, strict=True))).in_rows(self.method.signal)

    def segments(self, chunk: Chunk) -> Segments:
        """The chunk's own rows. They keep their spectra, for the features and for a check."""
        samples = chunk.samples.astype(self.method.analysis.precision, copy=False)
        highest_power = max((entry.highest_power for entry in self.entries.values()), default=0)
        full_scale = clipping_level(self.method.signal.bits)
        return Segments(replace(chunk, samples=samples), self.method, highest_power, full_scale)

    def __call__(self, segments: Segments) -> Values:
        """Each feature, and effort."""
        dtype = self.method.analysis.precision
        samples, rows = segments.samples, segments.rows
        values = {}
        for name, entry in self.entries.items():
            values[name] = np.array(entry.function(segments), dtype)
            if values[name].shape != (len(samples), *self.shapes[name]):
                raise InputError(
                    f"The feature {name} returned the shape {values[name].shape} for samples of "
                    f"shape {samples.shape}. It must return {(len(samples), *self.shapes[name])}."
                )
            if rows.holes and not entry.spectral:
                # A user's function may rest on psd, and NumPy's nansum would make a number of it.
                known = (
                    rows.usable(self.method.windowing).any(axis=1) if entry.own else rows.present
                )
                values[name][np.reshape(known, samples.shape[:2]) == 0] = np.nan
        return values | {"effort": segments.effort()}

    def coordinates(self) -> dict[str, Array]:
        """Every coordinate but time."""
        channels = np.array(self.method.signal.channels, np.int32)
        attrs = {"long_name": "channel of the audio file, counted from 0"}
        coordinates = {"channel": Array(("channel",), channels, attrs)}
        for name, entry in self.entries.items():
            for axis, array in (entry.axis(self.method) if entry.axis else {}).items():
                other = coordinates.setdefault(axis, array)
                if not np.array_equal(other.values, array.values) or axis in ("time", "channel"):
                    raise InputError(f"{name}: the axis {axis} has other labels here. Rename it.")
        return coordinates

    def variables(self) -> dict[str, Array]:
        """Each variable with no rows: its dimensions, type and attributes."""
        variables = {}
        for name, entry in self.entries.items():
            dims = ("time", "channel", *list(entry.axis(self.method) if entry.axis else ())[:1])
            attrs = {
                "units": self._units(entry.units),
                "long_name": entry.long_name,
                "coverage_content_type": "physicalMeasurement",
                "depam_aggregate": entry.aggregate,
            } | band_attributes(name, entry, self.method)
            empty = np.empty((0, *self.shapes[name]), self.method.analysis.precision)
            variables[name] = Array(dims, empty, attrs)
        attrs = {
            "units": "s",
            "long_name": "seconds of audio in the row",
            "comment": "0 in a gap, NaN while not yet computed",
            "coverage_content_type": "qualityInformation",
        }
        return variables | {"effort": Array(("time",), np.empty(0), attrs)}

    def row_bytes(self) -> int:
        """The size of one row of results."""
        itemsize = np.dtype(self.method.analysis.precision).itemsize
        return 8 + itemsize * sum(int(np.prod(shape)) for shape in self.shapes.values())

    def _units(self, units: str) -> str:
        if self.method.calibration.calibrated:
            return units
        return units.replace("1 µPa", "full scale").replace("µPa", "full scale")


def look_up_features(settings: Settings) -> dict[str, Entry]:
    """The features that the settings ask for; what can be checked before any file is read."""
    wanted = list(settings.analysis.features)
    found = [look_up(feature) for feature in wanted]
    entries = dict(found)
    if len(entries) < len(found):
        raise InputError("Two of the features have the same name. Keep one, or rename it.")
    if settings.analysis.bands:
        entries.setdefault(*look_up("band_spl"))
    return entries


def build_measurement(
    settings: Settings, signal: Signal, warn: Callable[[str], Any]
) -> Measurement:
    """Check the settings against the audio, so that nothing fails once the work has begun."""
    windowing = resolve_windowing(settings.analysis, signal.rate)
    method = Method(
        signal, settings.analysis, settings.calibration.for_depth(signal.bits), windowing
    )
    entries = look_up_features(settings)
    if signal.row_length < signal.rate:
        _drop_or_refuse_bands(entries, settings, signal, warn)
    check_resampled(method, entries, warn)
    shapes = {}
    for name, entry in entries.items():
        axis = list(entry.axis(method).values())[:1] if entry.axis else []
        shapes[name] = (len(signal.channels), *(len(array.values) for array in axis))
    measurement = Measurement(method, entries, shapes)
    if taken := entries.keys() & {"time", "effort", *measurement.coordinates()}:
        raise InputError(f"The cube already has {min(taken)}. Give the feature another name.")
    _ = method.band_windowing  # its settings are checked
    check_calibration(method, entries, warn)
    return measurement


def _drop_or_refuse_bands(
    entries: dict[str, Entry], settings: Settings, signal: Signal, warn: Callable[[str], Any]
) -> None:
    rows = f"segments of 1 s or more, and these last {signal.row_length / signal.rate:g} s"
    asked_for_tol = settings.chosen & {"features", "tol_range"}
    for name in [name for name, entry in entries.items() if entry.needs_one_second]:
        if name != "tol" or asked_for_tol:
            raise InputError(f"{name} needs {rows}. Lengthen --segment, or leave {name} out.")
    if entries.pop("tol", None):
        warn(f"tol is left out: it needs {rows}.")
