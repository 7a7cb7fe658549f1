"""Time and memory of ``depam report`` on a year of hybrid millidecades from 256 kHz audio."""

import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import soundfile
import xarray as xr

import depam_dask as depam
from benchmarks.processes import DEPAM, run_process

ROWS_A_DAY = 1440


def made_cube(folder: Path, days: int) -> xr.Dataset:
    """Wind, passing ships, an evening chorus and an outage, as a real cube would hold them."""
    sample = folder / "sample_20230101_000000.wav"
    soundfile.write(sample, np.zeros(512_000), 256_000)
    audio = depam.open_audio(sample, preset="hmd")
    model = depam.features(audio, ["hmd", "tol", "spl"], preset="hmd", end_to_end=172.8)
    sample.unlink()
    random = np.random.default_rng(0)
    minute = np.arange(days * ROWS_A_DAY)
    wind = np.interp(minute, minute[::600], random.normal(0, 5, len(minute[::600])))
    passes = random.exponential(1, len(minute)) * (random.random(len(minute)) < 1 / 200)
    ships = np.convolve(passes, 300 / (1 + (np.arange(-90, 91) / 4) ** 2) ** 2, "same")
    chorus = 40 * np.exp(-(((minute % ROWS_A_DAY - 1230) / 50) ** 2))
    effort = np.where(abs(minute / len(minute) - 0.6) < 0.03, 0.0, 60.0)
    sources = np.column_stack([10 ** (wind / 10), 1 + ships, chorus]).astype("f4")
    sources[effort == 0] = np.nan
    f = np.maximum(model.hmd_band.values, 1)
    spectra = np.array(
        [
            1e7 / (1 + (f / 400) ** 1.8) + 2e9 / f**2 + 500,
            1e8 * (f / 60) ** 2 / (1 + (f / 60) ** 4.2),
            3e6 * np.exp(-(np.log(f / 900) ** 2) * 12),
        ]
    )
    bands = (model.hmd_band_upper - model.hmd_band_lower).values
    in_tol = (f >= model.tol_band_lower.values[:, None]) & (
        f < model.tol_band_upper.values[:, None]
    )
    cube = model.drop_dims("time").assign_coords(time=model.time.values[0] + minute * 60 * 10**9)
    for name, shapes in {
        "hmd": spectra,
        "tol": spectra * bands @ in_tol.T,
        "spl": (spectra * bands).sum(axis=1, keepdims=True),
    }.items():
        power = da.from_array(sources, (ROWS_A_DAY, 3)).map_blocks(
            np.dot, shapes.astype("f4"), chunks=(ROWS_A_DAY, shapes.shape[1]), dtype="f4"
        )
        noise = da.random.default_rng(1).standard_normal(power.shape, chunks=power.chunks)
        levels = (10 * da.log10(power) + 0.5 * noise).astype("f4")
        cube[name] = (
            model[name].dims,
            levels if name == "spl" else levels[:, None],
            model[name].attrs,
        )
    cube.encoding = {}
    return cube.assign(effort=("time", effort, model.effort.attrs))


def measure(folder: Path, days: int = 365) -> dict:
    """Build the store in `folder` (5 GB for a year), report on it, and delete it."""
    folder.mkdir(parents=True, exist_ok=True)
    store, page = folder / "year_report.zarr", folder / "year_report.html"
    try:
        cube = depam.to_store(made_cube(folder, days), store, overwrite=True)
        usage = run_process([*DEPAM, "report", store, "-o", page, "--overwrite"])
    finally:
        shutil.rmtree(store, ignore_errors=True)
    return {
        "rows": cube.sizes["time"],
        "bands": cube.sizes["hmd_band"],
        "seconds": round(usage.seconds, 1),
        "peak MB": round(usage.megabytes),
        "page MB": round(page.stat().st_size / 1e6, 1),
    }
