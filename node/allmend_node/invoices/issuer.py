"""Who sends the invoices, and where the money goes."""

import re
from dataclasses import dataclass
from pathlib import Path

from allmend_chain.errors import InputError
from allmend_node.billing.members import LANGUAGES, PERSON_FIELDS, Person
from allmend_node.common.settings import Section
from allmend_node.readings.records import CONTROL

_POSTAL = ("name", "postcode", "town", "country")
_QR_BANKS = range(30_000, 32_000)
_ESR_CARRY = (0, 9, 4, 6, 8, 2, 7, 1, 3, 5)


@dataclass(frozen=True)
class Issuer:
    person: Person  # its language is that of members who have none
    iban: str
    bic: str = ""
    vat_id: str = ""
    payment_days: int = 30
    record_url: str = ""  # where members get the chain's record

    @property
    def is_swiss(self) -> bool:
        return self.iban[:2] in ("CH", "LI")

    def reference(self, number: str) -> str:
        """A QR reference for a QR-IBAN, else a creditor reference by ISO 11649."""
        digits = number.replace("-", "")
        if not (self.is_swiss and self.iban[4:9].isdecimal() and int(self.iban[4:9]) in _QR_BANKS):
            return f"RF{98 - _mod_97(f'RF00{digits}'):02}{digits}"
        carry = 0
        for digit in digits:
            carry = _ESR_CARRY[(carry + int(digit)) % 10]
        return f"{digits:0>26}{-carry % 10}"


def load_issuer(path: Path) -> Issuer:
    file = Section.load(path)

    def text(key: str, pattern: str = ".{0,70}", example: str = "one line of at most 70 characters") -> str:
        value = file.get(key, str, None if key in (*_POSTAL, "iban") else "").strip()
        if CONTROL.search(value) or not re.fullmatch(pattern, value) or (key in _POSTAL and not value):
            file.fail(f"`{key}` must be {example}")
        return value

    fields = {name: text(name) for name in PERSON_FIELDS}
    fields |= {"country": fields["country"].upper(), "language": file.choice("language", list(LANGUAGES), "en")}
    try:
        person = Person(**fields)
    except InputError as error:
        file.fail(str(error))
    iban = "".join(text("iban").upper().split())
    if (
        not re.fullmatch(r"(CH|LI)[0-9]{7}[0-9A-Z]{12}|(?!CH|LI)[A-Z]{2}[0-9]{2}[0-9A-Z]{11,30}", iban)
        or _mod_97(iban) != 1
    ):
        file.fail("`iban` is not a valid IBAN: look for a typing error")
    issuer = Issuer(
        person,
        iban,
        bic=text("bic", "([A-Z]{6}[A-Z0-9]{2}([A-Z0-9]{3})?)?", "8 or 11 capitals and digits"),
        vat_id=text("vat_id"),
        payment_days=file.whole("payment_days", 0, 365, 30),
        record_url=text("record_url", r"(https?://\S{1,200})?", "an http or https address"),
    )
    file.refuse_unknown_keys()
    return issuer


def in_fours(code: str) -> str:
    return " ".join(code[start : start + 4] for start in range(0, len(code), 4))


def _mod_97(code: str) -> int:
    return int("".join(str(int(sign, 36)) for sign in code[4:] + code[:4])) % 97
