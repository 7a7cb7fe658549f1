"""Time a whole process, and take its peak memory."""

import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.workloads import Workload

DEPAM = [sys.executable, "-m", "depam_dask"]

# A child's peak starts at its parent's size, so a small parent stands between it and us.
_MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process


def run_process(command: list) -> Usage:
    began = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-S", "-c", _MEASURED, *map(str, command)])
    unit = 1 if sys.platform == "darwin" else 1024
    return Usage(time.perf_counter() - began, int(peak) * unit / 1e6)


def run_depam(audio: Path, load: Workload, *flags: str, program: list = DEPAM) -> Usage:
    """``depam run`` into a new store beside the audio."""
    store = audio.with_suffix(".zarr")
    shutil.rmtree(store, ignore_errors=True)
    calibrated = [*load.flags.split(), "--sensitivity", "-170", *flags]
    return run_process([*program, "run", audio, "-o", store, *calibrated])
