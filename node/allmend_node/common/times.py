"""Times as the admin types and reads them: in the community's own time zone."""

import re
import time
from datetime import UTC, date, datetime

from allmend_apps.calendar import DAY_SECONDS, LAST_DAY, SLOT_SECONDS, Calendar, day_date, day_number
from allmend_chain.errors import InputError

_TIME = re.compile(r"(19[7-9]|2[01]\d)\d-\d\d-\d\d(?P<clock>[T ]\d\d:\d\d(:00)?(Z|[+-]\d\d:\d\d)?)?", re.ASCII)


def next_slot() -> int:
    return (int(time.time()) // SLOT_SECONDS + 1) * SLOT_SECONDS


def day_or_today(day: date | None) -> int:
    """Today is this host's."""
    return day_number(day or datetime.now(UTC).astimezone().date())


def days_from_to(first: date | None, last: date | None, default: range = range(LAST_DAY)) -> range:
    """With the last. An end that is not given is that of `default`."""
    return range(day_number(first) if first else default.start, day_number(last) + 1 if last else default.stop)


def parse_slot(text: str | None, calendar: Calendar) -> int:
    """A date stands for its first quarter-hour, and None for the next one to begin."""
    if text is None:
        return next_slot()
    match = _TIME.fullmatch(text.strip())
    try:
        moment = datetime.fromisoformat(match[0] if match else "")
    except ValueError:
        raise InputError(f"{text!r} is not a time such as 2025-01-31 or 2025-01-31T14:15") from None
    if match and not match["clock"]:
        return calendar.first_slot(day_number(moment.date()))
    slot = int(moment.timestamp()) if moment.tzinfo else _local_instant(moment, calendar)
    if slot % SLOT_SECONDS:
        raise InputError(f"{text} is not the start of a quarter-hour")
    return slot


def _local_instant(moment: datetime, calendar: Calendar) -> int:
    clock = int(moment.replace(tzinfo=UTC).timestamp())
    offsets = {calendar.offset(clock + shift) for shift in (-DAY_SECONDS, DAY_SECONDS)}
    instants = sorted(clock - offset for offset in offsets if calendar.offset(clock - offset) == offset)
    if not instants:
        raise InputError(f"the clocks skip {moment:%Y-%m-%dT%H:%M} in {calendar.zone.name}")
    if len(instants) > 1:
        spellings = " or ".join(format_slot(instant, calendar) for instant in instants)
        raise InputError(f"{moment:%Y-%m-%dT%H:%M} comes twice in {calendar.zone.name}: write {spellings}")
    return instants[0]


def format_slot(slot: int, calendar: Calendar) -> str:
    return calendar.local(slot).isoformat(timespec="minutes")


def format_day(day: int) -> str:
    return day_date(day).isoformat()
