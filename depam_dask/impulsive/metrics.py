"""The measures of each pulse, from its samples. Pressures are relative to full scale."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from depam_dask.dsp import compiled
from depam_dask.dsp.fft_plan import FftPlan, plan_fft
from depam_dask.dsp.room import aligned
from depam_dask.dsp.rows import Rows
from depam_dask.dsp.weighting import HEARING_GROUPS, auditory_weights
from depam_dask.dsp.welch import mean_density
from depam_dask.dsp.windows import Windowing
from depam_dask.impulsive.detection import Blocks, Extents
from depam_dask.impulsive.envelope import Envelope, Floats, Samples

_TAIL_SHARE = 1e-3  # of the energy, which is left out of the first transform
_MOST_LACKING = 5e-3  # of a weighted energy: 0.02 dB
_FADE = 4  # each end fades over a block divided by this; a cut would sound like a click
_SAMPLES_AT_ONCE = 2**20
_SHORTEST_TRANSFORM = 256

# Instants are in samples from the pulse's start, and energies are sums of squares.
MEASURES = np.dtype(
    [
        *((name, float) for name in ("t5", "t95", "energy", "noise")),
        ("shape", float, 3),  # the highest sample, the lowest, and the kurtosis
        ("weighted", float, len(HEARING_GROUPS)),
    ]
)


def measure_pulses(envelope: Envelope, extents: Extents, rate: int) -> NDArray[np.void]:
    """A record of `MEASURES` for each pulse. Missing samples add nothing."""
    first, stop, length = extents.first, extents.stop, envelope.blocks.shape[1]
    measures = np.zeros(len(first), MEASURES)
    if not len(first):
        return measures
    blocks = first[:, None] + np.arange((stop - first).max())
    energy, power = (
        np.where(blocks < stop[:, None], values.take(blocks, mode="clip"), 0)
        for values in (envelope.energy, np.fmax(envelope.power, 0))
    )
    reached = energy.cumsum(axis=1)
    measures["energy"] = reached[:, -1]
    measures["t5"], measures["t95"] = (_instants(envelope, first, reached, s) for s in (0.05, 0.95))
    measures["noise"] = extents.noise * (stop - first)

    bodies = np.minimum(_bodies(energy, power, length), stop - first)
    cores = np.stack([measures["t5"], measures["t95"] + 1], axis=1).astype(np.int64)
    cores = cores.clip(0, bodies[:, None] * length)
    weighted, measures["shape"] = _measure_runs(envelope, first, bodies, rate, cores)
    # A tail with little of the energy may have most of what a weighting keeps.
    tails = reached[:, -1] - reached[np.arange(len(first)), bodies - 1]
    if len(long := np.flatnonzero(tails > _MOST_LACKING * weighted.min(axis=1))):
        shared = (first + bodies - 1)[long]  # both parts fade within this block
        weighted[long] += _measure_runs(envelope, shared, stop[long] - shared, rate)[0]
        weighted[long] -= _measure_runs(envelope, shared, np.ones_like(shared), rate)[0]
    measures["weighted"] = weighted
    return measures


def _instants(envelope: Envelope, first: Blocks, reached: Floats, share: float) -> Floats:
    """When this share of the energy has arrived. A sample's energy is spread over its interval."""

    def crossing(sums: Floats, wanted: Floats) -> tuple[Blocks, Floats, Floats]:
        place, rows = (sums >= wanted[:, None]).argmax(axis=1), np.arange(len(sums))
        earlier = np.where(place > 0, sums[rows, place - 1], 0)
        return place, wanted - earlier, sums[rows, place] - earlier

    block, left, _ = crossing(reached, share * reached[:, -1])
    samples = envelope.some_blocks(first + block)
    if compiled.loops:
        compiled.loops.find_crossings(samples, left)
        return block * samples.shape[1] + left
    within = np.fmax(np.square(samples), 0).cumsum(axis=1, dtype=float)
    sample, left, own = crossing(within, np.minimum(left, within[:, -1]))  # they round differently
    return block * within.shape[1] + sample + left / own


def _bodies(energy: Floats, power: Floats, length: int) -> Blocks:
    """How many of each pulse's blocks are needed sample by sample. The rest is only summed."""
    needed = energy >= energy.max(axis=1, keepdims=True) / length  # they could hold the peak
    for values in (energy, power):  # the power leaves out low frequencies, as the weightings do
        tails = values[:, ::-1].cumsum(axis=1)[:, ::-1]
        needed |= tails > _TAIL_SHARE * tails[:, :1]
    return needed.shape[1] - needed[:, ::-1].argmax(axis=1) + 1  # and one to fade in


