"""A scenario's members, and the devices that its tables give them."""

from dataclasses import dataclass, replace

from allmend_apps.flexibility.battery import Battery
from allmend_node.common.settings import Section
from allmend_node.meter_node.control.devices import Car, Heater, above_zero, number, read_loads
from allmend_node.readings.curves import Curve
from allmend_node.simulation._keys import known
from allmend_node.simulation.building import Building, read_building
from allmend_node.simulation.tank import Tank, read_tank

USUAL_TILT = 30.0


@dataclass(frozen=True)
class Price:
    per_unit: float  # a kWp, or a kWh of capacity
    fixed: float
    lifetime_years: float

    def of(self, size: float) -> float:
        return self.fixed + self.per_unit * size


@dataclass(frozen=True)
class Roof:
    part: float = 1.0  # of the member's `pv_kwp`
    tilt: float | None = None
    azimuth: float | None = None
    price: Price | None = None


@dataclass(frozen=True)
class Member:
    name: str
    curve: Curve | None = None  # None for a synthetic member
    pv_kwp: float = 0.0
    battery: Battery | None = None
    loads: tuple[Heater | Car, ...] = ()
    roofs: tuple[Roof, ...] = (Roof(),)
    stores: tuple[Tank | Building | None, ...] = ()  # what each of `loads` heats, where that is described
    feeds_in: bool = True  # whether its battery may trade
    battery_price: Price | None = None


def equip(root: Section, members: dict[str, Member]) -> None:
    for section in root.sections("pv"):
        peak = above_zero(section, "kwp", 10_000)
        tilt = number(section, "tilt", 0, 90) if "tilt" in section else None
        azimuth = number(section, "azimuth", 0, 360) if "azimuth" in section else None
        price = _price(section, "price_per_kwp", 25)
        for name in known(section, "members", members):
            before, after = members[name].pv_kwp, members[name].pv_kwp + peak
            roofs = [replace(roof, part=roof.part * before / after) for roof in members[name].roofs if before]
            members[name] = replace(
                members[name], pv_kwp=after, roofs=(*roofs, Roof(peak / after, tilt, azimuth, price))
            )
    for section in root.sections("battery"):
        battery = Battery(
            above_zero(section, "capacity_kwh", 100_000),
            above_zero(section, "power_kw", 10_000),
            above_zero(section, "efficiency", 1, Battery.efficiency),
            number(section, "self_discharge_percent", 0, 50, 100 * Battery.self_discharge) / 100,
        )
        feeds_in, price = section.get("feed_in", bool, True), _price(section, "price_per_kwh", 15)
        for name in known(section, "members", members):
            if members[name].battery:
                section.fail(f"{name} has a battery already")
            members[name] = replace(members[name], battery=battery, feeds_in=feeds_in, battery_price=price)
    for section, load in read_loads(root):
        store: Tank | Building | None = None
        if isinstance(load, Heater):
            store = read_tank(section, load) if load.kind == "boiler" else read_building(section)
        for name in known(section, "members", members):
            member = members[name]
            members[name] = replace(member, loads=(*member.loads, load), stores=(*member.stores, store))


def _price(section: Section, key: str, lifetime: float) -> Price | None:
    if not any(each in section for each in (key, "fixed_price", "lifetime_years")):
        return None
    per_unit, fixed = number(section, key, 0, 10**8), number(section, "fixed_price", 0, 10**10, 0.0)
    return Price(per_unit, fixed, number(section, "lifetime_years", 1, 100, lifetime))
