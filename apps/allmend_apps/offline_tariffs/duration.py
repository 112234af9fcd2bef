"""Duration-of-use limits: a price on the energy by which a day's duration curve exceeds a staircase.

Chicco and Mazza, 2019, section 5.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from allmend_apps.offline_tariffs.events import Segment
from allmend_apps.tariffs.pricing import MILLION

WATT_SECONDS_PER_WH = 3600


@dataclass(frozen=True)
class Limit:
    watts: int
    seconds: int  # it holds up to this point of the duration curve


@dataclass(frozen=True)
class DurationOfUse:
    price: int  # millionths of the currency per kWh of excess
    limits: tuple[Limit, ...]  # by rising duration
    base_watts: int  # for the rest of the day
    tolerance: int  # excess up to this part of the day's energy is free, in millionths


def excess_wh(scheme: DurationOfUse, day: Sequence[Segment]) -> Fraction:
    """The energy to be paid for in one day."""
    lowest = min([scheme.base_watts, *(limit.watts for limit in scheme.limits)])
    high = [segment for segment in day if segment.watt_seconds > lowest * segment.seconds]
    excess, start = Fraction(0), 0
    for segment in sorted(high, key=lambda segment: segment.watts, reverse=True):
        end = start + segment.seconds
        for limit in (*scheme.limits, Limit(scheme.base_watts, end)):
            until = min(end, limit.seconds)
            if until > start:
                excess += max(segment.watts - limit.watts, Fraction(0)) * (until - start)
                start = until
    free = Fraction(sum(segment.watt_seconds for segment in day) * scheme.tolerance, MILLION)
    return max(excess - free, Fraction(0)) / WATT_SECONDS_PER_WH
