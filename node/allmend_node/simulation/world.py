"""What happens whatever the strategy: readings, sun, hot water, heating and trips. Controllers never see it."""

from dataclasses import dataclass
from random import Random

import numpy as np

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar, day_date
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.prices import TariffTable
from allmend_apps.flexibility.seasonal import by_day, daily_profile
from allmend_chain.errors import InputError
from allmend_node.billing.plan import calendar_for
from allmend_node.meter_node.control.devices import Car, Heater, next_time
from allmend_node.readings.curves import UNKNOWN
from allmend_node.readings.synthetic import sunshine, synthetic_houses
from allmend_node.simulation.names import KINDERGARTEN
from allmend_node.simulation.scenario import Member, Scenario

WH_PER_KW = 1000 * SLOT_HOURS
# When hot water is drawn: the hour, its spread, and the part of the day's need.
_DRAWS = ((7.0, 0.8, 0.35), (12.5, 1.5, 0.15), (20.0, 1.3, 0.4))


@dataclass(frozen=True)
class Stay:
    """A car at home. Times are columns of the world's arrays."""

    arrives: int
    leaves: int
    need_kwh: float


@dataclass(frozen=True)
class Life:
    """One member, in kW a slot."""

    load: Array
    pv: Array
    both_ways: Array  # what the readings show as import and as export within one slot
    heaters: list[tuple[Heater, Array]]
    cars: list[tuple[Car, list[Stay]]]


@dataclass(frozen=True)
class World:
    calendar: Calendar
    slots: range  # warm-up included
    first: int  # the column at which steering and billing begin
    tariff: TariffTable
    lives: dict[str, Life]
    notes: list[str]


def build_world(scenario: Scenario) -> World:
    days = range(scenario.days.start - scenario.warm_up_days, scenario.days.stop)
    calendar = calendar_for(scenario.plan.zone, days)
    scenario.plan.require_prices(calendar, scenario.days)
    slots = calendar.slots(days.start, days.stop)
    local = np.array([slot + calendar.offset(slot) for slot in slots])
    hours, dates = local % DAY_SECONDS / 3600, local // DAY_SECONDS
    sun = np.array(sunshine(calendar, days, scenario.seed))
    houses = synthetic_houses(scenario.houses, calendar, days, scenario.seed)
    made_up = {house.name: np.array(house.load) / WH_PER_KW for house in houses}
    made_up[KINDERGARTEN] = _kindergarten(hours, dates)

    lives, notes = {}, list(scenario.notes)
    for name, member in scenario.members.items():
        load, fed_in = _metered(member, scenario, calendar, slots, notes) if member.curve else (made_up[name], 0 * sun)
        seeds = [(load, f"{scenario.seed} {name} {number}") for number, load in enumerate(member.loads)]
        lives[name] = Life(
            load,
            fed_in + member.pv_kwp * sun,
            np.minimum(load, fed_in),
            [(each, _need(each, hours, dates, seed)) for each, seed in seeds if isinstance(each, Heater)],
            [(each, _stays(each, calendar, slots, days, seed)) for each, seed in seeds if isinstance(each, Car)],
        )
    members = scenario.members.values()
    if any(member.curve for member in members) and any(member.pv_kwp for member in members):
        notes.append("added PV has made-up weather, which is not that of the readings")
    ahead = range(slots.start, slots.stop + DAY_SECONDS, SLOT_SECONDS)
    first = slots.index(calendar.first_slot(scenario.days.start))
    return World(calendar, slots, first, TariffTable.of(scenario.plan.tariffs, calendar, ahead), lives, notes)


def _metered(member: Member, scenario: Scenario, calendar: Calendar, slots: range, notes: list[str]) -> list[Array]:
    """Import and export. A gap is refused, or else filled from the days before it, never from those after."""
    assert member.curve
    part = member.curve.over(slots)
    whole = (member.curve.imports, member.curve.exports)
    channels, filled = [], np.zeros(len(slots), bool)
    for way, values, all_values in zip(("import", "export"), (part.imports, part.exports), whole, strict=True):
        kw = np.where(np.array(values) == UNKNOWN, np.nan, np.array(values) / WH_PER_KW)
        if all_values.count(UNKNOWN) == len(all_values):
            notes.append(f"{member.name} has no {way} channel, and is taken to {way} nothing")
            kw[:] = 0
        gaps = np.flatnonzero(np.isnan(kw))
        if len(gaps) and (not scenario.fill_gaps or gaps[0] == 0):
            remedy = "leave it out or begin later" if gaps[0] == 0 else "set `fill_gaps = true` to estimate them"
            stamp = calendar.local(slots[gaps[0]]).isoformat()
            raise InputError(f"{member.name} lacks {len(gaps)} {way} readings, the first at {stamp}: {remedy}")
        for gap in gaps:
            kw[gap] = daily_profile(by_day(kw[None, :gap], 7))[0, 0]
        filled[gaps] = True
        channels.append(kw)
    if filled.any():
        notes.append(f"{member.name}: {filled.sum()} missing readings are estimated from the days before them")
    return channels


def _kindergarten(hours: Array, dates: Array) -> Array:
    """Open on weekdays, with a kitchen, and shut in July and August."""
    is_open = np.array([(date := day_date(int(day))).weekday() < 5 and date.month not in (7, 8) for day in dates])
    return np.asarray(0.6 + is_open * (2.5 * ((hours >= 7.5) & (hours < 16.5)) + 5 * ((hours >= 10) & (hours < 13))))


def _need(heater: Heater, hours: Array, dates: Array, seed: str) -> Array:
    """What the heater would draw if it were never blocked, were it strong enough."""
    need = np.zeros(len(hours))
    for day in np.unique(dates):
        chance, today = Random(f"{seed} {day}"), dates == day
        if heater.kind == "boiler":
            shape = np.full(today.sum(), 0.1 / 24)  # the tank's losses
            for hour, spread, part in _DRAWS:
                draw = np.exp(-(((hours[today] - chance.gauss(hour, spread)) / 0.5) ** 2))
                shape += part * chance.uniform(0.4, 1.6) * draw / (0.5 * np.pi**0.5)
        else:
            shape = chance.uniform(0.8, 1.2) * (1 + 0.3 * np.cos(np.pi * (hours[today] - 5) / 12)) / 24
        need[today] = heater.daily_kwh * shape
    return need


def _stays(car: Car, calendar: Calendar, slots: range, days: range, seed: str) -> list[Stay]:
    """The car comes back up to an hour early or late, having used half to one and a half times the usual."""
    home = (car.leaves - car.arrives) % HORIZON
    jitter = min(4, home // 4, (HORIZON - home) // 4)
    stays = []
    for day in days:
        chance = Random(f"{seed} {day}")
        due = next_time(calendar, calendar.first_slot(day) - SLOT_SECONDS, car.arrives)
        arrives, leaves = ((slot - slots.start) // SLOT_SECONDS for slot in (due, next_time(calendar, due, car.leaves)))
        arrives = max(arrives + chance.randint(-jitter, jitter), 0)
        stays.append(Stay(arrives, leaves, car.daily_kwh * chance.uniform(0.5, 1.5)))
    return stays
