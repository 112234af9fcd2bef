"""Real node processes, pseudo-terminals, InfluxDB and CometBFT."""

import json
import random
import sqlite3
import time
from collections import defaultdict
from contextlib import ExitStack, closing
from importlib.resources import files

import pytest
from cosmpy.protos.cosmos.tx.v1beta1.tx_pb2 import Tx

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.prepaid.messages_pb2 import Factors, MsgTopUp
from allmend_apps.registry.messages_pb2 import MsgEnrol, MsgRetire
from allmend_apps.tariffs.messages_pb2 import MsgBallot, MsgClosePeriod, MsgRecover, MsgSeal
from allmend_apps.tariffs.pricing import Sums
from allmend_apps.tariffs.state_pb2 import PeriodReport, TallyList
from allmend_node.devnet.network import Devnet
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.signals import SIGNALS
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.running import SimulatedMeter
from tests.meter_node.rig import Cabinet, Time, advance, charter
from tests.meter_node.test_alerts import webhook
from tests.meter_node.uplink import Uplink
from tests.meters.rig import KEYS
from tests.support.cli import allmend
from tests.support.influx import BUCKET, Influx

pytestmark = pytest.mark.e2e

METERS = [("p1", Keys(), 0), ("dlms-push", KEYS, 6), ("dlms-optical", Keys(), 2)]
HOUR = 3600


class Street:
    """Three households and one validator. Each node's first gateway is dead."""

    def __init__(self, folder, stack, rules, since, settings=lambda number: {}):
        self.first_day, self.start = rules.first_day, rules.first_day * DAY_SECONDS + since
        self.devnet = stack.enter_context(Devnet.create(folder / "chain", rules, validators=1))
        self.clock, self.cabinets, self.uplinks = Time(self.start), [], []
        dead = stack.enter_context(Uplink(self.devnet.gateway.url))
        dead.down = True
        for number, (protocol, keys, solar_kw) in enumerate(METERS):
            self.uplinks.append(stack.enter_context(Uplink(self.devnet.gateway.url)))
            meter = SimulatedMeter(protocol, Household(number, solar_kw), self.clock, 0.05, keys)
            gateways = dead.url, self.uplinks[-1].url
            self.cabinets.append(
                Cabinet(folder / protocol, meter, protocol, gateways, self.devnet.genesis, settings(number))
            )
        self.uplinks.append(dead)
        self.devnet.administer([MsgEnrol(meter=cabinet.address, slot=self.start) for cabinet in self.cabinets])
        for cabinet in self.cabinets:
            stack.enter_context(cabinet)
        self.advance(self.start)

    def advance(self, *instants):
        advance(self.clock, self.cabinets, instants)

    def carry_on_until(self, condition):
        """Life goes on, a slot every few seconds: an idle node looks at the chain only every few minutes."""
        moved = time.monotonic()

        def step():
            nonlocal moved
            if time.monotonic() > moved + 3:
                self.clock.now, moved = self.clock.now + SLOT_SECONDS, time.monotonic()
            return condition()

        return self.cabinets[0].wait_until(step, 300)

    def tallies(self, slots):
        return self.devnet.gateway.query("/tallies", TallyList, start=slots.start, end=slots.stop).tallies

    def check_bills(self, days):
        """Closes the period, and compares each proved bill with the meter's registers."""
        period_end = self.first_day + days
        slots = range(self.start, period_end * DAY_SECONDS, SLOT_SECONDS)
        self.cabinets[0].wait_until(lambda: len(self.tallies(slots)) == len(slots), 300)
        self.devnet.administer([MsgClosePeriod(period_end=period_end)])

        def bills():
            found = self.devnet.gateway.query(f"/periods/{period_end}", PeriodReport).bills
            return len(found) == len(self.cabinets) and {bill.meter: bill for bill in found}

        proved = self.carry_on_until(bills)
        for cabinet in self.cabinets:
            before, after = map(cabinet.meter.household.registers, (self.start, period_end * DAY_SECONDS))
            bill = proved[cabinet.address]
            assert (bill.gaps, bill.from_escrow) == (0, False)
            assert (Sums(*bill.sums).import_wh, Sums(*bill.sums).export_wh) == (
                after[0] - before[0],
                after[1] - before[1],
            )
            assert "Traceback" not in cabinet.log
        return proved


