"""Time the web pages over a year of data, on a real validator and a real meter node.

Playing a year of rounds would take days, so their results are written straight into the two stores.
Run it from the repository's root, on Linux: python -m scripts.bench.portal
"""

import argparse
import re
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from datetime import date
from pathlib import Path

import httpx
import psutil

from allmend_apps.calendar import Calendar, day_number
from allmend_apps.charter import APPS, Charter
from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.tariffs import proofs, tables
from allmend_apps.tariffs.crypto.group import random_scalars
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.pricing import Sums, Totals, price_slot, settle
from allmend_apps.tariffs.state_pb2 import Bill, ClosedPeriod, DayTotals, Lines, Sealed, Tally
from allmend_chain.keys import Key
from allmend_chain.state import Draft, Entries
from allmend_node.admin.home import AdminHome
from allmend_node.billing.members import MemberMeter, Person
from allmend_node.billing.plan import default_plan
from allmend_node.common.zones import DEFAULT_ZONE, zone_table
from allmend_node.devnet.demo import FACTORS
from allmend_node.devnet.network import Devnet
from allmend_node.meter_node.agent.opening import Posting, open_lines
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.vault import Vault
from allmend_node.meter_node.node import STORE_FILE
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.running import SimulatedMeter
from allmend_node.portal.admin.app import admin_pages
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.roots import ADMIN, MEMBER, PUBLIC
from allmend_node.portal.spans import Span
from allmend_node.readings.synthetic import synthetic_curves
from allmend_node.services.site import serving
from tests.meter_node.rig import Cabinet, Time

MONTHS = [Span.around("month", day_number(date(2024, month, 1))).days for month in range(1, 13)]
YEAR = range(MONTHS[0].start, MONTHS[-1].stop)
CALENDAR = Calendar(zone_table(DEFAULT_ZONE, YEAR.start))
TARIFFS = default_plan().tariffs
PASSPHRASE = "for the benchmark"
TARGET_MS = 300


def write_year(devnet: Devnet, store: NodeStore, addresses: Sequence[str]) -> None:
    """The first address is the node's. December stays open, for a running bill."""
    curves, state, vault = list(synthetic_curves(4, CALENDAR, YEAR).values()), Draft(Entries({})), Vault(store)
    for month in MONTHS:
        postings, secrets = [], {}
        for day in month:
            totals = DayTotals(day=day)
            for slot in CALENDAR.slots(day, day + 1):
                readings = [curve.at(slot) for curve in curves]
                used, fed = (sum(getattr(it, name) for it in readings) for name in Totals._fields)
                prices, count = price_slot(TARIFFS, CALENDAR, slot, Totals(used, fed)), len(addresses)
                tally = Tally(slot=slot, meters=count, active=count, import_wh=used, export_wh=fed, prices=prices)
                tables.TALLIES.put(state, tally, slot)
                postings.append(Posting(sealed=Sealed(slot=slot, posted=True, counted=True), prices=prices))
                tables.SEALED.put(state, postings[-1].sealed, addresses[0], slot)
                store.add_reading(readings[0])
                secrets[slot] = vault.draw(readings[0])
                totals.tallies, totals.shared_wh = totals.tallies + 1, totals.shared_wh + min(used, fed)
                totals.import_wh, totals.export_wh = totals.import_wh + used, totals.export_wh + fed
            tables.DAY_TOTALS.put(state, totals, day)
        if month != MONTHS[-1]:
            opened, slots = open_lines(postings, secrets), CALENDAR.slots(month.start, month.stop)
            origin = Origin(devnet.genesis.chain_id, slots.start, addresses[0])
            bill = Bill(first_day=month.start, end_day=month.stop, period_end=month.stop, sums=opened.values)
            bill.MergeFrom(Bill(lines=Lines(commitments=opened.commitments())))
            bill.charges.CopyFrom(settle(TARIFFS, month, Sums(*opened.values)))
            bill.proof = proofs.opening(origin, slots.stop, *opened, random_scalars())
            for bill.meter in addresses:
                tables.BILLS.put(state, bill, bill.meter, month.stop, month.start)
            tables.PERIODS.put(state, ClosedPeriod(first_day=month.start, period_end=month.stop), month.start)
    store.rows("UPDATE readings SET queued = 1")
    store.rows("UPDATE secrets SET round_secrets = NULL")
    with closing(sqlite3.connect(devnet.homes[0].store_file)) as db, db:
        db.executemany("INSERT INTO state VALUES (?, ?)", state.changes.items())


