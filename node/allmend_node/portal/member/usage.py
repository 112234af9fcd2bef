"""A household's energy, split into what the community and what the grid took or gave."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.prepaid.messages_pb2 import Factors
from allmend_apps.prepaid.rules import PARTS
from allmend_apps.tariffs.pricing import MILLION, divide
from allmend_chain.state import NO_END
from allmend_node.portal.bill_checks import sums_of
from allmend_node.portal.language import Language
from allmend_node.portal.member.account import UNPRICED, PricedDay, Standings, add_sums
from allmend_node.portal.member.home import Home
from allmend_node.portal.spans import Span, weeks
from allmend_node.readings.curves import Curve
from allmend_node.readings.tidy import tidy_csv
from allmend_node.reports.page import Chart, Line

HABIT_DAYS = 14
_MEASURED = (
    "SELECT sum(import_wh), sum(export_wh), count(coalesce(import_wh, export_wh)), count(*), total(estimated)"
    " FROM readings WHERE slot >= ? AND slot < ?"
)


class Split(NamedTuple):
    """In Wh. What the chain has not priced yet belongs to neither side."""

    community: int
    grid: int
    unpriced: int

    @classmethod
    def of(cls, measured: int, priced: int, community: int) -> "Split":
        return cls(community, priced - community, measured - priced)


@dataclass(frozen=True)
class Usage:
    # None where nothing was measured.
    imported: Split | None
    exported: Split | None
    readings: int
    gaps: int
    estimated: int

    @property
    def sides(self) -> dict[str, Split]:
        """Those with any energy, or else whichever was measured first."""
        measured = {side: split for side, split in (("use", self.imported), ("feed", self.exported)) if split}
        return {side: split for side, split in measured.items() if any(split)} or dict(islice(measured.items(), 1))


def usage(home: Home, days: Sequence[int]) -> Usage:
    slots, priced = home.calendar.slots(days[0], days[-1] + 1), _priced(home)
    imported, exported, readings, stored, estimated = home.store.rows(_MEASURED, slots.start, slots.stop)[0]
    sums = add_sums(priced[day].sums for day in days if day in priced)
    return Usage(
        None if imported is None else Split.of(imported, sums.import_wh, divide(sums.community_import, MILLION)),
        None if exported is None else Split.of(exported, sums.export_wh, divide(sums.community_export, MILLION)),
        *(readings, stored - readings, int(estimated)),
    )


@dataclass(frozen=True)
class Lifetime:
    """Wh by this node's readings. The community's part and the saving, in cents, are those of all bills."""

    first_day: int
    import_wh: int
    export_wh: int
    community_wh: int | None = None
    saving: int | None = None


def lifetime(home: Home, known: Standings) -> Lifetime | None:
    imported, exported, readings, *_ = home.store.rows(_MEASURED, 0, NO_END)[0]
    if not readings:
        return None
    measured = home.known_days().start, imported or 0, exported or 0
    if known.bills is None:
        return Lifetime(*measured)
    parts = [(sums_of(bill), bill.charges) for bill in known.bills.bills]
    parts += [(known.running.sums, known.running.charges)] if known.running else []
    community = divide(sum(sums.community_import for sums, _ in parts), MILLION)
    return Lifetime(*measured, community, sum(charges.grid_amount - charges.amount for _, charges in parts))


def usage_charts(t: Language, home: Home, span: Span) -> dict[str, Chart]:
    if span.kind == "day":
        labels = [t.clock(slot) for slot in home.calendar.slots(span.days.start, span.days.stop)]
        imports, exports = zip(*_slot_splits(home, span.days.start), strict=True)
    else:
        parts = {label: usage(home, days) for label, days in span.parts(t).items()}
        labels = list(parts)
        imports, exports = zip(*((part.imported, part.exported) for part in parts.values()), strict=True)
    return {"use": _chart(t, "use", labels, imports), "feed": _chart(t, "feed", labels, exports)}


def days_left(home: Home, balance: int, factors: Iterable[Factors]) -> int | None:
    """At the pace of the last two weeks. None while the balance does not fall, or nothing is known."""
    (newest,) = home.store.rows("SELECT coalesce(max(slot), 0) FROM readings")[0]
    since = newest + SLOT_SECONDS - HABIT_DAYS * DAY_SECONDS
    imported, exported, readings, *_ = home.store.rows(_MEASURED, since, NO_END)[0]
    started = [entry for entry in factors if entry.first_day <= home.calendar.day_of(newest)]
    burnt = started[-1].consumption * (imported or 0) - started[-1].production * (exported or 0) if started else 0
    return int(balance * PARTS * readings * SLOT_SECONDS // (burnt * DAY_SECONDS)) if burnt > 0 else None


def points_a_kwh(home: Home, factors: Iterable[Factors]) -> Decimal | None:
    """What a kWh that is bought takes from the pre-paid balance today."""
    today = home.known_days()[-1]
    started = [entry for entry in factors if entry.first_day <= today]
    return Decimal(started[-1].consumption * 1000) / PARTS if started else None


def readings_csv(home: Home) -> Iterator[str]:
    """The tidy CSV, with a row for every slot from the first reading to the last."""
    name, zone = home.account.address if home.account else "meter", home.calendar.zone.name
    yield next(tidy_csv({}, zone, mark_estimates=True))
    first, last = home.store.rows("SELECT min(slot), max(slot) FROM readings")[0]
    for week in weeks(home.known_days()) if first else ():
        whole = home.calendar.slots(week.start, week.stop)
        slots = range(max(whole.start, first), min(whole.stop, last + SLOT_SECONDS), SLOT_SECONDS)
        curve = Curve.of(home.store.readings(slots.start, slots.stop)).over(slots)
        yield "".join(islice(tidy_csv({name: curve}, zone, mark_estimates=True), 1, None))


def _priced(home: Home) -> Mapping[int, PricedDay]:
    return home.account.priced if home.account else {}


def _slot_splits(home: Home, day: int) -> Iterator[tuple[Split | None, Split | None]]:
    def split(measured: int | None, community: int) -> Split | None:
        if measured is None:
            return None
        return Split(0, 0, measured) if community == UNPRICED else Split.of(measured, measured, community)

    slots, priced = home.calendar.slots(day, day + 1), _priced(home).get(day)
    for index, reading in enumerate(Curve.of(home.store.readings(slots.start, slots.stop)).over(slots)):
        received, given = (priced.from_community[index], priced.to_community[index]) if priced else (UNPRICED, UNPRICED)
        yield split(reading.import_wh, received), split(reading.export_wh, given)


def _chart(t: Language, side: str, labels: Sequence[str], splits: Sequence[Split | None]) -> Chart:
    community, grid, unpriced = ([split[part] / 1000 if split else None for split in splits] for part in range(3))
    lines = [
        Line(t(f"{side}.community"), community, "green"),
        Line(t(f"{side}.grid"), grid, "blue" if side == "use" else "sun"),
        Line(t("use.unpriced"), unpriced, "grey"),
    ]
    shown = [line for line in lines if any(line.values)] or lines[:2]
    return Chart(t(f"{side}.title"), "kWh", labels, shown, "bars", stacked=True)
