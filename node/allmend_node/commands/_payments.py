"""What each action of `allmend payments` does."""

import time
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import partial
from pathlib import Path

from allmend_apps.calendar import day_number
from allmend_chain.errors import CheckFailed, InputError
from allmend_chain.files import write_file
from allmend_node.admin.copies import EXPORT, note_copy
from allmend_node.admin.home import AdminHome
from allmend_node.admin.payments import ledger_of, private_link
from allmend_node.billing.rows import money
from allmend_node.commands._printing import print_result
from allmend_node.common.console import print_notes
from allmend_node.common.passphrase import PassphraseSource
from allmend_node.common.progress import progress_bar
from allmend_node.common.times import day_or_today, days_from_to
from allmend_node.invoices.book import Book
from allmend_node.payments import items, mail, matching, orders, reminders
from allmend_node.payments.camt import MAX_BYTES
from allmend_node.payments.importing import import_files
from allmend_node.payments.journal import journal_csv, postings
from allmend_node.payments.ledger import Ledger, open_ledger
from allmend_node.payments.letters import letters_called, zipped
from allmend_node.payments.settings import SUMMARIES


def act(name: str, flags: Namespace) -> object:
    book = Book(flags.book or AdminHome(flags.home).invoice_folder)
    if name != "settings" and not book.runs():
        raise InputError(f"{book.folder} holds no invoices")
    with ledger_of(AdminHome(flags.home)) if flags.home else open_ledger(book) as ledger:
        return _ACTIONS[name](ledger, flags, day_or_today(flags.date))


def _settings(ledger: Ledger, flags: Namespace, today: int) -> object:
    texts = {name: text for name in SUMMARIES if (text := getattr(flags, name)) is not None}
    password = PassphraseSource(flags.password_file).existing() if flags.password_file else None
    settings = ledger.configure(texts, password)
    if flags.test:
        runs = ledger.book.runs()
        mail.send_test(ledger, flags.test, runs[-1].issuer.person.email if runs else "")
    return asdict(settings) | {"has_password": bool(ledger.password)}


def _send(ledger: Ledger, flags: Namespace, today: int) -> object:
    if flags.again:
        mail.queue_again(ledger, flags.names)
    link = partial(private_link, AdminHome(flags.home), time.time()) if flags.home else None
    with progress_bar("Send") as progress:
        tried = mail.send(ledger, today, flags.names, link, progress=progress)
    left = [each for each in mail.deliveries(ledger) if each.state in ("unsure", "no_address")]
    advice = {
        "unsure": "may have gone out: ask, then use `send --again` or `posted`",
        "no_address": "has no valid address",
    }
    print_notes(f"{each.letter.name} {advice[each.state]}" for each in left)
    result = [each.view() for each in tried]
    if failed := sum(each.state != "sent" for each in tried):
        print_result(result, as_json=flags.json)
        raise CheckFailed(f"the mail server did not confirm {failed} of {len(tried)} messages")
    return result


def _zip(ledger: Ledger, flags: Namespace, today: int) -> object:
    unsent = [each.letter for each in mail.deliveries(ledger) if each.state in mail.NEEDS_ATTENTION]
    letters = letters_called(ledger, flags.names) if flags.names else unsent
    if not letters:
        raise InputError("everything has gone out: name the documents or the run")
    _write(ledger, flags, zipped(letters), [letter.number for letter in letters])
    return {"file": str(flags.out), "documents": len(letters)}


def _import(ledger: Ledger, flags: Namespace, today: int) -> object:
    def content(path: Path) -> bytes:
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)

    result = import_files(ledger, ((path.name, content(path)) for path in flags.files))
    print_notes(result.notes)
    return {name: count for name, count in asdict(result).items() if flags.json or name != "notes"}


def _list(ledger: Ledger, flags: Namespace, today: int) -> object:
    if flags.all:
        return [each.view() for each in matching.payments_of(ledger)]
    still_open = items.open_items(ledger)
    return [
        each.view() | {"perhaps": " ".join(matching.suggestions(each, still_open)[:3])}
        for each in matching.unknown_payments(ledger)
    ]


def _unassign(ledger: Ledger, flags: Namespace, today: int) -> object:
    matching.unassign(ledger, flags.payment)
    return {"unassigned": flags.payment}


