"""Peak memory of ``depam run`` on two workers, which are threads of its one process."""

import shutil
from dataclasses import replace
from pathlib import Path

from benchmarks.processes import run_depam
from benchmarks.workloads import W3_FAST, WORKLOADS, Workload, make_noise


def measure(folder: Path) -> dict:
    loads = {}
    for name, load in WORKLOADS.items():
        loads[f"{name}, 24 h"] = load
        loads[f"{name}, 240 h"] = replace(load, hours=240)
        loads[f"{name}, one 6 h file"] = replace(load, hours=6, file_seconds=6 * 3600)
    loads["256 kHz, 4 channels, 2 h"] = replace(W3_FAST, channels=4, hours=2, file_seconds=600)
    return {name: peak(folder / "audio", load) for name, load in loads.items()}


def peak(audio: Path, load: Workload) -> str:
    usage = run_depam(make_noise(audio, load), load, "--workers", "2")
    shutil.rmtree(audio)
    return f"{usage.megabytes:.0f} MB"
