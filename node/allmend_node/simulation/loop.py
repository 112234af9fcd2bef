"""The closed loop: forecast, plan, guard, apply and measure, one slot after the other."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.flexibility.battery import Battery
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.household import Plan
from allmend_apps.flexibility.prices import price_signals
from allmend_node.simulation.device import Comfort
from allmend_node.simulation.feeder import Feeder
from allmend_node.simulation.knowledge import FromMeters, Record, knowledge
from allmend_node.simulation.names import CENTRAL_BATTERY
from allmend_node.simulation.plant import Home, Inverter
from allmend_node.simulation.scenario import Community, Scenario
from allmend_node.simulation.strategies import Controller, strategy_class
from allmend_node.simulation.strategy import Decision, View
from allmend_node.simulation.world import World


class Site:
    """One community under one strategy, and all that is measured in it. Rows are its `meters`."""

    def __init__(self, scenario: Scenario, world: World, community: Community, strategy: str) -> None:
        self.community, self._world = community, world
        self.lives = [world.lives[name] for name in community.members]
        members, place = [scenario.members[name] for name in community.members], strategy_class(strategy).batteries
        pooled = [member.battery for member in members if member.battery and place == "pooled"]
        # An admin who keeps the battery's gain to itself steers nothing of the members'.
        kept_out = place == "pooled" and not scenario.central_battery_shared
        steered = set() if kept_out else scenario.steered_members()
        self.homes = [
            Home(life, each.battery if place == "at home" else None, each.feeds_in, each.name in steered)
            for life, each in zip(self.lives, members, strict=True)
        ]
        self.central = Inverter(_pool(pooled)) if pooled else None
        self._central_trades = all(member.feeds_in for member in members)
        self.meters = [*community.members, *[CENTRAL_BATTERY] * bool(pooled)]
        self.priced = list(community.members) if kept_out else self.meters  # the meters that set the prices
        self.feeder = Feeder(community.network, [*community.members, *[community.central_bus] * bool(pooled)])

        shape = len(self.meters), len(world.slots)
        self.meter_kw, self.relays_kw, self.battery_kw, self.volts, self.both_ways_kw = np.zeros((5, *shape))
        self.both_ways_kw[: len(self.lives)] = [life.both_ways for life in self.lives]
        self.loadings = np.zeros((len(self.feeder.equipment), shape[1]), np.float32)
        self.coupling_kw, self._totals_kwh = np.zeros(shape[1]), np.zeros((2, shape[1]))
        self._supply_volts = _supply_volts(community, world)
        self._knowledge = knowledge(
            scenario, world, self.homes, Record(self.meter_kw, self.battery_kw, self._totals_kwh)
        )
        self._stored_before = np.zeros((2, len(self.meters)))

    @property
    def signals(self) -> Array:
        return price_signals(*self._totals_kwh)

    @property
    def stored_change_kwh(self) -> Array:
        """Since the billing began, behind each meter: a row for its battery, and one for its loads."""
        return self._stored_kwh() - self._stored_before

    def view(self, now: int, trades: bool) -> View:
        outlooks = tuple(self._knowledge.outlooks(now, trades))
        return View(
            self.community,
            tuple(outlook.household for outlook in outlooks),
            outlooks[0].grid,
            outlooks[0].expected,
            self.meter_kw[:, :now],
            self.relays_kw[:, :now] + self.battery_kw[:, :now],
            self.volts[:, :now],
            self.central.task(self._central_trades, isinstance(self._knowledge, FromMeters)) if self.central else None,
            self._world.slots[now],
            self._world.calendar,
            self.coupling_kw[:now],
            outlooks,
        )

    def step(self, now: int, plans: list[Plan] | None) -> None:
        if now == self._world.first:
            self._begin_billing()
        for row, home in enumerate(self.homes):
            loads, battery = home.step(now, plans[row] if plans else None)
            self.relays_kw[row, now], self.battery_kw[row, now] = loads, battery
            self.meter_kw[row, now] = home.base_kw[now] + loads + battery
        if self.central:
            power = self.central.step(plans[-1] if plans else None, self.meter_kw[:-1, now].sum())
            self.meter_kw[-1, now] = self.battery_kw[-1, now] = power
        state = self.feeder.state(self.meter_kw[:, now], self._supply_volts[now])
        (self.coupling_kw[now], self.volts[:, now]), self.loadings[:, now] = state
        self._add_up(now)

    def run_unsteered(self, like: "Site | None" = None) -> None:
        """All slots at once, with no plans. The loads are taken from `like`, a site with the same that has run so."""
        first, end = self._world.first, len(self._world.slots)
        for row, home in enumerate(self.homes):
            home.devices = like.homes[row].devices if like else home.devices
        for columns in (range(first), range(first, end)):
            part = slice(columns.start, columns.stop)
            if columns.start:
                self._begin_billing(like)
            for row, home in enumerate(self.homes):
                drawn = ([device.draw(now, False) for now in columns] for device in home.devices)
                self.relays_kw[row, part] = like.relays_kw[row, part] if like else np.sum(list(drawn), axis=0)
                house_kw = home.base_kw[part] + self.relays_kw[row, part]
                self.battery_kw[row, part] = home.inverter.run(house_kw) if home.inverter else 0
                self.meter_kw[row, part] = house_kw + self.battery_kw[row, part]
            if self.central:
                self.meter_kw[-1, part] = self.battery_kw[-1, part] = self.central.run(
                    self.meter_kw[:-1, part].sum(axis=0)
                )
        self.coupling_kw[:], self.volts[:], self.loadings[:] = self.feeder.states(self.meter_kw, self._supply_volts)
        self._add_up(slice(None))

    def _add_up(self, columns: int | slice) -> None:
        channels = self.channels_kw(columns)
        self._totals_kwh[:, columns] = [each[: len(self.priced)].sum(axis=0) * SLOT_HOURS for each in channels]

    def _begin_billing(self, like: "Site | None" = None) -> None:
        self._stored_before = self._stored_kwh()
        if like:
            self._stored_before[1, : len(self.homes)] = like._stored_before[1, : len(self.homes)]
            return
        for device in (device for home in self.homes for device in home.devices):
            device.comfort, device.relay.overruled = Comfort(), 0

    def _stored_kwh(self) -> Array:
        """By meter: what its battery could give, and what its loads have taken ahead."""
        pairs = [(home.inverter, home.devices) for home in self.homes] + [(self.central, [])] * bool(self.central)
        return np.transpose(
            [
                (each.stored_kwh * each.battery.efficiency if each else 0.0, sum(load.stored_kwh for load in loads))
                for each, loads in pairs
            ]
        )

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
        """Simulate, and after each billed slot yield what its controllers knew."""
        return (views for now, views in enumerate(self.all_steps()) if now >= self.world.first)

    def all_steps(self) -> Iterator[list[View]]:
        """The warm-up too. Until the strategy takes over, batteries are in their own mode and no load is blocked."""
        first = self.world.first
        # A forecast needs a day to learn from.
        steered_from = max(first - self.scenario.steered_warm_up_days * HORIZON, min(first, HORIZON))
        for now in range(len(self.world.slots)):
            started = time.process_time()
            views, decision = list[View](), Decision()
            if now >= steered_from and self.controller.strategy.plans:
                views = [site.view(now, self.controller.batteries_trade) for site in self.sites]
                decision = self.controller.decide(views)
            for number, site in enumerate(self.sites):
                site.step(now, decision.plans[number] if decision.plans else None)
            if now >= first:
                self.unconverged += not decision.converged
                for point, excess in decision.unmet_limits.items():
                    self.best_efforts.setdefault(point, []).append(excess)
                self.step_seconds.append(time.process_time() - started)
            yield views


def _supply_volts(community: Community, world: World) -> Array:
    hours = [(slot + world.calendar.offset(slot) + SLOT_SECONDS / 2) / 3600 for slot in world.slots]
    profile = community.supply_volts or (community.network.supply_volts,)
    return np.interp(hours, np.arange(len(profile)) + 0.5, profile, period=24)


def _pool(batteries: list[Battery]) -> Battery:
    capacities = [battery.capacity_kwh for battery in batteries]
    return Battery(
        sum(capacities),
        sum(battery.power_kw for battery in batteries),
        float(np.average([battery.efficiency for battery in batteries], weights=capacities)),
        float(np.average([battery.self_discharge for battery in batteries], weights=capacities)),
    )
