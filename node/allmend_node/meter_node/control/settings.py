"""The [control] table of node.toml."""

import re
from dataclasses import dataclass

from allmend_node.common.settings import Section
from allmend_node.meter_node.control.devices import FORECASTS, Car, Heater, above_zero, read_loads
from allmend_node.meters.signals import RELAYS

MODES = ["off", "dry-run", "on"]


@dataclass(frozen=True)
class Storage:
    """A battery behind the meter, and where its inverter answers."""

    capacity_kwh: float
    power_kw: float
    efficiency: float
    feeds_in: bool
    host: str
    port: int
    unit: int


@dataclass(frozen=True)
class Control:
    mode: str
    loads: dict[int, Heater | Car]  # by relay
    forecast: str
    # Loads are released once the chain's newest totals are older than this.
    patience_seconds: int
    battery: Storage | None = None


def read_control(section: Section, has_relays: bool, has_chain: bool, cut_relay: int | None) -> Control:
    mode, loads = section.choice("mode", MODES, "off"), {}
    for table, load in read_loads(section):
        relay = table.whole("relay", min(RELAYS), max(RELAYS))
        if relay in loads or relay == cut_relay:
            table.fail(f"`relay` {relay} is taken, by {'another load' if relay in loads else 'prepaid.cut_relay'}")
        loads[relay] = load
    battery = section.section("battery")
    if mode != "off" and not loads and not battery:
        section.fail("`mode` needs a [[control.boiler]], [[control.heat_pump]], [[control.car]] or [control.battery]")
    if mode != "off" and not has_chain:
        section.fail("`mode` needs chain.gateways, for the prices")
    if mode == "on" and loads and not has_relays:
        section.fail('`mode` can only be "off" or "dry-run" with a meter that is not polled: it cannot switch relays')
    patience = 60 * section.whole("patience_minutes", 30, 1440, 60)
    forecast = section.choice("forecast", FORECASTS, "seasonal")
    return Control(mode, loads, forecast, patience, _storage(battery) if battery else None)


def _storage(section: Section) -> Storage:
    host = section.get("host", str)
    if not re.fullmatch(r"[\w.-]{1,253}|[0-9a-fA-F]*(:[0-9a-fA-F.]*){2,7}", host, re.ASCII):
        section.fail('`host` must be a name or an address, such as "192.168.1.20", without the `port`')
    return Storage(
        above_zero(section, "capacity_kwh", 100_000),
        above_zero(section, "power_kw", 10_000),
        above_zero(section, "efficiency", 1, 0.95),
        section.get("feed_in", bool, False),
        host,
        section.whole("port", 1, 65535, 502),
        section.whole("unit", 0, 255, 1),
    )
