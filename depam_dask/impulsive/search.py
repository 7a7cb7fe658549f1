"""The pulses of one chunk of rows, in calibrated units."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from depam_dask.dsp.levels import to_level, to_power
from depam_dask.impulsive import filters
from depam_dask.impulsive.detection import REACH, Extents, find_extents
from depam_dask.impulsive.envelope import Envelope, Floats, Samples, block_length
from depam_dask.impulsive.metrics import measure_pulses
from depam_dask.impulsive.table import PULSE, WEIGHTED, Table
from depam_dask.measure.kernels import clipping_level
from depam_dask.measure.margins import Chunk, Margin
from depam_dask.measure.method import Method
from depam_dask.parsing.clock import SECOND
from depam_dask.timeline.rows import frames_in

Times = NDArray[np.datetime64]

_FLOAT_BITS = 24


@dataclass(frozen=True, eq=False)
class Search:
    """A pulse belongs to the row that has its loudest block, in whichever chunk that row is."""

    method: Method
    band: filters.Band | None
    threshold: float
    start: int | None  # nanoseconds since 1970
    end: int | None

    @property
    def is_filtered(self) -> bool:
        return bool(self.band) or self.method.calibration.curve is not None

    @property
    def margin(self) -> Margin:
        """The rows that a chunk needs at each end. A filter lasts less than one more."""
        return Margin(*(rows + self.is_filtered for rows in self._searched))

    @property
    def _searched(self) -> Margin:
        length = block_length(self.method.signal.rate)
        return Margin(*((blocks + 2) * length for blocks in REACH)).in_rows(self.method.signal)

    @property
    def _largest_gain(self) -> float:
        return max((factor for _, factor in self.method.signal.gain_steps), default=1)

    def __call__(self, chunk: Chunk, index: int, room: filters.FilteredRows) -> tuple[Table, int]:
        """The pulses of one of the chunk's channels, and how many sounds were too weak.

        `room` is for the channel's filtered samples.
        """
        signal = self.method.signal
        rows, own = self._searched.around(chunk.own, len(chunk.times))
        recorded, pressure, gain = self._pressure(chunk, rows, index, room)
        # Blocks are counted from 1970, so that they are the same in every chunk.
        length, began = block_length(signal.rate), int(chunk.times[rows.start])
        skipped = -frames_in(began, signal.rate) % length
        kept = slice(skipped, len(pressure) - (len(pressure) - skipped) % length)
        recorded, pressure = (samples[kept].reshape(-1, length) for samples in (recorded, pressure))

        envelope = Envelope.of(pressure)
        rounding = 4.0 ** (1 - min(signal.bits or _FLOAT_BITS, _FLOAT_BITS)) / 12
        extents, weak = find_extents(envelope, self.threshold, rounding / self._largest_gain**2)

        def are_own(tops: NDArray[np.intp]) -> NDArray[np.bool_]:
            heard = skipped + tops * length + np.isfinite(pressure[tops]).argmax(axis=1)
            return (heard >= own.start * signal.row_length) & (heard < own.stop * signal.row_length)

        is_own = are_own(extents.top)
        extents = Extents._make(column[is_own] for column in extents)
        weak_times = _times(began, skipped + weak[are_own(weak)] * length, 0, signal.rate)
        measures = measure_pulses(envelope, extents, signal.rate)
        table = _levels(measures, gain, signal.rate)
        table["channel"] = signal.channels[index]
        table["time"] = _times(began, skipped + extents.first * length, measures["t5"], signal.rate)
        if chunk.sketches is None or self._may_clip(chunk.sketches["peak"][rows, index]):
            table["clipped"] = self._clipped(recorded, extents, table["time"])
        broken = np.concatenate([[0], np.cumsum(~envelope.whole)])
        at_an_end = (extents.first == 0) | (extents.stop == len(pressure))
        table["missing"] = at_an_end | (broken[extents.stop] > broken[extents.first])
        return table[self._selected(table["time"])], int(self._selected(weak_times).sum())

    def _selected(self, times: Times) -> NDArray[np.bool_]:
        nanoseconds = times.view(np.int64) * 1000
        selected = nanoseconds >= (-(2**63) if self.start is None else self.start)
        return selected if self.end is None else selected & (nanoseconds < self.end)

    def _pressure(
        self, chunk: Chunk, rows: slice, index: int, room: filters.FilteredRows
    ) -> tuple[Samples, Samples, float]:
        """These rows as recorded, and filtered; and the factor from the latter's power to µPa²."""
        signal, calibration = self.method.signal, self.method.calibration
        channels, length = (signal.channels, signal.channel_count), signal.row_length
        gain = to_power(calibration.offsets(*channels, np.zeros(1))[index, 0])
        audio = chunk.samples[:, index].ravel()
        recorded = audio[rows.start * length : rows.stop * length]
        if not self.is_filtered:
            return recorded, recorded, gain
        curve = calibration.per_channel("curve", *channels)[index]
        filter_ = filters.design(self.band, curve, signal.rate)
        wanted = [(index, time) for time in chunk.times[rows].tolist()]
        return recorded, room.of(filter_, audio, rows.start, wanted), gain * filter_.gain

    def _may_clip(self, peaks: Floats) -> bool:
        lowest_limit = np.float32(clipping_level(self.method.signal.bits) / self._largest_gain)
        return not (peaks < lowest_limit).all()

    def _clipped(self, recorded: Samples, extents: Extents, times: Times) -> list[float]:
        signal, shares = self.method.signal, []
        instants, factors = zip(*signal.gain_steps or [(0, 1.0)], strict=True)
        steps = np.searchsorted(
            instants[1:], times.astype("datetime64[ns]").view(np.int64), "right"
        )
        for first, stop, step in zip(extents.first, extents.stop, steps, strict=True):
            samples = recorded[first:stop]
            limit = np.float32(clipping_level(signal.bits) / factors[step])
            if samples.max() < limit and samples.min() > -limit:
                shares.append(0.0)
            else:
                shares.append((abs(samples) >= limit).sum() / np.isfinite(samples).sum())
        return shares


def _times(began: int, starts: NDArray[np.intp], later: Floats | int, rate: int) -> Times:
    """So many samples after `began`. The rounding must not depend on where the chunk began."""
    seconds, samples = np.divmod(starts, rate)
    fraction = np.rint((samples + later) * 1e6 / rate).astype(np.int64)
    return ((began // SECOND + seconds) * 10**6 + fraction).astype("datetime64[us]")


def _levels(measures: Table, gain: float, rate: int) -> Table:
    table = np.zeros(len(measures), PULSE)
    (highest, lowest, table["kurtosis"]), exposure = measures["shape"].T, measures["energy"] / rate
    table["peak"] = to_level(gain * np.maximum(highest, -lowest) ** 2)
    table["peak_to_peak"] = to_level(gain * (highest - lowest) ** 2)
    table["sel"] = to_level(gain * exposure)
    table["t90"] = t90 = (measures["t95"] - measures["t5"]) / rate
    table["spl90"] = to_level(gain * 0.9 * exposure / t90)
    for name, energy in zip(WEIGHTED, measures["weighted"].T, strict=True):
        table[name] = to_level(gain * energy / rate)
    table["snr"] = to_level(measures["energy"]) - to_level(measures["noise"].clip(0))
    return table
