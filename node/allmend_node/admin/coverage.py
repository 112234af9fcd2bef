"""Which days the kept uploads cover, and where they have gaps."""

from collections.abc import Iterator
from typing import NamedTuple

from allmend_node.admin.kept_readings import USUAL_DAYS, kept_days, kept_readings
from allmend_node.admin.office import Office
from allmend_node.billing.plan import overlap
from allmend_node.invoices.tenancies import EVERY_METER
from allmend_node.readings.curves import Curve, known_mask


class DayCover(NamedTuple):
    """Counts of one meter's quarter-hours."""

    expected: int
    missing: int
    estimated: int

    @property
    def state(self) -> str:
        if self.missing == self.expected:
            return "none" if self.expected else "outside"
        return "gaps" if self.missing else "estimated" if self.estimated else "whole"


def coverage(office: Office, days: range, today: int) -> dict[str, list[DayCover]]:
    """Day by day, for each meter that has readings or a member without a node."""
    members, calendar = office.members.all(), office.home.local_calendar()
    readings = kept_readings(office, days, USUAL_DAYS)
    held: dict[str, list[range]] = {}
    for meter in (meter for member in members for meter in member.meters if meter.serial != EVERY_METER):
        if not meter.address or meter.serial in readings.curves:
            held.setdefault(meter.serial, []).append(meter.days)
    curves = readings.curves | readings.main

    # Nothing is missing before the first reading of all, or from today on.
    expected = range(min((each.start for each in kept_days(office.home).values()), default=today), today)

    def cover(meter: str) -> Iterator[DayCover]:
        curve = curves.get(meter) or Curve.of([])
        # A direction that never has a value is not metered.
        metered = [name for name, values in curve.channels.items() if 1 in known_mask(values)] or ["import"]
        for day in days:
            part = curve.over(calendar.slots(day, day + 1))
            known = sum(map(all, zip(*(known_mask(part.channels[name]) for name in metered), strict=True)))
            is_due = known or (day in expected and any(day in each for each in held.get(meter, [days])))
            yield (
                DayCover(len(part.slots), len(part.slots) - known, part.estimated.count(1))
                if is_due
                else DayCover(0, 0, 0)
            )

    meters = sorted({*curves, *(meter for meter, own in held.items() if any(overlap(each, days) for each in own))})
    return {meter: list(cover(meter)) for meter in meters}
