"""Start times from file names: one pattern for the whole folder."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from depam_dask.clock import DAY, SECOND, format_time, parse_zone, to_instant
from depam_dask.errors import InputError
from depam_dask.recordings.name_forms import FORMS, SHORT_YEAR_FIRST, SHORT_YEAR_LAST, user_form
from depam_dask.recordings.name_readings import Reading, read_names
from depam_dask.time_patterns import require_half_day

_SAMPLE_SIZE = 500
_AUDIOMOTH_YEARS = range(0x58684680, 0x70DBD880)  # 2017 to 2029
_ZONE_LETTERS = re.compile(r"[ _(-]?([ECMP][SD]T|[CEW]ES?T|BST|A[EW][SD]T|NZ[SD]T|AK[SD]T|HST)\b")
_USE_A_TABLE = "list the files and their start times in a table and give it with --timestamps"


@dataclass(frozen=True)
class NameTimes:
    """A start for each name (None where the pattern does not fit), and that pattern."""

    starts: list[int | None]
    pattern: str


def times_from_names(names: Sequence[str], time_format: str | None, timezone: str) -> NameTimes:
    """Read the start times of recordings from their names.

    Parameters
    ----------
    names : sequence of str
        Paths relative to the audio root, with "/".
    time_format : str or None
        A strftime pattern for any part of the name. None finds one.
    timezone : str
        The zone of names that carry none.

    Raises
    ------
    InputError
        If no name has a time, or the names can be read in two ways.
    """
    zone = parse_zone(timezone)
    if not names:
        return NameTimes([], time_format or "")
    reading = _given_reading(names, time_format) if time_format else _found_reading(names)
    if not time_format:
        hexadecimal = _audiomoth_starts(names)
        if len(hexadecimal) > (len(reading.times) if reading else 0):
            return NameTimes(list(map(hexadecimal.get, range(len(names)))), "hexadecimal Unix time")
    if reading is None:
        raise InputError(
            f"No start time was found in the file names, such as {names[0]}. Either "
            f"{_USE_A_TABLE}, or give the names' pattern with --time-format."
        )
    if not time_format:
        _refuse_doubtful_zone(reading, timezone)
    starts: list[int | None] = [None] * len(names)
    for index, time in reading.times.items():
        try:
            starts[index] = to_instant(time, zone)
        except InputError as error:
            raise InputError(f"{names[index]}: {error}") from None
    return NameTimes(starts, time_format or reading.pattern)


def _given_reading(names: Sequence[str], pattern: str) -> Reading:
    readings = read_names(user_form(pattern), names, literal=True)
    if not readings:
        raise InputError(
            f"--time-format {pattern!r} fits none of the file names, such as {names[0]}. "
            f"Correct it, or {_USE_A_TABLE}."
        )
    best = _choose(readings)
    if best.score[0] == best.score[1]:  # otherwise the catalog names the files that collide
        require_half_day(pattern)
    return best


def _found_reading(names: Sequence[str]) -> Reading | None:
    forms = list(FORMS)
    if len(names) > 2 * _SAMPLE_SIZE:  # only forms that do well on a sample see every name
        sample = names[:: len(names) // _SAMPLE_SIZE | 1]
        fits = [max((r.score[0] for r in read_names(f, sample)), default=0) for f in forms]
        forms = [form for form, fit in zip(forms, fits, strict=True) if fit > 0.8 * max(fits)]
    readings = [reading for form in forms for reading in read_names(form, names)]
    readings = [reading for reading in readings if _is_believable(reading)]
    if all(reading.form.rival_only for reading in readings):
        return None
    best = _choose(readings)
    if best.form.rival_only:
        return None
    _refuse_counter(best)
    if best.form is SHORT_YEAR_FIRST:
        _refuse_year_last(best, names)
    return best


def _is_believable(reading: Reading) -> bool:
    """A time in a folder's name, or ten bare digits, must tell the files apart."""
    distinct, fitting = reading.score
    match = reading.example
    if "s" in match.re.groupindex:
        stem = match.string.rpartition("/")[2].rpartition(".")[0]
        return stem == match["all"] or distinct > max(1, fitting / 2)
    return "/" not in match.string[match.end("all") :] or distinct == fitting


