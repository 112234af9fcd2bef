"""Measure the meter node's memory over simulated days, and its traffic in a community.

Run it from the repository's root, on Linux: python -m scripts.bench.node
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.charter import Charter
from allmend_apps.reading import Reading
from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.tariffs.messages_pb2 import MsgClosePeriod
from allmend_apps.tariffs.state_pb2 import Duties, PeriodReport, TallyList
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import Devnet
from allmend_node.meter_node.agent.agent import IDLE_POLL_SECONDS
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.running import SimulatedMeter
from allmend_node.trustee.paillier import TrusteeKey
from allmend_node.validator.home import Settings
from tests.meter_node.rig import Cabinet, Time, advance, charter
from tests.meter_node.uplink import Uplink
from tests.support.influx import BUCKET, Influx
from tests.support.mqtt import PASSWORD, USERNAME, MqttBroker
from tests.support.release import released_environment, released_tree

KEYS = Keys(bytes(range(16)), bytes(range(16, 32)))
SLOTS_A_DAY = DAY_SECONDS // SLOT_SECONDS


class Ticking(Time):
    """Each telegram is `step` later than the one before, up to `limit`."""

    step = 60
    limit = 0.0

    def __call__(self) -> float:
        self.now = max(min(self.now + self.step, self.limit), self.now)
        return self.now


def community(days_ago: int, **changes: Any) -> Charter:
    return charter(days_ago, trustee_key=TrusteeKey.generate().public, **changes)


def megabytes(cabinet: Cabinet, field: str) -> float:
    status = Path(f"/proc/{cabinet.process.pid}/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) * 1024 / 1e6


def measure_memory(folder: Path, days: int) -> None:
    """Three nodes that seal, vote, escrow and bill together. Each reads an encrypted DLMS push of 25 signals."""
    rules = community(days + 2, min_meters=2)
    start = rules.first_day * DAY_SECONDS
    with ExitStack() as stack:
        devnet = stack.enter_context(Devnet.create(folder / "chain", rules, validators=1))
        influx = stack.enter_context(Influx(folder / "influx"))
        broker = stack.enter_context(MqttBroker())
        variants: dict[str, dict[str, Any]] = {
            "plain": {},
            "influx": {"influx": [{"url": influx.url, "bucket": BUCKET}]},
            "mqtt": {"mqtt": {"url": broker.url, "username": USERNAME, "password": PASSWORD, "every_seconds": 1}},
        }
        clocks, cabinets = [Ticking(start) for _ in variants], list[Cabinet]()
        for clock, (name, settings) in zip(clocks, variants.items(), strict=True):
            meter = SimulatedMeter("dlms-push", Household(len(cabinets), 5), clock, 0.004, KEYS)
            cabinet = Cabinet(folder / name, meter, "dlms-push", [devnet.gateway.url], devnet.genesis, settings)
            devnet.administer([MsgEnrol(meter=cabinet.address, slot=start)])
            with cabinet:  # A first start compiles the bytecode that an installed package comes with.
                cabinet.wait_for_time(start)
                cabinet.get("/status")
            cabinets.append(stack.enter_context(cabinet))

        def play_until(end: int) -> None:
            for clock in clocks:
                clock.limit = end
            for cabinet in cabinets:
                cabinet.wait_for_time(end)
                cabinet.wait_until(lambda: is_tallied(devnet, end - SLOT_SECONDS), 900)
                for path in ("/status", "/live", "/readings", "/prices", "/metrics", "/healthz", "/openapi.json") * 5:
                    cabinet.request("GET", path)

        def report(title: str, field: str = "VmRSS") -> None:
            print(f"{title:<12}", *(f"{megabytes(cabinet, field):14.1f}" for cabinet in cabinets), flush=True)

        print(f"{'resident MB':<12} {'without Influx':>14} {'with Influx':>14} {'with MQTT':>14}")
        for day in range(1, days + 1):
            play_until(start + day * DAY_SECONDS)
            if day in (1, 2, days) or day % 5 == 0:
                report(f"day {day}")
        period_end = rules.first_day + days
        devnet.administer([MsgClosePeriod(period_end=period_end)])
        play_until(period_end * DAY_SECONDS + SLOT_SECONDS)
        devnet.wait_until(
            lambda: len(devnet.gateway.query(f"/periods/{period_end}", PeriodReport).bills) == 3, "bills", 900
        )
        report("billed")
        report("peak", "VmHWM")
        for cabinet in cabinets:
            seconds = re.findall(rb"\nprocess_cpu_seconds_total (\S+)", cabinet.request("GET", "/metrics").data)[0]
            telegrams = cabinet.get("/status")["meter"]["telegrams"]
            print(f"{cabinet.folder.name}: {telegrams} telegrams, {float(seconds):.0f} s CPU")


def is_tallied(devnet: Devnet, slot: int) -> bool:
    return bool(devnet.gateway.query("/tallies", TallyList, start=slot, end=slot + 1, provisional=True).tallies)


def measure_traffic(folder: Path, meters: int, rounds: int) -> None:
    """One node among agents, on four validators at their real pace. Rounds and idle time are scaled up to a day."""
    rules = community(days_ago=1 if time.time() % DAY_SECONDS > 4 * SLOT_SECONDS else 2)
    midnight = (rules.first_day + 1) * DAY_SECONDS
    # The day ends among the rounds, so its escrow counts too, more than it should.
    slots = range(midnight - rounds * SLOT_SECONDS, midnight + 2 * SLOT_SECONDS, SLOT_SECONDS)
    with ExitStack() as stack:
        devnet = stack.enter_context(Devnet.create(folder / "traffic", rules, 4, Settings()))
        fleet = stack.enter_context(Fleet(devnet, [str(number) for number in range(meters - 1)]))
        uplinks = [stack.enter_context(Uplink(gateway.url)) for gateway in devnet.gateways]
        clock = Time(slots.start)
        meter = SimulatedMeter("p1", Household(), clock, 0.2)
        cabinet = Cabinet(folder / "node", meter, "p1", [uplink.url for uplink in uplinks], devnet.genesis)
        fleet.enrol(slots.start, producers=())
        devnet.administer([MsgEnrol(meter=cabinet.address, slot=slots.start, produces=False)])
        stack.enter_context(cabinet).wait_for_time(slots.start)

        def spent() -> int:
            return sum(uplink.hang_up() for uplink in uplinks)

        def play(slot: int) -> int:
            def remaining() -> int:
                duties = devnet.gateway.query(f"/meters/{cabinet.address}/duties", Duties)
                unescrowed = slot >= midnight and any(day.day == rules.first_day for day in duties.unescrowed)
                return (not is_tallied(devnet, slot)) + unescrowed

            before = spent()
            advance(clock, [cabinet], [slot + SLOT_SECONDS])
            for household in fleet.households:
                household.feed([Reading(slot, 100, 0)])
            fleet.run_until(remaining, "a round")
            stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(slot))
            cabinet.wait_until(lambda: (cabinet.get("/prices") or {}).get("slot") == stamp)
            return spent() - before

        play(slots[0])
        usual = sum(map(play, slots[1:-1])) / rounds

        def rest(seconds: float) -> int:
            before = spent()
            time.sleep(seconds)
            return spent() - before

        idle = rest(IDLE_POLL_SECONDS + 10) * DAY_SECONDS / IDLE_POLL_SECONDS
        fleet.households[0].online = False
        # A meter watches a waiting round for a while after its early total.
        waiting = play(slots[-1]) + rest(rules.window_ms / 1000)
    print(
        f"traffic in a community of {meters}, both ways, with IP and TCP headers; idle polls {idle / 1e6:.2f} MB a day"
    )
    for title, size in (("all meters on", usual), ("one meter silent", waiting)):
        print(f"{title}: {size / 1e3:.1f} kB a round, {(SLOTS_A_DAY * size + idle) / 1e6:.2f} MB a day in all")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30, help="simulated days for memory; 0 leaves that out")
    parser.add_argument("--meters", type=int, default=20, help="the community's size for traffic")
    parser.add_argument("--rounds", type=int, default=8, help="rounds to measure traffic over; 0 leaves that out")
    parser.add_argument("--alone", action="store_true", help="leave out the release, which comes from git's history")
    options = parser.parse_args()
    if not options.alone:
        print("The release:", flush=True)
        sizes = [f"--{name}={getattr(options, name)}" for name in ("days", "meters", "rounds")]
        command = [sys.executable, "-m", "scripts.bench.node", *sizes]
        subprocess.run(command, env=released_environment(), cwd=released_tree(), check=True)
        print("Now:", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        if options.days:
            measure_memory(Path(folder), options.days)
        if options.rounds:
            measure_traffic(Path(folder), options.meters, options.rounds)


if __name__ == "__main__":
    main()