def test_nodes_read_meters_fill_influxdb_and_prove_their_bills(tmp_path):
    rules = charter(20, apps=("tariffs", "prepaid"), factors=[Factors(consumption=10**6, production=10**6)])
    with ExitStack() as stack:
        influx = stack.enter_context(Influx(tmp_path / "influx"))
        hook, alerts = stack.enter_context(webhook())

        def settings(number):
            tables = {"influx": [{"url": influx.url, "bucket": BUCKET, "node": f"n{number}", "flush_seconds": 1}]}
            return tables | ({"prepaid": {"cut_relay": 1}, "alerts": {"webhook": hook}} if number == 2 else {})

        street = Street(tmp_path, stack, rules, 17 * HOUR, settings)
        slots = range(street.start, street.start + 7 * HOUR, SLOT_SECONDS)
        street.advance(*slots, slots.stop)
        bills = street.check_bills(days=1)
        assert all(bill.lines.estimated == 0 and bill.charges.amount for bill in bills.values())

        houses = [cabinet.meter.household for cabinet in street.cabinets]
        used = [sum(it.registers(slot + SLOT_SECONDS)[0] - it.registers(slot)[0] for it in houses) for slot in slots]
        assert [(tally.meters, tally.import_wh) for tally in street.tallies(slots)] == [(3, wh) for wh in used]

        polled = street.cabinets[2]
        prices = polled.wait_until(lambda: polled.get("/prices"))
        assert (prices["currency"], prices["grid_buy"], prices["grid_sell"]) == ("CHF", 0.21, 0.06)

        # Nobody has topped up, so there is debt. Only the node that is told to cuts a relay for it.
        street.carry_on_until(lambda: not houses[2].relays[1])
        assert polled.get("/balance")["debt"] > 0
        assert polled.request("PUT", "/relays/1", {"connected": True}).status == 409
        assert b'allmend_alert{name="low_balance"} 1.0' in polled.request("GET", "/metrics").data
        street.devnet.administer([MsgTopUp(meter=polled.address, amount=10**7)])
        street.carry_on_until(lambda: houses[2].relays[1])
        polled.wait_until(lambda: [it["active"] for it in alerts if it["alert"] == "low_balance"] == [True, False])
        assert "alert low_balance" in polled.log

        stored = f"FROM slot WHERE time < {slots.stop}s"
        polled.wait_until(lambda: len(influx.query(f"SELECT * {stored}")) == 3 * len(slots))
        assert influx.query(f"SELECT sum(import_wh) {stored}")[0]["sum"] == sum(used)
        [point] = influx.query(f"SELECT * FROM meter WHERE node = 'n2' AND time = {slots[8]}s")
        assert all(point[name] is not None for name in SIGNALS)
        assert point["energy_import"] == houses[2].registers(slots[8])[0]
        check_dashboard(influx, slots)

        street.advance(street.clock.now)
        later = range(slots.stop, street.clock.now, SLOT_SECONDS)
        polled.wait_until(lambda: len(street.tallies(later)) == len(later))
        assert [cabinet.terminate() for cabinet in street.cabinets] == [0, 0, 0]
        check_settling(street)
        street.devnet.gateway.download_record(tmp_path / "record")
        audit = json.loads(allmend("audit", tmp_path / "record", "--json").stdout)
        assert (audit["ok"], audit["bills"]) == (True, 4)


def check_settling(street):
    """The first household moves out. Its folder proves the last bill without a meter."""
    cabinet, devnet, period_end = street.cabinets[0], street.devnet, street.first_day + 2
    cabinet.unplug()
    settle = "node", "settle", "--config", cabinet.config
    assert "not retired" in allmend(*settle, expect=1).stderr
    devnet.administer([MsgRetire(meter=cabinet.address, slot=street.clock.now + 2 * SLOT_SECONDS)])
    devnet.administer([MsgClosePeriod(period_end=period_end)])
    allmend(*settle, timeout=300)
    [bill] = devnet.gateway.query(f"/periods/{period_end}", PeriodReport).bills
    before, after = map(cabinet.meter.household.registers, ((period_end - 1) * DAY_SECONDS, street.clock.now))
    assert (bill.meter, Sums(*bill.sums).import_wh) == (cabinet.address, after[0] - before[0])


