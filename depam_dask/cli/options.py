"""The flags that several commands share. Values stay text: the settings check them."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


class Flag(click.Option):
    """An option that `SectionedCommand` lists under a heading."""

    section = "Options"


class SectionedCommand(click.Command):
    """A command whose help groups its flags."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", Flag.section), []).append(row)
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


# (flag, what it takes or None for a switch, help)
_Row = tuple[str, str | None, str]

_SELECTION: list[_Row] = [
    ("--timestamps", "CSV", "Table of files and start times; only the files it lists are used. "
     "Without it, times come from the file names."),
    ("--time-format", "PATTERN", "strftime pattern for names or cells that are not recognised."),
    ("--timezone", "ZONE", "Zone of times that carry none, such as Europe/Paris or +02:00. "
     "Default: UTC."),
    ("--file-column", "NAME|N", "The table's column of file names, if the header does not tell."),
    ("--time-column", "NAME|N", "The table's column of start times."),
    ("--date-column", "NAME|N", "The table's column of dates, if they stand apart from the times."),
    ("--start", "TIME", "Leave out what comes before this time."),
    ("--end", "TIME", "Leave out what comes from this time on."),
    ("--sample-rate", "HZ", "Take only the files of this rate. Nothing is resampled."),
    ("--channel-count", "N", "Take only the files with this many channels."),
    ("--strict", None, "Make a problem with any file an error."),
    ("--config", "FILE", "TOML file of settings. Flags beat the file, which beats the preset."),
]  # fmt: skip

_RUN: dict[str, list[_Row]] = {
    "Rows": [
        ("--preset", "depam|hmd", "depam (default): psd, tol, spl from 4096-sample Hamming "
         "windows, aligned on files. hmd: hmd, tol, spl from 1 s Hann windows, on the clock."),
        ("--segment", "SECONDS", "Length of a row. No longer than the window: a row per window. "
         "Default: 60."),
        ("--align", "file|clock", "Restart rows at each file, or lay them on a regular UTC grid."),
        ("--partial", "drop|keep|fail", "With --align file, what to do with a file's last short "
         "segment. Default: drop."),
        ("--channels", "0,2", "Channels to use, counted from 0. Default: all."),
        ("--skip-start", "SECONDS", "Treat the start of each file as missing audio."),
    ],
    "Features": [
        ("--features", "NAMES", "Any of psd, tol, spl, hmd, band_spl, peak, kurtosis, sel, "
         "sel_weighted, clipped, or module:name for your own; with commas between."),
        ("--window", "SAMPLES|1s", "Length of an analysis window."),
        ("--overlap", "SAMPLES|50%", "Overlap of the windows. Default: 50%."),
        ("--nfft", "N", "Pad each window with zeros to this length."),
        ("--taper", "NAME", "A SciPy window name, such as hann, or kaiser,8 with a parameter."),
        ("--average", "mean|median", "How a row's windows are averaged. Default: mean."),
        ("--tol-range", "LOW HIGH", "Third-octave bands to keep, in Hz. Default: 10 to Nyquist."),
        ("--bands", "10-100,...", "Your own bands in Hz; adds the feature band_spl."),
        ("--keep-dc", None, "Do not subtract each row's mean."),
        ("--convention", "NAME", "standard (default), or featureengine to continue a series made "
         "with that code."),
        ("--precision", "float32|float64", "Of arithmetic and storage. Default: float32."),
    ],
    "Calibration (one value, or one for each channel with commas between)": [
        ("--sensitivity", "DB", "Of the hydrophone, in dB re 1 V/µPa; negative."),
        ("--gain", "DB", "Of the amplifier. Default: 0."),
        ("--peak-voltage", "V", "Voltage of a full-scale sample: half of peak-to-peak. Mixing "
         "them up costs 6 dB. Default: 1."),
        ("--end-to-end", "DB", "Level of a full-scale sample, positive, as SoundTrap sheets give "
         "it; in place of the three above."),
        ("--calibration-curve", "FILE", "Sensitivity against frequency, in place of "
         "--sensitivity. Repeat the flag to give one for each channel."),
    ],
    "Running": [
        ("--workers", "N", "Cores to use on this machine. Default: all."),
        ("--cluster", "NAME|FILE", "Start workers as batch jobs: datarmor, datarmor-local, pbs, "
         "slurm, or a Dask YAML file."),
        ("--jobs", "N", "How many batch jobs to keep running."),
        ("--scheduler", "ADDRESS|FILE", "Use a Dask scheduler that is already running."),
        ("--dashboard", None, "Serve the dashboard for a run on this machine."),
        ("--dashboard-address", "HOST:PORT", "Where the dashboard listens. Default: loopback."),
        ("--dry-run", None, "Print the plan and do nothing."),
        ("--overwrite", None, "Replace the store instead of resuming it."),
        ("--quiet", None, "Print only warnings and errors."),
    ],
}  # fmt: skip


def selection_options(command: Command) -> Command:
    """Add the flags that choose files and give their times."""
    return _with_section(command, "Recordings", _SELECTION)


def run_options(command: Command) -> Command:
    """Add AUDIO, -o and every flag of ``depam run``."""
    for heading, rows in reversed(_RUN.items()):
        command = _with_section(command, heading, rows)
    command = selection_options(command)
    help_text = "The Zarr store to write, resume or extend: a folder or a URL."
    store = click.option("-o", "--output", "store", metavar="STORE", required=True, help=help_text)
    return click.argument("audio", nargs=-1, required=True, callback=_one_or_list)(store(command))


def part_options(command: Command) -> Command:
    """Add STORE, and the flags that choose a part of it."""
    for decorate in (
        click.option("--overwrite", is_flag=True, help="Replace output that exists."),
        click.option(
            "--timezone",
            metavar="ZONE",
            default="UTC",
            help="Zone of plots, periods, --start and --end, such as Europe/Paris. Default: UTC.",
        ),
        click.option("--end", metavar="TIME", help="Leave out the rows from this time on."),
        click.option("--start", metavar="TIME", help="Leave out the rows before this time."),
        click.option("--channels", metavar="0,2", help="Channels to use. Default: all."),
        click.argument("store"),
    ):
        command = decorate(command)
    return command


def _one_or_list(_context: click.Context, _argument: Any, places: tuple[str, ...]) -> Any:
    """A glob with no quotes arrives as many files."""
    return places[0] if len(places) == 1 else list(places)


def _with_section(command: Command, heading: str, rows: list[_Row]) -> Command:
    kind = type("Flag", (Flag,), {"section": heading})
    for name, metavar, help_text in reversed(rows):
        extra: dict[str, Any] = {"metavar": metavar} if metavar else {"is_flag": True}
        if name == "--tol-range":
            extra["nargs"] = 2
        if name == "--calibration-curve":
            extra |= {"multiple": True, "callback": lambda _ctx, _option, files: files or None}
        command = click.option(name, cls=kind, default=None, help=help_text, **extra)(command)
    return command
