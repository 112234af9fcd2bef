"""A market's period in local time, as Unix seconds."""

from contextlib import suppress
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from allmend_chain.errors import InputError

# The contracts keep times in 32 bits.
_YEARS = range(1971, 2106)


def hour_period(text: str, zone: ZoneInfo) -> tuple[int, int]:
    start = _instant(text, "an hour such as 2030-06-01T18:00", len(text) > len("2030-06-01"), zone)
    return start, start + 3600


def day_period(text: str, zone: ZoneInfo) -> tuple[int, int]:
    day = _parse(text, "a day such as 2030-06-01", len(text) == len("2030-06-01")).date()
    return _midnight(day, zone), _midnight(day + timedelta(days=1), zone)


def month_period(text: str, zone: ZoneInfo) -> tuple[int, int]:
    first = _parse(text, "a month such as 2030-06", len(text) == len("2030-06"), suffix="-01").date()
    return _midnight(first, zone), _midnight((first + timedelta(days=31)).replace(day=1), zone)


def year_period(text: str, zone: ZoneInfo) -> tuple[int, int]:
    year = _parse(text, "a year such as 2030", len(text) == len("2030"), suffix="-01-01").year
    return _midnight(date(year, 1, 1), zone), _midnight(date(year + 1, 1, 1), zone)


def any_period(text: str, zone: ZoneInfo) -> tuple[int, int]:
    """`START/END`, each a day or a time. The end is the first instant outside."""
    start, separator, end = text.partition("/")
    if not separator:
        raise InputError(f"{text!r} is not a period such as 2030-06-01/2030-09-01T12:00")
    expected = "a day or a time such as 2030-06-01T18:00"
    return _instant(start, expected, True, zone), _instant(end, expected, True, zone)


def _instant(text: str, expected: str, fits: bool, zone: ZoneInfo) -> int:
    time = _parse(text, expected, fits)
    if len(text) <= len("2030-06-01"):
        return _midnight(time.date(), zone)
    if time.tzinfo is None:
        time = time.replace(tzinfo=zone)
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            raise InputError(f"the clocks change at {text} in {zone.key}: add the UTC offset, as in {text}+01:00")
    return int(time.timestamp())


def _parse(text: str, expected: str, fits: bool, suffix: str = "") -> datetime:
    with suppress(ValueError):
        if fits and (parsed := datetime.fromisoformat(text + suffix)).year in _YEARS:
            return parsed
    raise InputError(f"{text!r} is not {expected}")


def _midnight(day: date, zone: ZoneInfo) -> int:
    return int(datetime(day.year, day.month, day.day, tzinfo=zone).timestamp())
