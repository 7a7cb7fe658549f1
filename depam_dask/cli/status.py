"""``depam status``."""

import json

import click

from depam_dask.quantities import counted, duration, labelled

_GAPS_SHOWN = 10


@click.command("status")
@click.argument("store")
def status_command(store: str) -> None:
    """Show how far a store is, its gaps, problem files and settings."""
    import numpy as np

    from depam_dask.store.status import status

    state = status(store)
    share = 1000 * state.rows_done // state.rows / 10  # rounded down: 100% means all
    idle = "none" if state.complete else "none; give the same command again to finish the store"
    gaps = [(start, end, (end - start) / np.timedelta64(1, "s")) for start, end in state.gaps]
    longest = sorted(sorted(gaps, key=lambda gap: -gap[2])[:_GAPS_SHOWN])
    lines = [
        labelled(
            Store=f"{store}: {'complete' if state.complete else 'partial'}",
            Done=f"{share:g}%: {state.rows_done:,} of {counted(state.rows, 'row')}, "
            f"{state.hours_done:,.2f} hours of audio",
            Run=f"live, {state.live_run}" if state.live_run else idle,
            Times=f"{state.start} to {state.end}, {counted(state.files, 'file')}",
            Gaps=f"{len(gaps):,}{', the longest:' * (len(gaps) > _GAPS_SHOWN)}" if gaps else "none",
        ),
        *(
            f"  {start.astype('M8[s]')}Z to {end.astype('M8[s]')}Z ({duration(seconds)})"
            for start, end, seconds in longest
        ),
        labelled(Problems=counted(len(state.problems), "file") if state.problems else "none"),
        *(f"  {name}: {'; '.join(texts)}" for name, texts in state.problems.items()),
        "Settings",
        *(f"  {name} = {json.dumps(value):.100}" for name, value in state.settings.items()),
    ]
    click.echo("\n".join(lines))
