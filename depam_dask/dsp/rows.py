"""Rows of samples in which NaN marks missing audio."""

from copy import copy

import numpy as np
from numpy.typing import NDArray

from depam_dask.dsp import compiled
from depam_dask.dsp.windows import Windowing

# `Sums` of native/loops.h. The powers are of each sample's distance from the origin.
SUMS = np.dtype(
    [
        *[("total", float), ("origin", float), ("powers", float, 4)],
        *[("lowest", float), ("highest", float), ("clipped", float)],
    ]
)


class Rows:
    """A (row, sample) array, with each row's DC offset and the places where it lacks audio.

    The pass that finds the offsets also prepares the measures of `dsp.waveform`, if it is told
    the `highest_power` (2 or 4) and the `full_scale` that they will ask for. Otherwise it
    leaves out the rows whose `totals` are known already, and so are not NaN.
    """

    def __init__(
        self,
        samples: NDArray[np.floating],
        keep_dc: bool,
        highest_power: int = 0,
        full_scale: float = np.inf,
        totals: NDArray[np.float64] | None = None,
    ) -> None:
        self.samples = np.ascontiguousarray(samples)
        self.length: int = samples.shape[1]
        self.present = np.full(len(samples), self.length)
        # (start, stop) of each missing run, for the rows that have any.
        self.holes: dict[int, NDArray[np.intp]] = {}
        self._sums: NDArray[np.void] | None = None
        self._highest_power, self._full_scale = -1, full_scale
        if highest_power and (sums := self.sums(highest_power)) is not None:
            self.totals = sums["total"].copy()
        else:
            self.totals = np.full(len(samples), np.nan) if totals is None else totals.copy()
            for first, stop in run_edges(np.isnan(self.totals)).tolist():
                self.totals[first:stop] = _totals(self.samples[first:stop])
        for row in np.flatnonzero(~np.isfinite(self.totals)):
            finite = np.isfinite(self.samples[row])
            self.holes[int(row)] = run_edges(~finite)
            self.present[row] = np.count_nonzero(finite)
            self.totals[row] = self.samples[row].sum(where=finite, dtype=np.float64)
        self.offsets = np.zeros(len(samples), samples.dtype) if keep_dc else self.means()

    def means(self) -> NDArray[np.floating]:
        """Of each row's audio, in the type of the samples."""
        return (self.totals / np.maximum(self.present, 1)).astype(self.samples.dtype)

    def sums(self, highest_power: int, full_scale: float | None = None) -> NDArray[np.void] | None:
        """Of the compiled pass, or None if there is none. They mean nothing in a row with holes."""
        if highest_power > self._highest_power or full_scale not in (None, self._full_scale):
            self._highest_power = max(highest_power, self._highest_power)
            self._full_scale = self._full_scale if full_scale is None else full_scale
            self._sums = _sums(self.samples, self._highest_power, self._full_scale)
        return self._sums

    def part(self, row: int, start: int = 0, stop: int | None = None) -> "Rows":
        """Some samples of a row that has no holes, for their spectra. The offset is the row's.

        Nothing is read, so their total is not known.
        """
        part = copy(self)
        part.samples = self.samples[row : row + 1, start:stop]
        part.offsets, part.length = self.offsets[row : row + 1], part.samples.shape[1]
        part.holes, part._highest_power = {}, -1
        part.present, part.totals = np.array([part.length]), np.array([np.nan])
        return part

    def usable(self, windowing: Windowing) -> NDArray[np.bool_]:
        """For each row and window, whether the window touches no missing audio."""
        usable = np.ones((len(self.samples), windowing.count(self.length)), bool)
        for row, holes in self.holes.items():
            starts = np.arange(usable.shape[1]) * windowing.hop
            ended_before = np.searchsorted(holes[:, 1], starts, side="right")
            begun_before_end = np.searchsorted(holes[:, 0], starts + windowing.length)
            usable[row] = ended_before == begun_before_end
        return usable


def _sums(
    samples: NDArray[np.floating], highest_power: int, full_scale: float
) -> NDArray[np.void] | None:
    if not compiled.loops or samples.dtype != np.float32:
        return None
    sums = np.empty(len(samples), SUMS)
    compiled.loops.sum_rows(compiled.lanes, samples, highest_power, full_scale, sums)
    return sums


def _totals(samples: NDArray[np.floating]) -> NDArray[np.float64]:
    """They are exact for samples of up to 24 bits, so a decoder finds the same ones."""
    if (sums := _sums(samples, 0, np.inf)) is not None:
        return sums["total"].copy()
    with np.errstate(invalid="ignore"):
        return samples.sum(axis=1, dtype=np.float64)


def run_edges(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The start and stop of each run of True, as (run, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
