"""Dates and times as people and spreadsheets write them."""

import re
from collections.abc import Collection
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from allmend_apps.calendar import DAY_SECONDS, LAST_DAY, day_number
from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.notes import quoted
from allmend_node.readings.questions import Unclear
from allmend_node.readings.records import clean
from allmend_node.readings.words import fold

_MONTHS = (
    *("ja[ne]|gen|ene", "fe[bv]", "mar|mrz|maer|maa|mrt", "a[pvb]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckt]t", "nov", "d[ei][cz]"),
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "bst": 1, "cest": 2, "mesz": 2}
_EXCEL_EPOCH = 25_569
_DATE = re.compile(
    r"(?:(?!tota|sum|som|gesamt)[a-z]{2,10}\.?,? +)??"  # a weekday
    r"(?:(?P<a>\d{4}|\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4}|\d\d?)\.?"
    r"|(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?[-/ ]?(?P<month>[a-z]{3,10})[-/., ]*(?P<year>\d{4}|\d\d)"
    r"|(?P<month2>[a-z]{3,10})\.? (?P<day2>\d\d?)(?:st|nd|rd|th)?,? (?P<year2>\d{4}))(?![\d:])"
)
_TIME = re.compile(
    r"(?:t|[ ,_-]*(?:(?:at|um|a|ore|om) )?)(\d\d?)[:h.](\d\d)(?:[:.](\d\d)([.,]\d+)?)?(?: ?(?:([ap])\.?m\.?|uhr|h\b))?"
)
_ZONE = re.compile(rf" ?\(?({'|'.join(_ZONES)})?(?:([+-])(\d\d?)(?::?(\d\d))?)?\)?(?:\[[\w/]+\])?")
_UNTIL = re.compile(r" ?(?:-|\u2013|/|bis|to|a|tot) ?|[ _](?=\d\d?:\d\d)")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d):?(\d\d):?(\d\d)?(.*))?")
_PLAIN = re.compile(
    r"(\d\d[./]\d\d[./]\d{4}|\d{4}-\d\d-\d\d)[ T](\d\d:\d\d(?::\d\d(?:\.0+)?)?(?:Z|\+\d\d:?\d\d)?)", re.ASCII
)
_DASHED = re.compile(r"\d ?- ?(\d\d?:\d\d)(?::\d\d)?$")


class Stamp(NamedTuple):
    day: int | None
    second: int | None  # of the day; 24:00 is allowed
    offset: int | None


class Spelling(NamedTuple):
    order: str = "dmy"
    # Whether the -05:00 of 04:45-05:00 is the end of an interval rather than an offset.
    dash_ends: bool = True


@lru_cache(maxsize=2**18)
def parse_stamps(cell: str, spelling: Spelling) -> tuple[Stamp, ...]:
    """One stamp, or the two of a range; none if the cell is anything else."""
    # A year of stamps has few different dates and times, so each is read once.
    if (plain := _PLAIN.fullmatch(cell)) and (day := parse_stamps(plain[1], spelling)):
        time = parse_stamps(plain[2], spelling)
        return time and (Stamp(day[0].day, time[0].second, time[0].offset),)
    text = _normal(cell)
    try:
        return _numeric(text) or _written(text, spelling)
    except ValueError:
        return ()


@lru_cache(maxsize=2**14)
def read_loosely(cell: str) -> tuple[Stamp, ...]:
    """In whichever spelling fits, to tell what kind of cell it is."""
    spellings = (Spelling(order, dash_ends) for order in ("dmy", "mdy", "ymd") for dash_ends in (False, True))
    return next(filter(None, (parse_stamps(cell, spelling) for spelling in spellings)), ())


@lru_cache(maxsize=2**14)
def has_date(cell: str) -> bool:
    return len(cell) >= 5 and any(stamp.day is not None for stamp in read_loosely(cell)[:1])


def has_time(cell: str) -> bool:
    """Other than midnight, which is also how a spreadsheet writes a plain date."""
    return any(stamp.second for stamp in read_loosely(cell))


@lru_cache(maxsize=4)
def find_spelling(cells: frozenset[str], given: str | None, usual: str | None) -> tuple[Spelling, str | None]:
    """How a file writes its stamps, and what had to be assumed. `usual` is the order of its known format."""
    texts = {plain[1] if (plain := _PLAIN.fullmatch(cell)) else _normal(cell) for cell in cells}
    dash_ends = len({found[1] for text in texts if (found := _DASHED.search(text))}) > 2
    dates = {found[0] for text in texts if (found := _DATE.match(text)) and found["a"] and len(found["a"]) < 4}
    if given or not dates:
        return Spelling(given or "dmy", dash_ends), None
    days = {order: _days(dates, order) for order in ("dmy", "mdy", "ymd")}
    orders = [order for order in days if len(days[order]) == max(map(len, days.values()))]
    if all(days[order] == days[orders[0]] for order in orders) or ("dmy" in orders and "." in min(dates)[:3]):
        return Spelling(orders[0], dash_ends), None
    spans = {order: max(days[order].values()) - min(days[order].values()) for order in orders}
    likely = [order for order in orders if spans[order] < 2 * len(dates)]
    if len(likely) != 1:
        likely = [usual] if usual in orders else [order for order in orders if order != "ymd" or "-" in min(dates)]
    if len(likely) != 1:
        choices = " or ".join(f"--date-order {order}" for order in likely or orders)
        message = f"the date {quoted(min(dates))} can be read in more than one way: pass {choices}"
        raise Unclear(message, "--date-order", likely or orders)
    return Spelling(likely[0], dash_ends), sentence("dates are in the order {order} (--date-order)", order=likely[0])


