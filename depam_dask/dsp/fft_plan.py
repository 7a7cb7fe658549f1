"""The tables that drive the compiled transform; ``native/transform.h`` explains the method."""

from enum import IntEnum
from functools import cached_property, lru_cache
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from depam_dask.dsp import compiled
from depam_dask.dsp.fft_shape import Shape, best_shape
from depam_dask.dsp.room import aligned
from depam_dask.dsp.rows import Rows
from depam_dask.dsp.windows import Windowing

Singles = NDArray[np.float32]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class Kind(IntEnum):
    """What is made of a row's windows."""

    SUM = 0  # of their one-sided power
    MEDIAN = 1  # the same
    HARTLEY = 2  # of the first alone
    CONVOLUTION = 3
    WEIGHTED = 4  # sums of the power of the first alone


def plan_fft(nfft: int, dtype: np.dtype, paired: bool = False) -> "FftPlan | None":
    """None where the twin has to do the work."""
    if compiled.loops and dtype == np.float32 and (shape := best_shape(nfft, paired)):
        return _plan(shape, min(compiled.lanes, shape.most_lanes))
    return None


class FftPlan:
    """The fields of ``Plan`` in loops.h."""

    def __init__(self, shape: Shape, lanes: int) -> None:
        self.shape, self.lanes, self.nfft = shape, lanes, shape.height * shape.width
        # The rows in groups, as (group, 1, lane). Those that fill the last group are not used.
        rows = np.arange(shape.rows + -shape.rows % lanes).reshape(-1, 1, lanes)
        mirrored = np.concatenate([rows, -rows], axis=1) % shape.height
        down = _twiddles(shape.down, 0, 1)[shape.down[0] - 1 :]  # the first pass has none
        across = _twiddles(shape.across, rows, shape.height)
        self.size = rows.size * shape.width
        self._tables = (
            *(shape.paired, shape.height, shape.width, self.size),
            *(bytes(shape.down), bytes(shape.across)),
            down.astype(np.complex64),
            _aligned_copy(np.stack([across.real, across.imag], axis=2)),
            _places_after(shape.down)[mirrored].astype(np.int32),
        )

    def power(
        self, kind: Kind, rows: Rows, usable: Flags, windowing: Windowing, scales: Floats
    ) -> Floats:
        """Of each row's usable windows, times its scale, as (row, bin). NaN if it has none."""
        out = np.empty((len(usable), windowing.bins))
        taper = _arranged_taper(windowing, self.shape, self.lanes)
        windows = taper, windowing.length, windowing.hop, 0 if rows.holes else rows.length
        self._run(kind, rows.samples, (rows.offsets, usable, scales), windows, b"", out)
        out[~usable.any(axis=1)] = np.nan
        return out

    def hartley(self, samples: NDArray[np.floating]) -> Singles:
        """Of each row, which has the plan's length."""
        return self._of_whole_rows(Kind.HARTLEY, samples, np.empty(samples.shape, np.float32))

    def weighted_energies(self, samples: Singles, arranged: Singles) -> Floats:
        """Σx² of each row of the plan's length, under each of the `arranged` weights."""
        assert arranged.shape[1] == self.size
        sums = np.empty((len(samples), len(arranged), self.size // self.shape.width), np.float32)
        self._of_whole_rows(Kind.WEIGHTED, samples, sums, arranged)
        return sums[..., : self.shape.rows].astype(float).sum(axis=2)

    def arranged(self, weights: Singles) -> Singles:
        """Weights of power, as (weighting, bin), in the order of a plan that is not paired."""
        arranged = np.zeros((len(weights), self.size), np.float32)
        mirrored = 2 * np.arange(weights.shape[1]) % self.nfft > 0
        arranged[:, self._power_places] = weights * (1 + mirrored) / self.nfft
        return _aligned_copy(arranged).reshape(arranged.shape)

    def _of_whole_rows(
        self, kind: Kind, samples: NDArray[np.floating], out: Singles, gains: Any = b""
    ) -> Singles:
        windows = self._no_taper, self.nfft, self.nfft, 0
        self._run(kind, samples, _plain_rows(len(samples)), windows, gains, out)
        return out

    def convolve(self, samples: Singles, spectrum: Singles, hop: int, out: Singles) -> None:
        """See convolve.h. The plan is paired, and `hop` is a multiple of the lanes."""
        assert (self.shape.paired, self.shape.height % self.lanes, hop % self.lanes) == (True, 0, 0)
        assert self.nfft.bit_count() == 1
        assert len(out) == len(samples) - self.nfft + hop
        blocks = self._no_taper, self.nfft, hop, len(samples)
        self._run(Kind.CONVOLUTION, samples, _plain_rows(1), blocks, spectrum, out)

    def _run(
        self,
        kind: Kind,
        samples: NDArray[np.floating],
        rows: tuple[NDArray[np.floating], Flags, Floats],  # offsets, usable windows, and scales
        windows: tuple[Singles, int, int, int],  # the taper, length, hop and finite of `Windows`
        gains: Any,
        out: NDArray[np.floating],
    ) -> None:
        assert compiled.loops
        two_sided = kind in (Kind.HARTLEY, Kind.CONVOLUTION)
        places = self._hartley_places if two_sided else self._power_places
        compiled.loops.run_plan(
            self.lanes, kind, *self._tables, places, samples, *rows, *windows, gains, out
        )

    @cached_property
    def _no_taper(self) -> Singles:
        whole = Windowing(self.nfft, self.nfft, self.nfft, ("boxcar",))
        return _arranged_taper(whole, self.shape, self.lanes)

    @cached_property
    def _power_places(self) -> NDArray[np.int32]:
        count = self.nfft + 1 if self.shape.paired else self.nfft // 2 + 1
        vector, lane, _ = self._places(np.arange(count) % self.nfft)
        return (vector * self.lanes + lane).astype(np.int32)

    @cached_property
    def _hartley_places(self) -> NDArray[np.int32]:
        vector, lane, mirrored = self._places(np.arange(self.nfft))
        return ((2 * vector + mirrored) * self.lanes + lane).astype(np.int32)

    def _places(self, frequency: NDArray[np.intp]) -> tuple[Any, Any, Any]:
        """The vector and lane that hold each frequency, and whether they hold its mirror image."""
        shape = self.shape
        mirrored = frequency % shape.height >= shape.rows
        column, row = np.divmod(np.where(mirrored, self.nfft - frequency, frequency), shape.height)
        group, lane = np.divmod(row, self.lanes)
        return group * shape.width + _places_after(shape.across)[column], lane, mirrored


_plan = lru_cache(maxsize=16)(FftPlan)


@lru_cache(maxsize=16)
def _plain_rows(count: int) -> tuple[Singles, Flags, Floats]:
    return np.zeros(count, np.float32), np.ones(count, bool), np.ones(count)


def _aligned_copy(values: NDArray[np.floating]) -> Singles:
    copy = aligned(values.size)
    copy.reshape(values.shape)[:] = values
    return copy


@lru_cache(maxsize=16)
def _arranged_taper(windowing: Windowing, shape: Shape, lanes: int) -> Singles:
    """In the order of its use: (group of columns, butterfly, input, real or imaginary, lane)."""
    taper = np.pad(windowing.weights(np.float32), (0, windowing.nfft - windowing.length))
    taper /= 1 if shape.paired else 2  # separating two columns doubles them
    firsts = np.minimum(np.arange(0, shape.columns, lanes), shape.columns - lanes)
    columns = firsts[:, None, None] + [[0], [shape.width - shape.columns]] + np.arange(lanes)
    arranged = taper.reshape(shape.down[0], -1, shape.width)[..., columns]
    return _aligned_copy(arranged.swapaxes(0, 2))


def _twiddles(radices: tuple[int, ...], rows: Any, height: int) -> NDArray[np.complex128]:
    """For each pass, each block and each input but the first, as (group, factor, lane).

    A block holds the frequencies that have one remainder. The earlier passes, and before them the
    transform down the columns, have found its lowest digits.
    """
    tables = []
    for done, radix in enumerate(radices):
        remainders = np.argsort(_places_after(radices[:done]))
        inputs = np.tile(np.arange(1, radix), len(remainders))[:, None]
        exponents = (rows + height * remainders.repeat(radix - 1)[:, None]) * inputs
        tables.append(np.exp(-2j * np.pi * exponents / (height * len(remainders) * radix)))
    return np.concatenate(tables, axis=-2)


def _places_after(radices: tuple[int, ...]) -> NDArray[np.intp]:
    """Where passes of these radices leave each frequency: at its digits in reverse."""
    return np.arange(prod(radices)).reshape(radices).T.ravel()
