"""The closed loop: forecast, plan, guard, apply and measure, one slot after the other."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from allmend_apps.flexibility.battery import Battery
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.forecast import forecaster
from allmend_apps.flexibility.horizon import SLOT_HOURS
from allmend_apps.flexibility.household import Plan
from allmend_apps.flexibility.prices import SIGNALS, price_signals
from allmend_node.simulation.feeder import Feeder
from allmend_node.simulation.names import CENTRAL_BATTERY
from allmend_node.simulation.plant import Home, Inverter
from allmend_node.simulation.scenario import Community, Scenario
from allmend_node.simulation.strategies import Controller, strategy_class
from allmend_node.simulation.strategy import View
from allmend_node.simulation.world import World


class Site:
    """One community under one strategy, and all that is measured in it. Rows are its `meters`."""

    def __init__(self, scenario: Scenario, world: World, community: Community, strategy: str) -> None:
        self.community, self._world = community, world
        self.lives = [world.lives[name] for name in community.members]
        batteries = [scenario.members[name].battery for name in community.members]
        place = strategy_class(strategy).batteries
        at_home = place == "at home"
        self.homes = [Home(life, each if at_home else None) for life, each in zip(self.lives, batteries, strict=True)]
        pooled = [battery for battery in batteries if battery and place == "pooled"]
        self.central = Inverter(_pool(pooled)) if pooled else None
        self.meters = [*community.members, *[CENTRAL_BATTERY] * bool(pooled)]
        self.feeder = Feeder(community.network, [*community.members, *[community.central_bus] * bool(pooled)])
        self._forecaster = forecaster(scenario.forecast)

        shape = len(self.meters), len(world.slots)
        self.meter_kw, self.relays_kw, self.battery_kw, self.volts, self.both_ways_kw = np.zeros((5, *shape))
        self.both_ways_kw[: len(self.lives)] = [life.both_ways for life in self.lives]
        self.loadings = np.zeros((len(self.feeder.equipment), shape[1]), np.float32)
        self.coupling_kw, self.signals = np.zeros(shape[1]), np.zeros((SIGNALS, shape[1]))

    def view(self, now: int, trades: bool) -> View:
        histories = [home.histories(now) for home in self.homes]
        forecasts = self._forecaster(np.vstack([*(row for rows in histories for row in rows), self.signals[:, :now]]))
        *own, signals = np.split(forecasts, np.cumsum([len(rows) for rows in histories]))
        return View(
            self.community,
            tuple(home.household(now, rows, trades) for home, rows in zip(self.homes, own, strict=True)),
            self._world.tariff.grid(now),
            self._world.tariff.community(signals, now),
            self.meter_kw[:, :now],
            self.relays_kw[:, :now] + self.battery_kw[:, :now],
            self.volts[:, :now],
            self.central.task(trades=True) if self.central else None,
            self._world.slots[now],
            self._world.calendar,
            self.coupling_kw[:now],
        )

    def step(self, now: int, plans: list[Plan] | None) -> None:
        for row, home in enumerate(self.homes):
            loads, battery = home.step(now, plans[row] if plans else None)
            self.relays_kw[row, now], self.battery_kw[row, now] = loads, battery
            self.meter_kw[row, now] = home.base_kw[now] + loads + battery
        if self.central:
            power = self.central.step(plans[-1] if plans else None, self.meter_kw[:-1, now].sum())
            self.meter_kw[-1, now] = self.battery_kw[-1, now] = power
        state = self.feeder.state(self.meter_kw[:, now])
        (self.coupling_kw[now], self.volts[:, now]), self.loadings[:, now] = state
        self.signals[:, now] = price_signals(*(channel.sum() * SLOT_HOURS for channel in self.channels_kw(now)))

    def channels_kw(self, columns: int | slice) -> tuple[Array, Array]:
        """What the meters' import and export registers count."""
        net, both = self.meter_kw[:, columns], self.both_ways_kw[:, columns]
        return np.maximum(net, 0) + both, np.maximum(-net, 0) + both


@dataclass
class Run:
    """One strategy's course."""

    scenario: Scenario
    world: World
    strategy: str
    # For each coupling point, by how many kW each slot's plan foresaw passing its limit.
    best_efforts: dict[str, list[float]] = field(default_factory=dict)
    unconverged: int = 0
    step_seconds: list[float] = field(default_factory=list)  # of processor time

    def __post_init__(self) -> None:
        self.controller = Controller(self.scenario, self.strategy)
        self.sites = [Site(self.scenario, self.world, each, self.strategy) for each in self.scenario.communities]

    def steps(self) -> Iterator[list[View]]:
        """Simulate, and after each steered slot yield what its controllers knew."""
        for now in range(len(self.world.slots)):
            started = time.process_time()
            views: list[View] = []
            plans: list[list[Plan]] = []
            if now >= self.world.first and self.controller.strategy.plans:
                views = [site.view(now, self.controller.batteries_trade) for site in self.sites]
                decision = self.controller.decide(views)
                plans = decision.plans
                self.unconverged += not decision.converged
                for point, excess in decision.unmet_limits.items():
                    self.best_efforts.setdefault(point, []).append(excess)
            for number, site in enumerate(self.sites):
                site.step(now, plans[number] if plans else None)
            if now >= self.world.first:
                self.step_seconds.append(time.process_time() - started)
                yield views


def _pool(batteries: list[Battery]) -> Battery:
    capacities = [battery.capacity_kwh for battery in batteries]
    return Battery(
        sum(capacities),
        sum(battery.power_kw for battery in batteries),
        float(np.average([battery.efficiency for battery in batteries], weights=capacities)),
        float(np.average([battery.self_discharge for battery in batteries], weights=capacities)),
    )
