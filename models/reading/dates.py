"""Dates and clock times as elapsed time. What could be read in two ways is refused."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from ..errors import InputError, suggestion
from ..language.names import shorten

SECONDS_IN = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.I)
_DATE = re.compile(
    rf"(\d{{1,4}}|{_MONTH})[-/. ]+(\d{{1,4}}|{_MONTH})(?:[-/., ]+(\d{{1,4}}))?\.?(?:[ T,]+(.+))?",
    re.I,
)
_ISO = re.compile(r"\d{4}-?(?:\d\d-?\d\d|W\d\d(?:-?\d)?)(?:[ T].*)?")
_LIKE_A_TIME = re.compile(
    rf"\d{{1,4}}([-/.]) ?\d\d?\1 ?\d+.*|\d{{4}}[-/]\d\d?|\d\d[-/]\d{{4}}|\d{{4}}-?[WQ]\d.*"
    rf"|\d{{8}}T.*|\d+:\d\d.*|\d+[-/. ]+{_MONTH}\b.*|{_MONTH}[-/. ]+\d.*",
    re.I,
)
_COMPACT = re.compile(r"((?:18|19|20)\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?(\d\d)?")
_YEAR_LAST = re.compile(r"(?:(?:0?[1-9]|[12]\d|3[01])(?:0[1-9]|[12]\d|3[01]))(?:19|20)\d\d")
_ORDERS = ("ymd", "dmy", "mdy")
_NO_DAY = datetime.min  # of clock times
_ADVICE = "write dates as in 2024-01-31, or 2024-01-31 06:30"


def is_time(cell: str) -> bool:
    """Whether it is meant as a date or a clock time, though it may not be a valid one."""
    return bool(_LIKE_A_TIME.fullmatch(cell))


def are_compact_dates(cells: Sequence[str]) -> bool:
    """As in 20240131, which is also a number. A slip in one must not make numbers of them all."""
    if len(cells) < 2 or all(map(_YEAR_LAST.fullmatch, cells)):
        return len(cells) > 1
    alike = all(len(cell) == len(cells[0]) and cell.isdigit() for cell in cells)
    return alike and sum(_compact(cell) is not None for cell in cells) > 0.6 * len(cells)


def _compact(cell: str) -> datetime | None:
    if match := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second = match.groups("00")
        with suppress(ValueError):
            return datetime.fromisoformat(
                f"{year}-{month}-{day if match[3] else '01'}T{hour}:{minute}:{second}"
            )
    return None


def _clock(text: str) -> timedelta:
    if not (match := _CLOCK.fullmatch(text)):
        raise ValueError(text)
    hours = int(match[1])
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "p")
    seconds = float((match[3] or "0").replace(",", "."))
    return timedelta(hours=hours, minutes=int(match[2]), seconds=seconds)


def _read(cell: str, order: str) -> datetime | None:
    if cell.isdigit():
        return _compact(cell)
    with suppress(ValueError, OverflowError):
        if _ISO.fullmatch(cell):
            with suppress(ValueError):
                return datetime.fromisoformat(cell.removesuffix(" UTC") + "Z" * (" UTC" in cell))
        if not (match := _DATE.fullmatch(cell)):
            return _NO_DAY + _clock(cell)
        keys = order if match[3] else order.replace("d", "")
        parts = dict(zip(keys, match.groups(), strict=False))
        if len(parts["y"]) == 4:
            name = parts["m"][:3].lower()
            month = _MONTHS.index(name) + 1 if name in _MONTHS else int(parts["m"])
            day = datetime(int(parts["y"]), month, int(parts.get("d", 1)))
            return day + _clock(match[4] or "0:00")
    return None


def read_times(cells: Sequence[str], row_name: Callable[[int], str]) -> list[datetime]:
    """All cells have their day, month and year in one order, which they must show."""
    readings: list[list[datetime]] = []
    for order in _ORDERS:
        readings.append([])
        for cell in cells:
            if (time := _read(cell, order)) is None:
                break
            readings[-1].append(time)
        if len(readings[-1]) == len(cells) and all(map(_ISO.fullmatch, cells)):
            break
    times, *others = sorted(readings, key=len, reverse=True)
    if (i := len(times)) < len(cells):
        raise InputError(
            f"{row_name(i)} is {shorten(repr(cells[i]))}, which is no full date like those "
            f"{'above' if i else 'of ISO 8601'}: {_ADVICE}"
        )
    for other in (other for other in others if len(other) == len(times) and other != times):
        i = next(i for i, time in enumerate(times) if time != other[i])
        raise InputError(
            f"{row_name(i)} is {cells[i]}, which is ambiguous, since it may be the date "
            f"{times[i].date()} or {other[i].date()}: {_ADVICE}"
        )
    for i in (i for i, time in enumerate(times) if _kind(time) != _kind(times[0])):
        raise InputError(f"{row_name(i)} is {_kind(times[i])}, and the first {_kind(times[0])}")
    return times


def _kind(time: datetime) -> str:
    if time.year < 1000:
        return "a clock time"
    return "a date with a time zone" if time.tzinfo else "a date"


def seconds_in(unit: object, first_cell: str) -> float:
    """Clock times have no default unit, since models with them count in any."""
    clock = _CLOCK.fullmatch(first_cell)
    if unit is None and clock:
        raise InputError(
            f'{first_cell} is a clock time: say in what t counts, as in unit = "hours", to have '
            "the time since the first row"
        )
    name = "days" if unit is None else str(unit)
    if name not in SECONDS_IN:
        advice = suggestion(name, SECONDS_IN) or f"; choose {', '.join(SECONDS_IN)}"
        raise InputError(f"the unit {shorten(name)} is unknown{advice}")
    if clock and not (clock[3] or clock[4]) and name in ("minutes", "seconds"):
        raise InputError(
            f"the clock time {first_cell} is ambiguous, since it may be hours and minutes, or "
            "minutes and seconds: write all three, as in 0:06:30"
        )
    return SECONDS_IN[name]


def elapsed(times: Sequence[datetime], origin: datetime) -> np.ndarray:
    """In seconds. An origin without a time zone has that of the earliest row."""
    origin = origin.replace(tzinfo=origin.tzinfo or min(times).tzinfo)
    if _kind(origin) != _kind(times[0]):
        raise InputError(f"the origin is {_kind(origin)}, and x {_kind(times[0])}")
    return np.array([(time - origin).total_seconds() for time in times])
