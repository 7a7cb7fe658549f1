"""Our transform, taper and power included, beside the bare transforms of MKL and SciPy.

MKL is installed in an environment of its own. It is the outside limit, and no dependency. It is
timed on real windows, and on pairs of them as complex numbers, and the quicker way counts.
"""

import ctypes
import os
import platform
import subprocess
import time
import venv
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft

from depam_dask.dsp import compiled
from depam_dask.dsp.room import aligned
from depam_dask.dsp.rows import Rows
from depam_dask.dsp.welch import mean_density
from depam_dask.dsp.windows import Windowing

MKL = "mkl==2026.2.2"
LENGTHS = (256, 4096, 22050, 32768, 44100, 48000, 62500, 156250, 256000)
ROW = 60 * 48000  # we read a whole row, at 50% overlap
BATCH = 2**15  # the others transform the same samples again and again, from the cache
REPEATS = 15

# From mkl_dfti.h.
_COMPLEX, _REAL, _NOT_IN_PLACE, _COMPLEX_COMPLEX = 32, 33, 44, 39
_COUNT, _STORAGE, _PLACEMENT, _INPUT_DISTANCE, _OUTPUT_DISTANCE = 7, 10, 11, 14, 15


def measure(folder: Path) -> dict:
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return {"left out": "this needs MKL for Linux on x86-64"}
    venv.create(folder, with_pip=True)
    subprocess.run([folder / "bin/python", "-m", "pip", "install", "-qq", MKL], check=True)
    return compare(min(folder.glob("lib/libmkl_rt.so*")))


def compare(library: Path) -> dict:
    os.environ["MKL_THREADING_LAYER"] = "SEQUENTIAL"
    mkl, figures = ctypes.CDLL(str(library)), {"vectors": f"{compiled.lanes} floats"}
    samples = aligned(ROW)
    samples[:] = np.random.default_rng(0).standard_normal(ROW)
    for length in LENGTHS:
        windowing = Windowing(length, length // 2, length, ("hann",))
        windows = samples[: max(1, BATCH // length) * length].reshape(-1, length)
        pairs = samples[: 2 * windows.size].view(np.complex64).reshape(-1, length)
        four = samples[: max(4, len(windows)) * length].reshape(-1, length)  # fills SciPy's vectors
        ways = [
            (partial(mean_density, Rows(samples[None], False), windowing, 1), windowing.count(ROW)),
            (partial(scipy.fft.rfft, four), len(four)),
            (_mkl_transform(mkl, windows), len(windows)),
            (_mkl_transform(mkl, pairs), 2 * len(pairs)),
        ]
        times = [[_microseconds(*way, 2 * ROW // length) for way in ways] for _ in range(REPEATS)]
        ours, library_time, *real_or_paired = np.min(times, axis=0)
        limit = min(real_or_paired)
        figures[f"{length} points"] = (
            f"{ours:.2f} µs a window; MKL {limit:.2f}, so we reach {limit / ours:.0%} of its "
            f"speed; scipy.fft {library_time:.2f}"
        )
    return figures


def _microseconds(action: Callable, windows: int, wanted: int) -> float:
    calls, began = max(1, wanted // windows), time.thread_time()
    for _ in range(calls):
        action()
    return (time.thread_time() - began) / (calls * windows) * 1e6


def _mkl_transform(mkl: ctypes.CDLL, windows: np.ndarray) -> Callable:
    (count, length), plan = windows.shape, ctypes.c_void_p()
    domain, bins = (_REAL, length // 2 + 1) if np.isrealobj(windows) else (_COMPLEX, length)
    spectra = aligned(count * bins, np.complex64).reshape(count, bins)
    settings = {_PLACEMENT: _NOT_IN_PLACE, _STORAGE: _COMPLEX_COMPLEX, _COUNT: count}
    settings |= {_INPUT_DISTANCE: length, _OUTPUT_DISTANCE: bins}
    assert not mkl.DftiCreateDescriptor_s_1d(ctypes.byref(plan), domain, ctypes.c_long(length))
    for setting, value in settings.items():
        assert not mkl.DftiSetValue(plan, setting, ctypes.c_long(value))
    assert not mkl.DftiCommitDescriptor(plan)
    pointers = (array.ctypes.data_as(ctypes.c_void_p) for array in (windows, spectra))
    transform = partial(mkl.DftiComputeForward, plan, *pointers)
    assert not transform()
    np.testing.assert_allclose(spectra, scipy.fft.fft(windows)[:, :bins], atol=1e-5 * length**0.5)
    return transform