class Visitor:
    """Prints a line for each page: its first answer, the time until it is complete, and its later answers."""

    def __init__(self, url: str, repeats: int) -> None:
        self._client, self._repeats = httpx.Client(base_url=url, timeout=120, trust_env=False), repeats
        self.slowest = 0.0

    def send(self, path: str, **fields: str) -> None:
        (token, *_) = re.findall(r'name="token" value="(\w+)"', self._client.get(path).text)
        assert self._client.post(path, data=fields | {"token": token}).status_code == 303

    def measure(self, *paths: str) -> str:
        for path in paths:
            began = time.perf_counter()
            first, text = self._get(path)
            while "data-pending" in text:
                time.sleep(0.2)
                text = self._get(path)[1]
            complete = 1000 * (time.perf_counter() - began)
            later = [self._get(path)[0] for _ in range(self._repeats)]
            self.slowest = max(self.slowest, statistics.median(later))
            name = f"{self._client.base_url.path}{path}"
            print(f"{name:<44.44} {first:7.0f} {complete:9.0f} {statistics.median(later):7.0f} {max(later):7.0f}")
        return text

    def _get(self, path: str) -> tuple[float, str]:
        reply = self._client.get(path).raise_for_status()
        return 1000 * reply.elapsed.total_seconds(), reply.text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=10)
    options, june = parser.parse_args(), MONTHS[5]
    charter = Charter("Benchmark", CALENDAR.zone, YEAR.start, apps=APPS, tariffs=TARIFFS, factors=[FACTORS])
    spans = [f"energy?at={at}" for at in ("2024-06-21", "2024-06", "2024")]
    with tempfile.TemporaryDirectory() as folder, Devnet.create(Path(folder), charter, 1) as devnet:
        meter, url = SimulatedMeter("dlms-hdlc", Household(), Time(CALENDAR.first_slot(YEAR.stop))), devnet.gateway.url
        node = Cabinet(Path(folder, "node"), meter, "dlms-hdlc", [url], devnet.genesis)
        addresses = [node.address, *(Key().address for _ in range(options.meters - 1))]
        devnet.administer([MsgEnrol(meter=address, slot=CALENDAR.first_slot(YEAR.start)) for address in addresses])
        (node.folder / "data").mkdir()
        with closing(NodeStore(node.folder / "data" / STORE_FILE, durable=False)) as store, store.transaction():
            write_year(devnet, store, addresses)
        home = AdminHome(Path(folder, "admin"))
        home.create(devnet.genesis, devnet.admin, PASSPHRASE, [], [url])
        with home.members() as table:
            for number, address in enumerate(addresses):
                table.set_meters(table.add(Person(f"Member {number}")), [MemberMeter(f"M{number}", address)])

        print(f"{'ms':<44} {'first':>7} {'complete':>9} {'median':>7} {'worst':>7}")
        public = Visitor(url + PUBLIC, options.repeats)
        public.measure("", *spans, "chain", "audit", "audit/slots?at=2024-06-21", f"audit/periods/{june.stop}")
        public.measure(f"audit/slots/{CALENDAR.first_slot(june.start)}")
        public.measure(f"audit/bills/{node.address}/{june.stop}/{june.start}")
        with node:
            node.wait_until(lambda: node.get("/relays"))
            memory, member = psutil.Process(node.process.pid).memory_info, Visitor(node.url + MEMBER, options.repeats)
            before, bill = memory().rss, f"bills/{june.stop}/{june.start}"
            member.send("sign-in", secret=node.token)
            member.measure("", *spans, "bills")
            member.send(bill)
            assert "Your bill is right" in member.measure(bill)
            member.measure("readings.csv")
            time.sleep(6)
            after = memory().rss
        with serving(ADMIN, admin_pages(Premises(home))) as address:
            admin = Visitor(address, options.repeats)
            admin.send("sign-in", secret=PASSPHRASE)
            admin.measure("", "members", "tariffs", "billing", f"billing/{june.stop}")
    slowest = max(visitor.slowest for visitor in (public, member, admin))
    print(f"The slowest median is {slowest:.0f} ms; the target is {TARGET_MS}.")
    print(f"The node took {before / 1e6:.1f} MB before its first page, and {after / 1e6:.1f} MB after all of them.")


if __name__ == "__main__":
    main()