def _shape(pulse: Samples, core: Samples) -> tuple[float, float, float]:
    """The highest and lowest samples, and the kurtosis."""
    if np.isfinite(highest := pulse.max()) and np.isfinite(lowest := pulse.min()):
        return highest, lowest, _kurtosis(core)
    known = pulse[np.isfinite(pulse)]
    return known.max(initial=-np.inf), known.min(initial=np.inf), _kurtosis(core[np.isfinite(core)])


def _kurtosis(samples: Samples) -> float:
    squares = samples - np.einsum("s->", samples) / max(1, len(samples))
    total = float(np.vecdot(squares, squares))
    squares *= squares
    return len(samples) * float(np.vecdot(squares, squares)) / total**2 if total else np.nan


def _measure_runs(
    envelope: Envelope, first: Blocks, counts: Blocks, rate: int, cores: Blocks | int = 0
) -> tuple[Floats, Floats]:
    """The weighted energies of each run of blocks, from one transform, and its shape.

    A run's core is the start and stop of the samples that its kurtosis is of.
    """
    runs = np.empty((len(first), 4), np.int64)
    runs[:, 0], runs[:, 1], runs[:, 2:] = first, counts, cores
    energies, shapes = np.empty((len(runs), len(HEARING_GROUPS))), np.empty((len(runs), 3))
    lengths = _transform_lengths(counts * len(envelope.ramp))
    room = aligned(max(_SAMPLES_AT_ONCE, lengths.max()))
    for nfft in np.unique(lengths).tolist():
        alike, step = np.flatnonzero(lengths == nfft), max(1, _SAMPLES_AT_ONCE // nfft)
        for batch in np.split(alike, range(step, len(alike), step)):
            frames = room[: len(batch) * nfft].reshape(-1, nfft)
            shapes[batch] = _cut(envelope, runs[batch], frames)
            energies[batch] = _weighted_energies(frames, rate)
    return energies, shapes


def _cut(envelope: Envelope, runs: NDArray[np.int64], frames: Samples) -> Floats:
    """Put each run in a frame, less its baseline, faded and padded; and give its shape."""
    length, shapes = len(envelope.ramp), np.empty((len(runs), 3))
    fade = _fade(length // _FADE)
    if compiled.loops:
        parts = envelope.blocks, envelope.lines, envelope.ramp
        compiled.loops.cut_pulses(compiled.lanes, *parts, fade, runs, frames, shapes)
        if envelope.whole.all():
            return shapes
    for index, (first, count, start, stop) in enumerate(runs.tolist()):
        blocks = slice(first, first + count)
        if compiled.loops and False not in envelope.whole[blocks]:
            continue  # NumPy does those that have holes, or all
        samples, frames[index, count * length :] = frames[index, : count * length], 0
        envelope.waveform(blocks, samples.reshape(-1, length))
        shapes[index] = _shape(samples, samples[start:stop])
        samples[~np.isfinite(samples)] = 0
        samples[: len(fade)] *= fade
        samples[len(samples) - len(fade) :] *= fade[::-1]
    return shapes


def _weighted_energies(frames: Samples, rate: int) -> Floats:
    nfft = frames.shape[1]
    if plan := plan_fft(nfft, frames.dtype):
        return plan.weighted_energies(frames, _weights(nfft, rate, plan))
    density = mean_density(Rows(frames, keep_dc=True), Windowing(nfft, nfft, nfft, ("boxcar",)), 1)
    return np.vecdot(density.astype(np.float32)[:, None], _weights(nfft, rate))


def _transform_lengths(samples: Blocks) -> Blocks:
    """One of three to an octave, so that few tables are needed."""
    eighth = np.maximum(_SHORTEST_TRANSFORM, 1 << np.frexp(samples - 1)[1].astype(np.intp)) // 8
    return eighth * np.select([samples <= 5 * eighth, samples <= 6 * eighth], [5, 6], 8)


@lru_cache(maxsize=16)
def _weights(nfft: int, rate: int, plan: FftPlan | None = None) -> Samples:
    frequency = np.arange(nfft // 2 + 1) * rate / nfft
    weights = np.array([auditory_weights(frequency, group) for group in HEARING_GROUPS], np.float32)
    return plan.arranged(weights) if plan else weights


@lru_cache(maxsize=4)
def _fade(length: int) -> Samples:
    return (np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length) ** 2).astype(np.float32)
