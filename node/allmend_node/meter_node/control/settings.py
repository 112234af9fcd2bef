"""The [control] table of node.toml."""

from dataclasses import dataclass

from allmend_node.common.settings import Section
from allmend_node.meter_node.control.devices import FORECASTS, Car, Heater, read_loads
from allmend_node.meters.signals import RELAYS

MODES = ["off", "dry-run", "on"]


@dataclass(frozen=True)
class Control:
    mode: str
    loads: dict[int, Heater | Car]  # by relay
    forecast: str
    # Loads are released once the chain's newest totals are older than this.
    patience_seconds: int


def read_control(section: Section, has_relays: bool, has_chain: bool, cut_relay: int | None) -> Control:
    mode, loads = section.choice("mode", MODES, "off"), {}
    for table, load in read_loads(section):
        relay = table.whole("relay", min(RELAYS), max(RELAYS))
        if relay in loads or relay == cut_relay:
            table.fail(f"`relay` {relay} is taken, by {'another load' if relay in loads else 'prepaid.cut_relay'}")
        loads[relay] = load
    if mode != "off" and not loads:
        section.fail("`mode` needs a [[control.boiler]], [[control.heat_pump]] or [[control.car]]")
    if mode != "off" and not has_chain:
        section.fail("`mode` needs chain.gateways, for the prices")
    if mode == "on" and not has_relays:
        section.fail('`mode` can only be "off" or "dry-run" with a meter that is not polled: it cannot switch relays')
    patience = 60 * section.whole("patience_minutes", 30, 1440, 60)
    return Control(mode, loads, section.choice("forecast", FORECASTS, "seasonal"), patience)
