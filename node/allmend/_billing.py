"""Bills from readings in clear, as `allmend bill` makes them."""

from collections.abc import Sequence
from pathlib import Path

from allmend._arguments import Day, File, require_whole, to_day
from allmend._periods import Allocated, Period, bills_of, tallies_of
from allmend._readings import Readings, plan_for
from allmend_apps.calendar import day_date
from allmend_node.billing.inputs import Inputs
from allmend_node.billing.rows import money


def bill(
    readings: Readings,
    *,
    tariff: File | None = None,
    first_day: Day | None = None,
    last_day: Day | None = None,
    min_meters: int | None = None,
    events: Sequence[File] = (),
) -> Period:
    """Bill every meter by the chain's rules, with no chain. The days default to those of the readings."""
    if min_meters is not None:
        require_whole("min_meters", min_meters, 1, 100_000)
    plan = plan_for(readings, tariff)
    first, last = (None if day is None else day_date(to_day(day)) for day in (first_day, last_day))
    inputs = Inputs.choose(dict(readings.curves), plan.zone, first, last, min_meters, [Path(file) for file in events])
    billing = (inputs.with_evidence(readings.evidence) if readings.evidence else inputs).bill(plan)
    return Period(
        first_day=day_date(billing.days[0]),
        last_day=day_date(billing.days[-1]),
        currency=plan.currency,
        bills=bills_of((row, billing.days) for row in billing.bills),
        tallies=tallies_of(billing.tallies, billing.calendar),
        coupling_point=money(billing.coupling_point.charges.amount),
        margin=money(billing.balance.margin),
        notes=(*readings.notes, *plan.notes, *billing.notes),
        allocation=tuple(
            Allocated(**vars(each) | {"differing": tuple(map(billing.calendar.local, each.differing))})
            for each in (billing.allocation.comparisons if billing.allocation else ())
        ),
    )
