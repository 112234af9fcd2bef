"""Forecasts and schedules for one meter. It sees nothing of its loads but the meter and the relays' past."""

from collections.abc import Mapping, Sequence

import numpy as np

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar
from allmend_apps.flexibility.car import CarTask
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.forecast import forecaster
from allmend_apps.flexibility.guard import Schedule, last_day
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.household import Household, plan_alone
from allmend_apps.flexibility.prices import TariffTable, price_signals
from allmend_apps.flexibility.relay import RelayTask
from allmend_apps.flexibility.thermal import ThermalTask, thermostat
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.control.devices import Car, Heater, next_time
from allmend_node.meter_node.control.market import HISTORY_SECONDS, Market
from allmend_node.meter_node.control.settings import Control

# For each relay, whether it was blocked, in the slots that end with the current one.
Pasts = Mapping[int, Sequence[bool]]


class Planner:
    def __init__(self, control: Control, store: NodeStore, market: Market) -> None:
        self._control, self._store, self._market = control, store, market
        self._predict, self._since = forecaster(control.forecast), 0

    def plan(self, slot: int, pasts: Pasts) -> dict[int, Schedule]:
        """Schedules that begin with `slot`, made during the slot before it."""
        market, current = self._market, slot - SLOT_SECONDS
        market.update(current)
        # A forecaster expects its history to grow, so both begin anew each day.
        if not 0 <= current - HISTORY_SECONDS - self._since < DAY_SECONDS:
            self._predict, self._since = forecaster(self._control.forecast), current - HISTORY_SECONDS
        slots = range(self._since, slot, SLOT_SECONDS)
        meter_kw = self._meter_kw(slots)

        tasks: dict[int, RelayTask] = {}
        base_kw = meter_kw
        for relay, load in self._control.loads.items():
            past = pasts[relay][-len(slots) :]
            drawn, task = _replay(load, past, slots, meter_kw, market.calendar)
            if self._control.mode == "dry-run":  # nothing was really blocked
                drawn, _ = _replay(load, [False] * len(slots), slots, meter_kw, market.calendar)
            base_kw = base_kw - drawn
            if task:
                tasks[relay] = task
        # The loads are only modelled, and must not conjure up an export that the meter has never shown.
        base_kw = np.maximum(base_kw, np.fmin.reduce(meter_kw, initial=0))

        totals_kwh = np.array([market.totals.get(each, (np.nan, np.nan)) for each in slots], float).T / 1000
        history = np.vstack([base_kw, price_signals(*totals_kwh)])[:, :-1]
        # The forecast begins with the current slot, which stands in for the same time tomorrow.
        base, *signals = np.roll(self._predict(history), -1, axis=1)
        tariff = TariffTable.of(market.tariffs, market.calendar, range(slot, slot + DAY_SECONDS, SLOT_SECONDS))
        plan = plan_alone(Household(base, relays=tuple(tasks.values())), tariff.community(np.array(signals)))
        return dict(zip(tasks, plan.schedules, strict=True))

    def _meter_kw(self, slots: range) -> Array:
        power = np.full(len(slots), np.nan)
        for reading in self._store.readings(slots.start, slots[-1]):
            if reading.import_wh is not None:
                power[slots.index(reading.slot)] = (reading.import_wh - (reading.export_wh or 0)) / 1000 / SLOT_HOURS
        return power


def _replay(
    load: Heater | Car, past: Sequence[bool], slots: range, meter_kw: Array, calendar: Calendar
) -> tuple[Array, RelayTask | None]:
    """What the load is thought to have drawn in `slots`, and where that leaves it."""
    return _replay_car(load, past, slots, meter_kw, calendar) if isinstance(load, Car) else _replay_heater(load, past)


def _replay_heater(heater: Heater, past: Sequence[bool]) -> tuple[Array, ThermalTask]:
    need, backlog, drawn = heater.daily_kwh / 24, 0.0, np.zeros(len(past))
    for index, blocked in enumerate(past):
        drawn[index], backlog = thermostat(heater.power_kw, backlog, need, blocked)
    needs = np.full(HORIZON, need)
    return drawn, ThermalTask(heater.limits, last_day(past), heater.power_kw, needs, heater.window, backlog)


def _replay_car(
    car: Car, past: Sequence[bool], slots: range, meter_kw: Array, calendar: Calendar
) -> tuple[Array, CarTask | None]:
    """Only what the meter imported counts as charged, so a car that comes late still gets its time."""
    most = np.where(past, 0, np.clip(np.nan_to_num(meter_kw), 0, car.power_kw))
    most[-1] = 0 if past[-1] else car.power_kw  # the current slot has no reading yet
    drawn, task, leaves = np.zeros(len(slots)), None, slots.start
    while (arrives := next_time(calendar, leaves, car.arrives)) <= slots.stop:
        leaves = next_time(calendar, arrives, car.leaves)
        stay = slice((arrives - slots.start) // SLOT_SECONDS, (leaves - slots.start) // SLOT_SECONDS)
        drawn[stay] = np.diff(np.minimum(most[stay].cumsum(), car.daily_kwh / SLOT_HOURS), prepend=0)
        if leaves > slots.stop:
            charged = float(drawn[stay].sum()) * SLOT_HOURS
            missing, urgent = (max(kwh - charged, 0) for kwh in (car.daily_kwh, car.urgent_kwh))
            leaves_in = (leaves - slots.stop) // SLOT_SECONDS
            task = CarTask(car.limits, last_day(past), car.power_kw, missing, leaves_in, urgent)
    return drawn, task
