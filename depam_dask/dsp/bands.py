"""Frequency bands, and the sum of a spectrum's bins into them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_PREFERRED_NUMBERS = np.array([100, 125, 160, 200, 250, 315, 400, 500, 630, 800])
_LAST_ONE_HERTZ_BAND = 434
_FIRST_MILLIDECADE_EDGE = 2638


class Bands(NamedTuple):
    """Edges and centres in Hz."""

    lower: Floats
    centre: Floats
    upper: Floats


def third_octave_bands(rate: float, low: float, high: float) -> Bands:
    """The base-ten third-octave bands that reach into ``low … high`` and end below Nyquist."""
    number = np.arange(int(10 * np.log10(rate)) + 1)
    lower, centre, upper = (10 ** ((number + side) / 10) for side in (-0.5, 0, 0.5))
    kept = (upper >= low) & (upper < rate / 2) & (lower < high)
    return Bands(lower[kept], centre[kept], upper[kept])


def nominal_centres(centres: Floats) -> Floats:
    """The round names of third-octave bands: 63 for 63.096 Hz."""
    decade, step = np.divmod(np.rint(10 * np.log10(centres)).astype(int), 10)
    return _PREFERRED_NUMBERS[step] * 10.0**decade / 100


def hybrid_millidecade_bands(rate: float) -> Bands:
    """Bands of 1 Hz up to 434 Hz and millidecades above, the last one cut at Nyquist."""
    nyquist = rate / 2
    linear = np.arange(_LAST_ONE_HERTZ_BAND + 1.0)
    number = np.arange(_FIRST_MILLIDECADE_EDGE, 1000 * np.log10(max(rate, 1000)))
    lower = np.concatenate([linear - 0.5, 10 ** (number / 1000)])
    centre = np.concatenate([linear, 10 ** ((number + 0.5) / 1000)])
    kept = lower < nyquist
    upper = np.append(lower[kept][1:], nyquist)
    return Bands(lower[kept], np.minimum(centre[kept], nyquist), upper)


def bands_between(edges: Sequence[tuple[float, float]]) -> Bands:
    """Bands from (lower, upper) pairs. Centres are geometric, or halfway for a band from 0 Hz."""
    lower, upper = np.array(edges, dtype=float).T
    return Bands(lower, np.where(lower > 0, np.sqrt(lower * upper), upper / 2), upper)


@dataclass(frozen=True)
class BandSum:
    """A weighted sum of bins for each band, along the last axis, in float64."""

    bins: NDArray[np.intp]
    weights: Floats
    first_terms: NDArray[np.intp]

    @classmethod
    def shared(cls, source_lower: Floats, source_upper: Floats, bands: Bands) -> "BandSum":
        """Share each bin between the bands by the part of it that each covers."""
        first = np.searchsorted(source_upper, bands.lower, side="right")
        stop = np.searchsorted(source_lower, bands.upper, side="left")
        bins, band, first_terms = _terms(first, stop, len(source_lower))
        lower, upper = source_lower[bins], source_upper[bins]
        covered = np.minimum(upper, bands.upper[band]) - np.maximum(lower, bands.lower[band])
        weights = np.where((stop > first)[band], covered / (upper - lower), np.nan)
        return cls(bins, weights, first_terms)

    @classmethod
    def whole_bins(cls, rate: float, nfft: int, bands: Bands) -> "BandSum":
        """FeatureEngine's sum: bins ``floor(lower) … floor(upper) − 1``, NaN if there are none."""
        first, stop = (np.floor(f * nfft / rate).astype(int) for f in (bands.lower, bands.upper))
        bins, band, first_terms = _terms(first, stop, nfft // 2 + 1)
        return cls(bins, np.where((stop > first)[band], 1.0, np.nan), first_terms)

    def __call__(self, power: NDArray[np.floating]) -> Floats:
        # Not a matrix product: BLAS would make the last bits depend on the machine.
        terms = np.take(power, self.bins, axis=-1) * self.weights
        return np.add.reduceat(terms, self.first_terms, axis=-1)


def bin_edges(rate: float, nfft: int) -> tuple[Floats, Floats]:
    """The lower and upper edges of a one-sided spectrum's bins, each centred on its frequency."""
    edges = (np.arange(nfft // 2 + 2) - 0.5) * rate / nfft
    return edges[:-1], edges[1:]


def _terms(
    first: NDArray[np.intp], stop: NDArray[np.intp], n_bins: int
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """Each term's bin and band, and each band's first term. An empty band gets one term."""
    counts = np.maximum(stop - first, 1)
    first_terms = np.cumsum(counts) - counts
    band = np.repeat(np.arange(len(counts)), counts)
    bins = np.arange(counts.sum()) - first_terms[band] + first[band]
    return np.clip(bins, 0, n_bins - 1), band, first_terms
