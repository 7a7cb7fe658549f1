"""The start times in the cells of a timestamp table."""

import re
from datetime import tzinfo

from depam_dask.errors import InputError
from depam_dask.parsing.clock import parse_zone
from depam_dask.parsing.tables import Row, words
from depam_dask.parsing.time_patterns import HALF_DAY, ZONE, ZONE_LETTERS
from depam_dask.parsing.times import parse_times, spelled_fields
from depam_dask.recordings.table_columns import MIDNIGHT, Columns
from depam_dask.settings.selection import Selection

_ZONE_IN_LABEL = re.compile(r"(?<![a-z])(?:UTC|GMT)(?: ?[-+−]\d\d?(?::?\d\d)?)?(?![a-z])", re.I)
_AFTER_CLOCK = re.compile(f"{HALF_DAY}|(?=\\D*$|.*[-+−]\\d\\d:?\\d\\d$){ZONE}")
_UNUSED_PARTS = {"ms", "msec", "millisecond", "milliseconds", "hour", "minute", "second"}


def read_times(
    rows: list[Row], columns: Columns, delimiter: str, selection: Selection, source: str
) -> tuple[list[int], list[str]]:
    """The start in each of `rows`, and a warning for each reason to doubt them."""
    texts = [_time_text(row, columns, delimiter, source) for row in rows]
    if len(columns.time) == 2 and not selection.time_format:
        _refuse_lost_zeros(rows, columns.time[1], source)
    times = parse_times(
        texts,
        _zones(rows, columns, selection.timezone, source),
        selection.time_format,
        lambda position: f"{source}, line {rows[position].line}: ",
    )
    return times, [f"{source}: {doubt}" for doubt in _doubts(texts, columns, selection.timezone)]


def _doubts(texts: list[str], columns: Columns, timezone: str) -> list[str]:
    doubts = []
    if all((f := spelled_fields(text)) and not (f.get("H") or f.get("s")) for text in texts):
        doubts.append("the dates have no time of day, so each file is taken to start at midnight.")
    labels = _time_labels(columns)
    local = re.search(f"(?i:local)|(?<![A-Za-z]){ZONE_LETTERS}", labels)
    marked = columns.zone is not None or all((spelled_fields(t) or {}).get("z") for t in texts)
    if local and timezone == "UTC" and not marked and not _ZONE_IN_LABEL.search(labels):
        doubts.append(f"{labels!r} is read as UTC. If it is local time, give --timezone.")
    for column, label in enumerate(columns.header.cells if columns.header else []):
        if label.lower() in _UNUSED_PARTS and column not in columns.time:
            doubts.append(
                f"the column {label!r} is not used. If it is part of the start, merge it."
            )
    return doubts


def _time_labels(columns: Columns) -> str:
    return " ".join(map(columns.header.cell, columns.time)) if columns.header else ""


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
        cells[0] = MIDNIGHT.sub("", cells[0])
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


def _zones(rows: list[Row], columns: Columns, timezone: str, source: str) -> list[tzinfo]:
    """A column of zones beats a zone in the header, which beats ``--timezone``."""
    default = parse_zone(timezone)
    if marked := _ZONE_IN_LABEL.search(_time_labels(columns)):
        default = parse_zone(marked[0])
    zones = []
    for row in rows:
        cell = "" if columns.zone is None else row.cell(columns.zone)
        try:
            zones.append(parse_zone("UTC" if cell == "0" else cell) if cell else default)
        except InputError:
            raise InputError(
                f"{source}, line {row.line}: the time zone {cell[:60]!r} is not known. Write an "
                "IANA name such as Europe/Paris or an offset such as +02:00."
            ) from None
    return zones
