"""Compare two builds of the C modules: `results.py save FOLDER`, then `results.py compare FOLDER`.

The folder also holds the recordings, so both read the same bytes. tests/ must be on the path.
"""

import platform
import random
import sys
import warnings
from pathlib import Path

import numpy as np
from made_files import NAME, catalog, put, read
from made_flac import flac
from made_sud import sud
from signals import noise, record

import depam_dask as depam
from depam_dask.dsp import compiled
from depam_dask.dsp.convolution import hartley
from depam_dask.dsp.long_filter import PlainFilter
from depam_dask.dsp.rows import Rows
from depam_dask.dsp.welch import mean_density, median_density
from depam_dask.dsp.windows import Windowing

FEATURES = ["psd", "tol", "hmd", "spl", "leq", "peak", "kurtosis", "sel_weighted"]
LEVEL_TOLERANCE = 1e-4  # dB. NumPy's logarithm, for one, rounds differently on each processor.


def make_recordings(folder):
    for bits in (8, 12, 16, 20, 24, 32):
        for channels in (1, 2, 5):
            sizes = [256] * (36 // channels) + [33]
            _, start, packets = flac(bits, channels, sizes, random.Random(bits * channels))
            put(folder / f"FLAC {bits} {channels}", f"{NAME}.flac", start + b"".join(packets))
    for channels in (1, 2):
        every_loudness = np.geomspace(1, 2**15, 8000)[:, None] * noise(4, 2000, channels, rms=0.2)
        put(folder / f"X3 {channels}", f"{NAME}.sud", sud(every_loudness.astype("<i2")))
        for bits in (16, 24):
            samples = np.random.default_rng(bits).uniform(-1, 1, (1001, channels))
            record(folder / f"PCM {bits} {channels}", samples, subtype=f"PCM_{bits}")
    record(folder / "run", noise(6, 8000), rate=8000, suffix="flac")


def uniform(*shape):
    return (np.random.default_rng(0).integers(-(2**22), 2**23, shape) / 2**23).astype("f4")


def exact_results(folder):
    for nfft in (256, 1000, 2401, 4096, 6561, 11025, 22050, 44100, 48000, 62500):
        samples = uniform(2, 5 * nfft)
        samples[1, nfft : nfft + 3] = np.nan
        # No taper, because NumPy's cosine would bring its own rounding into the scale.
        for length, hop in ((nfft, nfft // 2), (nfft - 5, nfft)):
            rows, windows = Rows(samples, keep_dc=False), Windowing(length, hop, nfft, ("boxcar",))
            yield f"mean spectrum {length}", mean_density(rows, windows, 1)
            yield f"median spectrum {length}", median_density(rows, windows, 1)
    for length in (32, 1120, 24000):
        yield f"Hartley {length}", hartley(uniform(2, length))
    for taps in (2, 500):
        filtered = np.zeros(20_001, np.float32)
        PlainFilter.of(uniform(taps).astype(float)).fill(uniform(150_000), filtered)
        yield f"filter {taps}", filtered
    for length in (1, 31, 512, 513, 100_001):
        yield f"waveform {length}", Rows(uniform(3, length), False).sums(4, 0.5).view("f8")
    for one in sorted(folder.glob("* *")):
        (recording,) = catalog(one).recordings
        for dtype in ("float32", "float64"):
            samples, problems = read(recording, dtype=dtype)
            assert not problems, problems
            yield f"{one.name} {dtype}", samples


def levels(folder):
    store = folder / f"{platform.machine()}.zarr"
    settings = {"segment": 2, "features": FEATURES, "workers": 1, "overwrite": True, "quiet": True}
    cube = depam.run(folder / "run", store, **settings)
    return {name: cube[name].values for name in FEATURES}


def main(action, folder):
    assert all([compiled.loops, compiled.x3, compiled.flac]), "a C module was not built"
    warnings.simplefilter("ignore", depam.DepamWarning)
    if action == "save":
        make_recordings(folder)
    exact, close = dict(exact_results(folder)), levels(folder)
    if action == "save":
        return np.savez(folder / "results.npz", **exact, **close)
    saved = np.load(folder / "results.npz")
    assert set(saved) == {*exact, *close}
    for name, values in exact.items():
        assert np.isfinite(values).all(), name
        np.testing.assert_array_equal(values, saved[name], name, strict=True)
    for name, values in close.items():
        np.testing.assert_allclose(values, saved[name], 0, LEVEL_TOLERANCE, err_msg=name)
    worst = max(np.nanmax(np.abs(values - saved[name])) for name, values in close.items())
    print(f"{len(exact)} results are equal, and a run's levels are within {worst:.1g} dB.")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
