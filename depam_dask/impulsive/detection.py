"""Which blocks of an envelope are pulses. docs/pulses.md has these rules in words.

Lengths are in blocks of 20 ms, and levels are in dB. The arrays of two dimensions hold, for each
candidate, the blocks on one side of its top, the nearest first, or those `_around` it.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from depam_dask.dsp.levels import to_level
from depam_dask.impulsive.envelope import BASELINE_REACH, Envelope, Floats

Blocks = NDArray[np.intp]
Flags = NDArray[np.bool_]

_NEAR = 12  # arrivals this close are one pulse, and a quiet time this long ends it
_RISE, _FALL = 100, 500  # the most of a pulse before and after its top
_SIDE, _LEAST_SIDE = 500, 100  # of the background
_QUIET_SHARE = 0.1  # of the time, in which the level is below the background
_LEAST_QUIET = 3  # above the background
_DEPTH = 80  # below its top, a pulse has no energy that counts, even with a weighting
_SHALLOW = 25  # a pulse that ends less far below its top may still reverberate
_LAG = 3  # levels this far apart share no sample
_CHANCE_PER_ROUGHNESS, _CHANCE_PER_SPREAD, _MOST_CHANCE = 4, 3, 25
_REVERBERANT = 5  # the least spread of a background that is no plain noise
_NEAR_TOP = 6
_ECHO_BELOW, _ECHO_DIP = 10, 20

# What decides a pulse: the audio around it, and around the pulses before and after it.
_AROUND = _SIDE + _LAG + 1 + BASELINE_REACH
REACH = _FALL + _RISE + _AROUND, _FALL + 2 * _RISE + _AROUND


class Extents(NamedTuple):
    """Each pulse's first block, its loudest, and the block after its last."""

    first: Blocks
    top: Blocks
    stop: Blocks
    noise: Floats  # the energy of a block in the quiet times around it, at all frequencies


