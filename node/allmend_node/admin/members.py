"""Who is behind each address. This table is the admin's alone, and none of it reaches the chain."""

import secrets
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import astuple, dataclass
from fractions import Fraction
from pathlib import Path
from typing import Self

from allmend_apps.calendar import LAST_DAY
from allmend_chain.database import leave_no_traces, open_database, purge, transaction
from allmend_chain.errors import InputError
from allmend_node.billing.member_terms import TERM_FIELDS, MemberTerms
from allmend_node.billing.members import LANGUAGES as LANGUAGES
from allmend_node.billing.members import MAX_TEXT as MAX_TEXT
from allmend_node.billing.members import PERSON_FIELDS as PERSON_FIELDS
from allmend_node.billing.members import Member as Member
from allmend_node.billing.members import MemberMeter as MemberMeter
from allmend_node.billing.members import Person as Person
from allmend_node.billing.members import check_text, folded
from allmend_node.billing.plan import overlap

FORMAT = 2
_NUMBERS = range(100_000, 1_000_000)
_METERS = f"""CREATE TABLE meters (
    member INTEGER NOT NULL, serial TEXT NOT NULL, address TEXT, first_day INTEGER NOT NULL DEFAULT 0,
    end_day INTEGER NOT NULL DEFAULT {LAST_DAY}, share TEXT NOT NULL DEFAULT '1', is_owner INTEGER NOT NULL DEFAULT 0,
    advance INTEGER NOT NULL DEFAULT 0
)"""
_TERMS = """CREATE TABLE terms (
    member INTEGER PRIMARY KEY, iban TEXT NOT NULL, mandate TEXT NOT NULL, mandate_date TEXT NOT NULL,
    vat_status TEXT NOT NULL, vat_percent TEXT NOT NULL, vat_id TEXT NOT NULL, note TEXT NOT NULL
)"""
_NEWCOMERS = "CREATE TABLE newcomers (key TEXT PRIMARY KEY, member INTEGER NOT NULL, serial TEXT NOT NULL)"
_SCHEMA = f"""
CREATE TABLE members (
    number INTEGER PRIMARY KEY, name TEXT NOT NULL, street TEXT NOT NULL, house_number TEXT NOT NULL,
    postcode TEXT NOT NULL, town TEXT NOT NULL, country TEXT NOT NULL, language TEXT NOT NULL, email TEXT NOT NULL
);
{_METERS};
{_TERMS};
{_NEWCOMERS};
CREATE TABLE forgotten (number INTEGER PRIMARY KEY);
CREATE TABLE copies (path TEXT PRIMARY KEY, kind TEXT NOT NULL, digest TEXT NOT NULL);
CREATE TABLE mentions (path TEXT, member INTEGER, PRIMARY KEY (path, member))
"""


def _add_dates_and_terms(database: sqlite3.Connection) -> None:
    """The table of meters is made anew, since members may now share an address."""
    database.execute("PRAGMA secure_delete = ON")
    database.execute("ALTER TABLE meters RENAME TO undated")
    database.execute(_METERS)
    database.execute("INSERT INTO meters (member, serial, address) SELECT * FROM undated ORDER BY rowid")
    database.execute("DROP TABLE undated")
    database.execute(_TERMS)
    database.execute(_NEWCOMERS)


@dataclass(frozen=True)
class Copy:
    """A file that we wrote with members' data in it."""

    # Relative, if it is inside the admin's folder.
    path: Path
    kind: str
    digest: str


@dataclass(frozen=True)
class Newcomer:
    """A member's meter that is about to appear on the chain."""

    # The address of its invitation, or its own if it is reported from files.
    key: str
    member: int
    serial: str


