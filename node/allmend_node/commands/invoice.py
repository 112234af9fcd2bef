"""Preview, issue and correct invoices, from files of readings or from the chain's record."""

import argparse
from functools import partial
from pathlib import Path

from allmend_node.commands._flags import add_billing_flags, cents, iso_date
from allmend_node.commands._subcommands import Subcommands


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Subcommands(parser)

    def action(name: str, summary: str, has_book: bool = True) -> argparse.ArgumentParser:
        added = actions.printing(name, f"{summary[0].upper()}{summary[1:]}.", partial(_act, name))
        if has_book:
            where = added.add_mutually_exclusive_group(required=True)
            where.add_argument("--book", type=Path, metavar="DIR", help="the folder that keeps the invoices")
            where.add_argument("--home", type=Path, metavar="DIR", help="the admin's folder, for its book and members")
        return added

    preview = action("preview", "show what a run would invoice, with PDFs that have no number and cannot be paid")
    issue = action("issue", "issue a numbered run, which cannot be changed")
    credit = action("credit", "issue a credit note that cancels an invoice, or credits a part of it")
    action("list", "list all invoices and credit notes")
    action("verify", "check that no run was changed")
    forget = action("forget", "erase a person from all their invoices, for good; the figures stay")
    proof = action("proof", "audit a record, and show the bills that it holds for one meter", has_book=False)

    for each in (preview, issue):
        _add_run_flags(each)
    issue.add_argument("--allow-gaps", action="store_true", help="go ahead although readings or bills are missing")
    issue.add_argument("--allow-estimates", action="store_true", help="go ahead with provisional values, but no gaps")
    issue.add_argument(
        "--accept",
        action="append",
        default=[],
        metavar="DOUBT",
        help="go ahead despite one doubt that the preview names, such as outlier:house03; may be repeated",
    )
    issue.add_argument(
        "--expect", metavar="DIGEST", help="refuse unless the run is that of the preview with this digest"
    )
    for each in (credit, forget):
        each.add_argument("number", metavar="NUMBER", help="an invoice's number")
    credit.add_argument("--reason", required=True, metavar="TEXT", help="printed on the credit note")
    credit.add_argument("--amount", type=cents, help="credit this much, with VAT (default: cancel the invoice)")
    for each in (preview, issue, credit):
        each.add_argument("--date", type=iso_date, help="the date on the documents (default: today)")
    proof.add_argument("record", type=Path, metavar="RECORD", help="the community's record")
    proof.add_argument("address", metavar="ADDRESS", help="the meter's address, as on the invoice")


def _add_run_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("readings", nargs="*", type=Path, metavar="READINGS", help="files or folders (default: the uploads of --home)")
    add("--record", type=Path, metavar="FILE", help="invoice the chain's last closed period, or the one ending --to")
    add("--tariff", type=Path, metavar="FILE", help="the tariff file, for readings (default: that of --home)")
    add("--issuer", type=Path, metavar="FILE", help="the sender's address and IBAN, in TOML (default: that of --home)")
    add("--members", type=Path, metavar="FILE", help="a CSV of meters, names and addresses (default: those of --home)")
    add("--only", action="append", metavar="NAME", help="invoice this meter or member alone; may be repeated")
    add("--text", metavar="TEXT", help="free text on each document, in place of the issuer's")
    add("--grid-bill", type=cents, metavar="AMOUNT", help="the real bill at the coupling point, for the statement")
    add_billing_flags(parser)


def _act(name: str, flags: argparse.Namespace) -> object:
    from allmend_node.commands._invoice import ACTIONS

    return ACTIONS[name](flags)
