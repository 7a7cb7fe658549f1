"""The CPU time that the driver and the scheduler spend on a block, and the nodes they can feed.

A real scheduler and a real worker get the blocks, files and tasks that each workload has on 36
nodes, with the sample rate scaled down so that hundreds of tasks go by in a short time.
"""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import psutil

from benchmarks.processes import run_depam
from benchmarks.workloads import W3_FAST, WORKLOADS, Workload, make_noise, make_sparse
from depam_dask.compute import parts
from depam_dask.compute.dispatch import Dispatcher
from depam_dask.compute.plan import make_plan
from depam_dask.compute.run import execute
from depam_dask.compute.workers import DaskWorkers
from depam_dask.settings import resolve_settings
from depam_dask.store import layout

NODE_CORES = 28
SMALL_RATE = 4
TASKS = 200
TASK_SAMPLES = DaskWorkers.task_samples(mock.Mock(), threads=36 * NODE_CORES)


def measure(folder: Path) -> dict:
    loads = WORKLOADS | {"W3 at 256 kHz": W3_FAST}
    with cluster(folder / "scheduler.json") as scheduler:
        return {name: feedable(folder, load, scheduler) for name, load in loads.items()}


def feedable(folder: Path, load: Workload, scheduler: psutil.Process) -> str:
    speed, rows = core_speed_and_block_rows(folder / "real", load)
    block_samples = rows * load.segment * load.rate
    blocks = int(TASKS * TASK_SAMPLES / block_samples)
    driver, scheduling = (cost / blocks for cost in costs(folder, load, rows, blocks, scheduler))
    work = block_samples / speed
    return (
        f"a block is {work:.1f} s of work; driver {driver * 1e3:.1f} ms, scheduler "
        f"{scheduling * 1e3:.1f} ms; one core for both feeds "
        f"{work / (driver + scheduling) / NODE_CORES:.0f} nodes"
    )


def core_speed_and_block_rows(audio: Path, load: Workload) -> tuple[float, int]:
    """Samples a second on one core, start-up left out."""
    seconds = []
    for hours in (0.5, 6.5):
        shutil.rmtree(audio, ignore_errors=True)
        make_noise(audio, replace(load, hours=hours))
        seconds.append(run_depam(audio, load, "--workers", "1").seconds)
    words = load.flags.replace("--", "").split()
    settings = resolve_settings(**dict(zip(words[::2], words[1::2], strict=True)))
    rows = make_plan(audio, audio / "absent", settings).layout.sharding.rows
    return replace(load, hours=6).samples / (seconds[1] - seconds[0]), rows


def costs(
    folder: Path, load: Workload, rows: int, blocks: int, scheduler: psutil.Process
) -> tuple[float, float]:
    audio = folder / "small"
    shutil.rmtree(audio, ignore_errors=True)
    make_sparse(
        audio, blocks * rows * load.segment // load.file_seconds, load.file_seconds, SMALL_RATE
    )
    settings = resolve_settings(
        segment=load.segment,
        window=SMALL_RATE,
        overlap=0,
        tol_range=(1, 2),
        scheduler=folder / "scheduler.json",
        quiet=True,
    )
    shutil.rmtree(folder / "small.zarr", ignore_errors=True)
    dispatch, spent = Dispatcher.run, []

    def timed_dispatch(*arguments: Any) -> None:
        before = time.process_time(), sum(scheduler.cpu_times()[:2])
        dispatch(*arguments)
        spent.extend([time.process_time() - before[0], sum(scheduler.cpu_times()[:2]) - before[1]])

    task_samples = TASK_SAMPLES * SMALL_RATE // load.rate
    with (
        mock.patch.object(Dispatcher, "run", autospec=True, side_effect=timed_dispatch),
        mock.patch.object(layout, "_SHARD_ROWS", (rows, rows)),
        mock.patch.object(DaskWorkers, "task_samples", return_value=task_samples),
        mock.patch.object(parts, "_LEAST_TASK_SAMPLES", 1),
    ):
        execute(audio, folder / "small.zarr", settings)
    return spent[0], spent[1]


@contextmanager
def cluster(scheduler_file: Path) -> Iterator[psutil.Process]:
    shared = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    shared += ["--scheduler-file", str(scheduler_file)]
    with ExitStack() as stack:
        started = []
        for role in (["scheduler", "--port", "0"], ["worker", "--no-nanny", "--nthreads", "4"]):
            command = [sys.executable, "-m", "dask", *role, *shared]
            started.append(stack.enter_context(psutil.Popen(command, stderr=subprocess.DEVNULL)))
            stack.callback(started[-1].terminate)
        while not scheduler_file.exists() and started[0].poll() is None:
            time.sleep(0.1)
        yield started[0]
