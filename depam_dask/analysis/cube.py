"""What the statistics need to know of a cube: its variables, its rows and their weights."""

import re
from collections.abc import Iterable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from depam_dask.errors import InputError, warn
from depam_dask.measure.feature import AGGREGATES

Times = NDArray[np.datetime64]

BOOKKEEPING = ("effort", "coverage", "pending")
SPECTRA = ("hmd", "psd", "tol")

# Below this, scheduling a block costs more than working on it.
_LEAST_VALUES_PER_BLOCK = 2**19


def checked(cube: xr.Dataset) -> xr.Dataset:
    """The cube with effort(time). Refuse what has no such rows, and warn of an unfinished run."""
    if "time" not in cube.dims or "effort" not in cube or "time" not in cube.effort.dims:
        raise InputError(
            "This dataset needs a time dimension and effort(time), which weights its rows. "
            "Keep both when you select, as in cube[['tol', 'effort']].sel(time=slice(...))."
        )
    cube = _with_one_effort_a_row(cube)
    if "time_bounds" in cube:  # read back from a NetCDF export
        ends = cube.time_bounds.transpose("time", ...).values[:, 1]
        cube = cube.drop_vars("time_bounds")
        if "coverage" in cube:
            cube = cube.assign_coords(time_end=("time", ends))
    if not cube.sizes["time"]:
        raise InputError("The cube has no rows. Check the time range that you selected (UTC).")
    if cube.time.dtype.kind != "M" or not cube.indexes["time"].is_monotonic_increasing:
        raise InputError("The cube's times must be increasing dates. Use cube.sortby('time').")
    if not (times := cube.indexes["time"]).is_unique:
        raise InputError(
            f"The cube has two rows at {times[times.duplicated()][0]}, which would count twice. "
            "Join only cubes of different times, or use cube.drop_duplicates('time')."
        )
    if is_partial(cube):
        warn(
            "The store is partial: rows that are not computed yet are left out of this result. "
            "Run the same `depam run` command again to finish it."
        )
    return cube


def _with_one_effort_a_row(cube: xr.Dataset) -> xr.Dataset:
    """`where` and `concat` give their dimensions to every variable."""
    extra = [dim for dim in cube.effort.dims if dim != "time"]
    if several := [dim for dim in extra if cube.sizes[dim] != 1]:
        raise InputError(
            f"effort varies with {several[0]}, as it does after where() or concat(), and a row has "
            f"one weight. Select one {several[0]}, or mask only the levels, as in "
            "cube.assign(spl=cube.spl.where(...))."
        )
    accounts = [name for name in BOOKKEEPING if name in cube and extra]
    first = dict.fromkeys(extra, 0)
    return cube.assign({n: cube[n].isel(first, drop=True, missing_dims="ignore") for n in accounts})


def is_partial(cube: xr.Dataset) -> bool:
    """Whether the cube comes from a store whose run is unfinished."""
    return cube.attrs.get("depam_status") == "partial"


def measured(cube: xr.Dataset) -> list[str]:
    """The names of the variables that hold a measure for each row."""
    return [
        str(name)
        for name, values in cube.data_vars.items()
        if "time" in values.dims and name not in BOOKKEEPING and values.dtype.kind in "biuf"
    ]


def pick(cube: xr.Dataset, name: str) -> xr.DataArray:
    """One measured variable, with time as its first dimension."""
    if name not in measured(cube):
        raise InputError(
            f"The cube has no variable {name!r} of numbers over time. "
            f"It has: {', '.join(measured(cube)) or 'none'}."
        )
    values = cube[name].transpose("time", ...)
    if values.dtype.kind == "b":
        # A comparison keeps the attributes of the level that it was made from.
        values.attrs = {"long_name": name, "units": "1", "depam_aggregate": "mean"}
    return values


def keep(cube: xr.Dataset, names: str | Iterable[str]) -> xr.Dataset:
    """The cube with only these variables, and those that account for its rows."""
    wanted = [names] if isinstance(names, str) else list(names)
    chosen = [pick(cube, name).name for name in wanted if name not in BOOKKEEPING]
    return cube[[*chosen, *(name for name in BOOKKEEPING if name in cube)]]


def spectrum_name(cube: xr.Dataset, name: str | None) -> str:
    """The name asked for, or else the first of hmd, psd and tol that the cube has."""
    found = name or next((name for name in SPECTRA if name in cube), None)
    if found is None:
        raise InputError("The cube has no spectrum (hmd, psd or tol). Add one to the features.")
    return found


def units(values: xr.DataArray) -> str:
    """The units as people write them, also for a cube read back from a NetCDF export."""
    return str(values.attrs.get("depam_units", values.attrs.get("units", "")))


def is_level(values: xr.DataArray) -> bool:
    """Whether a variable is in decibels: by its units, or with none, by how its rows combine."""
    if units(values):
        return bool(re.search(r"\bdb(?!ar)|decibel", units(values), re.I))
    return values.attrs.get("depam_aggregate") in ("power", "exposure")


