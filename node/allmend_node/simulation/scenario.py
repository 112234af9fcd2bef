"""Reads a scenario. pilot.toml and docs/flexibility.md describe every key."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from allmend_apps.flexibility.battery import Battery
from allmend_apps.flexibility.cost import NO_LIMIT, PowerLimit
from allmend_node.billing.inputs import MAX_DAYS
from allmend_node.billing.plan import Plan
from allmend_node.billing.tariff_file import load_plan
from allmend_node.common.settings import Section
from allmend_node.meter_node.control.devices import FORECASTS, Car, Heater, above_zero, number, read_loads
from allmend_node.readings.curves import Curve
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.reader import read_files
from allmend_node.simulation.feeder import TRANSFORMER, Cable, Network, stranded, usual_cables
from allmend_node.simulation.names import CENTRAL_BATTERY, KINDERGARTEN, STRATEGIES, house_names
from allmend_node.simulation.period import simulated_days


@dataclass(frozen=True)
class Member:
    name: str
    curve: Curve | None = None  # None for a synthetic member
    pv_kwp: float = 0.0
    battery: Battery | None = None
    loads: tuple[Heater | Car, ...] = ()


@dataclass(frozen=True)
class Community:
    name: str
    members: tuple[str, ...]
    limit: PowerLimit
    network: Network
    central_bus: str


@dataclass(frozen=True)
class Scenario:
    name: str
    plan: Plan
    members: dict[str, Member]
    communities: tuple[Community, ...]
    common_limit: PowerLimit
    days: range
    warm_up_days: int
    strategies: tuple[str, ...]
    forecast: str
    for_community: bool
    fill_gaps: bool
    houses: int
    seed: int
    notes: tuple[str, ...]


def load_scenario(
    path: Path,
    options: ReadOptions | None = None,
    readings: Sequence[Path] = (),
    days: int | None = None,
    strategies: Sequence[str] = (),
) -> Scenario:
    """Paths in the file are relative to its folder. The last three arguments replace what it says."""
    root, options = Section.load(path), options or ReadOptions()
    tariff = _path(root, "tariff", path, root.get("tariff", str)) if "tariff" in root else None
    plan = load_plan(tariff, root.get("timezone", str, options.timezone or "") or None)

    files = [_path(root, "readings", path, name) for name in _texts(root, "readings", ())]
    found = read_files(readings or files, options, plan.zone) if readings or files else None
    curves = dict(found.curves) if found else {}
    for name in _known(root, "leave_out", curves, ()):
        del curves[name]
    members = {name: Member(name, curve) for name, curve in curves.items()}
    houses = root.whole("synthetic_houses", 0, 1000, 0)
    made_up = [*house_names(houses), *[KINDERGARTEN] * root.get("synthetic_kindergarten", bool, False)]
    for name in members.keys() & made_up:
        root.fail(f"the readings have a meter {name}, which is also the name of a synthetic member")
    members |= {name: Member(name) for name in made_up}
    if not members:
        root.fail("it has no members: give `readings` or `synthetic_houses`")
    _equip(root, members)

    chosen = _texts(root, "strategies", STRATEGIES)
    for name in chosen:
        if name not in STRATEGIES:
            root.fail(f"`strategies` takes {', '.join(STRATEGIES)}, not {name!r}")
    warm_up = root.whole("warm_up_days", 1, 365, 7)
    length = root.whole("days", 1, MAX_DAYS) if "days" in root else None
    common = root.section("common_limit")
    scenario = Scenario(
        name=root.get("name", str, path.stem),
        plan=plan,
        members=members,
        communities=_communities(root, list(members)),
        common_limit=_limit(common, "") if common else NO_LIMIT,
        days=simulated_days(root, curves, plan.zone, warm_up, days or length),
        warm_up_days=warm_up,
        strategies=tuple(dict.fromkeys(["baseline", *(strategies or chosen)])),
        forecast=root.choice("forecast", FORECASTS, "seasonal"),
        for_community=root.choice("explicit_objective", ["members", "community"], "members") == "community",
        fill_gaps=root.get("fill_gaps", bool, False),
        houses=houses,
        seed=root.whole("seed", 0, 2**32, 0),
        notes=tuple(found.notes) if found else (),
    )
    root.refuse_unknown_keys()
    return scenario


def _equip(root: Section, members: dict[str, Member]) -> None:
    for section in root.sections("pv"):
        peak = above_zero(section, "kwp", 10_000)
        for name in _known(section, "members", members):
            members[name] = replace(members[name], pv_kwp=members[name].pv_kwp + peak)
    for section in root.sections("battery"):
        battery = Battery(
            above_zero(section, "capacity_kwh", 100_000),
            above_zero(section, "power_kw", 10_000),
            above_zero(section, "efficiency", 1, Battery.efficiency),
            number(section, "self_discharge_percent", 0, 50, 100 * Battery.self_discharge) / 100,
        )
        for name in _known(section, "members", members):
            if members[name].battery:
                section.fail(f"{name} has a battery already")
            members[name] = replace(members[name], battery=battery)
    for section, load in read_loads(root):
        for name in _known(section, "members", members):
            members[name] = replace(members[name], loads=(*members[name].loads, load))


def _communities(root: Section, names: list[str]) -> tuple[Community, ...]:
    sections = list(root.sections("community")) or [Section({}, "")]
    communities: list[Community] = []
    left = list(names)
    for section in sections:
        name = section.get("name", str, "community" if len(sections) == 1 else None)
        # It becomes part of a file's name.
        if not re.fullmatch(r"\w[\w-]{0,39}", name) or name.lower() in (other.name.lower() for other in communities):
            section.fail("`name` must be its own, of up to 40 letters, digits and dashes")
        members = _known(section, "members", names, left if section is sections[-1] else None)
        for member in members:
            if member not in left:
                section.fail(f"{member} is in an earlier community")
            left.remove(member)
        if not members:
            section.fail("no members are left for it")
        communities.append(_community(section, name, members))
    for member in left:
        root.fail(f"{member} is in no community")
    for member in {CENTRAL_BATTERY, TRANSFORMER} & set(names):
        root.fail(f"the name {member!r} is taken: give that meter another with --rename")
    return tuple(communities)


def _community(section: Section, name: str, members: tuple[str, ...]) -> Community:
    cables = tuple(map(_cable, section.sections("cables"))) or usual_cables(members)
    network = Network(above_zero(section, "transformer_kva", 100_000, max(250.0, 10.0 * len(members))), cables)
    central_bus = section.get("central_battery_at", str, TRANSFORMER)
    for bus in stranded(network, [*members, central_bus]):
        section.fail(f"no `cables` lead from {TRANSFORMER!r} to {bus!r}")
    return Community(name, members, _limit(section, "_limit"), network, central_bus)


def _cable(section: Section) -> Cable:
    start, end = section.get("from", str), section.get("to", str)
    if start == end:
        section.fail("`from` and `to` are the same")
    return Cable(
        start, end, above_zero(section, "metres", 10_000), above_zero(section, "ohm_per_km", 50, Cable.ohm_per_km)
    )


def _limit(section: Section, suffix: str) -> PowerLimit:
    return PowerLimit(*(number(section, f"{way}{suffix}_kw", 0, 10**6, math.inf) for way in ("import", "export")))


def _texts(section: Section, key: str, default: Iterable[str] | None = None) -> tuple[str, ...]:
    """A list of names, or one."""
    value = section.raw(key, None if default is None else list(default))
    values = value if isinstance(value, list) else [value]
    if not all(isinstance(each, str) for each in values):
        section.fail(f'`{key}` must be a list of names in quotes, such as ["a", "b"]')
    return tuple(dict.fromkeys(values))


def _known(section: Section, key: str, known: Iterable[str], default: Iterable[str] | None = None) -> tuple[str, ...]:
    names, meters = _texts(section, key, default), list(known)
    for name in names:
        if name not in meters:
            examples = f"; there are {', '.join(meters[:3])}{', ...' * (len(meters) > 3)}" if meters else ""
            section.fail(f"`{key}`: no meter is called {name!r}{examples}")
    return names


def _path(section: Section, key: str, scenario: Path, name: str) -> Path:
    if not name or "\0" in name:
        section.fail(f"`{key}` must name a file")
    return scenario.parent / name
