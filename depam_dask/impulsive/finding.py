"""From recordings to a table of pulses: what ``depam pulses`` and `depam.pulses` do."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from depam_dask.analysis.output import local_path, staged
from depam_dask.audio.listing import Audio
from depam_dask.audio.recording import problems_by_name
from depam_dask.compute.dispatch import Dispatcher
from depam_dask.compute.memory import require_memory
from depam_dask.compute.reporting.display import Display, open_display
from depam_dask.compute.workers import cores_here, open_workers
from depam_dask.errors import InputError, warn
from depam_dask.garbage import without_collection
from depam_dask.impulsive import conditions, plot, summary
from depam_dask.impulsive.planning import Plan, check_request, make_plan
from depam_dask.impulsive.table import Table, units_of_columns, write_csv
from depam_dask.impulsive.tasks import Gather, PulseTally, SearchRows, worker_bytes
from depam_dask.keywords import Path, PulseKeywords, spelt_out
from depam_dask.settings import resolve_settings
from depam_dask.timeline.deployment import warn_of_problems

if TYPE_CHECKING:
    import pandas as pd


@spelt_out
def pulses(
    audio: Audio,
    output: Path | None = None,
    *,
    band: Sequence[float] | str | None = None,
    threshold: float | None = None,
    **keywords: Unpack[PulseKeywords],
) -> "pd.DataFrame":
    """Find each pulse of pile driving or airguns in recordings, and measure it.

    The audio is read a chunk at a time. An active Dask client is used, unless `workers` or
    `cluster` is given.

    Parameters
    ----------
    audio : path, glob, URL or list of paths
        A folder is searched recursively.
    output : path, optional
        A CSV file to write too. Its summary and plot are written beside it.
    band : (low, high), optional
        Find and measure pulses in this band, in Hz. By default, from about 1 Hz up.
    threshold : float, default 20
        How many dB a pulse must rise above the running background.
    **keywords

    Returns
    -------
    DataFrame
        A line for each pulse and channel, in the order of `time`, which is in UTC.
        ``attrs["units"]`` has the units of each column.

    Examples
    --------
    >>> found = depam.pulses("deployment/", sensitivity=-170, quiet=True)
    >>> list(found.columns[:8])
    ['time', 'channel', 'peak', 'peak_to_peak', 'sel', 't90', 'spl90', 'kurtosis']
    """
    import pandas as pd

    table, units = execute(audio, output, band, threshold, keywords)
    frame = pd.DataFrame(table)
    frame.attrs["units"] = units
    return frame


def execute(
    audio: Audio, output: Path | None, band: Any, threshold: Any, keywords: Any
) -> tuple[Table, dict[str, str]]:
    """Search, write the files, and tell the user how it goes. Returns the table and its units."""
    request = check_request(band, threshold, keywords)
    settings = resolve_settings(**keywords)
    targets = [] if output is None else _targets(output)
    with open_display(settings.execution.quiet) as display:
        with staged(targets, settings.execution.overwrite) if targets else nullcontext() as drafts:
            plan = make_plan(audio, settings, *request, display.scanning)
            display.say(plan.describe())
            table, weak = _search(plan, display)
            units = units_of_columns(plan.settings.calibration.calibrated)
            totals = summary.summarise(table, plan.timeline.channels)
            if drafts:
                _write(plan, table, totals, units, *drafts)
        display.finish()
        display.say("\n".join(summary.summary_lines(totals, units)))
        if weak:
            display.say(summary.left_out(weak))
        for message in summary.doubts(table):
            warn(message)
        if targets:
            display.say("\nWrote {}, {} and {}".format(*targets))
    return table, units


def _targets(output: Path) -> list[Any]:
    path = local_path(output, None)
    if path.suffix.lower() != ".csv":
        raise InputError(f"{os.fspath(output)} must be a CSV file. Give a name that ends in .csv.")
    return [path, *(path.with_name(f"{path.stem}_summary.{kind}") for kind in ("csv", "png"))]


def _search(plan: Plan, display: Display) -> tuple[Table, int]:
    timeline, execution = plan.timeline, plan.settings.execution
    needed = worker_bytes(timeline, plan.search)
    cores = cores_here(execution, needed)
    seconds = timeline.audio_seconds()
    samples = seconds * (timeline.rate * len(timeline.channels))
    tally = PulseTally("pulses", seconds, problems_by_name(plan.catalog.recordings))
    job_for = partial(SearchRows.job, timeline=timeline, search=plan.search, splices=plan.splices)
    with open_workers(execution, cores, int(samples.sum(dtype=float)), display.say) as workers:
        require_memory(needed, None if cores else workers.memory_per_thread())
        gather: Any = Gather()
        # Each task searches its margins too, so the work is understated to make them longer.
        Dispatcher(job_for, gather, workers, tally, display, timeline).run(
            timeline.times, np.zeros(len(timeline), bool), samples / 2
        )
    warn_of_problems(tally.problems)
    return tally.table(), tally.weak


def _write(plan: Plan, table: Table, totals: Table, units: dict[str, str], *paths: Any) -> None:
    with without_collection():
        from matplotlib.figure import Figure

    write_csv(table, units, paths[0])
    lines = conditions.with_conditions(summary.with_units(totals, units), plan)
    write_csv(lines, conditions.UNITS, paths[1])
    plot.draw(Figure(layout="constrained"), table, units).savefig(paths[2])