def _open(ledger: Ledger, flags: Namespace, today: int) -> object:
    return [each.view(today) for each in (items.items_of(ledger).values() if flags.all else items.open_items(ledger))]


def _reopen(ledger: Ledger, flags: Namespace, today: int) -> object:
    items.reopen(ledger, flags.number, today)
    return items.item_called(ledger, flags.number).view(today)


def _remind(ledger: Ledger, flags: Namespace, today: int) -> object:
    if flags.preview:
        return [each.view() for each in reminders.overdue(ledger, today)]
    made = reminders.remind(ledger, today, flags.numbers)
    print_notes(
        f"{each.item.number} is held: {each.caution}" for each in reminders.overdue(ledger, today) if each.caution
    )
    return [{"document": each.name, "name": each.issued.name, "open": money(each.cents)} for each in made]


def _order(kind: str, ledger: Ledger, flags: Namespace, today: int) -> object:
    if flags.preview:
        return [each.view() for each in orders.proposals(ledger, kind)]
    if not flags.out:
        raise InputError("name the file with --out, or look first with --preview")
    if flags.out.exists():
        raise InputError(f"{flags.out} exists, and may hold payments that the bank has not got: name another file")
    try:
        # If the file cannot be written, nothing counts as ordered. It gets its content only once that does.
        flags.out.touch(0o600)
        order = orders.create_order(ledger, kind, today, flags.on and day_number(flags.on), flags.numbers)
    finally:
        flags.out.unlink(missing_ok=True)
        held = [(each.item.number, each.obstacle or each.caution) for each in orders.proposals(ledger, kind)]
        print_notes(f"{number} is held: {reason}" for number, reason in held if reason)
    return _write_order(ledger, flags, order.id)


def _write_order(ledger: Ledger, flags: Namespace, order_id: str) -> object:
    order = orders.order_called(ledger, order_id)
    _write(ledger, flags, orders.order_file(ledger, order_id), order.waiting)
    return order.view() | {"file": str(flags.out)}


def _journal(ledger: Ledger, flags: Namespace, today: int) -> object:
    days = days_from_to(flags.first, flags.last)
    if not days:
        raise InputError("--to is before --from")
    numbers = [each.number for each in postings(ledger) if each.day in days]
    _write(ledger, flags, journal_csv(ledger, days).encode(), filter(None, numbers))
    return {"file": str(flags.out), "lines": len(numbers)}


def _write(ledger: Ledger, flags: Namespace, content: bytes, numbers: Iterable[str]) -> None:
    """An admin's folder remembers the file, so that `forget` finds it."""
    write_file(flags.out, content, private=True)
    if flags.home:
        named = {to.member for number in numbers if (to := ledger.issued[number].to) and to.member is not None}
        home = AdminHome(flags.home)
        with home.members() as table:
            note_copy(home, table, flags.out, EXPORT, named)


_ACTIONS: dict[str, Callable[[Ledger, Namespace, int], object]] = {
    "settings": _settings,
    "send": _send,
    "outbox": lambda ledger, flags, today: [each.view() for each in mail.deliveries(ledger)],
    "posted": lambda ledger, flags, today: {"posted": mail.mark_posted(ledger, flags.names, today)},
    "zip": _zip,
    "import": _import,
    "list": _list,
    "assign": lambda ledger, flags, today: matching.assign(ledger, flags.payment, flags.number, flags.amount).view(),
    "aside": lambda ledger, flags, today: matching.set_aside(
        ledger, flags.payment, matching.ASIDE[flags.advance]
    ).view(),
    "unassign": _unassign,
    "open": _open,
    "record": lambda ledger, flags, today: matching.record(ledger, flags.number, today, flags.amount).view(),
    "write-off": lambda ledger, flags, today: {"written_off": money(items.write_off(ledger, flags.number, today))},
    "reopen": _reopen,
    "offset": lambda ledger, flags, today: items.offset(ledger, today, flags.numbers),
    "remind": _remind,
    "transfers": partial(_order, orders.TRANSFERS),
    "debits": partial(_order, orders.DEBITS),
    "orders": lambda ledger, flags, today: [each.view() for each in orders.orders_of(ledger)],
    "file": lambda ledger, flags, today: _write_order(ledger, flags, flags.order),
    "withdraw": lambda ledger, flags, today: {"withdrawn": orders.withdraw(ledger, flags.order, flags.numbers)},
    "journal": _journal,
}
