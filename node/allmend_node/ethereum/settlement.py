"""The figures that go from an audited record of the sidechain into the contracts."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from itertools import groupby
from pathlib import Path

from allmend_apps.calendar import SLOT_SECONDS, day_date, day_number
from allmend_apps.contracts.assets import Asset, RevenueSource
from allmend_apps.contracts.markets import Statement
from allmend_apps.tariffs.tables import RUNNING, STATEMENTS, WAITING
from allmend_chain.errors import CheckFailed, InputError
from allmend_chain.record import read_blocks, read_genesis
from allmend_node.audit import Audited, audited
from allmend_node.billing.rows import money
from allmend_node.common.progress import progress_bar
from allmend_node.ethereum.slots import SLOTS_PER_HOUR as SLOTS_PER_HOUR
from allmend_node.ethereum.slots import fault_of, net_watts


@contextmanager
def audited_record(path: Path, genesis_hash: str | None = None, resume: Path | None = None) -> Iterator[Audited]:
    """Anyone can make a record that passes its audit. Only the genesis hash says that it is this community's."""
    with path.open("rb") as file:
        found = read_genesis(file).hash
    if genesis_hash and genesis_hash != found:
        raise CheckFailed(f"{path} is the record of another sidechain: its genesis hash is {found}")
    with ExitStack() as stack:
        with progress_bar("Audit") as progress:
            record = stack.enter_context(audited(path, resume, progress))
        _note(f"audited up to height {record.height}; the genesis hash is {found}")
        yield record


def peak_statement(record: Audited, start: int, end: int) -> Statement:
    """The highest quarter-hour mean of import less export, or zero. Refuses a period that is not fully known."""
    tallies = {tally.slot: tally for tally in record.tallies(start, end)}
    # An early total lacks meters, so no money may move by it.
    unfinished = {r.slot for table in (RUNNING, WAITING) for r in table.between(record.state, start=start, end=end)}

    def fault_in(slot: int) -> str | None:
        return "not final yet" if slot in unfinished else fault_of(tallies.get(slot))

    faults = []
    for fault, run in groupby(range(start, end, SLOT_SECONDS), key=fault_in):
        if fault:
            first, *later = (record.calendar.local(slot).isoformat(timespec="minutes") for slot in run)
            faults.append(f"{first} to {later[-1]} {fault}" if later else f"{first} {fault}")
    if faults:
        raise CheckFailed(f"the record does not show the peak, because of these slots: {'; '.join(faults)}")
    if estimated := sum(tally.estimated > 0 for tally in tallies.values()):
        _note(f"{estimated} of the period's slots hold estimated readings")
    return Statement(max(map(net_watts, tallies.values())), record.height, record.app_hash)


def app_hashes(path: Path, record: Audited) -> dict[int, bytes]:
    """The app hash after each block of an audited record."""
    with path.open("rb") as file:
        read_genesis(file)
        hashes = {block.header.height - 1: block.header.app_hash for block in read_blocks(file)}
    return hashes | {record.height: record.app_hash}


def unpaid_revenue(
    record: Audited, asset: Asset, decimals: int, skip_unproved: bool = False, since: date | None = None
) -> tuple[int, RevenueSource]:
    """What the asset's meter earned by its proved bills since the last payout. One token is one unit of currency."""
    meters, first_slot = _meters(record, asset), record.calendar.first_slot
    bills = [bill for meter in meters for bill in record.bills(meter)]
    if since:
        if cut := next((bill for bill in bills if bill.first_day < day_number(since) < bill.end_day), None):
            raise InputError(
                f"a bill is paid whole: give {day_date(cut.first_day)} or {day_date(cut.end_day)}, not {since}"
            )
        bills = [bill for bill in bills if bill.first_day >= day_number(since)]
    bills = [bill for bill in bills if first_slot(bill.first_day) >= asset.paid_until]
    unproved = [
        statement.period_end
        for meter in meters
        for statement in STATEMENTS.values(record.state, meter)
        if statement.first_slot >= asset.paid_until and (not since or statement.period_end > day_number(since))
    ]
    # The asset takes no bill from before one that it has paid out, so the later ones wait.
    if unproved and not skip_unproved:
        bills = [bill for bill in bills if bill.period_end < min(unproved)]
        if not bills:
            last_day = day_date(min(unproved) - 1)
            raise CheckFailed(f"the meter has not proved its bill up to {last_day}: wait, or give --skip-unproved")
    if not bills:
        raise CheckFailed(f"the record has no proved bill of {asset.terms.meter} that is still to be paid out")
    cents, currency = -sum(bill.charges.amount for bill in bills), record.community.currency
    if cents <= 0:
        raise CheckFailed(f"the plant owes {currency} {money(-cents)}, which will be set against its next bills")
    deposit, remainder = divmod(cents * 10**decimals, 100)
    if remainder:
        raise InputError(f"a token with {decimals} decimals cannot pay {currency} {money(cents)}")
    periods = {bill.period_end for bill in bills}
    if any(correction.period_end in periods for meter in meters for correction in record.corrections(meter)):
        _note("the admin has corrected these bills; corrections are not proved, and are left out")
    start, end = min(bill.first_day for bill in bills), max(bill.end_day for bill in bills)
    return deposit, RevenueSource(first_slot(start), first_slot(end), record.height, record.app_hash)


def share_a_meter(record: Audited, asset: Asset, other: Asset) -> bool:
    is_known = any(meter.address == other.terms.meter for meter in record.meters())
    return is_known and not set(_meters(record, asset)).isdisjoint(_meters(record, other))


def _meters(record: Audited, asset: Asset) -> list[str]:
    """The asset's meter, and those that have replaced it on the sidechain."""
    successors = {meter.address: meter.successor for meter in record.meters()}
    if not asset.terms.meter:
        raise InputError(f"asset {asset.id} has no meter: see `allmend asset propose meter`")
    if asset.terms.meter not in successors:
        raise InputError(f"the meter of asset {asset.id}, {asset.terms.meter!r}, is not in this record")
    meters = [asset.terms.meter]
    while (successor := successors.get(meters[-1])) and successor not in meters:
        meters.append(successor)
    return meters


def _note(text: str) -> None:
    print(text, file=sys.stderr)
