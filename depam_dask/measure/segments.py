"""A chunk of rows, with the spectra that its features share."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from depam_dask.dsp import waveform
from depam_dask.dsp.rows import Rows
from depam_dask.dsp.welch import mean_density, median_density
from depam_dask.dsp.windows import Windowing
from depam_dask.measure.exposure import filter_banks, filter_margin
from depam_dask.measure.margins import Chunk
from depam_dask.measure.method import Method

Floats = NDArray[np.float64]


class Segments:
    """What a feature's function is given: a few segments, with all their channels.

    Attributes
    ----------
    samples : (time, channel, sample) array
        Full scale is ±1, and missing audio is NaN. Read-only.
    time : (time,) array of datetime64[ns]
        The instant of each segment's first sample, in UTC.
    rate : int
        The sample rate, in Hz.
    pressure, psd, frequency
        See each. They are computed when first used, once for all features.

    Examples
    --------
    >>> def hour(segments: depam.Segments):
    ...     hours = segments.time.astype("datetime64[h]").astype(int) % 24
    ...     return np.broadcast_to(hours[:, None], segments.samples.shape[:2])
    >>> cube = depam.features(depam.open_audio("deployment/"), depam.Feature("h", hour, units="h"))
    >>> float(cube.h[-1, 0])
    1.0
    """

    def __init__(
        self, chunk: Chunk, method: Method, highest_power: int = 0, full_scale: float = np.inf
    ) -> None:
        self.chunk = chunk
        self.time = chunk.times[chunk.own].astype("datetime64[ns]")
        self.samples = samples = chunk.samples[chunk.own]
        self.samples.flags.writeable = False
        self.rate = method.signal.rate
        self.method = method
        flat = samples.reshape(-1, samples.shape[2])
        totals = None if chunk.sketches is None else chunk.sketches["total"][chunk.own].ravel()
        self.rows = Rows(flat, method.analysis.keep_dc, highest_power, full_scale, totals)
        self._densities: dict[Windowing, Floats] = {}

    @cached_property
    def pressure(self) -> NDArray[np.floating]:
        """The waveform in µPa: (time, channel, sample).

        Each segment's mean is subtracted, unless `keep_dc` is set.
        """
        pressure = self.samples - self.by_channel(self.rows.offsets)[..., None]
        pressure *= np.sqrt(self.method.gains()).astype(pressure.dtype)
        pressure.flags.writeable = False
        return pressure

    @property
    def psd(self) -> Floats:
        """The density in µPa²/Hz, not in dB: (time, channel, frequency)."""
        windowing = self.method.windowing
        return self.density(windowing)[..., : self.method.untouched_bins(windowing)]

    @property
    def frequency(self) -> Floats:
        """The frequencies of `psd`, in Hz."""
        windowing = self.method.windowing
        return windowing.frequencies(self.rate)[: self.method.untouched_bins(windowing)]

    @cached_property
    def squares(self) -> Floats:
        """The sum of the squared pressure over each segment's audio, in µPa²: (time, channel)."""
        if self.method.calibration.curve is not None:
            return self.filtered_squares(weighted=False)[..., 0]
        return self.by_channel(waveform.power_sums(self.rows, 2)[1]) * self.method.gains()[:, 0]

    def filtered_squares(self, weighted: bool) -> Floats:
        """The same after the calibration curve, and each hearing group's weighting if asked."""
        method, margin = self.method, filter_margin(self.method)
        banks = method.table(("filters", weighted), lambda: filter_banks(method, weighted))
        present = self.by_channel(self.rows.present)
        squares = np.zeros((*present.shape, len(banks[0][0].responses)))
        for row in np.flatnonzero(present.any(axis=1)).tolist():
            before = self.chunk.before(row, margin.before, method.signal)
            for channel, (bank, gain) in enumerate(banks):
                total, energy = bank.row_sums(
                    before[channel], self.rows, row * len(banks) + channel
                )
                if not (weighted or method.analysis.keep_dc):  # the pressure has its own mean
                    energy = np.maximum(energy - total**2 / max(1, present[row, channel]), 0)
                squares[row, channel] = energy * gain
        return squares

    def density(self, windowing: Windowing) -> Floats:
        """The calibrated density for any windows. Each distinct window is transformed once."""
        if windowing not in self._densities:
            estimate = median_density if self.method.analysis.average == "median" else mean_density
            gains = self.method.gains(windowing)
            flat = gains.shape[1] == 1  # such a gain is spared a pass over the bins
            factors = np.tile(gains[:, 0], len(self.samples)) if flat else 1
            density = self.by_channel(estimate(self.rows, windowing, self.rate, factors))
            if not flat:
                density *= gains
            density.flags.writeable = False
            self._densities[windowing] = density
        return self._densities[windowing]

    def row(self, index: int) -> "Segments":
        """One of the segments alone."""
        first = index + (self.chunk.own.start or 0)
        return Segments(replace(self.chunk, own=slice(first, first + 1)), self.method)

    def by_channel(self, values: NDArray[Any]) -> NDArray[Any]:
        """From one entry a row of `rows` to (time, channel, …)."""
        return values.reshape(*self.samples.shape[:2], *values.shape[1:])

    def effort(self) -> Floats:
        """The seconds of audio in each segment. If channels differ, the largest value is given."""
        return self.rows.present.reshape(self.samples.shape[:2]).max(axis=1) / self.rate
