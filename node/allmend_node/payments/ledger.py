"""What has happened to the book's documents since they were issued. The book never changes, so it is kept beside it."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from allmend_chain.database import leave_no_traces, open_database, purge, transaction
from allmend_chain.errors import InputError
from allmend_chain.files import write_file
from allmend_node.billing.members import Member
from allmend_node.common.lock import exclusive
from allmend_node.common.sentences import sentence
from allmend_node.invoices.book import Book, Run, is_member
from allmend_node.invoices.documents import Addressee, Document
from allmend_node.invoices.issuer import Issuer
from allmend_node.payments.settings import Settings

FILE, PASSWORD_FILE = "payments.sqlite", "smtp.password"
# Money is in cents, and positive where it comes to the community.
_SCHEMA = """
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE statements (
    account TEXT NOT NULL, currency TEXT NOT NULL, first_day INTEGER NOT NULL, last_day INTEGER NOT NULL,
    opening INTEGER, closing INTEGER
);
CREATE TABLE payments (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    account TEXT NOT NULL,  -- empty if recorded by hand
    currency TEXT NOT NULL,
    day INTEGER NOT NULL,
    cents INTEGER NOT NULL,  -- of a batch: what its known payments leave
    reported INTEGER NOT NULL,
    reference TEXT NOT NULL DEFAULT '', end_to_end TEXT NOT NULL DEFAULT '', batch TEXT NOT NULL DEFAULT '',
    name TEXT NOT NULL DEFAULT '', iban TEXT NOT NULL DEFAULT '', text TEXT NOT NULL DEFAULT '',
    is_return INTEGER NOT NULL DEFAULT 0, is_bare INTEGER NOT NULL DEFAULT 0, is_batch INTEGER NOT NULL DEFAULT 0,
    is_erased INTEGER NOT NULL DEFAULT 0,
    by_hand INTEGER NOT NULL DEFAULT 0,  -- the admin has decided, so matching leaves it alone
    aside TEXT NOT NULL DEFAULT ''
);
CREATE INDEX payments_by_day ON payments (day, reported);
-- Under which of the bank's references each kind of file showed a payment.
CREATE TABLE sightings (
    payment INTEGER NOT NULL REFERENCES payments, kind TEXT NOT NULL,
    booking TEXT NOT NULL, booking_cents INTEGER NOT NULL, bank_id TEXT NOT NULL,
    PRIMARY KEY (payment, kind, booking, booking_cents, bank_id)
);
CREATE TABLE allocations (payment INTEGER NOT NULL REFERENCES payments, number TEXT NOT NULL, cents INTEGER NOT NULL);
CREATE INDEX allocations_by_payment ON allocations (payment);
-- Settled without money: moved to the document `other`, or else written off.
CREATE TABLE adjustments (number TEXT NOT NULL, other TEXT NOT NULL, day INTEGER NOT NULL, cents INTEGER NOT NULL);
CREATE TABLE orders (id TEXT PRIMARY KEY, kind TEXT NOT NULL, day INTEGER NOT NULL, currency TEXT NOT NULL, file BLOB);
CREATE TABLE instructions (
    end_to_end TEXT PRIMARY KEY, order_id TEXT NOT NULL REFERENCES orders, batch TEXT NOT NULL,
    number TEXT NOT NULL, day INTEGER NOT NULL, cents INTEGER NOT NULL,
    payment INTEGER REFERENCES payments, is_withdrawn INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE reminders (
    number TEXT NOT NULL, level INTEGER NOT NULL, day INTEGER NOT NULL, due INTEGER NOT NULL, cents INTEGER NOT NULL,
    PRIMARY KEY (number, level)
);
-- Open when the folder was restored from a backup.
CREATE TABLE restored (number TEXT PRIMARY KEY);
-- Level 0 is the document itself.
CREATE TABLE deliveries (
    number TEXT NOT NULL, level INTEGER NOT NULL, state TEXT NOT NULL, day INTEGER NOT NULL, reason TEXT NOT NULL,
    PRIMARY KEY (number, level)
)
"""


@dataclass(frozen=True)
class Issued:
    run: Run
    document: Document
    # With the address and account of today, where the members' table has them. None once erased.
    to: Addressee | None

    @property
    def name(self) -> str:
        return self.to.person.name if self.to else ""


class Ledger:
    def __init__(self, book: Book, database: sqlite3.Connection, members: Iterable[Member]) -> None:
        self.book, self._database = book, database
        self._members = {member.number: member for member in members}
        self._issued: dict[str, Issued] | None = None

    @property
    def issued(self) -> dict[str, Issued]:
        """By number, in the book's order."""
        if self._issued is None:
            self._issued = {
                each.number: Issued(run, each, self._current(each.addressee))
                for run in self.book.runs()
                for each in run.documents
            }
        return self._issued

    @property
    def issuer(self) -> Issuer:
        """That of the latest invoices. A credit note repeats its invoice's."""
        return [each.run.issuer for each in self.issued.values() if not each.document.credits][-1]

    def find(self, number: str) -> Issued:
        if number not in self.issued:
            raise InputError(sentence("the book has no document {number}", number=ascii(number[:40])))
        return self.issued[number]

    def rows(self, query: str, *values: object) -> list[Any]:
        return self._database.execute(query, values).fetchall()

    def execute(self, statement: str, *values: object) -> int:
        """Returns how many rows it changed."""
        return self._database.execute(statement, values).rowcount

    def insert(self, table: str, **values: object) -> int:
        marks = ", ".join("?" * len(values))
        statement = f"INSERT OR REPLACE INTO {table} ({', '.join(values)}) VALUES ({marks})"
        return self._database.execute(statement, tuple(values.values())).lastrowid or 0

    @contextmanager
    def changing(self) -> Iterator[None]:
        """All or nothing, and nothing is issued or erased meanwhile."""
        if self._database.in_transaction:
            yield
            return
        with self.book.locked(), transaction(self._database):
            self._issued = None
            yield

    def purge(self) -> None:
        purge(self._database, self.book.folder / FILE)

    @property
    def mail_lock(self) -> Path:
        return self.book.folder / "mail.lock"

    def alone_with_mail(self, patience: float = 0) -> AbstractContextManager[int]:
        return exclusive(self.mail_lock, sentence("mail is being sent: wait until that has ended"), patience)

    @property
    def settings(self) -> Settings:
        return Settings(**dict(self.rows("SELECT name, value FROM settings")))

    def configure(self, texts: Mapping[str, str], password: str | None = None) -> Settings:
        if password and not (password.isascii() and password.isprintable() and len(password) <= 500):
            raise InputError(sentence("the mail server's password must be one line without accents"))
        with self.changing():
            old = self.settings
            new = old.changed(texts)
            for name, value in asdict(new).items():
                self.insert("settings", name=name, value=value)
            if password:
                write_file(self.book.folder / PASSWORD_FILE, password, private=True)
            elif password == "" or new.smtp_host != old.smtp_host:
                # One server's password is not for another to see.
                (self.book.folder / PASSWORD_FILE).unlink(missing_ok=True)
        return new

    @property
    def password(self) -> str:
        """In a file of its own, which backups leave out."""
        path = self.book.folder / PASSWORD_FILE
        return path.read_text("ascii") if path.exists() else ""

    def _current(self, to: Addressee | None) -> Addressee | None:
        if to is None:
            return None
        if to.member is not None:
            member = self._members.get(to.member)
        else:
            member = next((each for each in self._members.values() if is_member(each)(to)), None)
        return replace(to, person=member.person, terms=member.terms, member=member.number) if member else to


@contextmanager
def open_ledger(book: Book, members: Iterable[Member] = ()) -> Iterator[Ledger]:
    book.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with closing(open_database(book.folder / FILE, b"AlmY", 1, _SCHEMA)) as database:
        database.row_factory = sqlite3.Row
        leave_no_traces(database)
        yield Ledger(book, database, members)
