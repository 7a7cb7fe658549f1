"""``depam run`` against the SciPy loop, and against the same transforms alone."""

import shutil
import sys
import timeit
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import mean, median

import numpy as np
import scipy.fft
import zarr

from benchmarks import scipy_loop
from benchmarks.processes import run_depam, run_process
from benchmarks.workloads import W3_FAST, WORKLOADS, Workload, make_noise
from depam_dask.dsp.rows import Rows
from depam_dask.dsp.welch import mean_density
from depam_dask.dsp.windows import Windowing

REPEATS = 3
LOADS = WORKLOADS | {"W3 at 256 kHz": W3_FAST}
UNCOMPILED = [
    *(sys.executable, "-c"),
    "import sys; sys.modules['depam_dask.dsp._loops'] = None\n"
    "from depam_dask.cli.main import main; main()",
]


def measure(folder: Path) -> dict:
    audio, figures = folder / "audio", {}
    for name, load in LOADS.items():
        make_noise(audio, load)
        ours, comparison = (
            against_scipy(audio, load)
            if name in WORKLOADS
            else (run_depam(audio, load).seconds, "")
        )
        kernel, library = transforms_alone(load)
        figures[name] = (
            f"{ours:.1f} s, {load.hours * 3600 / ours:,.0f}× real time; transforms alone "
            f"{kernel:.1f} s, share {kernel / ours:.0%}; scipy.fft alone {library:.1f} s"
        ) + comparison
        shutil.rmtree(audio)
    return figures


def against_scipy(audio: Path, load: Workload) -> tuple[float, str]:
    """Our seconds, and the comparison. A shared machine's speed drifts, so the two take turns."""
    output, settings = (
        audio.with_suffix(".npy"),
        [load.segment, load.window, load.overlap, load.taper],
    )
    loop = [sys.executable, scipy_loop.__file__, audio, output, *settings]
    ours, theirs = [run_depam(audio, load).seconds], []
    for _ in range(REPEATS):
        theirs.append(run_process(loop).seconds)
        ours.append(run_depam(audio, load).seconds)
    ratios = [time / mean(around) for time, around in zip(theirs, pairwise(ours), strict=True)]
    # A ratio means something only if both did the same work.
    spl = zarr.open_array(audio.with_suffix(".zarr") / "spl")[:, 0]
    np.testing.assert_allclose(spl, np.load(output)[:, 0], rtol=0, atol=1e-3)
    slower = run_depam(audio, load, program=UNCOMPILED).seconds
    return median(ours), (
        f"; SciPy loop {median(theirs):.1f} s, ratio {median(ratios):.1f} "
        f"({min(ratios):.1f} to {max(ratios):.1f}); with no compiler {slower:.1f} s"
    )


def transforms_alone(load: Workload) -> tuple[float, float]:
    """Seconds on two perfect cores, with the samples in memory: our kernel, and bare rfft."""
    windowings = [Windowing(load.window, load.window - load.overlap, load.window, (load.taper,))]
    if load.window < load.rate:
        windowings.append(Windowing(load.rate, load.rate // 2, load.rate, ("hann",)))
    samples = np.random.default_rng(0).standard_normal((1, load.segment * load.rate), np.float32)
    rows, kernel, library = Rows(samples, keep_dc=False), 0.0, 0.0
    for windowing in windowings:
        kernel += _best(partial(mean_density, rows, windowing, load.rate))
        batch = max(4, 2**16 // windowing.length)
        windows = samples[0, : batch * windowing.length].reshape(batch, -1)
        library += _best(partial(scipy.fft.rfft, windows)) * windowing.count(rows.length) / batch
    rows_per_core = load.hours * 3600 / load.segment / 2
    return kernel * rows_per_core, library * rows_per_core


def _best(action: partial) -> float:
    return min(timeit.repeat(action, number=1, repeat=20))
