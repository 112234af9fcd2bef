"""What a run comes to: readings, bills and the figures by which strategies are compared."""

from array import array
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import SLOT_HOURS
from allmend_apps.tariffs.pricing import Totals
from allmend_node.billing.community import bill_community, coupling_point_bill
from allmend_node.billing.rows import money
from allmend_node.readings.curves import Curve
from allmend_node.simulation.loop import Run, Site
from allmend_node.simulation.world import WH_PER_KW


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


@dataclass(frozen=True)
class Result:
    strategy: str
    figures: Figures
    costs: dict[str, Decimal]  # by member
    curves: dict[str, dict[str, Curve]]  # by community and meter
    coupling_kw: Array
    battery_kw: Array
    warnings: list[str]


def evaluate(run: Run) -> Result:
    scenario, world, sites = run.scenario, run.world, run.sites
    billed, slots = slice(world.first, None), world.slots[world.first :]
    curves = {site.community.name: _curves(site, billed, slots) for site in sites}
    cents, alone, grid_bill = {}, 0, 0
    for site in sites:
        # A central battery takes part in the prices. Its bill is the admin's own, and so cancels.
        for bill in bill_community(curves[site.community.name], scenario.plan, scenario.days).bills:
            if bill.meter in site.community.members:
                cents[bill.meter] = bill.charges.amount
                alone += bill.charges.grid_amount
        net = _wh(site.coupling_kw[billed])
        totals = {slot: Totals(max(wh, 0), max(-wh, 0)) for slot, wh in zip(slots, net, strict=True)}
        grid_bill += coupling_point_bill(scenario.plan.tariffs, world.calendar, scenario.days, totals).charges.amount

    coupling = np.array([site.coupling_kw[billed] for site in sites])
    total = coupling.sum(axis=0)
    produced = sum(life.pv[billed].sum() for life in world.lives.values())
    consumed = sum(life.load[billed].sum() for life in world.lives.values())
    consumed += sum(site.relays_kw[:, billed].sum() for site in sites)
    beyond = scenario.common_limit.excess(total).sum()
    beyond += sum(site.community.limit.excess(site.coupling_kw[billed]).sum() for site in sites)
    volts = np.vstack([site.volts[:, billed] for site in sites])
    heaters = [heater for site in sites for home in site.homes for heater in home.heaters]
    cars = [car for site in sites for home in site.homes for car in home.cars]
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
        beyond_limits_kwh=float(beyond) * SLOT_HOURS,
        best_effort_slots=max(map(len, run.best_efforts.values()), default=0),
        unconverged_slots=run.unconverged,
        guard_overruled_slots=sum(load.relay.overruled for loads in (heaters, cars) for load in loads),
        longest_heater_wait_hours=max((heater.longest_wait for heater in heaters), default=0) * SLOT_HOURS,
        car_shortfall_kwh=float(sum(car.shortfall_kwh for car in cars)),
        step_seconds=float(np.mean(run.step_seconds)),
    )
    warnings = [
        f"{run.strategy}: in {len(excesses)} of {len(slots)} slots no plan was found that keeps the limit of {point} "
        f"for the next 24 hours; those plans are a best effort, and miss it by up to {max(excesses):.1f} kW"
        for point, excesses in run.best_efforts.items()
    ]
    battery_kw = np.sum([site.battery_kw[:, billed].sum(axis=0) for site in sites], axis=0)
    costs = {name: money(amount) for name, amount in cents.items()}
    return Result(run.strategy, figures, costs, curves, total, battery_kw, warnings)


def _curves(site: Site, billed: slice, slots: range) -> dict[str, Curve]:
    return {
        meter: Curve(slots, array("q", _wh(imported)), array("q", _wh(exported)), bytes(len(slots)))
        for meter, imported, exported in zip(site.meters, *site.channels_kw(billed), strict=True)
    }


def _wh(power_kw: Array) -> list[int]:
    return [round(kw * WH_PER_KW) for kw in power_kw.tolist()]


def _kept(through_grid: float, whole: float) -> float | None:
    return float(max(1 - through_grid / whole, 0)) if whole > 0 else None
