"""Plans for one meter, from the node's store and the chain's totals."""

from collections.abc import Mapping, Sequence

import numpy as np

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.guard import Schedule
from allmend_apps.flexibility.horizon import SLOT_HOURS
from allmend_apps.flexibility.prices import TariffTable
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.control.controller import Controller, Known
from allmend_node.meter_node.control.market import Market
from allmend_node.meter_node.control.settings import Control

# For each relay, whether it was blocked, in the slots that end with the current one.
Pasts = Mapping[int, Sequence[bool]]


class Planner:
    def __init__(self, control: Control, store: NodeStore, market: Market) -> None:
        self._relays, self._store, self._market = list(control.loads), store, market
        self._controller = Controller(list(control.loads.values()), control.forecast, control.mode == "dry-run")

    def plan(self, slot: int, pasts: Pasts) -> dict[int, Schedule]:
        """Schedules that begin with `slot`, made during the slot before it."""
        market, slots = self._market, self._controller.history(slot)
        market.update(slot - SLOT_SECONDS)
        known = Known(
            slots,
            market.calendar,
            TariffTable.of(market.tariffs, market.calendar, range(slot, slot + DAY_SECONDS, SLOT_SECONDS)),
            self._meter_kw(slots),
            np.zeros(len(slots)),
            np.array([market.totals.get(each, (np.nan, np.nan)) for each in slots], float).T / 1000,
            [pasts[relay] for relay in self._relays],
        )
        outlook, planned = self._controller.outlook(known)
        return dict(zip((self._relays[index] for index in planned), outlook.plan().schedules, strict=True))

    def _meter_kw(self, slots: range) -> Array:
        power = np.full(len(slots), np.nan)
        for reading in self._store.readings(slots.start, slots[-1]):
            if reading.import_wh is not None:
                power[slots.index(reading.slot)] = (reading.import_wh - (reading.export_wh or 0)) / 1000 / SLOT_HOURS
        return power
