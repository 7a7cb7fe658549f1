"""Plain interleaved samples to ±1 floats, equal to libsndfile's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from depam_dask.dsp import compiled
from depam_dask.recordings.recording import PcmLayout


def decode_pcm(
    raw: NDArray[np.uint8],
    layout: PcmLayout,
    n_channels: int,
    channels: Sequence[int],
    out: NDArray[np.floating[Any]],
) -> None:
    """Fill `out`, of shape (len(channels), frames), from exactly that many frames in `raw`.

    Floats pass as they are, infinite or not.
    """
    common = layout.kind == "int" and layout.width in (2, 3) and not layout.big_endian
    if compiled.loops and common and out.dtype == np.float32:
        for row, channel in zip(out, channels, strict=True):
            compiled.loops.decode(raw, layout.width, n_channels, channel, row)
        return
    order = ">" if layout.big_endian else "<"
    samples = raw.reshape(-1, n_channels, layout.width)
    for row, channel in zip(out, channels, strict=True):
        if layout.width == 3:
            widened = np.zeros((len(samples), 4), np.uint8)
            widened[:, slice(0, 3) if layout.big_endian else slice(1, 4)] = samples[:, channel]
            values = widened.view(f"{order}i4")[:, 0]
        else:
            values = samples.view(f"{order}{layout.kind[0]}{layout.width}")[:, channel, 0]
        with np.errstate(over="ignore", invalid="ignore"):
            row[:] = values
        if layout.kind == "uint":
            row -= 128
        if layout.kind != "float":
            row *= 2.0 ** (1 - 8 * values.itemsize)
