"""The plots with a frequency axis: long-term spectrogram, probability density and box plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.axes import Axes

from depam_dask.analysis import cube as cubes
from depam_dask.analysis.averages import average
from depam_dask.analysis.distribution import percentiles, spd
from depam_dask.analysis.periods import Zone
from depam_dask.analysis.plots.axes import colour_mesh, frequency_axis, note, quantity, say_if_empty
from depam_dask.analysis.plots.columns import finish_time_plot, to_columns, with_gaps
from depam_dask.analysis.third_octaves import sum_bands, with_third_octaves
from depam_dask.dsp.bands import Bands, BandSum, Floats, nominal_centres
from depam_dask.errors import InputError

SPD_PERCENTS = (1, 10, 50, 90, 99)
_BOX_PERCENTS = {"whislo": 5, "q1": 25, "med": 50, "q3": 75, "whishi": 95}
_MOST_SPD_BANDS = 4096
_MEAN_COLOUR = "#d55e00"


def spectrogram_summary(
    cube: xr.Dataset, name: str, size: tuple[int, int], zone: Zone
) -> xr.Dataset:
    """Means in power over cells no smaller than a pixel, with `lower` and `upper` in Hz."""
    columns = to_columns(cubes.keep(cube, name), size[0], zone)
    dim, bands, shown = _bands(columns[name])
    levels, lower, upper = columns[name].isel({dim: shown}), bands.lower[shown], bands.upper[shown]
    pixel = np.log(lower / lower[0]) / np.log(upper[-1] / lower[0]) * size[1]
    first = np.flatnonzero(np.diff(np.floor(pixel), prepend=-1))
    widths, counts = upper - lower, np.diff(first, append=len(lower))
    shares = widths / np.repeat(np.add.reduceat(widths, first), counts)
    ends = np.stack([first, first + counts - 1], axis=1)
    merged = sum_bands(levels, dim, BandSum(ends, np.ones(ends.shape)), shares)
    merged = merged.rename({dim: "cell"})
    merged.coords.update({"lower": ("cell", lower[first]), "upper": ("cell", upper[ends[:, 1]])})
    return columns.drop_dims(dim).assign({name: merged})


def draw_spectrogram(ax: Axes, summary: xr.Dataset, name: str, zone: Zone, **style: Any) -> None:
    """Draw a `spectrogram_summary`."""
    times, levels = with_gaps(summary, summary[name])
    edges, levels = _with_holes(summary.lower.values, summary.upper.values, levels)
    colour_mesh(ax, times, edges, levels.T, quantity(summary[name], ax), **style)
    frequency_axis(ax, "y", edges[0], edges[-1])
    finish_time_plot(ax, summary, name, zone)


def spd_summary(cube: xr.Dataset, name: str, percents: Sequence[float], step: float) -> xr.Dataset:
    """The density, the percentiles and the mean of a spectrum."""
    cube = cubes.keep(cube, name)
    dim, bands, shown = _bands(cube[name])
    centres = bands.centre[shown]
    if len(centres) > _MOST_SPD_BANDS:
        # Far more bins than pixels. Merging them would narrow the density, so some are chosen.
        targets = np.geomspace(centres[0], centres[-1], _MOST_SPD_BANDS)
        cube = cube.isel({dim: shown.start + np.unique(centres.searchsorted(targets))})
    density = spd(cube, name, step)
    return _spread(cube, name, percents).assign(spd=density)


def draw_spd(ax: Axes, summary: xr.Dataset, name: str, **style: Any) -> None:
    """Draw an `spd_summary`."""
    dim, bands, shown = _bands(summary[name])
    summary = summary.isel({dim: shown})
    centres, density = bands.centre[shown], summary.spd.transpose("level", dim).values
    edges, density = _with_holes(bands.lower[shown], bands.upper[shown], density)
    half_step = float(summary.level[1] - summary.level[0]) / 2
    levels = np.append(summary.level - half_step, summary.level[-1] + half_step)
    density = np.where(density > 0, density, np.nan)
    if "norm" not in style:
        # Stop short of the darkest blue, so that the black lines stay readable.
        style.setdefault("cmap", colors.ListedColormap(colormaps["YlGnBu"](np.linspace(0.08, 0.7))))
        style.setdefault("vmin", 0)
    colour_mesh(ax, edges, levels, density, "Probability density (1/dB)", **style)
    for percent in sorted(summary.percentile.values, reverse=True):
        line = summary.percentiles.sel(percentile=percent)
        distance = abs(percent - 50)
        ax.plot(
            centres,
            line,
            color="black" if distance < 47 else "0.45",
            linewidth=1.3 if distance == 0 else 0.6,
            linestyle="-" if percent >= 50 else (0, (4, 1.5)),
            label=f"{percent:g} % ({line.exceedance.item()})",
        )
    ax.plot(centres, summary[name], color=_MEAN_COLOUR, linewidth=1.1, label="power mean")
    frequency_axis(ax, "x", centres[0], edges[-1])
    drawn = np.append(summary.percentiles, summary[name])
    if (drawn := drawn[np.isfinite(drawn)]).size:
        ax.set_ylim(drawn.min() - 6, drawn.max() + 6)
    ax.set_ylabel(quantity(summary[name], ax))
    _legend_above(ax, len(summary.percentile) + 1)


def boxes_summary(cube: xr.Dataset) -> xr.Dataset:
    """The percentiles and the mean of each third-octave band."""
    return _spread(with_third_octaves(cube), "tol", list(_BOX_PERCENTS.values()))


def draw_boxes(ax: Axes, summary: xr.Dataset) -> None:
    """Draw a `boxes_summary`."""
    dim, bands, _ = _bands(summary.tol)
    lines = summary.percentiles.transpose(dim, "percentile").values
    positions = np.arange(len(lines))
    ax.bxp(
        [
            dict(zip(_BOX_PERCENTS, line, strict=True))
            for line in np.where(lines > -np.inf, lines, np.nan)
        ],
        positions,
        widths=0.65,
        showfliers=False,
        patch_artist=True,
        manage_ticks=False,
        boxprops={"facecolor": "#b3d7ea", "linewidth": 0.7},
        medianprops={"color": "black"},
        whiskerprops={"linewidth": 0.7},
        capprops={"linewidth": 0.7},
    )
    ax.plot(positions, summary.tol, "D", color=_MEAN_COLOUR, markersize=3.5, zorder=3)
    names = [f"{f:g}" if f < 1000 else f"{f / 1000:g}k" for f in nominal_centres(bands.centre)]
    ax.set_xticks(positions, names, rotation=90 if len(names) > 16 else 0)
    ax.set(xlabel="Third-octave band (Hz)", ylabel=quantity(summary.tol, ax))
    ax.set_xlim(-0.7, len(lines) - 0.3)
    ax.grid(axis="y", color="0.9")
    ax.set_axisbelow(True)
    note(ax, "boxes: 25, 50, 75 %; whiskers: 5, 95 %; diamonds: power mean")
    say_if_empty(ax, summary.tol)


def _spread(cube: xr.Dataset, name: str, percents: Sequence[float]) -> xr.Dataset:
    mean = average(cube, None)[name].isel(time=0, drop=True)
    return xr.Dataset(
        {name: mean, "percentiles": percentiles(cube, name, np.ravel(percents).tolist())}
    )


def _with_holes(lower: Floats, upper: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The edges of the bands and their values, with a NaN band wherever bands are absent."""
    after_hole = np.flatnonzero(lower[1:] > upper[:-1] * (1 + 1e-9)) + 1
    edges = np.insert(np.append(lower, upper[-1]), after_hole, upper[after_hole - 1])
    return edges, np.insert(values, after_hole, np.nan, axis=-1)


