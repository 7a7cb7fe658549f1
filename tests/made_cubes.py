"""Cubes made by hand, with no audio behind them."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from depam_dask.dsp.bands import hybrid_millidecade_bands, nominal_centres, third_octave_bands

LEVEL, DENSITY, EXPOSURE = "dB re 1 µPa", "dB re 1 µPa²/Hz", "dB re 1 µPa²·s"


def described(dims, values, units, aggregate="power"):
    return dims, values, {"units": units, "depam_aggregate": aggregate, "long_name": "made values"}


def cube_of(spl, effort=60.0, start="2024-03-01", step=60.0, times=None, **attrs):
    """One channel of broadband levels."""
    if times is None:
        times = pd.date_range(start, periods=len(spl), freq=pd.Timedelta(seconds=step))
    return xr.Dataset(
        {
            "spl": described(("time", "channel"), np.array(spl, dtype=float)[:, None], LEVEL),
            "effort": ("time", np.broadcast_to(effort, len(spl)).astype(float), {"units": "s"}),
        },
        {"time": np.array(times, dtype="datetime64[ns]"), "channel": [0]},
        {"depam_row_seconds": step, "depam_row_step_seconds": step, **attrs},
    )


def random_cube(rows=600, step=600.0, start="2024-03-29 21:10", channels=2, rate=1000, seed=0):
    """Every kind of variable, with gaps, short rows, silence and one channel missing at times."""
    random = np.random.default_rng(seed)
    hmd, tol = hybrid_millidecade_bands(rate), third_octave_bands(rate, 10, rate / 2)
    effort = random.choice([step, step, step, step / 2, step / 12, 0], rows)
    effort[rows // 3 : rows // 2] = 0
    missing = (effort == 0)[:, None] | (random.random((rows, channels)) < 0.05)
    silent = random.random((rows, channels)) < 0.03

    def levels(*bands):
        values = random.normal(90, 8, (rows, channels, *bands)).astype("float32")
        values[silent], values[missing] = -np.inf, np.nan
        return values

    flat = ("time", "channel")
    cube = cube_of(effort, effort, start, step, depam_convention="standard", sample_rate=rate)
    cube = cube.drop_dims("channel").assign(
        hmd=described((*flat, "hmd_band"), levels(len(hmd.centre)), DENSITY),
        tol=described((*flat, "tol_band"), levels(len(tol.centre)), LEVEL),
        spl=described(flat, levels(), LEVEL),
        sel=described(flat, levels(), EXPOSURE, "exposure"),
        peak=described(flat, levels(), LEVEL, "max"),
        kurtosis=described(flat, np.maximum(levels() / 30, 1), "1", "mean"),
    )
    cube.attrs["depam_settings"] = json.dumps({"segment": step})
    for dim, bands in (("hmd_band", hmd), ("tol_band", tol)):
        for suffix, values in zip(("_lower", "", "_upper"), bands, strict=True):
            cube.coords[dim + suffix] = (dim, values, {"units": "Hz"})
    nominal = ("tol_band", nominal_centres(tol.centre), {"units": "Hz"})
    return cube.assign_coords(channel=np.arange(channels), tol_band_nominal=nominal)