class MemberTable:
    """For one thread at a time. Several processes may have it open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._db = open_database(path, b"AlmM", FORMAT, _SCHEMA, migrations={2: _add_dates_and_terms})
        leave_no_traces(self._db)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def transaction(self) -> AbstractContextManager[None]:
        return transaction(self._db)

    def all(self) -> list[Member]:
        """In the order of their names."""
        meters = defaultdict(list)
        for number, serial, address, *days, share, is_owner, advance in self._db.execute(
            "SELECT * FROM meters ORDER BY rowid"
        ):
            meters[number].append(
                MemberMeter(serial, address or "", range(*days), Fraction(share), bool(is_owner), advance)
            )
        terms = {number: MemberTerms(*own) for number, *own in self._db.execute("SELECT * FROM terms")}
        members = [
            Member(number, Person(*person), tuple(meters[number]), terms.get(number, MemberTerms()))
            for number, *person in self._db.execute("SELECT * FROM members")
        ]
        return sorted(members, key=lambda member: (folded(member.person.name), member.number))

    def get(self, number: int) -> Member | None:
        return next((member for member in self.all() if member.number == number), None)

    def by_address(self) -> dict[str, tuple[Member, MemberMeter]]:
        """Of several members with one address, the latest tenant."""
        rows = [(member, meter) for member in self.all() for meter in member.meters if meter.address]
        rows.sort(key=lambda row: (not row[1].is_owner, row[1].days.stop))
        return {meter.address: (member, meter) for member, meter in rows}

    def find(self, who: str, day: int | None = None) -> Member:
        """By number, whole name, serial or address. With `day`, a meter stands for whoever has it then."""
        found = [member for member in self.all() if member.is_called(who) or member.meters_called(who)]
        found = [one for one in found if any(day in meter.days for meter in one.meters_called(who))] or found
        if not found:
            raise InputError(f"no member has the number, name, serial or address {who!r}")
        if len(found) > 1:
            raise InputError(f"{who!r} fits several members: use {' or '.join(str(one.number) for one in found)}")
        return found[0]

    def add(self, person: Person) -> int:
        """Returns the new member's number."""
        with self.transaction():
            taken = self._db.execute("SELECT number FROM members UNION SELECT number FROM forgotten").fetchall()
            while ((number := secrets.choice(_NUMBERS)),) in taken:
                pass
            self._db.execute("INSERT INTO members VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", (number, *astuple(person)))
        return number

    def update(self, number: int, person: Person) -> None:
        columns = ", ".join(f"{name} = ?" for name in PERSON_FIELDS)
        self._db.execute(f"UPDATE members SET {columns} WHERE number = ?", (*astuple(person), number))

    def set_terms(self, number: int, terms: MemberTerms) -> None:
        self._db.execute(
            f"INSERT OR REPLACE INTO terms VALUES (?{', ?' * len(TERM_FIELDS)})", (number, *astuple(terms))
        )

    def set_meters(self, number: int, meters: Iterable[MemberMeter]) -> None:
        with self.transaction():
            self._db.execute("DELETE FROM meters WHERE member = ?", (number,))
            for meter in meters:
                check_text("serial", meter.serial, required=True)
                self._require_room(meter)
                held = meter.days.start, meter.days.stop, str(meter.share), meter.is_owner, meter.advance
                self._db.execute(
                    "INSERT INTO meters VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                    (number, meter.serial, meter.address or None, *held),
                )

    def _require_room(self, meter: MemberMeter) -> None:
        others = self._db.execute(
            "SELECT first_day, end_day, share FROM meters WHERE address = ? AND is_owner = ?",
            (meter.address, meter.is_owner),
        )
        if any(
            overlap(range(*days), meter.days) and Fraction(share) + meter.share > 1
            for *days, share in others.fetchall()
        ):
            raise InputError(f"{meter.address} belongs to a member already")

    def newcomers(self) -> list[Newcomer]:
        return [Newcomer(*row) for row in self._db.execute("SELECT * FROM newcomers ORDER BY rowid")]

    def add_newcomer(self, newcomer: Newcomer) -> None:
        self._db.execute("INSERT INTO newcomers VALUES (?, ?, ?)", astuple(newcomer))

    def drop_newcomer(self, key: str) -> None:
        self._db.execute("DELETE FROM newcomers WHERE key = ?", (key,))

    def erase(self, number: int) -> None:
        """Delete a member for good. `allmend_node.admin.erasure.forget` also covers the other files."""
        with self.transaction():
            self._db.execute("DELETE FROM members WHERE number = ?", (number,))
            self._db.execute("DELETE FROM meters WHERE member = ?", (number,))
            self._db.execute("DELETE FROM terms WHERE member = ?", (number,))
            self._db.execute("DELETE FROM newcomers WHERE member = ?", (number,))
            self._db.execute("INSERT OR IGNORE INTO forgotten VALUES (?)", (number,))
        self.purge()

    def purge(self) -> None:
        purge(self._db, self.path)

    def is_forgotten(self, number: int) -> bool:
        return bool(self._db.execute("SELECT 1 FROM forgotten WHERE number = ?", (number,)).fetchone())

    def note_copy(self, copy: Copy, numbers: Iterable[int] | None = None) -> None:
        """Remember a file and, unless they stay the same, the members in it."""
        path = str(copy.path)
        with self.transaction():
            self._db.execute("INSERT OR REPLACE INTO copies VALUES (?, ?, ?)", (path, copy.kind, copy.digest))
            if numbers is not None:
                self._db.execute("DELETE FROM mentions WHERE path = ?", (path,))
                self._db.executemany("INSERT INTO mentions VALUES (?, ?)", [(path, number) for number in set(numbers)])

    def copies(self, number: int) -> list[Copy]:
        rows = self._db.execute(
            "SELECT path, kind, digest FROM copies JOIN mentions USING (path) WHERE member = ?", (number,)
        )
        return [Copy(Path(path), kind, digest) for path, kind, digest in rows]

    def drop_mention(self, copy: Copy, number: int) -> None:
        with self.transaction():
            self._db.execute("DELETE FROM mentions WHERE path = ? AND member = ?", (str(copy.path), number))
            self._db.execute("DELETE FROM copies WHERE path NOT IN (SELECT path FROM mentions)")