def _legend_above(ax: Axes, entries: int) -> None:
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=min(entries, 6 if ax.bbox.width / ax.figure.dpi > 6 else 3),
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        columnspacing=1.2,
        handlelength=1.6,
    )


def _bands(levels: xr.DataArray) -> tuple[str, Bands, slice]:
    """The frequency dimension, its bands, and those of them that a log axis can show."""
    dims = [str(dim) for dim in levels.dims if dim not in ("time", "channel")]
    if len(dims) != 1 or dims[0] not in levels.coords or levels[dims[0]].dtype.kind not in "iuf":
        raise InputError(f"{levels.name!r} is not a spectrum. Give one such as hmd, psd or tol.")
    dim = dims[0]
    centres: Floats = levels[dim].values.astype(float)
    if np.count_nonzero(centres > 0) < 2 - (f"{dim}_lower" in levels.coords):
        raise InputError(f"{levels.name!r} has too few bands to plot. Widen the selection.")
    if f"{dim}_lower" in levels.coords:
        lower, upper = levels[f"{dim}_lower"].values, levels[f"{dim}_upper"].values
    else:
        middles = (centres[1:] + centres[:-1]) / 2
        lower = np.append(2 * centres[0] - middles[0], middles)
        upper = np.append(middles, 2 * centres[-1] - middles[-1])
    if np.any(lower[1:] < upper[:-1] * (1 - 1e-9)) or lower[-1] <= 0:
        raise InputError(
            f"The bands of {levels.name!r} overlap or are out of order: use plot_series."
        )
    return dim, Bands(lower, centres, upper), slice(int(np.argmax(lower > 0)), None)
