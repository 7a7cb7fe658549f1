"""The spectrum of a row's energy, in which every instant counts alike.

A Welch average weighs a pulse by where it falls in the windows, and misses one at the row's end.
"""

import numpy as np
from numpy.typing import NDArray

from depam_dask.dsp.rows import Rows
from depam_dask.dsp.welch import mean_density
from depam_dask.dsp.windows import ENERGY_TAPER, Windowing, taper_weights

# An abrupt cut would spread low frequencies over the high ones, which weighting then magnifies.
_FADE_SECONDS = 0.02
_FADE_SHARE = 1 / 200


def exposure_windowing(rate: int, row_length: int) -> Windowing:
    """Windows of a second, or of the row, whose squares add up to 1 at every sample."""
    hop = max(1, min(rate, row_length) // 2)
    return Windowing(2 * hop, hop, 2 * hop, ENERGY_TAPER)


def exposure_spectrum(rows: Rows, rate: int) -> NDArray[np.float64]:
    """``Σ x²/fs`` of the audio that is there, shared between bins: (row, bin)."""
    windowing = exposure_windowing(rate, rows.length)
    hop, n_windows = windowing.hop, -(-rows.length // windowing.hop) + 1
    # Zeros are right here: audio that is missing adds no energy.
    padded = np.zeros((len(rows.samples), (n_windows + 1) * hop), rows.samples.dtype)
    audio = padded[:, hop : hop + rows.length]
    np.subtract(rows.samples, rows.offsets[:, None], out=audio)
    faded = np.zeros(len(audio))
    for row, samples in enumerate(audio):
        holes = rows.holes.get(row, np.zeros((0, 2), int))
        for start, stop in holes:
            samples[start:stop] = 0
        for start, stop in np.concatenate([[0], holes.ravel(), [rows.length]]).reshape(-1, 2):
            faded[row] += _fade(samples[start:stop], rate)
    density = mean_density(Rows(padded, keep_dc=True), windowing, rate)
    made_up = rows.present / np.maximum(rows.present - faded, 1)
    return density * (n_windows / 2 * made_up)[:, None]


def _fade(samples: NDArray[np.floating], rate: int) -> int:
    """Fade both ends; how many samples' worth of a steady sound that takes away."""
    length = int(min(_FADE_SECONDS * rate, _FADE_SHARE * len(samples)))
    if length:
        taper = taper_weights(ENERGY_TAPER, 2 * length, samples.dtype)
        samples[:length] *= taper[:length]
        samples[-length:] *= taper[length:]
    return length
