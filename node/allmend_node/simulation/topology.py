"""A scenario's communities, their feeders, and the coupling points above them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

from allmend_apps.flexibility.cost import PowerLimit
from allmend_node.common.settings import Section
from allmend_node.meter_node.control.devices import above_zero, number
from allmend_node.simulation._keys import file_path, known, texts
from allmend_node.simulation.feeder import TRANSFORMER, Cable, Network, stranded, usual_cables
from allmend_node.simulation.names import CENTRAL_BATTERY
from allmend_node.simulation.network_file import read_network


@dataclass(frozen=True)
class Community:
    name: str
    members: tuple[str, ...]
    limit: PowerLimit
    network: Network
    central_bus: str
    assumptions: tuple[str, ...] = ()  # what was made up for its feeder
    supply_volts: tuple[float, ...] = ()  # at each hour of the day, if it moves
    voltage_limits: tuple[float, float] | None = None
    derive_limits: bool = False  # from the baseline


@dataclass(frozen=True)
class Group:
    """A coupling point above communities and earlier groups."""

    name: str
    below: tuple[str, ...]
    communities: tuple[str, ...]  # at any depth
    limit: PowerLimit


def read_communities(root: Section, names: list[str], path: Path) -> tuple[Community, ...]:
    sections = list(root.sections("community")) or [Section({}, "")]
    communities: list[Community] = []
    left = list(names)
    for section in sections:
        name = _name(section, [other.name for other in communities], "community" if len(sections) == 1 else None)
        members = known(section, "members", names, left if section is sections[-1] else None)
        for member in members:
            if member not in left:
                section.fail(f"{member} is in an earlier community")
            left.remove(member)
        if not members:
            section.fail("no members are left for it")
        communities.append(_community(section, name, members, path))
    for member in left:
        root.fail(f"{member} is in no community")
    for member in {CENTRAL_BATTERY, TRANSFORMER} & set(names):
        root.fail(f"the name {member!r} is taken: give that meter another with --rename")
    return tuple(communities)


def read_groups(root: Section, communities: Sequence[Community]) -> tuple[Group, ...]:
    free: dict[str, tuple[str, ...]] = {each.name: (each.name,) for each in communities}
    groups: list[Group] = []
    for section in root.sections("group"):
        name = _name(section, [*(each.name for each in communities), *(each.name for each in groups)])
        below = texts(section, "below")
        if not below or not set(below) <= free.keys():
            section.fail(f"`below` takes communities and earlier groups that are in no other: {', '.join(free)}")
        free[name] = tuple(community for each in below for community in free.pop(each))
        groups.append(Group(name, below, free[name], read_limit(section, "")))
    return tuple(groups)


def read_limit(section: Section, suffix: str) -> PowerLimit:
    return PowerLimit(*(number(section, f"{way}{suffix}_kw", 0, 10**6, math.inf) for way in ("import", "export")))


def _name(section: Section, taken: Sequence[str], default: str | None = None) -> str:
    name = section.get("name", str, default)
    # It becomes part of a file's name.
    if not re.fullmatch(r"\w[\w-]{0,39}", name) or name.lower() in map(str.lower, taken):
        section.fail("`name` must be its own, of up to 40 letters, digits and dashes")
    return name


def _community(section: Section, name: str, members: tuple[str, ...], path: Path) -> Community:
    central_bus, assumptions = section.get("central_battery_at", str, TRANSFORMER), list[str]()
    if "network" in section:
        network = _network_of_file(section, members, central_bus, path, assumptions)
    else:
        network = _network_of_keys(section, members, assumptions)
    for bus in stranded(network, [network.bus_of(each) for each in (*members, central_bus)]):
        section.fail(f"no `cables` lead from {TRANSFORMER!r} to {bus!r}")
    if supply := _supply(section):
        network = replace(network, supply_volts=sum(supply) / len(supply))
    if len(supply) < 2:
        assumptions.append(f"the supply is steady, at {network.supply_volts:.1f} V without load")
    volts = None
    if "min_volts" in section or "max_volts" in section:
        volts = number(section, "min_volts", 100, 300, 207.0), number(section, "max_volts", 100, 300, 253.0)
        if not volts[0] < network.supply_volts < volts[1]:
            section.fail(f"`min_volts` and `max_volts` must lie around the supply's {network.supply_volts:.1f} V")
    limit, derived = read_limit(section, "_limit"), section.get("derive_limits", bool, False)
    if derived and limit != PowerLimit():
        section.fail("give `derive_limits` or the limits in kW, not both")
    return Community(name, members, limit, network, central_bus, tuple(assumptions), supply, volts, derived)


def _network_of_keys(section: Section, members: tuple[str, ...], assumptions: list[str]) -> Network:
    cables = tuple(map(_cable, section.sections("cables")))
    if not cables:
        assumptions.append("the feeder is made up, as streets of ten members 30 m apart on 95 mm² of aluminium")
    elif unrated := sum(cable.amperes is None for cable in cables):
        assumptions.append(f"the ratings of {unrated} of its cables are estimated from their resistance")
    kva = above_zero(section, "transformer_kva", 100_000, max(250.0, 10.0 * len(members)))
    if "transformer_kva" not in section:
        assumptions.append(f"the transformer is made up, with {kva:g} kVA")
    assumptions.append("the transformer's short-circuit voltage is taken as 4%")
    return Network(kva, cables or usual_cables(members))


def _network_of_file(
    section: Section, members: tuple[str, ...], central_bus: str, path: Path, assumptions: list[str]
) -> Network:
    if "cables" in section or "transformer_kva" in section:
        section.fail("`network` brings its own `cables` and `transformer_kva`")
    file, chosen = file_path(section, "network", path), str(section.raw("network_transformer", ""))
    network, load_buses, buses = read_network(file, chosen or None)
    given = {member: str(bus) for member, bus in section.get("buses", dict, {}).items()}
    for member in given.keys() - set(members):
        section.fail(f"`buses`: {member!r} is not one of its members")
    if central_bus not in (TRANSFORMER, *members):
        given[central_bus] = central_bus
    for bus in set(given.values()) - buses.keys():
        section.fail(f"{file.name} has no bus {bus!r} below this transformer")
    connections = {member: buses[bus] for member, bus in given.items()}
    if rest := [member for member in members if member not in given]:
        if len(load_buses) < len(rest):
            section.fail(f"{file.name} has {len(load_buses)} loads for {len(rest)} members: place them with `buses`")
        connections |= {member: load_buses[i * len(load_buses) // len(rest)] for i, member in enumerate(rest)}
        assumptions.append(f"{len(rest)} members are spread over the {len(load_buses)} loads' buses of {file.name}")
    assumptions.append(f"the loads and generators of {file.name} are left out, and its medium voltage is stiff")
    return replace(network, connections=connections)


def _cable(section: Section) -> Cable:
    start, end = section.get("from", str), section.get("to", str)
    if start == end:
        section.fail("`from` and `to` are the same")
    return Cable(
        start,
        end,
        above_zero(section, "metres", 10_000),
        above_zero(section, "ohm_per_km", 50, Cable.ohm_per_km),
        number(section, "reactance_ohm_per_km", 0, 50, Cable.reactance_ohm_per_km),
        above_zero(section, "amperes", 10_000) if "amperes" in section else None,
    )


def _supply(section: Section) -> tuple[float, ...]:
    given = section.raw("supply_volts", [])
    volts = given if isinstance(given, list) else [given]
    if len(volts) not in (0, 1, 24) or not all(
        type(each) in (int, Decimal) and 180 <= float(each) <= 280 for each in volts
    ):
        section.fail("`supply_volts` takes a voltage from 180 to 280, or a list of 24, one for each hour from midnight")
    return tuple(map(float, volts))
