"""Turns what a script passes into what the packages below take."""

import os
from datetime import date, datetime
from pathlib import Path

from allmend_apps.calendar import LAST_DAY, Calendar, day_number
from allmend_chain.errors import InputError
from allmend_node.common.times import parse_slot

File = str | os.PathLike[str]
Day = date | str
# A date stands for its midnight, and a time without an offset is local.
Moment = datetime | date | str


def optional_path(file: File | None) -> Path | None:
    return None if file is None else Path(file)


def to_day(day: Day) -> int:
    """A datetime is refused, since its date depends on the zone."""
    try:
        number = day_number(date.fromisoformat(str(day)))
    except ValueError:
        number = -1
    if not 0 <= number < LAST_DAY:
        raise InputError(f"{day!r} is not a date such as 2025-01-31")
    return number


def to_slot(moment: Moment, calendar: Calendar) -> int:
    return parse_slot(str(moment), calendar)


def require_whole(name: str, number: int, lowest: int, highest: int) -> None:
    if not isinstance(number, int) or not lowest <= number <= highest:
        raise InputError(f"`{name}` must be a whole number from {lowest} to {highest}, not {number!r}")
