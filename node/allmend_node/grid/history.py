"""Readings as arrays of power, and by the local clock."""

from array import array
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar, day_date, day_number
from allmend_apps.flexibility.cost import Array, Indices
from allmend_apps.flexibility.horizon import HORIZON, WH_PER_KW
from allmend_apps.flexibility.seasonal import SEASONAL_DAYS, known_mean
from allmend_chain.errors import InputError
from allmend_node.billing.inputs import MAX_DAYS, days_of
from allmend_node.billing.plan import calendar_for
from allmend_node.readings.curves import UNKNOWN, Curve
from allmend_node.readings.notes import some
from allmend_node.readings.tidy import tidy_csv

_MOST_DAYS_AT_ONCE = 366


@dataclass(frozen=True)
class History:
    """The arrays have a row a meter and a column for each slot of `days`. NaN is a gap."""

    meters: list[str]
    calendar: Calendar
    days: range
    import_kw: Array
    export_kw: Array
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, curves: Mapping[str, Curve], zone: str) -> "History":
        days = days_of(curves, zone)
        if len(days) > MAX_DAYS:
            raise InputError(f"the readings reach from {span_text(days)}: give at most {MAX_DAYS} days")
        calendar = calendar_for(zone, range(days.start, days.stop + _MOST_DAYS_AT_ONCE))
        parts = [curve.over(calendar.slots(days.start, days.stop)) for curve in curves.values()]
        wh = np.array([[each.imports for each in parts], [each.exports for each in parts]], float)
        absent = (wh == UNKNOWN).all(axis=2, keepdims=True)
        absent = absent & ~absent[::-1]  # with neither channel, nothing is known
        kw = np.where(absent, 0, np.where(wh == UNKNOWN, np.nan, wh / WH_PER_KW))
        notes = [
            f"taken to {way} nothing, as they have no such channel: {some(names)}"
            for way, lacking in zip(("import", "export"), absent[:, :, 0], strict=True)
            if (names := [meter for meter, lacks in zip(curves, lacking, strict=True) if lacks])
        ]
        return cls(list(curves), calendar, days, kw[0], kw[1], tuple(notes))

    @property
    def zone(self) -> str:
        return self.calendar.zone.name

    @property
    def slots(self) -> range:
        return self.slots_of(self.days)

    @property
    def next_day(self) -> range:
        return range(self.days.stop, self.days.stop + 1)

    def slots_of(self, days: range | int) -> range:
        days = range(days, days + 1) if isinstance(days, int) else days
        return self.calendar.slots(days.start, days.stop)

    def on(self, values: Array, days: range | int) -> Array:
        """The columns of these days; NaN for those that the history does not reach."""
        columns = (np.array(self.slots_of(days), np.intp) - self.slots.start) // SLOT_SECONDS
        inside = (columns >= 0) & (columns < values.shape[-1])
        return np.where(inside, values[..., np.where(inside, columns, 0)], np.nan)

    def net_kw(self, days: range | int) -> Array:
        return self.on(self.import_kw, days) - self.on(self.export_kw, days)

    def quarters(self, day: int) -> Indices:
        """What the clock shows at each of the day's slots, in quarter-hours."""
        return np.array([self.quarter(slot) for slot in self.slots_of(day)])

    def quarter(self, instant: int) -> int:
        return (instant + self.calendar.offset(instant)) % DAY_SECONDS // SLOT_SECONDS

    def by_clock(self, of_day: Array, day: int) -> Array:
        """A day's columns as 96. A repeated hour is averaged, and a skipped one is as the hour after it."""
        quarters = self.quarters(day)
        if len(quarters) == HORIZON:
            return of_day
        skipped = HORIZON - len(quarters)
        shown = [each if each in quarters else (each + skipped) % HORIZON for each in range(HORIZON)]
        return np.stack([known_mean(of_day[..., quarters == each], axis=-1) for each in shown], axis=-1)

    def recent(self, day: int) -> Array:
        """Net import in the two weeks before `day`, by meter, day and the clock."""
        return np.stack([self.by_clock(self.net_kw(each), each) for each in range(day - SEASONAL_DAYS, day)], axis=1)

    def chosen(self, first: date | None, last: date | None, default: range) -> range:
        """The days of --from and --to. One alone means one day, unless the default has several."""
        start, end = (None if each is None else day_number(each) for each in (first, last))
        if len(default) == 1:
            start, end = start or end, end or start
        days = range(start or default.start, end + 1 if end else default.stop)
        if not days or days.start < self.days.start or days.stop > self.days.stop + _MOST_DAYS_AT_ONCE:
            raise InputError(
                f"cannot take {day_date(days.start)} to {day_date(days.stop - 1)}: "
                f"the readings are from {span_text(self.days)}; check --from and --to"
            )
        return days

    def stamp(self, instant: int) -> str:
        return self.calendar.local(instant).isoformat()

    def label(self, instant: int) -> str:
        return f"{self.calendar.local(instant):%a %d %b %H:%M}"

    def tidy(self, meters: list[str], slots: range, import_kw: Array, export_kw: Array | None = None) -> str:
        """The tidy CSV. Without `export_kw`, a negative import is export."""
        if export_kw is None:
            import_kw, export_kw = np.maximum(import_kw, 0), np.maximum(-import_kw, 0)
        imports, exports = (
            np.where(np.isnan(kw), UNKNOWN, np.rint(kw * WH_PER_KW)).astype(int) for kw in (import_kw, export_kw)
        )
        curves = {
            meter: Curve(slots, array("q", own_in.tolist()), array("q", own_out.tolist()), bytes(len(slots)))
            for meter, own_in, own_out in zip(meters, imports, exports, strict=True)
        }
        return "".join(tidy_csv(curves, self.zone))


def span_text(days: range) -> str:
    return str(day_date(days[0])) if len(days) == 1 else f"{day_date(days[0])} to {day_date(days[-1])}"


def per_meter(flag: str, given: list[tuple[str | None, float]], meters: list[str], default: Array) -> Array:
    """The values of a repeated flag such as `--rate [METER=]KW`. One with a name beats one without."""
    values = default.copy()
    for meter, value in sorted(given, key=lambda each: each[0] is not None):
        if meter is not None and meter not in meters:
            raise InputError(f"{flag}: no meter is called {meter!r}; there are {some(meters, 3)}")
        values[slice(None) if meter is None else meters.index(meter)] = value
    return values