def check_dashboard(influx, slots):
    dashboard = json.loads(files("allmend_node.meter_node").joinpath("grafana-dashboard.json").read_text())
    assert [row["value"] for row in influx.query(dashboard["templating"]["list"][1]["query"])] == ["n0", "n1", "n2"]
    macros = {"$node": "n2", "$timeFilter": f"time >= {slots.start}s AND time < {slots.stop}s", "$__interval": "1h"}
    for panel in dashboard["panels"]:
        query = panel["targets"][0]["query"]
        for macro, text in macros.items():
            query = query.replace(macro, text)
        assert None not in influx.query(query)[0].values(), panel["title"]


def test_kills_a_pulled_cable_and_a_day_offline_lose_no_energy_and_reuse_no_secret(tmp_path):
    chance = random.Random(5)
    with ExitStack() as stack:
        street = Street(tmp_path, stack, charter(20, window_ms=8000, min_meters=2), 18 * HOUR)
        cabinets, clock, end = street.cabinets, street.clock, street.start + 30 * HOUR

        def live(seconds, until=lambda: False):
            for _ in range(10):
                clock.now += seconds // 10
                deadline = time.monotonic() + chance.uniform(0, 0.2)
                while time.monotonic() < deadline and not until():
                    time.sleep(0.002)

        def crash(seconds):
            """At a random moment, or just as a transaction has left."""
            number = chance.randrange(3)
            sent = street.uplinks[number].transactions
            before = len(sent) if chance.random() < 0.5 else 10**9
            live(seconds, until=lambda: len(sent) > before)
            cabinets[number].kill()
            cabinets[number].start()

        for _ in range(4):
            crash(HOUR // 2)

        for uplink in street.uplinks:
            uplink.down = True
        for cabinet in cabinets:
            cabinet.unplug()
            live(3 * HOUR)
            cabinet.plug()
            crash(5 * HOUR)
        street.advance(*(clock.now + second for second in range(1, 4)))
        assert all(cabinet.get("/status")["chain"]["backlog"] >= 95 for cabinet in cabinets)

        for uplink in street.uplinks[:3]:
            uplink.down = False
        for turn in range(10):
            street.uplinks[turn % 3].loses_replies = turn < 3
            crash(HOUR // 3)
            street.uplinks[turn % 3].loses_replies = False
        street.advance(*range(end - 3, end + 1))

        bills = street.check_bills(days=2)
        assert all(bill.lines.seals == 120 and bill.lines.estimated >= 12 for bill in bills.values())
        check_secrets(street)


def check_secrets(street):
    """Looks at all that the nodes ever sent, whether it arrived or not, and at what they keep."""
    uses, versions = defaultdict(set), defaultdict(set)
    for tx in (Tx.FromString(raw) for uplink in street.uplinks for raw in uplink.transactions):
        sender = tx.auth_info.signer_infos[0].public_key.value
        for packed in tx.body.messages:
            for kind in (MsgSeal, MsgBallot, MsgRecover):
                if packed.Unpack(message := kind()):
                    for index, channel in enumerate(message.channels):
                        place = sender, message.slot, index
                        if kind is MsgSeal:
                            uses[channel.commitment].add(place)
                            uses[channel.round_key].add(place)
                        versions[kind, place].add(
                            channel.commitment if kind is MsgSeal else channel.SerializeToString()
                        )
    assert len(uses) >= 3 * 120 * 4
    assert sum(kind is MsgBallot for kind, _ in versions) >= 120
    assert {len(places) for places in uses.values()} == {len(sent) for sent in versions.values()} == {1}
    blindings = []
    for cabinet in street.cabinets:
        with closing(sqlite3.connect(cabinet.folder / "data/node.sqlite")) as database:
            blindings += [
                half for (both,) in database.execute("SELECT blindings FROM secrets") for half in (both[:32], both[32:])
            ]
    assert len(set(blindings)) == len(blindings) >= 3 * 120 * 2
