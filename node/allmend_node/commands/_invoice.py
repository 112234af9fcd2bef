"""What each action of `allmend invoice` does. Each returns its result, and a function that prints it for people."""

import shlex
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

from allmend_apps.calendar import day_date, day_number
from allmend_apps.tariffs.bills import require_period
from allmend_chain.errors import CheckFailed, InputError
from allmend_node.admin.file_billing import draft_from_kept, next_days, rest_of_month
from allmend_node.admin.home import AdminHome
from allmend_node.admin.office import Office
from allmend_node.audit import audited
from allmend_node.billing.inputs import chosen_days, read_inputs
from allmend_node.billing.members import Member, MemberMeter
from allmend_node.billing.rows import money
from allmend_node.billing.tariff_file import load_plan
from allmend_node.commands._flags import print_table
from allmend_node.commands._printing import Shown
from allmend_node.common.console import print_notes
from allmend_node.common.progress import progress_bar
from allmend_node.common.text import code_page_notes
from allmend_node.common.times import day_or_today
from allmend_node.invoices.book import Book
from allmend_node.invoices.documents import Document, Statement
from allmend_node.invoices.drafts import Draft, draft_from_chain, draft_from_readings
from allmend_node.invoices.issuer import Issuer, free_text, load_issuer
from allmend_node.invoices.listing import COLUMNS, document_cells, statement_rows
from allmend_node.invoices.records import period_in
from allmend_node.invoices.runs import already_invoiced, credit, find_document, issue, preview
from allmend_node.invoices.tenancies import Tenancy, other_columns, read_tenancies, tenancies_of
from allmend_node.payments.erasure import forget_member
from allmend_node.readings.options import ReadOptions

Outcome = Shown
_SHOWN = ("meter", "name", "number", "credits", "from", "to", "total", "saving", "gaps", "estimated")


def _preview(flags: Namespace) -> Shown:
    book, issuer, draft = _book(flags), _issuer(flags), _draft(flags)
    print_notes([*draft.gaps, *already_invoiced(book.runs(), draft)])
    documents = preview(book, draft, issuer, day_or_today(flags.date))
    closing = f"The preview is in {book.preview}. To issue just this, use --expect {draft.digest}"
    if draft.gaps:
        closing += " --allow-gaps" if draft.missing else " --allow-estimates"
    doubts = [doubt.name for doubt in draft.doubts]
    if doubts:
        closing += f"\nCheck these doubts first. Each needs its own --accept: {shlex.join(doubts)}"
    result = {"folder": book.preview, "digest": draft.digest, "gaps": draft.gaps, "doubts": doubts}
    return _listed(documents, draft.statement, result | {"warnings": issuer.warnings}, closing)


def _issue(flags: Namespace) -> Shown:
    book, issuer, draft = _book(flags), _issuer(flags), _draft(flags)
    if flags.expect not in (None, draft.digest):
        raise CheckFailed(f"this run's digest is {draft.digest}, so it is not the one previewed: preview it again")
    run = issue(book, draft, issuer, day_or_today(flags.date), flags.allow_gaps, flags.allow_estimates, flags.accept)
    result = {"folder": run.folder, "hash": run.digest, "warnings": issuer.warnings}
    return _listed(run.documents, run.statement, result, f"Issued in {run.folder}")


def _credit(flags: Namespace) -> Shown:
    run = credit(_existing_book(flags), flags.number, flags.reason, day_or_today(flags.date), flags.amount)
    return _listed(run.documents, None, {"folder": run.folder, "hash": run.digest}, f"Issued in {run.folder}")


def _list(flags: Namespace) -> Shown:
    runs = _existing_book(flags).runs()
    accepted = {run.folder.name: {"counts": run.accepted, "doubts": run.remarks} for run in runs if run.accepted}
    closing = []
    for run in (run for run in runs if run.accepted):
        counts = ", ".join(f"{kind} ({count})" for kind, count in run.accepted.items())
        closing.append(f"{run.folder.name} was issued in spite of: {counts}")
        closing += dict.fromkeys(f"  {text}" for texts in run.remarks.values() for text in texts)
    documents = [document for run in runs for document in run.documents]
    return _listed(documents, None, {"accepted": accepted}, "\n".join(closing))


