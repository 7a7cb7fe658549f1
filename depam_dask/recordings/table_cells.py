"""The start times in the cells of a timestamp table."""

import re
from dataclasses import replace

from depam_dask.errors import InputError
from depam_dask.parsing.tables import Row, words
from depam_dask.parsing.time_patterns import HALF_DAY, ZONE
from depam_dask.parsing.times import parse_times, spelled_fields
from depam_dask.recordings.table_columns import DAY_ZERO, MIDNIGHT, Columns
from depam_dask.recordings.table_zones import row_zones, zone_doubts
from depam_dask.settings.selection import Selection

_AFTER_CLOCK = re.compile(f"{HALF_DAY}|(?=\\D*$|.*[-+−]\\d\\d:?\\d\\d$){ZONE}")
_UNUSED_PARTS = {"ms", "msec", "millisecond", "milliseconds", "hour", "minute", "second"}


def read_times(
    rows: list[Row], columns: Columns, delimiter: str, selection: Selection, source: str
) -> tuple[list[int], list[str]]:
    """The start in each of `rows`, and a warning for each reason to doubt them."""
    timezone = selection.timezone
    texts = [_time_text(row, columns, delimiter, source) for row in rows]
    if len(columns.time) == 2 and not selection.time_format:
        _refuse_lost_zeros(rows, columns.time[1], source)
    marked = all((spelled_fields(text) or {}).get("z") for text in texts)
    times = parse_times(
        texts,
        row_zones(rows, replace(columns, zone=None) if marked else columns, timezone, source),
        selection.time_format,
        lambda position: f"{source}, line {rows[position].line}: ",
    )
    doubts = _doubts(texts, columns) + ([] if marked else zone_doubts(columns, timezone))
    return times, [f"{source}: {doubt}" for doubt in doubts]


def _doubts(texts: list[str], columns: Columns) -> list[str]:
    doubts = []
    if all((f := spelled_fields(text)) and not (f.get("H") or f.get("s")) for text in texts):
        doubts.append("the dates have no time of day, so each file is taken to start at midnight.")
    for column, label in enumerate(columns.header.cells if columns.header else []):
        if label.lower() in _UNUSED_PARTS and column not in columns.time:
            doubts.append(
                f"the column {label!r} is not used. If it is part of the start, merge it."
            )
    return doubts


def _refuse_lost_zeros(rows: list[Row], column: int, source: str) -> None:
    """A spreadsheet turns 001230 into 1230, which would pass for half past twelve."""
    bare = [row for row in rows if row.cell(column).isdigit()]
    if len({len(row.cell(column)) for row in bare}) > 1:
        row = min(bare, key=lambda row: len(row.cell(column)))
        raise InputError(
            f"{source}, line {row.line}: the time {row.cell(column)[:20]} seems to have lost its "
            "leading zeros. Write times of day as hh:mm:ss."
        )


def _time_text(row: Row, columns: Columns, delimiter: str, source: str) -> str:
    cells = [row.cell(column) for column in columns.time]
    if any(cells) and not all(cells):
        raise InputError(
            f"{source}, line {row.line}: the date or the time of day is missing. Fill it in."
        )
    if len(cells) == 2:
        cells = [MIDNIGHT.sub("", cells[0]), DAY_ZERO.sub("", cells[1])]
    after = max(columns.time) + 1
    extra = len(row.cells) - len(columns.header.cells) if columns.header else 0
    if extra > 0 and delimiter == "," and re.fullmatch(r"\d+\S*", row.cell(after)):
        raise InputError(
            f"{source}, line {row.line}: more cells than the header has, so a comma may have cut "
            "the time in two. Put the time in quotes, or give every column a name."
        )
    # AM or PM and the offset may stand in cells of their own.
    while after != columns.zone and _AFTER_CLOCK.fullmatch(row.cell(after)):
        label = "".join(words(columns.header.cell(after))) if columns.header else ""
        if label not in ("", "ampm", "offset", "zone") and not (delimiter == " " and extra > 0):
            break
        if not re.search(f"(?<=:\\d\\d)[.,\\d]*{ZONE}$", cells[-1]):
            cells.append(row.cell(after))
        after += 1
    return " ".join(cells)
