"""W3 on one core: pypam and uwacan, each installed in an environment of its own, and depam."""

import os
import subprocess
import venv
from pathlib import Path

from benchmarks import peer_runs
from benchmarks.processes import run_depam
from benchmarks.workloads import W3, make_noise

PEERS = {"pypam": "lifewatch-pypam==1.0.0", "uwacan": "uwacan==2.4.0"}


def measure(folder: Path) -> dict:
    audio, figures = make_noise(folder / "audio", W3), {}
    cores = os.sched_getaffinity(0)
    for peer, requirement in PEERS.items():
        venv.create(folder / peer, with_pip=True)
        python = folder / peer / "bin/python"
        subprocess.run([python, "-m", "pip", "install", "-qq", requirement], check=True)
    os.sched_setaffinity(0, {min(cores)})
    try:
        ours = W3.samples / run_depam(audio, W3).seconds / 1e6
        figures["depam, whole process"] = f"{ours:.0f} million samples a second"
        for peer, requirement in PEERS.items():
            command = [
                folder / peer / "bin/python",
                "-I",
                peer_runs.__file__,
                peer,
                min(audio.iterdir()),
            ]
            seconds, minutes = map(float, subprocess.check_output(command).split()[-2:])
            if minutes < W3.file_seconds // 60 - 1:  # pypam leaves out the last one
                raise RuntimeError(f"{peer} gave only {minutes:g} minutes")
            speed = W3.file_seconds * W3.rate / seconds / 1e6
            figures[requirement] = f"{speed:.1f} million samples a second, ratio {ours / speed:.1f}"
    finally:
        os.sched_setaffinity(0, cores)
    return figures
