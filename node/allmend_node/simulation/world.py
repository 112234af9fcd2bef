"""What happens whatever the strategy: readings, sun, hot water, heating and trips. Controllers never see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import zip_longest
from random import Random

import numpy as np

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar, day_date
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.horizon import WH_PER_KW as WH_PER_KW
from allmend_apps.flexibility.prices import TariffTable
from allmend_apps.flexibility.seasonal import by_day, daily_profile
from allmend_chain.errors import InputError
from allmend_node.billing.plan import calendar_for
from allmend_node.meter_node.control.devices import Car, Heater, next_time
from allmend_node.readings.curves import UNKNOWN
from allmend_node.readings.synthetic import synthetic_houses
from allmend_node.simulation.building import Building, SimulatedBuilding
from allmend_node.simulation.equipment import USUAL_TILT
from allmend_node.simulation.heater import SimulatedHeater
from allmend_node.simulation.names import KINDERGARTEN
from allmend_node.simulation.scenario import Member, Scenario
from allmend_node.simulation.tank import SimulatedTank, Tank
from allmend_node.simulation.weather import Weather, site_weather

# When hot water is drawn: the hour, its spread, and the part of the day's need.
_DRAWS = ((7.0, 0.8, 0.35), (12.5, 1.5, 0.15), (20.0, 1.3, 0.4))
_TANK_LOSSES = 0.1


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
    # For each of `heaters` that has a temperature, by its place among them, what makes the simulated device.
    models: Mapping[int, Callable[[Heater, Array], SimulatedHeater]] = field(default_factory=dict)


@dataclass(frozen=True)
class World:
    calendar: Calendar
    slots: range  # warm-up included
    first: int  # the column at which billing begins
    tariff: TariffTable
    lives: dict[str, Life]
    notes: list[str]
    weather: Weather | None = None


def build_world(scenario: Scenario) -> World:
    days = range(scenario.days.start - scenario.warm_up_days, scenario.days.stop)
    calendar = calendar_for(scenario.plan.zone, days)
    scenario.plan.require_prices(calendar, scenario.days)
    slots = calendar.slots(days.start, days.stop)
    local = np.array([slot + calendar.offset(slot) for slot in slots])
    hours, dates = local % DAY_SECONDS / 3600, local // DAY_SECONDS
    weather = site_weather(slots, scenario.plan.zone, scenario.place, scenario.weather, scenario.seed)
    houses = synthetic_houses(scenario.houses, calendar, days, scenario.seed)
    made_up = {house.name: np.array(house.load) / WH_PER_KW for house in houses}
    made_up[KINDERGARTEN] = _kindergarten(hours, dates)

    lives, notes = {}, list(scenario.notes)
    for name, member in scenario.members.items():
        load, fed_in = (
            _metered(member, scenario, calendar, slots, notes) if member.curve else (made_up[name], 0 * hours)
        )
        heaters, cars, models = (
            list[tuple[Heater, Array]](),
            [],
            dict[int, Callable[[Heater, Array], SimulatedHeater]](),
        )
        for number, (device, store) in enumerate(zip_longest(member.loads, member.stores[: len(member.loads)])):
            seed = f"{scenario.seed} {name} {number}"
            if isinstance(device, Car):
                cars.append((device, _stays(device, calendar, slots, days, seed)))
                continue
            # Thermostats that all began alike would switch together for days.
            start = Random(seed).random()
            if isinstance(store, Tank):
                need = store.need_kw(_taps(hours, dates, seed))
                models[len(heaters)] = partial(SimulatedTank, tank=store, start=start)
            elif isinstance(store, Building):
                need = store.need_kw(weather)
                models[len(heaters)] = partial(SimulatedBuilding, building=store, weather=weather, start=start)
            else:
                need = _need(device, hours, dates, seed)
            heaters.append((device, need))
        lives[name] = Life(
            load, fed_in + member.pv_kwp * _pv_yield(member, weather), np.minimum(load, fed_in), heaters, cars, models
        )
    notes += weather_notes(scenario)
    ahead = range(slots.start, slots.stop + DAY_SECONDS, SLOT_SECONDS)
    first = slots.index(calendar.first_slot(scenario.days.start))
    return World(calendar, slots, first, TariffTable.of(scenario.plan.tariffs, calendar, ahead), lives, notes, weather)


def weather_notes(scenario: Scenario) -> list[str]:
    members = scenario.members.values()
    if not any(member.curve for member in members) or not any(member.pv_kwp for member in members):
        return []
    return [] if scenario.weather else ["added PV has made-up weather, which is not that of the readings"]


def with_pv(world: World, before: Scenario, after: Scenario) -> World:
    """The world of `after`, from that of `before`. They differ in the sizes of PV alone."""
    assert world.weather
    lives = dict(world.lives)
    for name, member in after.members.items():
        if more := member.pv_kwp - before.members[name].pv_kwp:
            lives[name] = replace(lives[name], pv=lives[name].pv + more * _pv_yield(member, world.weather))
    return replace(world, lives=lives, notes=list(dict.fromkeys([*world.notes, *weather_notes(after)])))


def _pv_yield(member: Member, weather: Weather) -> Array:
    """In kW for each of its kWp."""
    found = np.zeros(len(weather.ghi))
    for roof in member.roofs if member.pv_kwp else ():
        found += roof.part * weather.pv_yield(USUAL_TILT if roof.tilt is None else roof.tilt, roof.azimuth)
    return found


def _metered(member: Member, scenario: Scenario, calendar: Calendar, slots: range, notes: list[str]) -> list[Array]:
    """Import and export. A gap is refused, or else filled from the days before it, never from those after."""
    assert member.curve
    part = member.curve.over(slots)
    absent = [each.count(UNKNOWN) == len(each) for each in (member.curve.imports, member.curve.exports)]
    channels, filled = [], np.zeros(len(slots), bool)
    for way, values, is_absent in zip(("import", "export"), (part.imports, part.exports), absent, strict=True):
        kw = np.where(np.array(values) == UNKNOWN, np.nan, np.array(values) / WH_PER_KW)
        if is_absent and not all(absent):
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
    """What a heater with no temperature would draw if it were never blocked, were it strong enough."""
    if heater.kind == "boiler":
        return heater.daily_kwh / 24 * (_TANK_LOSSES + (1 - _TANK_LOSSES) * _taps(hours, dates, seed))
    days, day_of = np.unique(dates, return_inverse=True)
    size = np.array([Random(f"{seed} {day}").uniform(0.8, 1.2) for day in days])[day_of]
    return np.asarray(heater.daily_kwh / 24 * size * (1 + 0.3 * np.cos(np.pi * (hours - 5) / 12)))


def _taps(hours: Array, dates: Array, seed: str) -> Array:
    """The use of hot water, around a mean of 1."""
    use = np.zeros(len(hours))
    for day in np.unique(dates):
        chance, today = Random(f"{seed} {day}"), dates == day
        for hour, spread, part in _DRAWS:
            draw = np.exp(-(((hours[today] - chance.gauss(hour, spread)) / 0.5) ** 2))
            use[today] += part * chance.uniform(0.4, 1.6) * draw / (0.5 * np.pi**0.5)
    return use * 24 / (1 - _TANK_LOSSES)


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
