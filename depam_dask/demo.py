"""A small made-up deployment whose content is known."""

import os
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from depam_dask.errors import InputError

RATE = 8000
SENSITIVITY = -170.0
TONE_HERTZ, TONE_LEVEL = 1000, 120.0
START = np.datetime64("2024-06-01T00:00:00")

_FILE_SECONDS = 600
_FILES = (0, 1, 2, 3, 4, 5, 8, 9, 10, 11)  # of twelve: 01:00 to 01:20 is a gap
_SHIP_NEAREST_SECONDS = 30 * 60
_TONE_FILE = 9

CONTENT = (
    "Two hours of 2024-06-01: a ship passes at 00:30, there is a gap from 01:00 to 01:20, and a "
    f"{TONE_HERTZ:g} Hz tone of {TONE_LEVEL:g} dB re 1 µPa sounds from 01:30 to 01:40."
)


def make_deployment(folder: str | os.PathLike[str]) -> Path:
    """Write the recordings, or find them there from an earlier time. No file is replaced."""
    folder = Path(folder)
    times = [(START + index * _FILE_SECONDS).item() for index in _FILES]
    paths = [folder / f"demo_{time:%Y%m%d_%H%M%S}.wav" for time in times]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if others := {p for p in folder.iterdir() if not p.name.startswith(".")} - set(paths):
            raise InputError(f"{min(others)} is not part of the demo. Choose an empty folder.")
        for index, path in zip(_FILES, paths, strict=True):
            if not path.exists():
                unfinished = folder / ".unfinished"
                samples = np.rint(_pressure(index).ravel() * 10 ** (SENSITIVITY / 20) * 2**15)
                soundfile.write(unfinished, samples.astype(np.int16), RATE, format="WAV")
                unfinished.replace(path)
    except (OSError, soundfile.SoundFileError) as error:
        raise InputError(
            f"The demo can't be written in {folder}: {error}. Choose another folder."
        ) from None
    return folder


def _pressure(index: int) -> NDArray[np.float64]:
    """One file's sound in µPa, as (second, sample)."""
    random = np.random.default_rng(index)
    seconds = index * _FILE_SECONDS + 0.5 + np.arange(_FILE_SECONDS)[:, None]
    wind = 1 + 0.3 * np.sin(2 * np.pi * seconds / 5400)
    sound = wind * _noise(random, level=100, corner=300, slope=1.7)
    distance = np.hypot(1, (seconds - _SHIP_NEAREST_SECONDS) / 100)
    if distance.min() < 20:
        engine = sum(_tone(47 * harmonic, 124 - 3 * harmonic) for harmonic in (1, 2, 3))
        sound += (_noise(random, level=126, corner=80, slope=2.4) + engine) / distance**1.5
    if index == _TONE_FILE:
        sound += _tone(TONE_HERTZ, TONE_LEVEL)
    return sound


def _tone(hertz: int, level: float) -> NDArray[np.float64]:
    """One second, which repeats."""
    return np.sqrt(2) * 10 ** (level / 20) * np.sin(2 * np.pi * hertz * np.arange(RATE) / RATE)


def _noise(
    random: np.random.Generator, level: float, corner: float, slope: float
) -> NDArray[np.float64]:
    """Noise that is flat up to `corner` and falls as ``f^−slope`` above it, a minute at a time."""
    frequency = np.fft.rfftfreq(60 * RATE, 1 / RATE)
    spectra = random.standard_normal((_FILE_SECONDS // 60, 2 * len(frequency))).view(complex)
    noise = np.fft.irfft(spectra * (1 + (frequency / corner) ** slope) ** -0.5)
    return (noise * (10 ** (level / 20) / noise.std())).reshape(_FILE_SECONDS, RATE)
