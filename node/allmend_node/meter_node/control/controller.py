"""What one household can expect, from what its node knows. The node and the simulator both plan by it.

A node has no sensor on its loads. It knows its meter, its battery, the relays' past and the community's totals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar
from allmend_apps.flexibility.battery import BatteryTask
from allmend_apps.flexibility.car import CarTask
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.disaggregation import learnt_need_kw
from allmend_apps.flexibility.forecast import Forecaster, forecaster
from allmend_apps.flexibility.guard import last_day
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.household import Household
from allmend_apps.flexibility.implicit import Outlook, settled_signals, trading_room, usual_signals
from allmend_apps.flexibility.prices import TariffTable
from allmend_apps.flexibility.relay import RelayTask
from allmend_apps.flexibility.thermal import ThermalTask, thermostat
from allmend_node.meter_node.control.devices import Car, Heater, next_time
from allmend_node.meter_node.control.market import HISTORY_SECONDS


@dataclass(frozen=True)
class Known:
    """A column for each of `slots`, NaN where nothing is known. The last is the current slot, which has no reading."""

    slots: range
    calendar: Calendar
    tariff: TariffTable  # for the 24 hours after them
    meter_kw: Array
    battery_kw: Array
    totals_kwh: Array  # the community's import and export
    pasts: Sequence[Sequence[bool]]  # for each load, whether it was blocked
    battery: BatteryTask | None = None


class Controller:
    def __init__(self, loads: Sequence[Heater | Car], forecast: str | Forecaster, is_dry_run: bool = False) -> None:
        self._loads, self._forecast, self._is_dry_run = loads, forecast, is_dry_run
        self._predict, self._since = forecaster(forecast), 0

    def history(self, slot: int) -> range:
        """The slots that it needs to know, to plan from `slot` on."""
        start = slot - SLOT_SECONDS - HISTORY_SECONDS
        # A forecaster expects its history to grow, so both begin anew each day.
        if not 0 <= start - self._since < DAY_SECONDS:
            self._predict, self._since = forecaster(self._forecast), start
        return range(self._since, slot, SLOT_SECONDS)

    def outlook(self, known: Known) -> tuple[Outlook, list[int]]:
        """And which of the loads its household's relays are: a car that is away has none."""
        slots, house_kw = known.slots, known.meter_kw - known.battery_kw
        tasks: dict[int, RelayTask] = {}
        base_kw = house_kw
        for index, (load, past) in enumerate(zip(self._loads, known.pasts, strict=True)):
            need_kw = self._learnt_need(load, past, known) if isinstance(load, Heater) and load.learns else None
            drawn, task = _replay(load, past[-len(slots) :], slots, house_kw, known.calendar, need_kw)
            if self._is_dry_run:  # nothing was really blocked
                drawn, _ = _replay(load, [False] * len(slots), slots, house_kw, known.calendar)
            base_kw = base_kw - drawn
            if task:
                tasks[index] = task
        # The loads are only modelled, and must not conjure up an export that the house has never shown.
        base_kw = np.maximum(base_kw, np.fmin.reduce(house_kw, initial=0))

        base, *signals = a_slot_ahead(self._predict, np.vstack([base_kw, settled_signals(known.totals_kwh)]))
        household = Household(base, known.battery, tuple(tasks.values()))
        outlook = Outlook(household, known.tariff.community(np.array(signals)), known.tariff.grid())
        if known.battery:
            room = trading_room(known.meter_kw, known.battery_kw, *known.totals_kwh / SLOT_HOURS)
            outlook = replace(outlook, room=room, usual=known.tariff.community(usual_signals(known.totals_kwh)))
        return outlook, list(tasks)

    def _learnt_need(self, heater: Heater, past: Sequence[bool], known: Known) -> Array | None:
        if self._is_dry_run:
            return None
        slots, rest_kw = known.slots, known.meter_kw - known.battery_kw
        for load, its_past in zip(self._loads, known.pasts, strict=True):
            if isinstance(load, Car):
                charged_kw, _ = _replay_car(load, its_past[-len(slots) :], slots, rest_kw, known.calendar)
                rest_kw = rest_kw - charged_kw
        return learnt_need_kw(rest_kw, np.array(past[-len(slots) :]), heater.power_kw, heater.kind == "boiler")


def a_slot_ahead(predict: Forecaster, history: Array) -> Array:
    """The forecast begins with the history's last slot, which is not over, and stands in for that of tomorrow."""
    return np.roll(predict(history[:, :-1]), -1, axis=1)


def _replay(
    load: Heater | Car,
    past: Sequence[bool],
    slots: range,
    meter_kw: Array,
    calendar: Calendar,
    need_kw: Array | None = None,
) -> tuple[Array, RelayTask | None]:
    """What the load is thought to have drawn in `slots`, and where that leaves it."""
    return (
        _replay_car(load, past, slots, meter_kw, calendar)
        if isinstance(load, Car)
        else _replay_heater(load, past, need_kw)
    )


def _replay_heater(heater: Heater, past: Sequence[bool], needs: Array | None = None) -> tuple[Array, ThermalTask]:
    """`needs` are those of the 24 hours after `past`, and so of each day of it. Without them the need is even."""
    needs = np.full(HORIZON, heater.daily_kwh / 24) if needs is None else needs
    backlog, drawn, daily = 0.0, np.zeros(len(past)), needs.tolist()
    for index, blocked in enumerate(past):
        drawn[index], backlog = thermostat(heater.power_kw, backlog, daily[(index - len(past)) % HORIZON], blocked)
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
