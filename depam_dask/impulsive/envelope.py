"""One channel's audio in blocks of 20 ms: its slow baseline, and the power in each block."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from depam_dask.dsp import compiled
from depam_dask.dsp.products import small_product
from depam_dask.dsp.rows import run_edges

Floats = NDArray[np.float64]
Samples = NDArray[np.float32]

BLOCKS_A_SECOND = 50
_SIDE = 25  # blocks on each side of a point of the baseline
_BESIDE = 2  # blocks that lose their weight with a displaced one, which may be a zero crossing
BASELINE_REACH = 3 * _SIDE + 4  # two fits, and the weights between them
_SAMPLES_AT_ONCE = 2**17  # they stay in the cache from one pass to the next
_MOST_OFFSET = 1000  # times the power of the sound, which is then good to 0.002 dB
_PLACES = (np.arange(-_SIDE, _SIDE) + 0.5) / _SIDE
_MOMENTS = (1 - _PLACES**2) * _PLACES ** np.arange(5)[:, None]
_STIFFNESS = 1e-9  # decides a fit that has fewer than three blocks


def block_length(rate: int) -> int:
    """In samples."""
    return (rate + BLOCKS_A_SECOND // 2) // BLOCKS_A_SECOND


@dataclass(frozen=True, eq=False)
class Envelope:
    """Each value depends only on the samples near it, so any chunk gives the same."""

    blocks: Samples  # (block, sample), with NaN for missing audio
    baseline: Floats  # the DC offset and the swell, at each edge of a block
    power: Floats  # about each block's own mean, which evens out red noise; NaN with no audio
    energy: Floats  # Σx² about the baseline, of the samples that are there
    whole: NDArray[np.bool_]  # no sample of the block is missing

    @classmethod
    def of(cls, blocks: Samples) -> "Envelope":
        length, ramp = blocks.shape[1], _line(blocks.shape[1])[1]
        means, squares, tilts = _block_sums(blocks, ramp)
        whole = np.isfinite(squares)
        baseline = _baseline(means, whole)
        rise, middle = np.diff(baseline), (baseline[:-1] + baseline[1:]) / 2
        by_slope = rise**2 * np.square(ramp, dtype=float).sum() - 2 * rise * tilts
        energy = np.where(whole, squares + by_slope + length * (means - middle) ** 2, 0)
        squares += np.minimum(by_slope, 0)  # a pulse tilts the baseline in the quiet before it
        envelope = cls(blocks, baseline, np.where(whole, squares / length, np.nan), energy, whole)
        for first, stop in run_edges(~whole).tolist():
            for block in first + np.flatnonzero(np.isfinite(blocks[first:stop]).any(axis=1)):
                # Each side of a break has its own mean, since the swell may not join up there.
                samples = envelope.waveform(slice(block, block + 1))[0].astype(float)
                parts = [samples[a:b] for a, b in run_edges(np.isfinite(samples))]
                envelope.power[block] = sum(part.var() * len(part) for part in parts) / length
                energy[block] = sum(np.square(part).sum() for part in parts)
        return envelope

    @property
    def ramp(self) -> Samples:
        return _line(self.blocks.shape[1])[1]

    @cached_property
    def lines(self) -> Samples:
        """The middle and the rise of the baseline in each block."""
        edges = self.baseline
        return np.stack([(edges[:-1] + edges[1:]) / 2, np.diff(edges)], axis=1, dtype=np.float32)

    def waveform(self, blocks: slice, out: Samples | None = None) -> Samples:
        """These blocks, less the baseline."""
        baseline = small_product(self.lines[blocks], _line(self.blocks.shape[1]), out)
        return np.subtract(self.blocks[blocks], baseline, out=baseline)

    def some_blocks(self, indices: NDArray[np.intp]) -> Samples:
        """The same for scattered blocks. A matrix product rounds by how many there are."""
        middle, rise = self.lines[indices].T[..., None]
        baseline = rise * self.ramp
        baseline += middle
        return np.subtract(self.blocks[indices], baseline, out=baseline)


@lru_cache(maxsize=4)
def _line(length: int) -> Samples:
    """A constant, and a ramp that rises by 1 over a block."""
    return np.array([np.ones(length), np.arange(0.5, length) / length - 0.5], np.float32)


def _block_sums(blocks: Samples, ramp: Samples) -> Floats:
    """Each block's mean; and about that mean, Σx² and Σx·ramp."""
    if compiled.loops:
        sums = np.empty((len(blocks), 3))
        compiled.loops.sum_blocks(compiled.lanes, blocks, ramp, sums)
        return sums.T.copy()
    sums, step = np.empty((3, len(blocks))), max(1, _SAMPLES_AT_ONCE // len(ramp))
    with np.errstate(invalid="ignore"):
        for first in range(0, len(blocks), step):
            some, out = blocks[first : first + step], sums[:, first : first + step]
            _sum_about_mean(some, ramp, out)
            # Beside a large offset, float32 has lost the sound. Most audio needs no second pass.
            offset = np.flatnonzero(len(ramp) * out[0] ** 2 > _MOST_OFFSET * out[1])
            if len(offset):
                means, centred = out[0, offset].astype(np.float32), some[offset]
                centred -= means[:, None]
                out[:, offset] = _sum_about_mean(centred, ramp, out[:, offset])
                out[0, offset] += means
    return sums


def _sum_about_mean(blocks: Samples, ramp: Samples, out: Floats) -> Floats:
    out[0] = np.einsum("bs->b", blocks)
    out[0] /= len(ramp)
    out[1], out[2] = np.vecdot(blocks, blocks) - len(ramp) * out[0] ** 2, np.vecdot(blocks, ramp)
    return out


def _baseline(means: Floats, whole: NDArray[np.bool_]) -> Floats:
    """Fitted twice. The second fit gives little weight to blocks that a pulse has displaced."""
    means, weights = np.where(whole, means, 0), whole.astype(float)
    edges = _parabolas(means, weights)
    misses = np.where(whole, means - (edges[:-1] + edges[1:]) / 2, 0) ** 2
    # Uneven weights follow swell less well, so a steep baseline keeps them even.
    usual = _moments(misses + np.diff(edges) ** 2, 1)[0, 1:] / _MOMENTS[0].sum()
    padded = np.pad(misses, _BESIDE)
    worst = reduce(np.maximum, [padded[n:][: len(misses)] for n in range(2 * _BESIDE + 1)])
    trust = 1 / (1 + worst / (usual + np.finfo(float).tiny))
    return _parabolas(means, weights * trust * trust * trust)


def _parabolas(means: Floats, weights: Floats) -> Floats:
    """At each edge of a block, the value of the least-squares parabola through those around."""
    s0, s1, s2, s3, s4 = _moments(weights, 5)
    t0, t1, t2 = _moments(weights * means, 3)
    s11, s22 = s2 + _STIFFNESS * s0, s4 + _STIFFNESS * s0
    c0, c1, c2 = s11 * s22 - s3 * s3, s2 * s3 - s1 * s22, s1 * s3 - s11 * s2
    return (c0 * t0 + c1 * t1 + c2 * t2) / np.where(s0 > 0, c0 * s0 + c1 * s1 + c2 * s2, 1)


def _moments(values: Floats, count: int) -> Floats:
    padded = np.pad(values, _SIDE)
    if not compiled.loops:
        return np.einsum("eb,mb->me", sliding_window_view(padded, 2 * _SIDE), _MOMENTS[:count])
    moments = np.empty((count, len(values) + 1))
    for taps, out in zip(_MOMENTS, moments, strict=False):
        compiled.loops.correlate(compiled.lanes, padded, taps, out)
    return moments
