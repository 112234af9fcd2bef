"""Tries sizes of PV and storage over a year, and finds each owner's saving and payback (Medici et al. 2021, 8.2.2)."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product

from allmend_apps.calendar import day_date
from allmend_chain.errors import InputError
from allmend_node.common.progress import progress_bar
from allmend_node.simulation.equipment import Member
from allmend_node.simulation.findings import LEAST_DAYS, assumptions
from allmend_node.simulation.loop import Run
from allmend_node.simulation.results import Result, evaluate
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.strategies import strategy_class
from allmend_node.simulation.study import play, with_derived_limits
from allmend_node.simulation.world import World, build_world, with_pv

FORMAT = 1
YEAR_DAYS = 365
USUAL_SIZES = tuple(range(2, 21, 2))
ADMIN = "the admin"


@dataclass(frozen=True)
class Investment:
    owner: str
    price: float
    yearly_saving: float
    yearly_wear: float  # each device's price over its lifetime

    @property
    def payback_years(self) -> float | None:
        """Without interest. None if nothing is saved."""
        return self.price / self.yearly_saving if self.yearly_saving > 0 else None

    @property
    def yearly_gain(self) -> float:
        """Below zero, the devices wear out before they have paid for themselves."""
        return self.yearly_saving - self.yearly_wear


@dataclass(frozen=True)
class Option:
    """One size for all owners at once. None stands for the scenario's own."""

    battery_kwh: float | None
    pv_kwp: float | None
    investments: list[Investment]
    others_saving: float  # a year, of the members who buy nothing
    admin_saving: float  # a year, unless it is an owner
    autarky: float | None
    self_consumption: float | None
    warnings: list[str]

    @property
    def label(self) -> str:
        sizes = ((self.pv_kwp, "kWp"), (self.battery_kwh, "kWh"))
        return ", ".join(f"{size:g} {unit}" for size, unit in sizes if size is not None)


@dataclass(frozen=True)
class Sizing:
    scenario: Scenario
    options: list[Option]
    assumptions: list[str]
    notes: Sequence[str] = ()  # those of `assumptions` that are about the readings

    @property
    def owners(self) -> dict[str, list[tuple[Option, Investment]]]:
        found: dict[str, list[tuple[Option, Investment]]] = {}
        for option in self.options:
            for each in option.investments:
                found.setdefault(each.owner, []).append((option, each))
        return found

    @property
    def warnings(self) -> list[str]:
        return [warning for option in self.options for warning in option.warnings]

    @property
    def conclusion(self) -> list[str]:
        said, currency = [], self.scenario.plan.currency
        for owner, tried in self.owners.items():
            option, best = max(tried, key=lambda each: each[1].yearly_gain)
            paying = [(years, each.label) for each, own in tried if (years := own.payback_years) is not None]
            if best.yearly_gain > 0:
                said.append(
                    f"For {owner}, {option.label} gains most: {currency} {best.yearly_gain:.0f} a year after wear, "
                    f"paid back in {best.payback_years:.1f} years{', but see the warnings' * bool(option.warnings)}."
                )
            elif paying:
                years, label = min(paying)
                said.append(
                    f"For {owner}, no size pays back in its lifetime; {label} is nearest, at {years:.1f} years."
                )
            else:
                said.append(f"For {owner}, no size saves anything.")
        for who, figure in (("The other members", "others_saving"), ("The admin", "admin_saving")):
            worst = min(self.options, key=lambda option: getattr(option, figure))
            if (loss := -getattr(worst, figure)) >= 1:
                said.append(f"{who} would lose up to {currency} {loss:.0f} a year, with {worst.label}.")
        members = self.scenario.members.values()
        made_up = ["curves"] * any(member.curve is None for member in members)
        made_up += ["weather"] * (not self.scenario.weather and any(member.pv_kwp for member in members))
        if made_up:
            said.append(f"This rests on made-up {' and '.join(made_up)}. Give your site's own before you buy.")
        return said

    def summary(self) -> str:
        """JSON."""

        def investment(each: Investment) -> dict[str, object]:
            amounts = {"yearly_gain": each.yearly_gain, "payback_years": each.payback_years} | asdict(each)
            return {key: round(value, 2) if isinstance(value, float) else value for key, value in amounts.items()}

        summary = {
            "format": FORMAT,
            "name": self.scenario.name,
            "from": day_date(self.scenario.days[0]),
            "to": day_date(self.scenario.days[-1]),
            "currency": self.scenario.plan.currency,
            "sizes": [asdict(each) | {"investments": list(map(investment, each.investments))} for each in self.options],
            "conclusion": self.conclusion,
            "warnings": self.warnings,
            "assumptions": self.assumptions,
        }
        return json.dumps(summary, default=str, indent=1)


