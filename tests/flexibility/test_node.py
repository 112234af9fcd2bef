"""A real node process, a simulated meter on a pseudo-terminal, and prices from a real chain."""

import time
from contextlib import ExitStack

import psutil
import pytest

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.reading import Reading
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import Devnet
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.running import SimulatedMeter
from tests.flexibility.inverter import Inverter
from tests.meter_node.rig import Cabinet, Time, advance, charter
from tests.meter_node.uplink import Uplink

pytestmark = pytest.mark.e2e

HOUR = 3600
# The tariff is flat. Only in these hours does a neighbour's PV lower the community's price.
SUNNY_HOURS = (10, 13, 16)
BOILER = {"relay": 1, "power_kw": 4, "daily_kwh": 12, "window_hours": 2, "min_block_hours": 0.25}


def tally_the_neighbours(devnet, midnight):
    with Fleet(devnet, ["roof", "flat", "shop"]) as fleet:
        fleet.enrol(midnight)
        for day, hours in ((0, (8, 17)), (1, (8, 16))):
            slots = range(*(midnight + day * DAY_SECONDS + hour * HOUR for hour in hours), SLOT_SECONDS)
            for home in fleet.households:
                sun = 3000 * (home.name == "roof")
                home.feed(Reading(slot, 300, sun * (slot % DAY_SECONDS // HOUR in SUNNY_HOURS)) for slot in slots)
            fleet.run_rounds(slots)


def has_deadman(node):
    return any(str(node.config) in (process.info["cmdline"] or ()) for process in psutil.process_iter(["cmdline"]))


def test_the_relay_follows_the_prices_and_is_released_when_the_node_or_the_chain_fails(tmp_path):
    rules = charter(5)
    today = (rules.first_day + 1) * DAY_SECONDS
    with ExitStack() as stack:
        devnet = stack.enter_context(Devnet.create(tmp_path / "chain", rules, validators=1))
        tally_the_neighbours(devnet, today - DAY_SECONDS)
        uplink, clock = stack.enter_context(Uplink(devnet.gateway.url)), Time(today + 8.25 * HOUR)
        meter = SimulatedMeter("dlms-hdlc", Household(), clock, 0.05)
        inverter = Inverter()
        stack.callback(inverter.stop)
        battery = {"host": "127.0.0.1", "port": inverter.port, "capacity_kwh": 10, "power_kw": 5}
        settings = {"control": {"mode": "on", "patience_minutes": 30, "boiler": [BOILER], "battery": battery}}
        node = stack.enter_context(
            Cabinet(tmp_path / "node", meter, "dlms-hdlc", [uplink.url], devnet.genesis, settings)
        )
        relays = meter.household.relays

        def live_until(hour):
            """A mark a slot, # where the meter's relay is open."""
            marks = ""
            for slot in range(int(clock.now) // 900 * 900 + 900, int(today + hour * HOUR) + 1, 900):
                advance(clock, [node], [slot - 200])
                node.wait_until(lambda: ((it := node.get("/control"))["planned_for"] or "") > it["slot"])
                # The node has switched by the time it takes in a later telegram.
                advance(clock, [node], [slot, slot + 1])
                marks += ".#"[not relays[1]]
            return marks

        # From 08:30: it heats no more before the cheap hour, and is released exactly when that begins.
        assert live_until(10.75) == "######...."
        assert live_until(12).endswith("##")

        node.kill()
        give_up = time.monotonic() + 180
        while not relays[1] or has_deadman(node):
            assert time.monotonic() < give_up, node.log
            time.sleep(0.05)
        node.start()
        assert live_until(14.75).endswith("##")

        uplink.down = True
        # It would stay blocked until 16:00. The last totals it has end at 14:30, and carry the plan for 15:00 alone.
        assert live_until(15.75) == "#..."
        assert "no prices from the last 30 minutes" in node.get("/control")["problem"]
        # The battery has been read all along, and for too short a time to be steered.
        assert node.get("/control")["battery_kw"] is None and inverter.window is None
        inverter.stop()
        live_until(16)
        node.wait_until(lambda: "battery is left to its own mode" in node.get("/control")["problem"])
        assert relays[2] and node.terminate() == 0 and "Traceback" not in node.log
