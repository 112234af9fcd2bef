"""Members, their meters and their bills."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from fractions import Fraction

from allmend_apps.calendar import LAST_DAY
from allmend_apps.tariffs.pricing import Sums
from allmend_apps.tariffs.state_pb2 import Bill, Correction, Statement
from allmend_apps.tariffs.tariff_pb2 import Charges
from allmend_chain.errors import InputError
from allmend_node.billing.member_terms import NO_TERMS, MemberTerms
from allmend_node.billing.rows import BillRow, money
from allmend_node.common.times import format_day
from allmend_node.readings.records import CONTROL

LANGUAGES = ("de", "fr", "it", "en")
MAX_TEXT = 140


@dataclass(frozen=True)
class Person:
    """The postal address is in the parts that a QR-bill needs. All but the name may be empty."""

    name: str
    street: str = ""
    house_number: str = ""
    postcode: str = ""
    town: str = ""
    country: str = ""
    language: str = ""
    email: str = ""

    def __post_init__(self) -> None:
        for name, text in asdict(self).items():
            check_text(name, text, required=name == "name")
        if not re.fullmatch("([A-Z]{2})?", self.country):
            raise InputError("country must be two capitals, such as CH")
        if self.language not in ("", *LANGUAGES):
            raise InputError(f"language must be one of {', '.join(LANGUAGES)}")


PERSON_FIELDS = tuple(field.name for field in fields(Person))


@dataclass(frozen=True)
class MemberMeter:
    # Its serial number or metering point: the name that it has in files and on bills.
    serial: str
    # Empty while it is not on the chain.
    address: str = ""
    days: range = range(LAST_DAY)
    share: Fraction = Fraction(1)
    # An owner pays for what no tenant holds of it.
    is_owner: bool = False
    advance: int = 0  # cents, paid on the first of each month

    def view(self) -> dict[str, object]:
        """Under the titles of the members file, without what is as usual."""
        special = {
            "from": self.days.start and format_day(self.days.start),
            "to": self.days.stop < LAST_DAY and format_day(self.days.stop - 1),
            "share": self.share != 1 and str(self.share),
            "role": self.is_owner and "owner",
            "advance": self.advance and str(money(self.advance)),
        }
        return {"serial": self.serial, "address": self.address, **{key: text for key, text in special.items() if text}}


@dataclass(frozen=True)
class Member:
    # Random, so that a table restored from a backup does not give it to someone else.
    number: int
    person: Person
    meters: tuple[MemberMeter, ...] = ()
    terms: MemberTerms = NO_TERMS

    @property
    def addresses(self) -> list[str]:
        return list(dict.fromkeys(meter.address for meter in self.meters if meter.address))

    def is_called(self, who: str) -> bool:
        return folded(who) in (str(self.number), folded(self.person.name))

    def meters_called(self, who: str) -> list[MemberMeter]:
        return [meter for meter in self.meters if who.strip() and folded(who) in (folded(meter.serial), meter.address)]


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def check_text(name: str, text: str, required: bool) -> None:
    # An argument in another encoding arrives with surrogates, which SQLite cannot store.
    if len(text) > MAX_TEXT or CONTROL.search(text) or re.search("[\ud800-\udfff]", text):
        raise InputError(f"{name} must be one line of UTF-8 text, of at most {MAX_TEXT} characters")
    if required and not text.strip():
        raise InputError(f"{name} is empty")


@dataclass(frozen=True)
class MemberBill:
    """What the chain has for one meter in one period."""

    address: str
    # None for an address that the table lacks, as after `forget`.
    member: Member | None
    # The serial, or else the address.
    meter: str
    # None yet, or one, or those from escrow and then one for the remaining days.
    bills: Sequence[Bill]
    corrections: Sequence[Correction]
    # The days that no bill covers yet.
    unbilled: Statement | None

    @property
    def row(self) -> BillRow | None:
        """Its bills added up, without the corrections."""
        bills = self.bills
        if not bills:
            return None
        charges = {
            field.name: sum(getattr(bill.charges, field.name) for bill in bills) for field in Charges.DESCRIPTOR.fields
        }
        return BillRow(
            self.meter,
            Sums(*map(sum, zip(*(bill.sums for bill in bills), strict=True))),
            Charges(**charges),
            gaps=sum(bill.gaps for bill in bills),
            partial=sum(bill.lines.partial for bill in bills),
            estimated=sum(bill.lines.estimated for bill in bills),
        )

    @property
    def correction(self) -> int:
        return sum(correction.amount for correction in self.corrections)

    @property
    def total(self) -> int | None:
        """With its corrections. A meter that has neither has no total: missing is never zero."""
        amounts = [bill.charges.amount for bill in self.bills]
        return sum(amounts) + self.correction if amounts or self.corrections else None

    @property
    def unbilled_from(self) -> str | None:
        return format_day(self.unbilled.first_day) if self.unbilled else None

    @property
    def state(self) -> str:
        if self.unbilled is not None:
            return "false escrow" if self.unbilled.false_escrow else "incomplete" if self.bills else "not proved"
        return "from escrow" if any(bill.from_escrow for bill in self.bills) else "proved" if self.bills else "inactive"

    def view(self) -> dict[str, object]:
        row = self.row
        amounts = {"amount": row.charges.amount if row else None, "correction": self.correction, "total": self.total}
        return {
            "meter": self.meter,
            "name": self.member and self.member.person.name,
            "state": self.state,
            **{name: None if cents is None else str(money(cents)) for name, cents in amounts.items()},
            "gaps": row and row.gaps,
            "unbilled_from": self.unbilled_from,
            "address": self.address,
        }


def person_from(texts: dict[str, str]) -> Person:
    """A person from the texts in a form, a row or the flags."""
    fields = {name: texts.get(name, "").replace("\xa0", " ").strip() for name in PERSON_FIELDS}
    return Person(**fields | {"country": fields["country"].upper(), "language": fields["language"].lower()})