def size(
    scenario: Scenario,
    battery_kwh: Sequence[float] = (),
    pv_kwp: Sequence[float] = (),
    strategy: str | None = None,
    is_central: bool = False,
) -> Sizing:
    """Every pair of the sizes, each given to all members that have such a device, against having none of them.

    Without a `strategy`, batteries are in their own mode and no load is blocked, which takes no solver.
    """
    scenario = _whole_years(scenario)
    if not battery_kwh and not pv_kwp:
        has_battery = any(member.battery for member in scenario.members.values())
        battery_kwh, pv_kwp = (USUAL_SIZES, ()) if has_battery else ((), USUAL_SIZES)
    _require_prices(scenario, bool(battery_kwh), bool(pv_kwp))
    name = strategy or ("central" if is_central else "none")
    place = strategy_class(name).batteries
    if place == "left out" and battery_kwh:
        raise InputError(f"the strategy {name} has no batteries to size")
    bare = _resized(scenario, 0 if battery_kwh else None, 0 if pv_kwp else None)
    world = build_world(bare)

    loads = _unsteered(bare, world, "baseline")

    def result(sized: Scenario) -> Result:
        lit = with_pv(world, bare, sized)
        if strategy and any(community.derive_limits for community in sized.communities):
            sized = with_derived_limits(_unsteered(sized, lit, "baseline", loads))
        return evaluate(play(sized, lit, name) if strategy else _unsteered(sized, lit, name, loads))

    tried: list[Sequence[float | None]] = [sorted(set(each)) for each in (battery_kwh, pv_kwp)]
    pairs = list(product(*(each or [None] for each in tried)))
    reference, options = result(bare), []
    with progress_bar("sizes") as advance:
        for kwh, kwp in pairs:
            sized = _resized(scenario, kwh, kwp)
            options.append(_option(sized, kwh, kwp, reference, result(sized), place == "pooled"))
            advance(len(options), len(pairs))
    described = with_pv(world, bare, scenario)
    said = assumptions(scenario, described, is_steered=bool(strategy))
    if not strategy:
        said.append(
            "batteries only store a surplus and cover demand, whatever the prices and peaks; no load is steered"
        )
    said.append("all owners buy the same size at once, and a battery's power grows with its capacity")
    said.append("prices and use stay as they are, and there is no interest, upkeep, subsidy or ageing")
    if len(scenario.days) != YEAR_DAYS:
        said.append(f"the savings of {len(scenario.days)} days are scaled to {YEAR_DAYS}")
    return Sizing(scenario, options, said, described.notes)


def _whole_years(scenario: Scenario) -> Scenario:
    """Half a year more would count one season twice."""
    days = scenario.days
    if len(days) < LEAST_DAYS:
        raise InputError(
            f"payback needs every season, and {day_date(days[0])} to {day_date(days[-1])} is only {len(days)} days: "
            f"give readings of at least {LEAST_DAYS + scenario.warm_up_days} days, or use synthetic houses"
        )
    years = (len(days) + YEAR_DAYS - LEAST_DAYS) // YEAR_DAYS
    return replace(scenario, days=days[: years * YEAR_DAYS])


def _require_prices(scenario: Scenario, of_batteries: bool, of_pv: bool) -> None:
    members = scenario.members.values()
    kinds = [
        (of_batteries, "[[battery]]", "price_per_kwh", [each.battery_price for each in members if each.battery]),
        (of_pv, "[[pv]]", "price_per_kwp", [roof.price for each in members if each.pv_kwp for roof in each.roofs]),
    ]
    for is_sized, table, key, prices in kinds:
        if is_sized and (not prices or None in prices):
            raise InputError(f"to size it, the scenario needs a {table} that names the owners, and `{key}` in each")


def _resized(scenario: Scenario, battery_kwh: float | None, pv_kwp: float | None) -> Scenario:
    def resized(member: Member) -> Member:
        if member.pv_kwp and pv_kwp is not None:
            member = replace(member, pv_kwp=pv_kwp)
        if (battery := member.battery) and battery_kwh is not None:
            power = battery.power_kw * battery_kwh / battery.capacity_kwh
            battery = replace(battery, capacity_kwh=battery_kwh, power_kw=power) if battery_kwh else None
        return replace(member, battery=battery)

    return replace(scenario, members={name: resized(member) for name, member in scenario.members.items()})


def _unsteered(scenario: Scenario, world: World, strategy: str, like: Run | None = None) -> Run:
    """`strategy` only says where the batteries stand. The loads are those of `like`."""
    run = Run(scenario, world, strategy)
    for number, site in enumerate(run.sites):
        site.run_unsteered(like.sites[number] if like else None)
    return run


def _option(
    sized: Scenario, kwh: float | None, kwp: float | None, reference: Result, result: Result, is_pooled: bool
) -> Option:
    a_year = YEAR_DAYS / len(sized.days)
    savings = {name: float(cost - result.net_costs[name]) * a_year for name, cost in reference.net_costs.items()}
    savings[ADMIN] = float(result.figures.admin_net_margin - reference.figures.admin_net_margin) * a_year
    bought: dict[str, list[tuple[float, float]]] = {}  # each device's price and lifetime
    for name, member in sized.members.items():
        for roof in member.roofs if kwp and member.pv_kwp else ():
            assert roof.price
            bought.setdefault(name, []).append((roof.price.of(roof.part * member.pv_kwp), roof.price.lifetime_years))
        if kwh and member.battery and (price := member.battery_price):
            bought.setdefault(ADMIN if is_pooled else name, []).append((price.of(kwh), price.lifetime_years))
    investments = [
        Investment(owner, sum(p for p, _ in devices), savings.pop(owner), sum(p / years for p, years in devices))
        for owner, devices in bought.items()
    ]
    admins, figures = round(savings.pop(ADMIN, 0.0), 2), result.figures
    option = Option(
        kwh, kwp, investments, round(sum(savings.values()), 2), admins, figures.autarky, figures.self_consumption, []
    )
    return replace(option, warnings=[f"{option.label}: {each.partition(': ')[2]}" for each in result.warnings])
