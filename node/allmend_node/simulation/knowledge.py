"""What the controllers of a community know of the next 24 hours: as a node does, with sensors, or by foresight."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.flexibility.cost import Array, Rates
from allmend_apps.flexibility.forecast import forecaster
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.household import Household
from allmend_apps.flexibility.implicit import Outlook, settled_signals, trading_room, usual_signals
from allmend_apps.flexibility.prices import TariffTable, price_signals
from allmend_node.meter_node.control.controller import Controller, Known, a_slot_ahead
from allmend_node.simulation.names import PERFECT, SIMILAR_DAY
from allmend_node.simulation.plant import Home
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.similar_day import SimilarDay
from allmend_node.simulation.world import World


@dataclass(frozen=True)
class Record:
    """What a site measures, as it fills up. Columns are the world's slots."""

    meter_kw: Array  # a row a home
    battery_kw: Array
    totals_kwh: Array  # the import and the export that set the prices


class Knowledge(ABC):
    def __init__(self, scenario: Scenario, world: World, homes: list[Home], record: Record) -> None:
        self._world, self._homes, self._record = world, homes, record
        self._method = SimilarDay(world) if scenario.forecast == SIMILAR_DAY else scenario.forecast

    def _move_to(self, now: int) -> None:
        if isinstance(self._method, SimilarDay):
            self._method.move_to(now)

    @abstractmethod
    def outlooks(self, now: int, trades: bool) -> list[Outlook]:
        """For each home. One that is not steered has only the forecast of its meter."""


class FromMeters(Knowledge):
    """Each steered home runs the node's controller, during the slot before the one that it plans."""

    def __init__(self, scenario: Scenario, world: World, homes: list[Home], record: Record) -> None:
        super().__init__(scenario, world, homes, record)
        self._predict = forecaster(self._method)
        self._controllers = {
            row: Controller([device.load for device in home.devices], self._method)
            for row, home in enumerate(homes)
            if home.is_steered and (home.devices or home.inverter)
        }

    def outlooks(self, now: int, trades: bool) -> list[Outlook]:
        self._move_to(now)
        record, tariff = self._record, self._world.tariff
        found = {row: self._of_node(row, now, trades) for row in self._controllers}
        if others := [row for row in range(len(self._homes)) if row not in found]:
            history = np.vstack([record.meter_kw[others, :now], settled_signals(record.totals_kwh[:, :now])])
            ahead = a_slot_ahead(self._predict, history)
            rates = tariff.community(ahead[len(others) :], now), tariff.grid(now)
            found |= {row: Outlook(Household(base), *rates) for row, base in zip(others, ahead, strict=False)}
        return [found[row] for row in range(len(self._homes))]

    def _of_node(self, row: int, now: int, trades: bool) -> Outlook:
        world, record, home, controller = self._world, self._record, self._homes[row], self._controllers[row]
        slots = controller.history(world.slots[now])
        first = (slots.start - world.slots.start) // SLOT_SECONDS

        def known(series: Array) -> Array:
            filled = np.full((*series.shape[:-1], len(slots)), np.nan)
            filled[..., max(-first, 0) : -1] = series[..., max(first, 0) : now - 1]
            return filled

        outlook, planned = controller.outlook(
            Known(
                slots,
                world.calendar,
                TariffTable(world.tariff.terms[:, now : now + HORIZON]),
                known(record.meter_kw[row]),
                known(record.battery_kw[row]),
                known(record.totals_kwh),
                [[False] * len(slots) + device.relay.states[-len(slots) :] for device in home.devices],
                home.battery_task(trades, planned_ahead=True),
            )
        )
        home.planned = [home.devices[index] for index in planned]
        return outlook


class FromSensors(Knowledge):
    """Each load has a meter of its own, a car tells its need and its departure, and planning takes no time."""

    def __init__(self, scenario: Scenario, world: World, homes: list[Home], record: Record) -> None:
        super().__init__(scenario, world, homes, record)
        self._predict = None if self._method == PERFECT else forecaster(self._method)

    def outlooks(self, now: int, trades: bool) -> list[Outlook]:
        self._move_to(now)
        *own, signals = self._forecasts(now)
        rates = self._world.tariff.community(signals, now), self._world.tariff.grid(now)
        return [self._outlook(row, now, rows, trades, *rates) for row, rows in enumerate(own)]

    def _forecasts(self, now: int) -> list[Array]:
        """The rows of each home's `histories`, and then the price signals."""
        assert self._predict
        record = self._record
        histories = [
            np.array(home.histories(now) if home.is_steered else [record.meter_kw[row, :now]])
            for row, home in enumerate(self._homes)
        ]
        forecasts = self._predict(np.vstack([*histories, settled_signals(record.totals_kwh[:, :now])]))
        return np.split(forecasts, np.cumsum([len(rows) for rows in histories]))

    def _outlook(self, row: int, now: int, forecasts: Array, trades: bool, expected: Rates, grid: Rates) -> Outlook:
        home, record = self._homes[row], self._record
        if not home.is_steered:
            return Outlook(Household(forecasts.sum(axis=0)), expected, grid)
        outlook = Outlook(home.household(now, forecasts, trades), expected, grid)
        if not home.inverter:
            return outlook
        totals = record.totals_kwh[:, :now]
        room = trading_room(record.meter_kw[row, :now], record.battery_kw[row, :now], *totals / SLOT_HOURS)
        usual = expected if self._method == PERFECT else self._world.tariff.community(usual_signals(totals), now)
        return replace(outlook, room=room, usual=usual)


class Foresight(FromSensors):
    """A yardstick: load, sun and the need for heat are known. The prices are those that they alone would set."""

    def _forecasts(self, now: int) -> list[Array]:
        columns = np.arange(now, now + HORIZON)
        # After the last day comes the last day again.
        columns -= HORIZON * (columns >= len(self._world.slots))
        own = [
            np.array([home.base_kw[columns], *(each.need_kw[columns] for each in home.heaters)]) for home in self._homes
        ]
        net = np.array([rows.sum(axis=0) for rows in own]) * SLOT_HOURS
        return [*own, price_signals(np.maximum(net, 0).sum(axis=0), np.maximum(-net, 0).sum(axis=0))]


def knowledge(scenario: Scenario, world: World, homes: list[Home], record: Record) -> Knowledge:
    kind = Foresight if scenario.forecast == PERFECT else FromSensors if scenario.load_sensors else FromMeters
    return kind(scenario, world, homes, record)