def _verify(flags: Namespace) -> Shown:
    runs = _existing_book(flags).verify()
    result = {
        "ok": True,
        "runs": len(runs),
        "documents": sum(len(run.documents) for run in runs),
        "hash": runs[-1].digest,
    }
    return Shown(
        result, partial(print, "ok: {runs} runs, {documents} documents; the last run's hash is {hash}".format(**result))
    )


def _forget(flags: Namespace) -> Shown:
    book = _existing_book(flags)
    document = find_document(book.runs(), flags.number)[1]
    to = document.addressee
    if to is None:
        numbers = forget_member(book, None)
    else:
        meters = [
            MemberMeter(each.meter, each.proof.address if each.proof else "", each.days, Fraction(each.share))
            for each in to.supplied(document.figures)
        ]
        numbers = forget_member(book, Member(to.member or 0, to.person, tuple(meters)))
    return Shown({"erased": numbers}, partial(print, f"Erased the person from {', '.join(numbers) or 'nothing more'}"))


def _proof(flags: Namespace) -> Shown:
    with progress_bar("Audit") as progress, audited(flags.record, progress=progress) as record:
        bills = [bill for bill in record.bills() if bill.meter == flags.address]
        corrections = list(record.corrections(flags.address))
        if not bills and not corrections:
            raise CheckFailed(f"the record is sound, but holds no bill for {flags.address}")
        rows: list[list[object]] = [["from", "to", "blocks", "import_wh", "export_wh", "correction", "total"]]
        for end in sorted({bill.period_end for bill in bills} | {each.period_end for each in corrections}):
            own = [bill for bill in bills if bill.period_end == end]
            booked = [each for each in corrections if each.period_end == end]
            correction = sum(each.amount for each in booked)
            first_day = own[0].first_day if own else require_period(record.state, end).first_day
            days = day_date(first_day), day_date((own[-1].end_day if own else end) - 1)
            heights = [bill.height for bill in own] or [each.height for each in booked]
            energy = [sum(bill.sums[line] for bill in own) if own else None for line in (0, 1)]
            amounts = money(correction), money(correction + sum(bill.charges.amount for bill in own))
            rows.append([*days, " ".join(map(str, heights)), *energy, *amounts])
        genesis_hash, currency = record.genesis.hash, record.community.currency

    def show() -> None:
        print(f"ok: the record with the genesis hash {genesis_hash} proves these bills, in {currency}")
        print_table([["" if cell is None else cell for cell in row] for row in rows])

    listed = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
    return Shown({"ok": True, "genesis_hash": genesis_hash, "currency": currency, "bills": listed}, show)


ACTIONS: dict[str, Callable[[Namespace], Shown]] = {
    "preview": _preview,
    "issue": _issue,
    "credit": _credit,
    "list": _list,
    "verify": _verify,
    "forget": _forget,
    "proof": _proof,
}


def _issuer(flags: Namespace) -> Issuer:
    issuer = load_issuer(_issuer_file(flags))
    print_notes(issuer.warnings)
    if flags.record and not issuer.pages_url:
        print_notes(["with `portal_url` in the issuer's file, each invoice links to the page that verifies it"])
    return issuer if flags.text is None else replace(issuer, texts={"": free_text(flags.text)})


def _draft(flags: Namespace) -> Draft:
    if (flags.readings and flags.record) or not (flags.readings or flags.record or flags.home):
        raise InputError("give either files of readings or --record")
    draft = _chain_draft(flags) if flags.record else _file_draft(flags)
    print_notes([*draft.pricing_notes, *draft.notes, *(doubt.text for doubt in draft.doubts)])
    if flags.members:
        notes, doubts = other_columns(flags.members)
        print_notes([*notes, *(doubt.text for doubt in doubts)])
        draft = replace(draft, doubts=(*draft.doubts, *doubts))
    draft = draft.only(flags.only) if flags.only else draft
    return draft if flags.grid_bill is None else draft.with_grid_bill(flags.grid_bill)


