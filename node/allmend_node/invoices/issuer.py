"""Who sends the invoices, and where the money goes."""

import io
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from allmend_chain.errors import InputError
from allmend_chain.transport import API
from allmend_node.billing.member_terms import is_qr_iban, is_vat_number
from allmend_node.billing.members import LANGUAGES, PERSON_FIELDS, Person
from allmend_node.common.sentences import sentence
from allmend_node.common.settings import Section
from allmend_node.readings.records import CONTROL

_POSTAL = ("name", "postcode", "town", "country")
MAX_LOGO_BYTES, _MAX_LOGO_PIXELS, MAX_FREE_TEXT = 2**20, 9_000_000, 1500
# An earlier manual's example, whose check digit is wrong. Files made from it go on working, with a warning.
_EXAMPLE_VAT_ID = "CHE-123.456.789 MWST"
_ESR_CARRY = (0, 9, 4, 6, 8, 2, 7, 1, 3, 5)


@dataclass(frozen=True)
class Issuer:
    person: Person  # its language is that of members who have none
    iban: str
    bic: str = ""
    vat_id: str = ""
    payment_days: int = 30
    record_url: str = ""  # where members get the chain's record
    portal_url: str = ""  # the public pages
    # Free text by language. That under "" is for all others.
    texts: Mapping[str, str] = field(default_factory=dict)
    logo: bytes = field(default=b"", repr=False)

    @property
    def pages_url(self) -> str:
        """A gateway that serves the record serves the pages too."""
        host, record, rest = self.record_url.partition(f"{API}/record")
        return self.portal_url.rstrip("/") or (host if record and not rest else "")

    @property
    def has_qr_iban(self) -> bool:
        return is_qr_iban(self.iban)

    def require_fit_for(self, currency: str, charges_vat: bool) -> None:
        if self.has_qr_iban and currency != "CHF":
            raise InputError(
                f"a QR-IBAN and its QR reference are for CHF: in {currency}, give the account's plain IBAN"
            )
        if charges_vat and not self.vat_id:
            raise InputError("the tariff charges VAT, so the issuer's file needs `vat_id`")
        if charges_vat and self.warnings and self.vat_id != _EXAMPLE_VAT_ID:
            raise InputError(self.warnings[0])

    @property
    def warnings(self) -> list[str]:
        """About what every document would print."""
        if not self.vat_id or is_vat_number(self.vat_id):
            return []
        return [
            sentence(
                "the sender's number {number} is not a valid VAT number: look for a typing error, and begin with "
                "the country",
                number=self.vat_id,
            )
        ]

    @property
    def is_swiss(self) -> bool:
        return self.iban[:2] in ("CH", "LI")

    def reference(self, number: str) -> str:
        """A QR reference for a QR-IBAN, else a creditor reference by ISO 11649."""
        digits = number.replace("-", "")
        if not (self.has_qr_iban and digits.isdecimal()):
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
        portal_url=text("portal_url", r"(https?://[^\s?#]{1,100})?", "an http or https address"),
        texts=_free_texts(file),
        logo=_logo(file, path.parent),
    )
    file.refuse_unknown_keys()
    return issuer


def free_text(text: str) -> str:
    text = text.replace("\r\n", "\n").strip()
    if len(text) > MAX_FREE_TEXT or CONTROL.search(text.replace("\n", "")):
        raise InputError(f"`text` must be plain text of at most {MAX_FREE_TEXT} characters")
    return text


def _free_texts(file: Section) -> dict[str, str]:
    given = {language: file.get(f"text_{language}".rstrip("_"), str, "") for language in ("", *LANGUAGES)}
    try:
        return {language: free_text(text) for language, text in given.items() if text}
    except InputError as error:
        file.fail(str(error))


def _logo(file: Section, folder: Path) -> bytes:
    name = file.get("logo", str, "")
    if not name:
        return b""
    try:
        with (folder / name).open("rb") as source:
            return checked_logo(source.read(MAX_LOGO_BYTES + 1))
    except OSError as error:
        file.fail(f"`logo`: {folder / name}: {error.strerror}")
    except InputError as error:
        file.fail(str(error))


def checked_logo(content: bytes) -> bytes:
    from PIL import Image

    with (
        suppress(OSError, ValueError, SyntaxError, Image.DecompressionBombError),
        Image.open(io.BytesIO(content), formats=("PNG", "JPEG")) as image,
    ):
        if len(content) <= MAX_LOGO_BYTES and image.width * image.height <= _MAX_LOGO_PIXELS:
            image.load()
            return content
    raise InputError("`logo` must be a PNG or JPEG file of at most 1 MiB and 9 million pixels")


def in_fours(code: str) -> str:
    return " ".join(code[start : start + 4] for start in range(0, len(code), 4))


def _mod_97(code: str) -> int:
    return int("".join(str(int(sign, 36)) for sign in code[4:] + code[:4])) % 97
