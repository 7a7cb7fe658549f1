"""``depam report``."""

from typing import Any

import click

from depam_dask.cli.options import Command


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


@click.command("report")
@click.option("-o", "--output", metavar="FILE", default="report.html", help="Default: report.html.")
@click.option("--title", help="The page's heading. Default: the store's name.")
@part_options
def report_command(**keywords: Any) -> None:
    """Write one HTML page with a store's plots and settings."""
    from depam_dask.analysis.report import report

    click.echo(f"Wrote {report(**keywords)}")
