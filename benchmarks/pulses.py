"""``depam pulses`` against ``--preset hmd`` on the same audio, at 48 kHz in 24-bit WAV files."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.processes import DEPAM, run_depam, run_process
from benchmarks.workloads import W3, Workload, make_repeating

PERIOD = 1.5  # seconds from strike to strike
T90 = 0.3  # seconds
NOISE = -50  # dB, beside the start of a strike
ROUNDS = 3
CURVE = {0: -190, 10: -176, 100: -171, 1000: -170, 5000: -170.5, 10000: -172, 24000: -169}


def make_piling(folder: Path, load: Workload, size: float = 0.1) -> Path:
    """One file of reverberant strikes in noise, and links to it for the rest of the hours."""
    random, time = np.random.default_rng(0), np.arange(round(PERIOD * load.rate)) / load.rate
    power = size**2 * np.exp(-time * np.log(19) / T90) + 0.01 * 10 ** (NOISE / 10)
    envelope = np.roll(np.sqrt(power), load.rate // 4)
    count = round(load.file_seconds / PERIOD)
    strikes = (envelope * random.standard_normal(len(time)) for _ in range(count))
    return make_repeating(folder, load, strikes)


def measure(folder: Path, hours: float = W3.hours) -> dict:
    load = replace(W3, hours=hours)
    piling, quiet = make_piling(folder / "piling", load), make_piling(folder / "quiet", load, 0)
    strikes, curve = round(hours * 3600 / PERIOD), folder / "curve.csv"
    curve.write_text("".join(f"{hertz},{level}\n" for hertz, level in CURVE.items()))
    flat, figures = ("--sensitivity", -170), {}
    for name, audio, count, flags in (
        ("no pulses", quiet, 0, flat),
        ("no pulses, with --band 20 20000", quiet, 0, (*flat, "--band", 20, 20000)),
        (f"a strike every {PERIOD} s", piling, strikes, flat),
        ("the same with --band 20 20000", piling, strikes, (*flat, "--band", 20, 20000)),
        ("the same with a curve", piling, strikes, ("--calibration-curve", curve)),
    ):
        output = folder / "pulses.csv"
        command = [*DEPAM, "pulses", audio, "-o", output, "--overwrite", *flags]
        # A shared machine's speed drifts, so the two take turns.
        rounds = [(run_depam(audio, load).seconds, run_process(command)) for _ in range(ROUNDS)]
        if (found := output.read_text().count("\n") - 1) != count:
            raise RuntimeError(f"{name}: {found} pulses were found, of {count}")
        ratios, runs = [run.seconds / base for base, run in rounds], [run for _, run in rounds]
        figures[name] = (
            f"{median(run.seconds for run in runs):.1f} s, ratio {median(ratios):.2f} "
            f"({min(ratios):.2f} to {max(ratios):.2f}), {max(r.megabytes for r in runs):.0f} MB"
        )
    return figures


if __name__ == "__main__":  # with the hours as its argument
    with tempfile.TemporaryDirectory(prefix="depam-benchmark-") as scratch:
        for label, value in measure(Path(scratch), float(sys.argv[1])).items():
            print(f"{label}: {value}")
