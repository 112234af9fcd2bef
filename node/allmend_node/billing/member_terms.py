"""How a member pays and is paid, and how what they sell is taxed."""

import re
from dataclasses import dataclass, fields
from decimal import Decimal

from stdnum import iban, vatin
from stdnum.ch import uid

from allmend_apps.calendar import day_date
from allmend_chain.errors import InputError
from allmend_node.readings.stamps import read_day

VAT_STATUSES = ("none", "registered", "flat-rate", "reverse-charge")


@dataclass(frozen=True)
class MemberTerms:
    """All may be empty. `terms_from` checks them."""

    iban: str = ""
    # The reference of a direct debit mandate, and the ISO date of its signature.
    mandate: str = ""
    mandate_date: str = ""
    # As a producer. With a status, feed-in goes on a credit note of its own.
    vat_status: str = ""
    vat_percent: str = ""
    vat_id: str = ""
    note: str = ""  # printed on each document

    @property
    def vat_rate(self) -> int:
        """In millionths."""
        return int(Decimal(self.vat_percent or 0).scaleb(4))


NO_TERMS = MemberTerms()
TERM_FIELDS = tuple(field.name for field in fields(MemberTerms))


def terms_from(texts: dict[str, str]) -> MemberTerms:
    """From the texts in a form, a row or the flags."""
    own = {name: " ".join(texts.get(name, "").split()) for name in TERM_FIELDS}
    own["iban"] = own["iban"].replace(" ", "").upper()
    own["vat_status"] = re.sub("[ _]", "-", own["vat_status"].lower())
    own["vat_percent"] = own["vat_percent"].removesuffix("%").strip().replace(",", ".")
    own["mandate_date"] = own["mandate_date"] and str(day_date(read_day(own["mandate_date"])))
    terms = MemberTerms(**own)
    if terms.iban and not iban.is_valid(terms.iban, check_country=False):
        raise InputError("iban is not a valid IBAN: look for a typing error")
    if not re.fullmatch(r"[A-Za-z0-9/?:().,'+ -]{0,35}", terms.mandate):
        raise InputError("mandate must be at most 35 letters, digits or / ? : ( ) . , ' + -")
    if terms.mandate and not (terms.iban and terms.mandate_date):
        raise InputError("a mandate needs iban and mandate_date")
    if len(terms.note) > 500 or not terms.note.isprintable():
        raise InputError("note must be text of at most 500 characters")
    _check_vat(terms)
    return terms


def _check_vat(terms: MemberTerms) -> None:
    if terms.vat_id and not is_vat_number(terms.vat_id):
        raise InputError("vat_id is not a valid VAT number: look for a typing error, and begin with the country")
    if terms.vat_status not in ("", *VAT_STATUSES):
        raise InputError(f"vat_status must be one of {', '.join(VAT_STATUSES)}")
    if not re.fullmatch(r"([1-9][0-9]?(\.[0-9]{1,4})?)?", terms.vat_percent):
        raise InputError("vat_percent must be a percentage such as 8.1")
    if terms.vat_status in ("", "none"):
        if terms.vat_percent:
            raise InputError(f"vat_percent needs a vat_status of {', '.join(VAT_STATUSES[1:])}")
    elif not terms.vat_percent:
        raise InputError(f"the vat_status {terms.vat_status} needs vat_percent")
    elif terms.vat_status != "flat-rate" and not terms.vat_id:
        raise InputError(f"the vat_status {terms.vat_status} needs vat_id")


def is_vat_number(text: str) -> bool:
    """By its form and check digits. No register is asked."""
    if swiss := re.fullmatch(r"(CHE[-. 0-9]+)(MWST|TVA|IVA|TPV|VAT)?", text.upper()):
        return bool(uid.is_valid(swiss[1]))
    # Liechtenstein's have five digits, and none is a check.
    return bool(re.fullmatch(r"LI ?[0-9]{5}", text) or vatin.is_valid(text))


def is_qr_iban(account: str) -> bool:
    return bool(re.match("(CH|LI)[0-9]{2}3[01][0-9]{3}", account))
