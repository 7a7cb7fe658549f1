"""Axes, labels and colour scales that the plots share. Matplotlib's settings are left alone."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from depam_dask.analysis import cube as cubes
from depam_dask.analysis.periods import Zone, as_zone
from depam_dask.dsp.bands import Floats
from depam_dask.errors import InputError

_SHORT_NAMES = {
    "psd": "Spectral density level",
    "hmd": "Spectral density level",
    "tol": "Third-octave level",
    "spl": "Sound pressure level",
}
# What is left of the axes' width beside a colour bar, with a margin for the labels.
_PICTURE_SHARE = 0.85
_LETTERS_PER_INCH = 14
_TIMES_PER_INCH = 1.5


def axes_or_new(ax: Axes | None) -> Axes:
    """The axes given, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(9, 4), layout="constrained")[1]


def pixels(ax: Axes) -> tuple[int, int]:
    """The width and the height of the picture in these axes."""
    return max(2, int(ax.bbox.width * _PICTURE_SHARE)), max(2, int(ax.bbox.height))


def one_channel(cube: xr.Dataset) -> xr.Dataset:
    """The cube without its channel dimension. Of several channels, none is picked."""
    if cube.sizes.get("channel", 1) != 1:
        numbers = cube.channel.values.tolist()
        raise InputError(
            f"This plot shows one channel, and the cube has channels {numbers}. "
            "Choose one with cube.sel(channel=...)."
        )
    return cube.squeeze("channel") if "channel" in cube.dims else cube


def quantity(values: xr.DataArray, ax: Axes) -> str:
    """The label of the y axis or the colour bar of `ax`: the quantity and its units."""
    name = _SHORT_NAMES.get(str(values.name)) or str(values.attrs.get("long_name", values.name))
    units = "" if cubes.units(values) in ("", "1") else f"({cubes.units(values)})"
    fitting = _LETTERS_PER_INCH * ax.bbox.height / ax.figure.dpi
    space = "\n" if len(name + units) > fitting else " "
    return as_text(f"{name[:1].upper()}{name[1:]}{space}{units}".strip())


def as_text(label: str) -> str:
    """A label that Matplotlib will not read as mathematics."""
    return label.replace("$", r"\$")


def no_offset(ax: Axes) -> None:
    """Have y read 150.02 dB, not 0.02 with "+1.5e2" in a corner."""
    if isinstance(formatter := ax.yaxis.get_major_formatter(), ticker.ScalarFormatter):
        formatter.set_useOffset(False)


def note(ax: Axes, text: str) -> None:
    """Say in small type, above the axes, what the picture was made from."""
    ax.set_title(as_text(text), loc="right", fontsize="small", color="0.35")


def time_axis(ax: Axes, start: np.datetime64, end: np.datetime64, zone: Zone) -> None:
    """Show UTC times on the zone's clocks along x."""
    # With fewer than 8 allowed, some spans have no round interval that fits.
    most = int(np.clip(_TIMES_PER_INCH * ax.bbox.width / ax.figure.dpi, 8, 13))
    locator = dates.AutoDateLocator(as_zone(zone), minticks=3, maxticks=most)
    formatter = dates.ConciseDateFormatter(locator, as_zone(zone))
    formatter.offset_formats = ["", "%Y", "%b %Y", "%Y-%m-%d", "%Y-%m-%d", "%Y-%m-%d %H:%M"]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(formatter)
    ax.set(xlim=(start, end), xlabel=f"Time ({zone})")


def frequency_axis(ax: Axes, side: str, low: float, high: float) -> None:
    """Make the axis "x" or "y" logarithmic in Hz, with plain numbers."""
    ax.set(**{f"{side}scale": "log", f"{side}lim": (low, high), f"{side}label": "Frequency (Hz)"})
    axis = getattr(ax, f"{side}axis")
    if high / low < 10:
        axis.set_major_locator(ticker.MaxNLocator(6))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1,) if high / low > 200 else (1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def colour_mesh(ax: Axes, x: Any, y: Any, values: Floats, label: str, **style: Any) -> None:
    """Draw cells of (y, x) values and a colour bar. NaN is blank; silence has the lowest colour."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [1, 99.7]) if finite.size else (0, 1)
    if high - low < 1e-3 * abs(high):
        low, high = low - 0.01 * abs(high), high + 0.01 * abs(high)
    extend = "max" if style.get("vmin") == 0 == np.sum(values < 0) else "both"
    if "norm" not in style:
        style.setdefault("vmin", min(low, style.get("vmax", np.inf) - 0.01))
        style.setdefault("vmax", max(high, style["vmin"] + 0.01))
        style.setdefault("cmap", "viridis")
        values = np.where(np.isneginf(values), style["vmin"] - 1000, values)
    mesh = ax.pcolormesh(x, y, np.ma.masked_invalid(values), **{"rasterized": True, **style})
    bar = ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.015, fraction=0.06, extend=extend)
    no_offset(bar.ax)
    if not finite.size:
        bar.set_ticks([])
    say_if_empty(ax, finite)


def say_if_empty(ax: Axes, values: Any) -> None:
    """Explain an empty picture."""
    if not np.isfinite(values).any():
        text = "Nothing to show: only gaps or digital silence"
        ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", backgroundcolor="white")
