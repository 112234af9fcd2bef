"""Plans for one meter, from the node's store and the chain's totals."""

from collections.abc import Mapping, Sequence

import numpy as np

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.flexibility.battery import Battery, BatteryTask
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.guard import Schedule
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.prices import TariffTable
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.control.controller import Controller, Known
from allmend_node.meter_node.control.loop import Orders
from allmend_node.meter_node.control.market import Market
from allmend_node.meter_node.control.settings import Control
from allmend_node.meter_node.control.storage import charges

# For each relay, whether it was blocked, in the slots that end with the current one.
Pasts = Mapping[int, Sequence[bool]]


class Planner:
    def __init__(self, control: Control, store: NodeStore, market: Market) -> None:
        self._relays, self._store, self._market = list(control.loads), store, market
        self._controller = Controller(list(control.loads.values()), control.forecast, control.mode == "dry-run")
        self._storage, self._steers = control.battery, control.mode == "on"
        self._planned_kw: dict[int, float] = {}  # the battery's, for the slot last planned

    def plan(self, slot: int, pasts: Pasts) -> dict[int, Schedule]:
        """Schedules that begin with `slot`, made during the slot before it."""
        market, slots = self._market, self._controller.history(slot)
        market.update(slot - SLOT_SECONDS)
        battery_kw, battery = self._battery(slots)
        known = Known(
            slots,
            market.calendar,
            TariffTable.of(market.tariffs, market.calendar, range(slot, slot + DAY_SECONDS, SLOT_SECONDS)),
            self._meter_kw(slots),
            battery_kw,
            np.array([market.totals.get(each, (np.nan, np.nan)) for each in slots], float).T / 1000,
            [pasts[relay] for relay in self._relays],
            battery,
        )
        outlook, planned = self._controller.outlook(known)
        plan = outlook.plan()
        orders = Orders(zip((self._relays[index] for index in planned), plan.schedules, strict=True))
        if battery:
            orders.battery, self._planned_kw = plan.window, {slot: plan.battery_kw[0] * self._steers}
        return orders

    def _battery(self, slots: range) -> tuple[Array, BatteryTask | None]:
        """Its power in `slots`, from the changes of its charge, and how it will stand after them."""
        known = charges(self._store) if self._storage else {}
        # It hides the house from the meter, so it keeps its own mode until a day of the house has been seen.
        if self._storage is None or sum(slot in known for slot in slots) < HORIZON:
            return np.zeros(len(slots)), None
        battery = Battery(self._storage.capacity_kwh, self._storage.power_kw, self._storage.efficiency)
        stored = battery.capacity_kwh * np.array([known.get(slot, np.nan) for slot in slots])
        gained = np.append(stored[1:] - battery.retention * stored[:-1], np.nan)
        power = gained / np.where(gained > 0, *battery.gains)
        if slots[-1] not in known:
            return power, None
        _, after = battery.step(stored[-1], self._planned_kw.get(slots[-1], 0.0))
        return power, BatteryTask(battery, after, self._storage.feeds_in)

    def _meter_kw(self, slots: range) -> Array:
        power = np.full(len(slots), np.nan)
        for reading in self._store.readings(slots.start, slots[-1]):
            if reading.import_wh is not None:
                power[slots.index(reading.slot)] = (reading.import_wh - (reading.export_wh or 0)) / 1000 / SLOT_HOURS
        return power
