"""The demo: replays curves through a devnet, and writes what an audit of its record finds."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from allmend_apps.calendar import Calendar, day_date
from allmend_apps.charter import Charter
from allmend_apps.prepaid.messages_pb2 import Factors, MsgTopUp
from allmend_apps.tariffs.bills import MAX_PERIOD_DAYS
from allmend_chain.errors import InputError
from allmend_chain.versions import NEWEST_VERSION
from allmend_node.audit import audited
from allmend_node.billing.community import bill_community
from allmend_node.billing.plan import Plan
from allmend_node.billing.rows import (
    BillRow,
    TallyRow,
    bill_cells,
    money,
    total_grid_amount,
    write_bills,
    write_tallies,
)
from allmend_node.common.progress import progress_bar
from allmend_node.common.zones import zone_table
from allmend_node.devnet.fleet import WINDOW_MS_PER_METER, Fleet
from allmend_node.devnet.network import FAST
from allmend_node.devnet.outages import Outage, play
from allmend_node.readings.curves import Curve
from allmend_node.readings.output import csv_text, write_whole
from allmend_node.reports.community import write_report
from allmend_node.validator.home import Settings

# A token is a thousandth of the currency: 21 and 6 cts per kWh, and 20.00 to start with.
FACTORS = Factors(consumption=210_000, production=60_000)
FIRST_TOP_UP = 20_000
# An outage costs a replay one first window, so that is short then. Every validator here checks every seal within it.
_SHORTEST_WINDOW_MS = 15_000
_WINDOW_MS_PER_CHECK = 500
_PAUSE_MS_PER_CHECK = 10


@dataclass(frozen=True)
class Demo:
    curves: Mapping[str, Curve]
    days: range
    plan: Plan
    apps: Sequence[str]
    synthetic: bool
    outages: Sequence[Outage] = ()

    def charter(self, validators: int = 4) -> Charter:
        """Raises InputError where these curves cannot run on a chain."""
        zone = zone_table(self.plan.zone, self.days.start)
        slots = Calendar(zone).slots(self.days.start, self.days.stop)
        self.plan.require_provable()
        self.plan.require_prices(Calendar(zone), self.days)
        if len(self.curves) < Charter.min_meters:
            raise InputError(f"a private total needs {Charter.min_meters} meters, and there are {len(self.curves)}")
        if slots.stop > time.time() or len(self.days) > MAX_PERIOD_DAYS:
            raise InputError(f"the demo replays up to {MAX_PERIOD_DAYS} days that have ended: check --start and --days")
        cut = [curve.over(slots) for curve in self.curves.values()]
        peak = max(max(*curve.imports, *curve.exports) for curve in cut)
        if not 0 <= peak < 2**32:
            cause = "no reading" if peak < 0 else f"a reading of {peak} Wh, more than a chain takes,"
            raise InputError(f"there is {cause} from {day_date(self.days[0])} to {day_date(self.days[-1])}")
        if self.outages:
            window_ms = max(_SHORTEST_WINDOW_MS, _WINDOW_MS_PER_CHECK * len(self.curves) * max(validators, 2))
        else:
            window_ms = max(Charter.window_ms, WINDOW_MS_PER_METER * len(self.curves))
        return Charter(
            name="Demo community",
            zone=zone,
            first_day=self.days.start,
            currency=self.plan.currency,
            apps=self.apps,
            tariffs=self.plan.tariffs,
            factors=[FACTORS],
            reading_bits=16 if peak < 2**16 else 32,
            window_ms=window_ms,
            min_period_days=1,
            messages_per_hour=1_000_000,
            version=NEWEST_VERSION,
        )

    def settings(self, validators: int) -> Settings:
        """In each block every validator looks at every seal of the open rounds. So a larger demo makes fewer."""
        pause_ms = _PAUSE_MS_PER_CHECK * len(self.curves) * validators
        return Settings(block_pause_ms=min(max(pause_ms, FAST.block_pause_ms), Settings.block_pause_ms))

    def replay(self, fleet: Fleet) -> None:
        """From enrolment to proved bills."""
        slots = Calendar(Charter.of(fleet.devnet.genesis).zone).slots(self.days.start, self.days.stop)
        fleet.enrol(slots.start, producers_of(self.curves))
        if "prepaid" in self.apps:
            fleet.devnet.administer(
                [MsgTopUp(meter=home.key.address, amount=FIRST_TOP_UP) for home in fleet.households]
            )
        with progress_bar("Rounds") as progress:
            if self.outages:
                play(fleet, self.curves, slots, self.outages, lambda done: progress(done, len(slots)))
            else:
                for home in fleet.households:
                    home.feed(self.curves[home.name].over(slots))
                fleet.run_rounds(slots, lambda done: progress(done, len(slots)))
        fleet.close_period(self.days.stop)

    def report(self, out: Path, names: Mapping[str, str]) -> dict[str, object]:
        """Audit the record in `out`, and write the results beside it. `names` has each address's meter."""
        with progress_bar("Audit") as progress, audited(out / "record", progress=progress) as record:
            summary, calendar = record.summary(), record.calendar
            tallies = TallyRow.with_totals(record.tallies())
            bills = [BillRow.proved(names[bill.meter], bill) for bill in record.bills()]
        write_tallies(out / "tallies.csv", tallies, calendar)
        write_bills(out / "bills.csv", bills)
        write_whole(out / "pseudonyms.csv", csv_text([("meter", "address"), *((n, a) for a, n in names.items())]))
        checked = "An audit of the record has checked {blocks} blocks, {tallies} tallies and {bills} bills."
        is_exact, outages = self._equal_files(tallies, bills), [outage.view(calendar) for outage in self.outages]
        write_report(
            out / "report.html",
            *(tallies, bills, calendar, self.days, self.plan.currency),
            synthetic=self.synthetic,
            remarks=[checked.format(**summary), *outage_remarks(outages, is_exact)],
        )
        return summary | {
            "meters": len(names),
            "synthetic": self.synthetic,
            "outages": outages,
            "late": sum(tally.late for tally in tallies),
            "exact": is_exact,
            "import_wh": sum(tally.totals.import_wh for tally in tallies),
            "export_wh": sum(tally.totals.export_wh for tally in tallies),
            "shared_wh": sum(min(tally.totals) for tally in tallies),
            "currency": self.plan.currency,
            "amount": str(money(sum(bill.charges.amount for bill in bills))),
            "grid_amount": None if (alone := total_grid_amount(bills)) is None else str(money(alone)),
        }

    def _equal_files(self, tallies: Sequence[TallyRow], bills: Sequence[BillRow]) -> bool:
        """Whether the chain's results are those of `allmend bill`."""
        files = bill_community(self.curves, self.plan, self.days)
        same_bills = {bill.meter: bill_cells(bill) for bill in bills} == {b.meter: bill_cells(b) for b in files.bills}
        return same_bills and [replace(tally, late=0) for tally in tallies] == files.tallies


def producers_of(curves: Mapping[str, Curve]) -> list[str]:
    return [meter for meter, curve in curves.items() if max(curve.exports, default=0) > 0]


def outage_remarks(outages: Sequence[Mapping[str, str]], is_exact: bool) -> list[str]:
    """From each outage's `view`."""
    remarks = ["{meter} was offline from {start} to {end}.".format(**outage) for outage in outages]
    if not is_exact:
        return [*remarks, "The tallies or bills differ from those that the readings give without a chain."]
    exact = "The tallies and bills are exact all the same" if outages else "The tallies and bills are exact"
    return [*remarks, f"{exact}: they equal those that the readings give without a chain."]
