"""The tables that drive the compiled transform; ``native/fft.h`` explains the method."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LANES = 8
_RADICES = (7, 5, 3, 4, 2)
_VECTORS_IN_CACHE = 400  # of 64 bytes each, in a 32 kB first-level cache


class FftPlan(NamedTuple):
    """The fields of ``Plan`` in fft.h."""

    passes: NDArray[np.int64]
    twiddles: NDArray[np.float32]
    lane_twiddles: NDArray[np.float32]
    place_of: NDArray[np.int32]

    def scratch(self) -> NDArray[np.float32]:
        """Room for one complex transform and its running power, plus slack to align them."""
        return np.zeros(3 * (len(self.place_of) + LANES**2) + 16, np.float32)


@lru_cache(maxsize=8)
def plan_fft(nfft: int) -> FftPlan | None:
    """The plan, or None unless `nfft` is 8 times a product of 2, 3, 5 and 7."""
    vectors, left_over = divmod(nfft, LANES)
    radices = None if left_over else _factorise(vectors)
    if radices is None:
        return None

    tables, stages, length = [np.zeros(0, complex)], [], vectors
    for radix in radices:
        stride = length // radix
        stages.append((radix, stride, 2 * sum(map(len, tables))))
        tables.append(_roots(np.outer(np.arange(stride), np.arange(1, radix)), length).ravel())
        length = stride

    # The frequency that each vector holds after the passes.
    order = np.zeros(1, int)
    for radix in reversed(radices):
        order = np.add.outer(np.arange(radix), radix * order).ravel()
    groups = np.pad(order, (0, -vectors % LANES)).reshape(-1, 1, LANES)
    lane = np.arange(LANES)[:, None]
    across = _roots(groups * lane[1:], nfft)
    padding = (np.arange(groups.size) >= vectors).reshape(groups.shape)
    frequency = np.where(padding, nfft, groups + vectors * lane).ravel()
    place_of = np.empty(nfft + 1, np.int32)
    place_of[frequency] = np.arange(len(frequency))
    return FftPlan(
        passes=np.array(list(_passes(stages, 0, vectors)), np.int64),
        twiddles=np.concatenate(tables).astype(np.complex64).view(np.float32),
        lane_twiddles=np.stack([across.real, across.imag], axis=2).astype(np.float32),
        place_of=place_of[:nfft],
    )


def _factorise(length: int) -> list[int] | None:
    radices = []
    for radix in _RADICES:
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    if radices[-2:] == [4, 2]:
        radices[-2:] = [8]
    return radices if length == 1 else None


def _roots(exponents: NDArray[np.integer], length: int) -> NDArray[np.complex128]:
    return np.exp(-2j * np.pi * exponents / length)


def _passes(
    stages: list[tuple[int, int, int]], first: int, length: int
) -> Iterator[tuple[int, int, int, int, int]]:
    """Go depth first until a block fits the cache, then finish it stage by stage."""
    if length <= _VECTORS_IN_CACHE:
        for radix, stride, twiddle in stages:
            yield first, length // (radix * stride), radix, stride, twiddle
        return
    radix, stride, twiddle = stages[0]
    yield first, 1, radix, stride, twiddle
    for block in range(radix):
        yield from _passes(stages[1:], first + block * stride, stride)
