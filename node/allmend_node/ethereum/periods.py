"""A market's hour, day or month in local time, as Unix seconds."""

from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from allmend_chain.errors import InputError

# The contracts keep times in 32 bits.
_YEARS = range(1971, 2106)


def hour_period(text: str, zone: ZoneInfo) -> tuple[int, int]:
    start = _parse(text, "an hour such as 2030-06-01T18:00", len(text) > len("2030-06-01"))
    if start.tzinfo is None:
        start = start.replace(tzinfo=zone)
        if start.utcoffset() != start.replace(fold=1).utcoffset():
            raise InputError(f"the clocks change at {text} in {zone.key}: add the UTC offset, as in {text}+01:00")
    return int(start.timestamp()), int((start.astimezone(UTC) + timedelta(hours=1)).timestamp())


def day_period(text: str, zone: ZoneInfo) -> tuple[int, int]:
    day = _parse(text, "a day such as 2030-06-01", len(text) == len("2030-06-01")).date()
    return _midnight(day, zone), _midnight(day + timedelta(days=1), zone)


def month_period(text: str, zone: ZoneInfo) -> tuple[int, int]:
    first = _parse(text, "a month such as 2030-06", len(text) == len("2030-06"), suffix="-01").date()
    return _midnight(first, zone), _midnight((first + timedelta(days=31)).replace(day=1), zone)


def _parse(text: str, expected: str, fits: bool, suffix: str = "") -> datetime:
    with suppress(ValueError):
        if fits and (parsed := datetime.fromisoformat(text + suffix)).year in _YEARS:
            return parsed
    raise InputError(f"{text!r} is not {expected}")


def _midnight(day: date, zone: ZoneInfo) -> int:
    return int(datetime(day.year, day.month, day.day, tzinfo=zone).timestamp())
