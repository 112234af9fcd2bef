"""Send invoices, match the bank's statements, remind, pay producers, and export for the accountant."""

import argparse
from functools import partial
from pathlib import Path

from allmend_node.commands._flags import cents, iso_date, positive
from allmend_node.commands._subcommands import Subcommands
from allmend_node.payments.settings import SUMMARIES


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Subcommands(parser)

    def action(name: str, summary: str) -> argparse.ArgumentParser:
        added = actions.printing(name, summary, partial(_act, name))
        where = added.add_mutually_exclusive_group(required=True)
        where.add_argument("--book", type=Path, metavar="DIR", help="the folder that keeps the invoices")
        where.add_argument("--home", type=Path, metavar="DIR", help="the admin's folder, for its book and members")
        added.add_argument("--date", type=iso_date, help="act as on this day (default: today)")
        return added

    settings = action("settings", "Show or change the mail server, the bank account and the accountant's accounts.")
    for name, summary in SUMMARIES.items():
        settings.add_argument(f"--{name.replace('_', '-')}", metavar="TEXT", help=summary)
    settings.add_argument("--password-file", type=Path, metavar="FILE", help="holds the mail server's password")
    settings.add_argument("--test", metavar="ADDRESS", help="send a line to this address, to try the settings")

    send = action("send", "E-mail each document and reminder that has not gone out.")
    send.add_argument("--again", action="store_true", help="send the named ones even if they may have gone out")
    action("outbox", "List documents and reminders, and whether each was sent.")
    posted = action("posted", "Note that documents have reached their members another way, so that they are not sent.")
    archive = action("zip", "Write the PDFs into one ZIP file; without names, those that have not gone out.")
    for each, count in ((send, "*"), (posted, "+"), (archive, "*")):
        each.add_argument("names", nargs=count, metavar="NAME", help="such as 2025-00001, 2025-00001-R1 or run-00001")

    importing = action("import", "Import camt.053 and camt.054 files, and match their payments.")
    importing.add_argument("files", nargs="+", type=Path, metavar="FILE", help="an XML file, or a ZIP of them")
    listing = action("list", "List the payments that belong to no document yet.")
    assign = action("assign", "Assign a payment to a document.")
    aside = action("aside", "Set a payment aside: it is for no document.")
    aside.add_argument("--advance", action="store_true", help="it is a member's advance payment")
    unassign = action("unassign", "Make a payment unknown again, or remove one that was recorded by hand.")
    for each in (assign, aside, unassign):
        each.add_argument("payment", type=positive, metavar="ID", help="as `allmend payments list` shows it")

    items = action("open", "List the open items: what members owe, and what they are owed.")
    for each in (listing, items):
        each.add_argument("--all", action="store_true", help="list the settled ones too")
    record = action("record", "Record a payment that no statement will show, such as cash.")
    write_off = action("write-off", "Give up what is left of a document.")
    reopen = action("reopen", "Undo a document's write-offs and offsets.")
    for each in (assign, record, write_off, reopen):
        each.add_argument("number", metavar="NUMBER", help="the document's number")
    for each in (assign, record):
        each.add_argument("--amount", type=cents, help="only this much (default: all that is left)")
    offset = action("offset", "Set what was overpaid, or the named documents, against the same member's open ones.")

    remind = action("remind", "Make reminders of overdue invoices, for `send` or `zip`.")
    transfers = action("transfers", "Write a pain.001 file that pays what members are owed.")
    debits = action("debits", "Write a pain.008 file that collects invoices by SEPA direct debit.")
    for each in (remind, transfers, debits):
        each.add_argument("--preview", action="store_true", help="list them, and change nothing")
    for each in (transfers, debits):
        each.add_argument("--on", type=iso_date, metavar="DATE", help="the day of payment (default: the next weekday)")
        each.add_argument("--out", type=Path, metavar="FILE", help="the file to write")
    action("orders", "List the payment files that were made.")
    file = action("file", "Write a payment file again, if it was lost before the bank got it.")
    withdraw = action("withdraw", "Take back payments that the bank never got or has refused.")
    for each in (file, withdraw):
        each.add_argument("order", metavar="ID", help="as `allmend payments orders` shows it")
    for each in (offset, remind, transfers, debits, withdraw):
        each.add_argument("numbers", nargs="*", metavar="NUMBER", help="only these documents")

    journal = action("journal", "Write the accountant's lines as CSV.")
    journal.add_argument("--from", dest="first", type=iso_date, metavar="DATE", help="the first day")
    journal.add_argument("--to", dest="last", type=iso_date, metavar="DATE", help="the last day")
    for each in (archive, file, journal):
        each.add_argument("--out", type=Path, required=True, metavar="FILE", help="the file to write")


def _act(name: str, flags: argparse.Namespace) -> object:
    from allmend_node.commands._payments import act

    return act(name, flags)