def _file_draft(flags: Namespace) -> Draft:
    if not flags.readings:
        return _kept_draft(flags)
    if not (tariff := flags.tariff or _own_file(flags, "tariff_file")):
        raise InputError("invoices from readings need --tariff; `allmend tariff example` prints one to start from")
    zone = AdminHome(flags.home).community().zone if flags.home else flags.timezone
    plan, tenancies = load_plan(tariff, zone), _tenancies(flags)
    return draft_from_readings(read_inputs(flags, plan.zone), plan, tenancies)


def _kept_draft(flags: Namespace) -> Draft:
    """Without --from, for the first month that has no invoices."""
    if flags.members or flags.events or flags.min_meters or ReadOptions.from_flags(flags) != ReadOptions():
        raise InputError("--members, --events, --min-meters and the reader's flags need files of readings")
    with Office(flags.home) as office:
        if not (due := next_days(office.home)):
            raise InputError(
                "give either files of readings or --record, or keep some with `allmend admin readings add`"
            )
        days = chosen_days(flags, rest_of_month(day_number(flags.first)) if flags.first else due)
        plan = load_plan(flags.tariff, office.home.community().zone) if flags.tariff else None
        return draft_from_kept(office, days, plan)


def _own_file(flags: Namespace, name: str) -> Path | None:
    """The admin's folder's, if it has one."""
    path: Path | None = getattr(AdminHome(flags.home), name) if flags.home else None
    return path if path and path.exists() else None


def _issuer_file(flags: Namespace) -> Path:
    if not (path := flags.issuer or _own_file(flags, "issuer_file")):
        raise InputError("name the sender and the bank account with --issuer FILE")
    return Path(path)


def _chain_draft(flags: Namespace) -> Draft:
    if flags.tariff or flags.first or flags.min_meters or flags.events:
        raise InputError(
            "--tariff, --from, --min-meters and --events do not go with --record: the chain has settled those"
        )
    if flags.exclude or flags.main_meter:
        raise InputError("--exclude and --main-meter do not go with --record: choose whom to invoice with --only")
    tenancies = _tenancies(flags)
    with progress_bar("Audit") as progress, audited(flags.record, progress=progress) as record:
        if flags.home and record.genesis.hash != AdminHome(flags.home).genesis().hash:
            raise InputError(f"{flags.record} is the record of another community than {flags.home}")
        return draft_from_chain(period_in(record, flags.last), tenancies)


def _tenancies(flags: Namespace) -> list[Tenancy]:
    if flags.members:
        tenancies = read_tenancies(flags.members)
        print_notes(code_page_notes(flags.members.name, flags.members.read_bytes()))
        return tenancies
    if not flags.home:
        raise InputError("name the members with --members FILE, or the admin's folder with --home")
    with AdminHome(flags.home).members() as table:
        return tenancies_of(table.all())


def _book(flags: Namespace) -> Book:
    return Book(flags.book or AdminHome(flags.home).invoice_folder)


def _existing_book(flags: Namespace) -> Book:
    book = _book(flags)
    if not book.runs():
        raise InputError(f"{book.folder} holds no invoices")
    return book


def _listed(
    documents: Sequence[Document], statement: Statement | None, result: dict[str, object], closing: str
) -> Shown:
    rows = [dict(zip(COLUMNS, document_cells(document), strict=True)) for document in documents]
    result = result | {"documents": rows}
    if statement:
        amounts = ("members", "coupling_point", "margin", "vat_due")
        result["statement"] = {name: money(getattr(statement, name)) for name in amounts}

    def show() -> None:
        shown = [key for key in _SHOWN if any(row[key] not in (None, "") for row in rows)]
        shown += ["advances", "payable"] if any(row["advances"] for row in rows) else []
        print_table([shown, *(["" if row[key] is None else row[key] for key in shown] for row in rows)])
        if statement:
            print()
            print_table(statement_rows(statement))
        if closing:
            print(f"\n{closing}")

    return Shown(result, show)
