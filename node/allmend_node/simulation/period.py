"""Which days a scenario simulates."""

from collections.abc import Mapping

from allmend_apps.calendar import LAST_DAY, day_date
from allmend_node.billing.inputs import MAX_DAYS, days_of
from allmend_node.billing.plan import calendar_for
from allmend_node.common.settings import Section
from allmend_node.readings.curves import Curve, slots_of

USUAL_DAYS = 7


def simulated_days(root: Section, curves: Mapping[str, Curve], zone: str, warm_up: int, length: int | None) -> range:
    """With readings, the default is all their whole days after the warm-up."""
    too_long = f"it can simulate up to {MAX_DAYS} days between 1970 and 2199"
    if length and length > MAX_DAYS:
        root.fail(too_long)
    if not curves:
        first = root.day("from")
        days = range(first, first + (length or USUAL_DAYS))
    else:
        touched, slots = days_of(curves, zone), slots_of(curves)
        span = calendar_for(zone, touched).slots(touched.start, touched.stop)
        whole = range(touched.start + (slots.start > span.start), touched.stop - (slots.stop < span.stop))
        first = root.day("from") if "from" in root else whole.start + warm_up
        days = range(first, first + length if length else max(whole.stop, first + 1))
        if first - warm_up < whole.start or days.stop > whole.stop:
            root.fail(
                f"with the warm-up it needs readings from {day_date(first - warm_up)} to {day_date(days[-1])}, "
                f"and their whole days are {day_date(whole.start)} to {day_date(whole.stop - 1)}: "
                "change `from`, `days` or `warm_up_days`"
                if whole
                else "the readings cover no whole day"
            )
    if len(days) > MAX_DAYS or days.start - warm_up < 2 or days.stop > LAST_DAY:
        root.fail(too_long)
    return days
