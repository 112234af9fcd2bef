"""A member's energy day by day, for the chart."""

from collections.abc import Iterator
from operator import mul

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.tariffs.pricing import MILLION
from allmend_node.billing.community import Billing
from allmend_node.invoices.documents import DayUse
from allmend_node.invoices.tenancies import Tenancy
from allmend_node.readings.curves import Curve, known_or_zero


def daily_usage(billing: Billing, tenancy: Tenancy, curve: Curve) -> Iterator[DayUse]:
    calendar, prices = billing.calendar, billing.workings.prices
    shared = billing.allocation.shared.get(tenancy.meter) if billing.allocation else None
    for day in tenancy.days:
        slots = calendar.slots(day, day + 1)
        first = (slots.start - calendar.first_slot(billing.days.start)) // SLOT_SECONDS
        amounts: list[int] = []
        for direction, values in curve.over(slots).channels.items():
            energy = known_or_zero(values)
            if shared is not None:
                local = sum(known_or_zero(shared.over(slots).channels[direction]))
            else:
                shares = (getattr(each, f"{direction}_share") for each in prices[first : first + len(slots)])
                local = sum(map(mul, energy, shares)) // MILLION
            amounts += [round(wh * tenancy.share) for wh in (local, sum(energy) - local)]
        yield DayUse(day, *amounts)
