"""Gives a member all that the admin's folder and the chain hold about them, as one ZIP file."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

from allmend_apps.calendar import LAST_DAY
from allmend_apps.prepaid.state_pb2 import Standing
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.messages_pb2 import MsgCorrect
from allmend_apps.tariffs.pricing import Sums
from allmend_apps.tariffs.state_pb2 import Bill, BillList
from allmend_chain.errors import InputError
from allmend_node.admin.copies import EXPORT, note_copy
from allmend_node.admin.kept_readings import own_curves
from allmend_node.admin.office import Office, View
from allmend_node.billing.members import Member
from allmend_node.billing.rows import money
from allmend_node.common import folders
from allmend_node.common.clear_readings import energy_of, reading_pages
from allmend_node.common.documents import Kind
from allmend_node.common.times import format_day, format_slot
from allmend_node.invoices.book import Book, is_member
from allmend_node.invoices.listing import documents_csv
from allmend_node.payments.history import history_csv
from allmend_node.payments.ledger import FILE as LEDGER_FILE
from allmend_node.payments.ledger import open_ledger
from allmend_node.readings.output import Cell, csv_text
from allmend_node.readings.tidy import tidy_csv

KIND = Kind("allmend-member-export", "a member's export")


def export_member(office: Office, member: Member, archive: Path) -> None:
    if archive.exists():
        raise InputError(f"{archive} exists already")
    has_chain, community = office.home.has_chain, office.home.community()
    enrolled = office.meters() if has_chain and member.addresses else {}
    contents = {
        "community": community.name,
        "currency": community.currency,
        "genesis_hash": office.genesis.hash if has_chain else None,
        "member": member.number,
        "person": asdict(member.person),
        "terms": asdict(member.terms),
        "meters": [
            entry.view() | (_on_chain(office, enrolled[entry.address]) if entry.address in enrolled else {})
            for entry in member.meters
        ],
    }
    entries = list(_invoices(office, member))
    if has_chain and "metering" in office.charter.apps:
        entries.append(("readings.csv", csv_text(_reading_rows(office, member)).encode()))
    if own := own_curves(office.home, member, range(LAST_DAY)):
        text = "".join(tidy_csv({meter: each.total for meter, each in own.items()}, community.zone, True))
        entries.append(("readings-from-files.csv", text.encode()))
    folders.pack(archive, KIND, contents, entries)
    note_copy(office.home, office.members, archive, EXPORT, [member.number])


def _invoices(office: Office, member: Member) -> Iterator[folders.Entry]:
    if found := Book(office.home.invoice_folder).find(is_member(member)):
        yield "invoices.csv", documents_csv(document for _, document in found).encode()
    for run, document in found:
        yield f"invoices/{document.number}.pdf", run.pdf(document)
    if found and (office.home.invoice_folder / LEDGER_FILE).exists():
        with open_ledger(Book(office.home.invoice_folder)) as ledger:
            yield "payments.csv", history_csv(ledger, {document.number for _, document in found}).encode()


def _on_chain(office: Office, meter: Meter) -> View:
    spans = [[slot and format_slot(slot, office.calendar) for slot in (s.first_slot, s.end_slot)] for s in meter.spans]
    view: View = {"active": [{"from": first, "until": end or None} for first, end in spans], "retired": meter.retired}
    if "tariffs" in office.charter.apps:
        found = office.gateway.query(f"/meters/{meter.address}/bills", BillList)
        view["bills"] = list(map(_bill, found.bills))
        view["corrections"] = [
            {
                "period": format_day(correction.period_end - 1),
                "amount": str(money(correction.amount)),
                "reason": MsgCorrect.Reason.Name(correction.reason).lower().replace("_", "-"),
            }
            for correction in found.corrections
        ]
    if "prepaid" in office.charter.apps:
        standing = office.gateway.query(f"/meters/{meter.address}/prepaid", Standing)
        view["prepaid"] = {"balance": standing.balance, "debt": standing.debt}
    return view


def _bill(bill: Bill) -> View:
    sums = Sums(*bill.sums)
    return {
        "first_day": format_day(bill.first_day),
        "last_day": format_day(bill.end_day - 1),
        "import_wh": sums.import_wh,
        "export_wh": sums.export_wh,
        **{field.name: str(money(getattr(bill.charges, field.name))) for field in bill.charges.DESCRIPTOR.fields},
        "gaps": bill.gaps,
        "from_escrow": bill.from_escrow,
        "height": bill.height,
    }


def _reading_rows(office: Office, member: Member) -> Iterator[Sequence[Cell]]:
    """The tidy CSV."""
    yield ["timestamp", "meter", "import_wh", "export_wh"]
    for entry in member.meters:
        for page in reading_pages(office.gateway, entry.address) if entry.address else ():
            yield from ([office.calendar.local(each.slot).isoformat(), entry.serial, *energy_of(each)] for each in page)
