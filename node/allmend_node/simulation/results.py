"""What a run comes to: readings, bills and the figures by which strategies are compared."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from allmend_apps.calendar import LAST_DAY
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS, WH_PER_KW
from allmend_apps.offline_tariffs.peak import Peak
from allmend_apps.tariffs.pricing import MILLION
from allmend_node.billing.community import bill_community
from allmend_node.billing.plan import Term
from allmend_node.billing.rows import money
from allmend_node.readings.curves import Curve
from allmend_node.simulation.device import Comfort
from allmend_node.simulation.loop import Run, Site
from allmend_node.simulation.quality import grid_warnings, overloads, voltage_breaches
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.world import World


@dataclass(frozen=True)
class Figures:
    """For all communities together."""

    members_cost: Decimal
    cost_alone: Decimal  # the same readings at the grid's prices
    grid_bill: Decimal  # at the coupling points, losses included
    admin_margin: Decimal
    self_consumption: float | None  # None where nothing is produced
    autarky: float | None
    peak_import_kw: float
    peak_export_kw: float
    losses_kwh: float
    min_volts: float
    max_volts: float
    beyond_limits_kwh: float
    best_effort_slots: int
    unconverged_slots: int
    guard_overruled_slots: int
    longest_heater_wait_hours: float
    car_shortfall_kwh: float
    step_seconds: float
    # What batteries, heaters and cars hold at the end, less what they held at the start.
    stored_change_kwh: float = 0.0
    members_net_cost: Decimal = Decimal(0)  # less the worth of that
    admin_net_margin: Decimal = Decimal(0)
    power_deviation_kw: float = 0.0  # the standard deviation at the coupling point
    mean_ramp_kw: float = 0.0  # there, from one slot to the next
    max_ramp_kw: float = 0.0
    discharge_to_grid: float | None = None  # the part of the batteries' discharge that the community's export takes
    max_loading: float = 0.0  # of any cable or transformer, as a part of its rating
    meters_breaking_en50160: int = 0
    cold_hours: float = 0.0  # added up over tanks and buildings
    coldest_water_celsius: float | None = None
    coldest_room_celsius: float | None = None


@dataclass(frozen=True)
class Result:
    strategy: str
    figures: Figures
    costs: dict[str, Decimal]  # by member
    curves: dict[str, dict[str, Curve]]  # by community and meter
    coupling_kw: Array
    battery_kw: Array
    warnings: list[str]  # `faults` among them
    faults: list[str] = field(default_factory=list)  # of voltages, loadings and comfort
    net_costs: dict[str, Decimal] = field(default_factory=dict)  # `costs` less the worth of the change in stored energy


def stored_prices(world: World) -> Array:
    """What a kWh is worth on the last day: in a battery as the schedulers take it, and in a load as it is bought."""
    rates = world.tariff.grid(len(world.slots) - HORIZON)
    return np.array([rates.stored_value, rates.buy.mean()])


def evaluate(run: Run) -> Result:
    scenario, world, sites = run.scenario, run.world, run.sites
    billed, slots = slice(world.first, None), world.slots[world.first :]
    curves = {site.community.name: _curves(site, billed, slots) for site in sites}
    cents, alone, grid_bill = {}, 0, 0
    stored_cents, admins_stored, cents_a_kwh = dict[str, int](), 0, 100 * stored_prices(world)
    for site in sites:
        # A central battery's bill is the admin's own, and so cancels.
        for bill in bill_community(curves[site.community.name], scenario.plan, scenario.days).bills:
            if bill.meter in site.community.members:
                cents[bill.meter] = bill.charges.amount
                alone += bill.charges.grid_amount
        grid_bill += _grid_bill(scenario, Curve.of_net(slots, _wh(site.coupling_kw[billed])))
        worth = [round(each) for each in (cents_a_kwh @ site.stored_change_kwh).tolist()]
        stored_cents |= zip(site.community.members, worth, strict=False)
        admins_stored += sum(worth[len(site.homes) :])

    coupling = np.array([site.coupling_kw[billed] for site in sites])
    total = coupling.sum(axis=0)
    ramps = np.abs(np.diff(total))
    produced = sum(life.pv[billed].sum() for life in world.lives.values())
    consumed = sum(life.load[billed].sum() for life in world.lives.values())
    consumed += sum(site.relays_kw[:, billed].sum() for site in sites)
    discharge = np.array([np.maximum(-site.battery_kw[:, billed], 0).sum(axis=0) for site in sites])
    kept = _kept(np.minimum(discharge, np.maximum(-coupling, 0)).sum(), discharge.sum())
    volts = np.vstack([site.volts[:, billed] for site in sites])
    breaches = voltage_breaches([meter for site in sites for meter in site.meters], volts)
    loadings = np.vstack([site.loadings[:, billed] for site in sites], dtype=float)
    equipment = [
        name + f" of {site.community.name}" * (len(sites) > 1) for site in sites for name in site.feeder.equipment
    ]
    devices = [
        (name, device)
        for site in sites
        for name, home in zip(site.community.members, site.homes, strict=True)
        for device in home.devices
    ]
    comforts = [device.comfort for _, device in devices]
    figures = Figures(
        members_cost=money(sum(cents.values())),
        cost_alone=money(alone),
        grid_bill=money(grid_bill),
        admin_margin=money(sum(cents.values()) - grid_bill),
        self_consumption=_kept(np.maximum(-coupling, 0).sum(), produced),
        autarky=_kept(np.maximum(coupling, 0).sum(), consumed),
        peak_import_kw=float(max(total.max(), 0)),
        peak_export_kw=float(max(-total.min(), 0)),
        losses_kwh=float(total.sum() - sum(site.meter_kw[:, billed].sum() for site in sites)) * SLOT_HOURS,
        min_volts=float(volts.min()),
        max_volts=float(volts.max()),
        beyond_limits_kwh=_beyond_limits_kwh(scenario, coupling),
        best_effort_slots=max(map(len, run.best_efforts.values()), default=0),
        unconverged_slots=run.unconverged,
        guard_overruled_slots=sum(device.relay.overruled for _, device in devices),
        longest_heater_wait_hours=max((each.longest_wait for each in comforts), default=0) * SLOT_HOURS,
        car_shortfall_kwh=float(sum(each.shortfall_kwh for each in comforts)),
        step_seconds=float(np.mean(run.step_seconds or [0])),
        stored_change_kwh=float(sum(site.stored_change_kwh.sum() for site in sites)),
        members_net_cost=money(sum(cents.values()) - sum(stored_cents.values())),
        admin_net_margin=money(sum(cents.values()) - grid_bill + admins_stored),
        power_deviation_kw=float(total.std()),
        mean_ramp_kw=float(ramps.mean()),
        max_ramp_kw=float(ramps.max()),
        discharge_to_grid=None if kept is None else 1 - kept,
        max_loading=float(loadings.max()),
        meters_breaking_en50160=len(breaches),
        cold_hours=sum(each.cold_slots for each in comforts) * SLOT_HOURS,
        coldest_water_celsius=_least(each.coldest_water for each in comforts),
        coldest_room_celsius=_least(each.coldest_room for each in comforts),
    )
    found = grid_warnings(breaches, overloads(equipment, loadings))
    found += _discomfort([(name, device.comfort) for name, device in devices])
    faults = [f"{run.strategy}: {each}" for each in found]
    warnings = [
        f"{run.strategy}: in {len(excesses)} of {len(slots)} slots no plan was found that keeps the limit of {point} "
        f"for the next 24 hours; those plans are a best effort, and miss it by up to {max(excesses):.1f} kW"
        for point, excesses in run.best_efforts.items()
    ]
    battery_kw = np.sum([site.battery_kw[:, billed].sum(axis=0) for site in sites], axis=0)
    costs = {name: money(amount) for name, amount in cents.items()}
    net_costs = {name: money(amount - stored_cents[name]) for name, amount in cents.items()}
    return Result(run.strategy, figures, costs, curves, total, battery_kw, faults + warnings, faults, net_costs)


def _grid_bill(scenario: Scenario, net: Curve) -> int:
    """In cents, with the monthly peak: as the tariff passes it on to the members, and as the admin bears it."""
    borne = (Peak(round(scenario.peak_price * MILLION)),) * bool(scenario.peak_price)
    terms = tuple(
        replace(term, schemes=(*(each for each in term.schemes if isinstance(each, Peak)), *borne))
        for term in scenario.plan.terms or [Term(range(LAST_DAY))]
    )
    billing = bill_community({"coupling point": net}, replace(scenario.plan, terms=terms), scenario.days)
    return billing.coupling_point.charges.amount


def _beyond_limits_kwh(scenario: Scenario, coupling_kw: Array) -> float:
    power = {each.name: row for each, row in zip(scenario.communities, coupling_kw, strict=True)}
    limited = [(scenario.common_limit, tuple(power))]
    limited += [(each.limit, (each.name,)) for each in scenario.communities]
    limited += [(each.limit, each.communities) for each in scenario.groups]
    excess = sum(limit.excess(np.sum([power[name] for name in names], axis=0)).sum() for limit, names in limited)
    return float(excess) * SLOT_HOURS


def _discomfort(comforts: list[tuple[str, Comfort]]) -> list[str]:
    cold = [f"{name} for {each.cold_slots * SLOT_HOURS:g} h" for name, each in comforts if each.cold_slots]
    short = [f"{name} by {each.shortfall_kwh:.1f} kWh" for name, each in comforts if each.shortfall_kwh >= 0.05]
    return [
        f"{what}: {', '.join(who[:3])}" + f" and {len(who) - 3} more" * (len(who) > 3)
        for what, who in (("water or rooms are cold", cold), ("cars leave short of charge", short))
        if who
    ]


def _least(values: Iterable[float | None]) -> float | None:
    return min((float(value) for value in values if value is not None), default=None)


def _curves(site: Site, billed: slice, slots: range) -> dict[str, Curve]:
    return {
        meter: Curve(slots, array("q", _wh(imported)), array("q", _wh(exported)), bytes(len(slots)))
        for meter, imported, exported in zip(site.meters, *site.channels_kw(billed), strict=True)
        if meter in site.priced
    }


def _wh(power_kw: Array) -> list[int]:
    return list(np.rint(power_kw * WH_PER_KW).astype(np.int64).tolist())


def _kept(through_grid: float, whole: float) -> float | None:
    return float(max(1 - through_grid / whole, 0)) if whole > 0 else None
