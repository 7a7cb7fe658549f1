"""Whole runs from a web server that adds 50 ms to each request, against the same with no delay."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import soundfile

from benchmarks import slow_server
from benchmarks.processes import DEPAM, run_process
from benchmarks.workloads import file_names

RATE, DELAY, REPEATS = 48_000, 50, 5
# The number of files, and the seconds of each.
SIZES = {"small": (3, 300), "one file": (1, 3600), "short files": (90, 60), "4 hours": (16, 900)}
TO_STORE = """
import sys, depam_dask as depam
audio = depam.open_audio(sys.argv[1], preset="hmd")
depam.to_store(depam.features(audio), sys.argv[2], quiet=True)
"""


def measure(folder: Path, sizes: dict = SIZES) -> dict:
    figures = {}
    with _server(folder) as url:
        for suffix in ("wav", "flac"):
            for name, (count, seconds) in sizes.items():
                audio = _recordings(folder, count, seconds, suffix)
                run = [*DEPAM, "run", "--preset", "hmd", "{audio}", "-o", "{store}"]
                figures[f"{suffix}, {name}"] = _compare(run, url, audio)
                if name == "4 hours":
                    lazy = [sys.executable, "-c", TO_STORE, "{audio}", "{store}"]
                    figures[f"{suffix}, {name}, to_store"] = _compare(lazy, url, audio)
                shutil.rmtree(audio)
    return figures


def _compare(command: list[str], url: str, audio: Path) -> str:
    store, runs = audio.with_suffix(".zarr"), {0: [], DELAY: []}
    for delay in (0, DELAY) * REPEATS:
        shutil.rmtree(store, ignore_errors=True)
        places = {"{audio}": f"{url}/{delay}/{audio.name}/", "{store}": store}
        runs[delay].append(run_process([places.get(word, word) for word in command]))
        with urlopen(f"{url}/sent") as reply:
            sent = json.load(reply)
    quick, slow = min(runs[0]), min(runs[DELAY])
    needed = sum(file.stat().st_size for file in audio.iterdir())
    return (
        f"{quick.seconds:.2f} s with no delay and {slow.seconds:.2f} s with it, ratio "
        f"{slow.seconds / quick.seconds:.2f}; {sent['requests']} requests for "
        f"{sent['bytes'] / needed:.3f} times the files' bytes; {slow.megabytes:.0f} MB"
    )


def _recordings(folder: Path, count: int, seconds: int, suffix: str) -> Path:
    """Noise with a ship that passes, 20 dB up, so that FLAC's bit rate varies within a file."""
    original, audio = folder / f"{seconds}.{suffix}", folder / "audio"
    if not original.exists():
        random = np.random.default_rng(0)
        with soundfile.SoundFile(original, "w", RATE, 1, "PCM_16") as file:
            for share in np.arange(seconds) / seconds:
                level = 0.002 * 10 ** np.exp(-(((share - 0.3) / 0.15) ** 2))
                file.write(level * random.standard_normal(RATE, np.float32))
    audio.mkdir()
    for name in file_names(count, seconds, suffix):
        os.link(original, audio / name)
    return audio


@contextmanager
def _server(folder: Path) -> Iterator[str]:
    command = [sys.executable, slow_server.__file__, str(folder)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield f"http://127.0.0.1:{process.stdout.readline().strip()}"
        finally:
            process.terminate()