def find_extents(envelope: Envelope, threshold: float, floor: float) -> tuple[Extents, Blocks]:
    """The pulses, and the tops of the sounds between them that were only too weak.

    A power under `floor` is rounding.
    """
    heard = np.isfinite(envelope.power)
    level = to_level(np.maximum(_with_neighbours(np.where(heard, envelope.power, 0)) / 3, floor))
    level = level.astype(np.float32)
    known = np.where(_with_neighbours(envelope.whole.astype(int)) == 3, level, np.nan)
    top = _candidates(np.where(heard, level, -np.inf), level, threshold / 2, to_level(floor))

    height, roughness = level[top], _roughness(known)
    around = _around(known, top, _SIDE)
    background, spread = _background(around)
    chance = _chance(roughness, top, _SIDE)
    needed = np.maximum(threshold / 2, chance)
    # A wide spread is the reverberation of the pulses themselves, or else a tone that fades.
    if_sudden = np.where(spread >= _REVERBERANT, threshold / 2, threshold)
    if_gradual = np.maximum(threshold, np.minimum(_CHANCE_PER_SPREAD * spread, _MOST_CHANCE))
    least = np.maximum(
        chance, np.where(_is_sudden(level, top, threshold * 0.4), if_sudden, if_gradual)
    )

    # The reverberation of a narrow band is rough, however smooth the background is.
    apart = np.maximum(needed, _chance(roughness, top, _RISE // 2))
    alone = height - background >= needed
    for reach in (-_RISE, _FALL):
        alone &= _stands_out(level, known, top, reach, needed, apart)
    kept = alone & (height - background >= least)
    weak, top, background = top[alone & ~kept], top[kept], background[kept]

    quiet = background + np.maximum(_LEAST_QUIET, chance[kept] / 2)
    first, stop = _limits(level, top, np.maximum(quiet, height[kept] - _DEPTH), background)
    is_quiet = around[kept] <= quiet[:, None]
    noise = np.where(is_quiet, _around(envelope.energy, top, _SIDE), 0).sum(axis=1)
    noise /= np.count_nonzero(is_quiet, axis=1)
    between = first.searchsorted(weak, "right") == stop.searchsorted(weak, "right")
    return Extents(first, top, stop, noise), weak[between]


def _candidates(heard: Floats, level: Floats, rise: float, silence: float) -> Blocks:
    """The blocks that are the loudest near them, and far enough above some block before them."""
    before, after = np.full((2, len(heard)), -np.inf, heard.dtype)
    for step in range(1, _NEAR + 1):
        np.maximum(before[step:], heard[:-step], out=before[step:])
        np.maximum(after[:-step], heard[step:], out=after[:-step])
    top = np.flatnonzero((heard > before) & (heard >= after))
    return top[level[top] - _side(level, top, -_RISE, silence).min(axis=1) >= rise]


def _background(around: Floats) -> tuple[Floats, Floats]:
    """That of the louder side, so that a step in the noise is no pulse; and its spread."""
    background, median = _quantiles(around, _QUIET_SHARE, 0.5)
    spread = median - background
    for side in np.hsplit(around, 2):
        enough = np.isfinite(side).sum(axis=1) >= _LEAST_SIDE // 2
        own, median = np.where(enough, _quantiles(side, _QUIET_SHARE, 0.5), np.nan)
        background, spread = np.fmax(background, own), np.fmax(spread, median - own)
    return background, spread


def _is_sudden(level: Floats, top: Blocks, jump: float) -> Flags:
    """Whether the level jumps to near its top, from more than a brief dip."""
    before = _side(level, top + 1, -_RISE // 2)
    later = before[:, : -3 * _LAG]
    earlier = np.max([before[:, lags * _LAG :][:, : later.shape[1]] for lags in (1, 2, 3)], axis=0)
    return ((later >= before[:, :1] - _NEAR_TOP) & (later - earlier >= jump)).any(axis=1)


def _roughness(known: Floats) -> Floats:
    """How far each level is from a straight line. Where it rises, a pulse may be the cause."""
    padded = np.pad(known, _LAG, constant_values=np.nan)
    earlier, later = padded[: -2 * _LAG], padded[2 * _LAG :]
    return np.where(later <= earlier, abs(earlier - 2 * known + later), np.nan)


def _chance(roughness: Floats, top: Blocks, reach: int) -> Floats:
    """How far steady noise can rise above its background: farther, the narrower its band."""
    around = _around(roughness, top, reach)
    return np.minimum(_CHANCE_PER_ROUGHNESS * np.nan_to_num(*_quantiles(around, 0.5)), _MOST_CHANCE)


def _stands_out(
    level: Floats, known: Floats, top: Blocks, reach: int, needed: Floats, apart: Floats
) -> Flags:
    """Whether the level falls far enough on one side, before anything louder."""
    height, side, sure = level[top], _side(level, top, reach), _side(known, top, reach)
    louder = side >= height[:, None] if reach < 0 else side > height[:, None]
    nothing_louder = ~louder.any(axis=1)
    between = (
        np.arange(abs(reach)) < np.where(nothing_louder, abs(reach), louder.argmax(axis=1))[:, None]
    )
    dip = height - np.fmin.reduce(sure, axis=1, where=between, initial=np.inf)
    is_echo = np.fmax.reduce(side[:, :_RISE], axis=1) >= height + _ECHO_BELOW
    separate = dip >= np.maximum(apart, _ECHO_DIP * is_echo)
    return np.where(nothing_louder, (dip >= needed) | np.isnan(sure).any(axis=1), separate)


def _limits(level: Floats, top: Blocks, quiet: Floats, background: Floats) -> tuple[Blocks, Blocks]:
    """From quiet to quiet. With little quiet between two pulses, one ends as the next rises."""
    before, after = _side(level, top, -_RISE, -np.inf), _side(level, top, _FALL, -np.inf)
    room = np.minimum(np.diff(top, prepend=-_FALL) - 1, _RISE)
    valley = before.min(axis=1, where=np.arange(_RISE) < room[:, None], initial=np.inf)
    foot = np.maximum(quiet, (2 * np.maximum(valley, background) + level[top]) / 3)
    lead = _until_quiet(low := before <= foot[:, None])
    first = top - np.where(lead < room, lead, low.argmax(axis=1))

    # If the noise steps up under the tail, the tail ends in the new noise.
    least_to_come = np.minimum.accumulate(after[:, ::-1], axis=1)[:, ::-1]
    stop = top + 1 + _until_quiet(after <= np.maximum(quiet[:, None], least_to_come + _LEAST_QUIET))
    pause = first[1:] - stop[:-1]
    reverberant = (level[top] - quiet < _SHALLOW)[:-1] & (2 * pause < (stop - first)[:-1])
    stop[:-1] += np.where(reverberant & (pause < _RISE), pause, np.minimum(pause, 0))
    return first, stop


def _until_quiet(quiet: Flags) -> Blocks:
    """How many blocks come before the first long quiet time; all of them, if there is none."""
    counts = np.cumsum(np.pad(quiet, ((0, 0), (1, _NEAR)), constant_values=True), 1, np.int16)
    return (counts[:, _NEAR:] - counts[:, :-_NEAR] == _NEAR).argmax(axis=1)


def _side(values: Floats, top: Blocks, reach: int, beyond: float = np.nan) -> Floats:
    """The `reach` values after each top, or before it if that is negative."""
    windows = sliding_window_view(_padded(values, abs(reach), beyond), abs(reach))
    return windows[top + reach + 1] if reach > 0 else windows[top][:, ::-1]


def _around(values: Floats, top: Blocks, reach: int) -> Floats:
    """The values at an odd distance from each top, up to an even `reach`, in the order of time."""
    windows = sliding_window_view(_padded(values, reach, np.nan), 2 * reach)
    return windows[top, 1::2]  # the levels overlap, so half of them are enough


def _padded(values: Floats, count: int, beyond: float) -> Floats:
    ends = np.full(count, beyond, values.dtype)  # np.pad is several times slower
    return np.concatenate([ends, values, ends])


def _quantiles(values: Floats, *shares: float) -> Floats:
    """Of each row, without its NaN. np.nanquantile would loop over the rows in Python."""
    places = np.multiply.outer(shares, np.isfinite(values).sum(axis=1)).astype(int)
    return np.sort(values, axis=1)[np.arange(len(values)), places]


def _with_neighbours(values: NDArray) -> NDArray:
    padded = np.pad(values, 1)
    return padded[:-2] + values + padded[2:]
