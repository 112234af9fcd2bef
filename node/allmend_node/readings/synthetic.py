"""Made-up but plausible curves of households, some with PV, for the demo and for benchmarks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from operator import sub
from random import Random

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar, day_date
from allmend_node.readings.curves import Curve

_LATITUDE = math.radians(46.8)
_HOURS_PER_SLOT = SLOT_SECONDS / 3600
_PV_EVERY = 4
# The hour around which an appliance starts, the spread in hours, its chance on a day, its watts and its slots.
_APPLIANCES = (
    (7.0, 0.7, 0.8, 900, 1),
    (12.0, 0.5, 0.5, 1500, 2),
    (18.7, 0.8, 0.85, 1700, 3),
    (14.0, 3.5, 0.45, 1100, 5),
    (20.5, 1.2, 0.55, 900, 4),
)


@dataclass(frozen=True)
class House:
    """Wh in each slot, behind the meter."""

    name: str
    load: list[int]
    pv: list[int]


def synthetic_houses(meters: int, calendar: Calendar, days: range, seed: int = 0) -> Iterator[House]:
    """Every fourth house has PV, the first among them. A house's day depends on nothing but the seed and the date."""
    hours = {day: [_clock_hour(calendar, slot) for slot in calendar.slots(day, day + 1)] for day in days}
    sun = sunshine(calendar, days, seed)
    for number in range(1, meters + 1):
        house = Random(f"{seed} house {number}")
        size, standby = house.uniform(0.6, 1.6), house.uniform(60, 160)
        peak = house.uniform(4000, 9000) if number % _PV_EVERY == 1 else 0
        load = [w for day in days for w in _load(day, hours[day], size, standby, Random(f"{seed} {number} {day}"))]
        yield House(
            f"house{number:0{max(len(str(meters)), 2)}}",
            [round(watts * _HOURS_PER_SLOT) for watts in load],
            [round(peak * share * _HOURS_PER_SLOT) for share in sun],
        )


def synthetic_curves(meters: int, calendar: Calendar, days: range, seed: int = 0) -> dict[str, Curve]:
    """What the meters of `synthetic_houses` measure."""
    slots = calendar.slots(days.start, days.stop)
    return {
        house.name: Curve.of_net(slots, list(map(sub, house.load, house.pv)))
        for house in synthetic_houses(meters, calendar, days, seed)
    }


def sunshine(calendar: Calendar, days: range, seed: int = 0) -> list[float]:
    """PV output in each slot, as a part of its peak."""
    return [share for day in days for share in _sunshine(calendar, day, Random(f"{seed} sky {day}"))]


def _clock_hour(calendar: Calendar, slot: int) -> float:
    return (slot + calendar.offset(slot)) % DAY_SECONDS / 3600


def _season(day: int) -> float:
    """1 at midsummer, -1 at midwinter."""
    return math.cos(2 * math.pi * (day_date(day).timetuple().tm_yday - 172) / 365)


def _sunshine(calendar: Calendar, day: int, sky: Random) -> list[float]:
    declination = math.radians(23.44) * _season(day)
    standard_offset = min(calendar.offset((day + shift) * DAY_SECONDS) for shift in (0, 91, 182, 273))
    clearness, cloud = sky.triangular(0.25, 1, 0.9), 0.0
    shares = []
    for slot in calendar.slots(day, day + 1):
        solar_hour = (slot + standard_offset + SLOT_SECONDS / 2) % DAY_SECONDS / 3600 - 0.5
        height = math.sin(_LATITUDE) * math.sin(declination)
        height += math.cos(_LATITUDE) * math.cos(declination) * math.cos(math.pi * (solar_hour - 12) / 12)
        cloud = 0.8 * cloud + sky.gauss(0, 0.2 * (1.05 - clearness))
        shares.append(0.9 * max(height, 0) ** 1.2 * min(max(clearness + cloud, 0.1), 1))
    return shares


def _load(day: int, hours: list[float], size: float, standby: float, chance: Random) -> list[float]:
    """A household's watts in each slot."""
    lie_in = 1.5 if day_date(day).weekday() >= 5 else 0
    lights = size * (1 - 0.25 * _season(day))
    watts = [
        (standby + lights * (_bump(hour, 7 + lie_in, 1, 140) + _bump(hour, 13, 3, 110) + _bump(hour, 20, 2, 300)))
        * chance.uniform(0.75, 1.25)
        for hour in hours
    ]
    for hour, spread, likelihood, power, length in _APPLIANCES:
        if chance.random() < likelihood:
            first = round(chance.gauss(hour + (lie_in if hour < 10 else 0), spread) / _HOURS_PER_SLOT)
            for index in range(max(first, 0), min(first + length, len(watts))):
                watts[index] += power * size * chance.uniform(0.6, 1.1)
    return watts


def _bump(hour: float, centre: float, width: float, height: float) -> float:
    return height * math.exp(-(((hour - centre) / width) ** 2) / 2)
