"""The day, month or year that a page shows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Literal

from allmend_apps.calendar import LAST_DAY, day_date, day_number
from allmend_node.portal.language import Language
from allmend_node.portal.visit import Problem

Kind = Literal["day", "month", "year"]
KINDS: tuple[Kind, ...] = ("day", "month", "year")


@dataclass(frozen=True)
class Span:
    kind: Kind
    days: range

    @classmethod
    def around(cls, kind: Kind, day: int) -> "Span":
        if kind == "day":
            return cls(kind, range(day, day + 1))
        year, month = day_date(day).year, day_date(day).month
        if kind == "year":
            first, end = date(year, 1, 1), date(year + 1, 1, 1)
        else:
            first, end = date(year, month, 1), date(year + month // 12, month % 12 + 1, 1)
        return cls(kind, range(day_number(first), day_number(end)))

    @classmethod
    def named(cls, name: str, default_day: int) -> "Span":
        """From 2025-06-21, 2025-06 or 2025."""
        if not name:
            return cls.around("day", default_day)
        dashes = name.count("-")
        day = parse_day(name + "-01" * (2 - dashes))
        if day is None:
            raise Problem(404)
        return cls.around(KINDS[2 - dashes], day)

    @property
    def name(self) -> str:
        return day_date(self.days.start).isoformat()[: {"day": 10, "month": 7, "year": 4}[self.kind]]

    def title(self, t: Language) -> str:
        first = self.days.start
        return {"day": t.day(first), "month": t.month(day_date(first)), "year": self.name}[self.kind]

    def neighbours(self, known: range) -> tuple["Span | None", "Span | None"]:
        """The spans before and after, where they come closer to the `known` days or are among them."""
        before = Span.around(self.kind, min(self.days.start, known.stop) - 1) if self.days.start > known.start else None
        after = Span.around(self.kind, max(self.days.stop, known.start)) if self.days.stop < known.stop else None
        return before, after

    def zooms(self, known: range) -> list["Span"]:
        """A day, a month and a year, around the last of its days that is known."""
        day = max(min(self.days.stop, known.stop) - 1, self.days.start)
        return [Span.around(kind, day) for kind in KINDS]

    def parts(self, t: Language) -> dict[str, list[int]]:
        """The days behind each bar of a month's or a year's chart."""

        def label(day: int) -> str:
            return t.month_name(day_date(day).month, short=True) if self.kind == "year" else str(day_date(day).day)

        return {name: list(days) for name, days in groupby(self.days, label)}


def weeks(days: range) -> Iterator[range]:
    """A week's slots fit one answer of a gateway, and keep a meter node's memory flat."""
    return (days[first : first + 7] for first in range(0, len(days), 7))


def parse_day(text: str) -> int | None:
    try:
        day = day_number(date.fromisoformat(text))
    except ValueError:
        return None
    return day if re.fullmatch(r"\d{4}-\d\d-\d\d", text) and 0 < day < LAST_DAY else None