def is_uncalibrated(cube: xr.Dataset) -> bool:
    """Whether the levels are relative to the recorder's full scale."""
    return any("full scale" in units(cube[name]) for name in measured(cube) if is_level(cube[name]))


def aggregate_of(values: xr.DataArray) -> str:
    """How a variable's rows combine: as it declares, or else as its units imply."""
    declared = values.attrs.get("depam_aggregate")
    if declared in ("power", "exposure") and not is_level(values):
        raise InputError(
            f"{values.name!r} is in {units(values)}, not dB, yet its attribute 'depam_aggregate' "
            f"is {declared!r}, as if it were a level. Set that to 'mean' or 'max'."
        )
    if declared in AGGREGATES:
        return declared
    if declared is None and is_level(values):
        return "exposure" if units(values).endswith(("·s", " s", "²s", "2s", "*s")) else "power"
    if declared is None and units(values):
        return "mean"
    # With no units it may be a level, and a plain mean of decibels would be wrong.
    raise InputError(
        f"It is not known how to average {values.name!r}. Set its attribute 'depam_aggregate' to "
        f"one of {', '.join(AGGREGATES)} (a level in dB is 'power')."
    )


def not_a_level(value: float) -> InputError:
    """The error for a value that no level has, in a variable that is labelled as one."""
    return InputError(
        f"{value:g} dB is not a level. If it marks missing data, make it NaN. If the variable is "
        "not in dB, correct its attributes 'units' and 'depam_aggregate'."
    )


def row_starts(cube: xr.Dataset) -> Times:
    """When each row starts, in UTC."""
    return cube.time.values.astype("datetime64[ns]")


def row_step(cube: xr.Dataset) -> float:
    """The seconds that a full row stands for."""
    step = cube.attrs.get("depam_row_step_seconds", cube.attrs.get("depam_row_seconds"))
    if step is None:
        raise InputError(
            "The cube has lost its attribute 'depam_row_seconds', the length of a row. "
            "Copy the attributes from the cube that it came from: cube.attrs = original.attrs."
        )
    return float(step)


def row_ends(cube: xr.Dataset) -> Times:
    """When the time that each row stands for ends, in UTC."""
    if "time_end" in cube.coords:
        return cube.time_end.values.astype("datetime64[ns]")
    return row_starts(cube) + np.timedelta64(round(row_step(cube) * 1e9), "ns")


def own_share(cube: xr.Dataset) -> float:
    """The share of a row that the next does not repeat: below 1 with one row per window."""
    step = row_step(cube)
    return min(1.0, step / float(cube.attrs.get("depam_row_seconds", step)))


def seconds(cube: xr.Dataset) -> xr.DataArray:
    """The seconds of audio that each row adds, which is its weight."""
    effort = cube.effort.astype(float).fillna(0.0)
    if "coverage" not in cube:  # the rows of an average may differ in length
        longest = float(cube.attrs.get("depam_row_seconds", row_step(cube)))
        effort = xr.apply_ufunc(
            _within, effort, longest, dask="parallelized", output_dtypes=[float]
        )
    return effort * own_share(cube)


def _within(effort: NDArray[np.float64], longest: float) -> NDArray[np.float64]:
    if (wrong := effort[(effort < 0) | (effort > longest * 1.001)]).size:
        raise InputError(
            f"A row of {longest:g} s can't have an effort of {wrong[0]:g} s. Do arithmetic on the "
            "levels alone, as in cube.assign(spl=cube.spl + 3), and join only cubes whose rows "
            "are of one length."
        )
    return effort


def pending_seconds(cube: xr.Dataset) -> xr.DataArray:
    """The seconds of each row that are not computed yet."""
    if "pending" in cube:
        return cube.pending
    # In a finished cube, NaN is what the user has masked.
    return cube.effort.isnull() * (row_step(cube) if is_partial(cube) else 0.0)


def as_blocks(values: xr.DataArray, weights: xr.DataArray) -> tuple[da.Array, da.Array]:
    """Dask arrays of floats, time first, and of their rows' weights in the same chunks."""
    data = values.data
    if not isinstance(data, da.Array):
        data = da.from_array(data, chunks=("auto", *data.shape[1:]), name=False)
    data = joined(data, _LEAST_VALUES_PER_BLOCK * len(data) // max(1, data.size))
    if data.dtype not in (np.float32, np.float64):
        data = data.astype(float)
    if weights.chunks is None:
        return data, da.from_array(weights.values, chunks=data.chunks[:1])
    return data, weights.data.rechunk(data.chunks[:1], method="tasks")


def joined(data: da.Array, rows: int) -> da.Array:
    """With neighbouring blocks joined along the first axis, up to about this many rows each."""
    count = max(1, rows // max(1, *data.chunks[0]))
    sizes = np.add.reduceat(data.chunks[0], range(0, data.numblocks[0], count))
    return data.rechunk({0: tuple(sizes.tolist())}, method="tasks")


def timeless_coords(values: xr.DataArray) -> dict[Any, xr.Variable]:
    """The coordinates that outlive a reduction over time."""
    return {name: c.variable for name, c in values.coords.items() if "time" not in c.dims}