def _choose(readings: list[Reading]) -> Reading:
    def merit(reading: Reading) -> tuple[int, ...]:
        return (*reading.score, -reading.form.rank)

    top = max(map(merit, readings))
    best, *rivals = sorted(
        (r for r in readings if merit(r) == top), key=lambda r: r.example.start()
    )
    for rival in rivals:
        if rival.times != best.times and not _is_end_time(best, rival):
            raise _two_readings(best, rival)
    return best


def _is_end_time(start: Reading, end: Reading) -> bool:
    return start.times.keys() == end.times.keys() and all(
        start.matches[index].end("all") <= end.matches[index].start()
        and 0 <= end.times[index].wall - time.wall <= DAY
        for index, time in start.times.items()
    )


def _two_readings(one: Reading, other: Reading) -> InputError:
    shared = [i for i, time in one.times.items() if other.times.get(i, time) != time]
    first, second = (
        f"{reading.matches[index].string} as {format_time(reading.times[index].wall)[:-1]} "
        f"('{reading.pattern}')"
        for reading in (one, other)
        for index in [shared[0] if shared else next(iter(reading.times))]
    )
    return InputError(
        f"The file names can be read in two ways: {first}, or {second}. Give the right pattern "
        f"with --time-format, with the text beside it if need be, or {_USE_A_TABLE}."
    )


def _refuse_year_last(reading: Reading, names: Sequence[str]) -> None:
    """Days of ``ddmmyy`` names pass for years, but they spread one week over seven years."""

    def span(times: Reading) -> int:
        walls = [time.wall for time in times.times.values()]
        return max(walls) - min(walls)

    if span(reading) > 360 * DAY:
        for rival in read_names(SHORT_YEAR_LAST, names):
            if rival.score >= reading.score and span(rival) < span(reading) / 10:
                raise _two_readings(reading, rival)


def _refuse_counter(reading: Reading) -> None:
    """``20210610_0001``, ``20210610_0002`` are more likely numbered than a minute apart."""
    match = reading.example
    if "H" not in match.re.groupindex or match["tick"]:
        return
    last = "S" if "S" in match.re.groupindex else "M"
    numbers = sorted({int(m.string[m.start("H") : m.end(last)]) for m in reading.matches.values()})
    loose = last == "M" or reading.form.whole_path
    counts = numbers[-1] - numbers[0] == len(numbers) - 1 and numbers[-1] > 0
    if counts and (numbers[0] <= 1 if loose else numbers[0] == 1 and len(numbers) > 1):
        raise InputError(
            f"The digits after the date in {match.string} may be a counter, not a time of day. If "
            f"they are a time, give --time-format '{reading.pattern}'; if not, {_USE_A_TABLE}."
        )


def _refuse_doubtful_zone(reading: Reading, timezone: str) -> None:
    match = reading.example
    if "z" not in match.re.groupindex:
        return
    letters = _ZONE_LETTERS.match(match.string.replace("_", " "), match.end("all"))
    if letters and timezone == "UTC" and not match["z"]:
        raise InputError(
            f"{match.string} seems to be in the time zone {letters[1]}, and such letters stand for "
            "different offsets in different countries. Give the offset, like --timezone UTC-5 "
            "(or UTC+0 if the letters are no zone)."
        )
    tails = {other["z"] for other in reading.matches.values()}
    iso = match.string[match.start("H") - 1] == "T"
    if iso and len(tails) == 1 and re.fullmatch("-(0[1-9]|1[0-2])", match["z"] or ""):
        raise InputError(
            f"The {match['z']} in {match.string} may be an offset from UTC or a number. Give "
            f"--time-format '{reading.pattern}%z' for an offset, or '{reading.pattern}' if not."
        )


def _audiomoth_starts(names: Sequence[str]) -> dict[int, int]:
    """Early AudioMoths write Unix time in hexadecimal. AURAL's eight digits end in a counter."""
    stems = {
        index: match[1]
        for index, name in enumerate(names)
        if (match := re.fullmatch(r"([0-9A-Fa-f]{8})\.\w+", name.rpartition("/")[2]))
        and int(match[1], 16) in _AUDIOMOTH_YEARS
    }
    seconds = {index: int(stem, 16) for index, stem in stems.items()}
    if (
        all(stem.isdigit() for stem in stems.values())
        or all(re.fullmatch(r"00\d\d", stem[4:]) for stem in stems.values())
        or any(after - before == 1 for before, after in pairwise(sorted(seconds.values())))
    ):
        return {}
    return {index: second * SECOND for index, second in seconds.items()}
