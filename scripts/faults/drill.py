"""A small community to play a fault on, and the checks with which every scenario ends."""

import random
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from allmend_apps.calendar import DAY_SECONDS, Calendar
from allmend_apps.charter import Charter
from allmend_apps.metering.rules import READINGS
from allmend_apps.reading import Reading
from allmend_apps.tariffs.messages_pb2 import Patience
from allmend_apps.tariffs.state_pb2 import SlotReport, Tally
from allmend_chain.errors import CheckFailed
from allmend_chain.versions import NEWEST_VERSION
from allmend_node.audit import Audited, audited
from allmend_node.billing.tariff_file import load_plan
from allmend_node.common.zones import zone_table
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import FAST, Devnet
from allmend_node.validator.home import Settings


def expect(condition: object, what: str) -> None:
    if not condition:
        raise CheckFailed(f"expected that {what}")


@dataclass
class Drill:
    devnet: Devnet
    fleet: Fleet
    charter: Charter
    dice: random.Random
    slots: range
    fed: dict[tuple[str, int], Reading] = field(default_factory=dict)

    @property
    def fed_slots(self) -> range:
        return self.slots[: len(self.fed) // len(self.fleet.households)]

    def feed(self, count: int) -> range:
        """Give every meter a reading for each of the next slots."""
        slots = self.slots[len(self.fed_slots) :][:count]
        for home in self.fleet.households:
            readings = [Reading(slot, self.dice.randrange(3000), self.dice.randrange(3000)) for slot in slots]
            self.fed |= {(home.key.address, reading.slot): reading for reading in readings}
            home.feed(readings)
        return slots

    def run_for(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.run_until(lambda: time.monotonic() > end, "the time")

    def run_until(self, condition: Callable[[], object], what: str) -> None:
        self.fleet.run_until(lambda: 0 if condition() else 1, what)

    def report(self, slot: int) -> SlotReport:
        return self.devnet.gateway.find(f"/slots/{slot}", SlotReport) or SlotReport()

    def heights(self) -> list[int]:
        return [self.devnet.gateways[index].status().height for index in sorted(self.devnet.processes)]

    def kill(self, index: int) -> None:
        process = self.devnet.processes.pop(index)
        process.kill()
        process.wait()

    def conclude(self) -> list[Tally]:
        """Bring everyone back, bill, and check that nothing is lost. Returns the tallies."""
        for home in self.fleet.households:
            home.online = True
        self.fleet.run_rounds(self.fed_slots)
        for home in self.fleet.households:
            home.feed(Reading(slot, None, None) for slot in self.slots[len(self.fed_slots) :])
        self.fleet.run_rounds(self.slots)
        self.fleet.close_period(self.charter.first_day + 1)
        height, app_hash = self.devnet.wait_until(self._common_state, "all validators to have one app hash")
        print(f"Every validator is at block {height} with app hash {app_hash.hex()[:16]}.")
        self.devnet.gateway.download_record(self.devnet.folder / "record")
        with audited(self.devnet.folder / "record") as record:
            expect(record.app_hash == app_hash, "the audit reaches the validators' app hash")
            self._check_energy(record)
            tallies = list(record.tallies(self.fed_slots.start, self.fed_slots.stop))
        for tally in tallies:
            self._check_tally(tally)
        void = sum(bool(tally.void) for tally in tallies)
        print(f"The audit passes: {len(tallies) - void} tallies, {void} void, and all {len(self.fed)} readings billed.")
        return tallies

    def _common_state(self) -> tuple[int, bytes] | None:
        statuses = [self.devnet.gateways[index].status() for index in self.devnet.processes]
        states = {(status.height, status.app_hash) for status in statuses}
        return states.pop() if len(states) == 1 else None

    def _check_energy(self, record: Audited) -> None:
        for (address, slot), reading in self.fed.items():
            stored = READINGS.get(record.state, address, slot)
            expect(
                stored and (stored.import_wh, stored.export_wh) == _energy([reading]), "every reading is on the chain"
            )
        for home in self.fleet.households:
            (bill,) = record.bills(home.key.address)
            own = [self.fed[bill.meter, slot] for slot in self.fed_slots]
            expect(tuple(bill.sums[:2]) == _energy(own), f"the bill of {home.name} covers all its energy")

    def _check_tally(self, tally: Tally) -> None:
        counted = self.report(tally.slot).counted
        expect(
            (tally.import_wh, tally.export_wh) == _energy([self.fed[a, tally.slot] for a in counted]), "totals are sums"
        )
        by_the_rule = {
            Tally.NOT_VOID: len(counted) >= self.charter.min_meters,
            Tally.RECOVERY_FAILED: tally.dropouts and tally.failed and not counted,
            Tally.TOO_FEW_BALLOTS: tally.roster - len(tally.dropouts) < self.charter.min_meters and not counted,
        }
        expect(by_the_rule.get(tally.void), f"slot {tally.slot} is tallied, or void by the rule")


@contextmanager
def drill(
    seed: int,
    slots: int,
    validators: int = 4,
    meters: int = 4,
    window_seconds: int = 40,
    settings: Settings = FAST,
    prepare: Callable[[Devnet], object] = lambda devnet: None,
    patience: Patience | None = None,
) -> Iterator[Drill]:
    """The meters are active in the last `slots` of a recent day. `prepare` runs before the validators start."""
    day, plan = int(time.time()) // DAY_SECONDS - 3, load_plan(None, None)
    charter = Charter(
        name="Drill",
        zone=zone_table(plan.zone, day),
        first_day=day,
        apps=("tariffs", "metering"),
        tariffs=plan.tariffs,
        window_ms=1000 * window_seconds,
        min_period_days=1,
        version=NEWEST_VERSION,
        patience=patience,
    )
    active = Calendar(charter.zone).slots(day, day + 1)[-slots:]
    with tempfile.TemporaryDirectory(prefix="allmend-drill-") as folder:
        devnet = Devnet.create(Path(folder), charter, validators, settings)
        prepare(devnet)
        with devnet, Fleet(devnet, [f"meter {number}" for number in range(meters)]) as fleet:
            fleet.enrol(active.start)
            yield Drill(devnet, fleet, charter, random.Random(seed), active)


def _energy(readings: list[Reading]) -> tuple[int, int]:
    return sum(r.import_wh or 0 for r in readings), sum(r.export_wh or 0 for r in readings)