@lru_cache(maxsize=4)
def undated(cells: frozenset[str], spelling: Spelling) -> frozenset[str]:
    return frozenset(cell for cell in cells if not any(stamp.day for stamp in parse_stamps(cell, spelling)))


def read_day(cell: str) -> int:
    """A date on its own, in a spelling that leaves no doubt."""
    orders = ("dmy",) if "." in cell else ("dmy", "mdy")
    days = {stamp.day for order in orders for stamp in parse_stamps(cell, Spelling(order))}
    if len(days) != 1 or (day := days.pop()) is None:
        raise InputError(f"{quoted(cell)} is no date, or could be two: write it as 2025-01-31")
    return day


def offset_in(title: str) -> int | None:
    """The offset that a title such as "Time (UTC+1)" states."""
    found = re.search(r"(?<![a-z])(utc|gmt)(?![a-z])( ?[+-]\d[\d:]*)?", title.lower())
    return _offset(found[0].replace(" ", ""))[0] if found else None


def _normal(cell: str) -> str:
    return " ".join(fold(clean(cell)).split()) if len(cell) < 100 else ""


def _days(dates: Collection[str], order: str) -> dict[str, int]:
    parsed = {text: parse_stamps(text, Spelling(order)) for text in dates}
    return {text: stamps[0].day for text, stamps in parsed.items() if stamps and stamps[0].day is not None}


def _numeric(text: str) -> tuple[Stamp, ...]:
    """Compact dates, Unix times and Excel's day numbers."""
    if re.fullmatch(r"1\d{9}(\d{3})?(\.0+)?", text):
        return (Stamp(*divmod(int(text[:10]), DAY_SECONDS), 0),)
    if re.fullmatch(r"[345]\d{4}([.,]\d+)?", text):
        minutes = round((float(text.replace(",", ".")) - _EXCEL_EPOCH) * 1440)
        return (Stamp(*divmod(minutes * 60, DAY_SECONDS), None),)
    if found := _COMPACT.fullmatch(text):
        time = f" {found[4]}:{found[5]}:{found[6] or '00'}{found[7]}" if found[4] else ""
        return _written(f"{found[1]}-{found[2]}-{found[3]}{time}", Spelling(dash_ends=False))
    return ()


def _written(text: str, spelling: Spelling) -> tuple[Stamp, ...]:
    first, rest = _stamp(text, spelling)
    if not rest:
        return (first,)
    until = _UNTIL.match(rest)
    if not until:
        return ()
    second, rest = _stamp(rest[until.end() :], spelling)
    return () if rest else (first, second)


def _stamp(text: str, spelling: Spelling) -> tuple[Stamp, str]:
    """The stamp at the start of `text`, and what follows it."""
    day = second = offset = None
    if found := _DATE.match(text):
        day, text = _day(found[0], spelling.order), text[found.end() :]
    if (found := _TIME.match(text)) and not _DATE.match(text.lstrip(" -")):
        second, text = _second(found), text[found.end() :]
        until = _UNTIL.match(text)
        is_range = until and (_DATE.match(text, until.end()) or spelling.dash_ends or day is None)
        if not is_range or re.fullmatch(r" ?-\d\d(\d\d)?", text):
            offset, text = _offset(text)
    if day is None and second is None:
        raise ValueError(text)
    return Stamp(day, second, offset), text


@lru_cache(maxsize=2**12)
def _day(text: str, order: str) -> int:
    found = _DATE.match(text)
    assert found
    if found["a"]:
        order = "ymd" if len(found["a"]) == 4 else order
        year, month, day = (found["abc"[order.index(part)]] for part in "ymd")
    else:
        year, name, day = (found[part] or found[f"{part}2"] for part in ("year", "month", "day"))
        month = next((str(number) for number, start in enumerate(_MONTHS, 1) if re.match(start, name)), "0")
    number = day_number(date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day)))
    if not 2 <= number < LAST_DAY - 2:
        raise ValueError(year)
    return number


def _second(found: re.Match[str]) -> int:
    hour, minute, second = int(found[1]), int(found[2]), int(found[3] or 0)
    if found[5]:
        if hour > 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (found[5] == "p")
    total = hour * 3600 + minute * 60 + second
    if minute > 59 or second > 59 or total > DAY_SECONDS:
        raise ValueError(total)
    # Loggers stamp a moment late, and some exports end an interval at 14:59.
    return round(total / 60) * 60 if min(second, 60 - second) <= 5 else total


def _offset(text: str) -> tuple[int | None, str]:
    found = _ZONE.match(text)
    if not found or not (found[1] or found[2]):
        return None, text
    seconds = int(found[3] or 0) * 3600 + int(found[4] or 0) * 60
    if seconds > 14 * 3600:
        raise ValueError(text)
    return _ZONES[found[1] or "utc"] * 3600 + (-seconds if found[2] == "-" else seconds), text[found.end() :]
