"""Writes credit transfers (pain.001.001.09) and SEPA direct debits (pain.008.001.08)."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from allmend_apps.calendar import day_date
from allmend_node.billing.member_terms import MemberTerms
from allmend_node.billing.members import Person
from allmend_node.billing.rows import money
from allmend_node.invoices.issuer import Issuer

_NAMESPACE = "urn:iso:std:iso:20022:tech:xsd:"
# What every bank in SEPA takes, and what the Swiss take besides.
_BASIC = re.compile(r"[A-Za-z0-9/?:().,'+ -]")
_SWISS = re.compile("[\x20-\x7e\xa1-\xac\xae-\u017f\u0218-\u021b]")
_SPELLED = {"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue", "&": "+"}


@dataclass(frozen=True)
class Instruction:
    end_to_end: str
    batch: str  # those of one day
    day: int
    cents: int  # above 0
    number: str
    person: Person
    terms: MemberTerms


@dataclass(frozen=True)
class Header:
    id: str
    created: datetime
    issuer: Issuer
    iban: str
    currency: str
    creditor_id: str = ""


def transfer_file(header: Header, instructions: Sequence[Instruction]) -> bytes:
    """In CHF a Swiss domestic payment, and in EUR one by SEPA."""
    root, batches = _message("pain.001.001.09", "CstmrCdtTrfInitn", "TRF", header, instructions)
    for batch, own in batches:
        if header.currency == "EUR":
            _add(batch, "PmtTpInf/SvcLvl/Cd", "SEPA")
        _add(batch, "ReqdExctnDt/Dt", str(day_date(own[0].day)))
        _community(batch, "Dbtr", header)
        for each in own:
            transfer = _add(batch, "CdtTrfTxInf")
            _identify(transfer, each)
            _add(transfer, "Amt/InstdAmt", str(money(each.cents))).set("Ccy", header.currency)
            _party(transfer, "Cdtr", each.person, each.terms.iban, header)
            _add(transfer, "RmtInf/Ustrd", _purpose(each, header))
    return _serialised(root)


def debit_file(header: Header, instructions: Sequence[Instruction]) -> bytes:
    root, batches = _message("pain.008.001.08", "CstmrDrctDbtInitn", "DD", header, instructions)
    for batch, own in batches:
        kind = _add(batch, "PmtTpInf")
        _add(kind, "SvcLvl/Cd", "SEPA")
        _add(kind, "LclInstrm/Cd", "CORE")
        # The Core scheme takes this for a first debit too.
        _add(kind, "SeqTp", "RCUR")
        _add(batch, "ReqdColltnDt", str(day_date(own[0].day)))
        _community(batch, "Cdtr", header)
        creditor = _add(batch, "CdtrSchmeId/Id/PrvtId/Othr")
        _add(creditor, "Id", header.creditor_id)
        _add(creditor, "SchmeNm/Prtry", "SEPA")
        for each in own:
            debit = _add(batch, "DrctDbtTxInf")
            _identify(debit, each)
            _add(debit, "InstdAmt", str(money(each.cents))).set("Ccy", header.currency)
            mandate = _add(debit, "DrctDbtTx/MndtRltdInf")
            _add(mandate, "MndtId", each.terms.mandate)
            _add(mandate, "DtOfSgntr", each.terms.mandate_date)
            _add(debit, "DbtrAgt/FinInstnId/Othr/Id", "NOTPROVIDED")
            _party(debit, "Dbtr", each.person, each.terms.iban, header)
            _add(debit, "RmtInf/Ustrd", _purpose(each, header))
    return _serialised(root)


def _message(
    version: str, tag: str, method: str, header: Header, instructions: Sequence[Instruction]
) -> tuple[Element, list[tuple[Element, list[Instruction]]]]:
    root = Element("Document", xmlns=_NAMESPACE + version)
    message = _add(root, tag)
    head = _add(message, "GrpHdr")
    _add(head, "MsgId", header.id)
    _add(head, "CreDtTm", header.created.isoformat(timespec="seconds"))
    _totals(head, instructions)
    _add(head, "InitgPty/Nm", _name(header.issuer.person, header))
    batches = []
    for name, group in groupby(sorted(instructions, key=lambda each: each.batch), lambda each: each.batch):
        batch, own = _add(message, "PmtInf"), list(group)
        _add(batch, "PmtInfId", name)
        _add(batch, "PmtMtd", method)
        # So that the statement shows each payment.
        _add(batch, "BtchBookg", "false")
        _totals(batch, own)
        batches.append((batch, own))
    return root, batches


def _totals(parent: Element, instructions: Sequence[Instruction]) -> None:
    _add(parent, "NbOfTxs", str(len(instructions)))
    _add(parent, "CtrlSum", str(money(sum(each.cents for each in instructions))))


def _identify(parent: Element, instruction: Instruction) -> None:
    identifiers = _add(parent, "PmtId")
    _add(identifiers, "InstrId", instruction.end_to_end)
    _add(identifiers, "EndToEndId", instruction.end_to_end)


def _community(batch: Element, role: str, header: Header) -> None:
    _party(batch, role, header.issuer.person, header.iban, header)
    bank = _add(batch, f"{role}Agt/FinInstnId")
    if header.issuer.bic:
        _add(bank, "BICFI", header.issuer.bic)
    elif header.issuer.is_swiss and role == "Dbtr":
        clearing = _add(bank, "ClrSysMmbId")
        _add(clearing, "ClrSysId/Cd", "CHBCC")
        _add(clearing, "MmbId", header.iban[4:9])
    else:
        _add(bank, "Othr/Id", "NOTPROVIDED")
    if header.currency == "EUR":
        _add(batch, "ChrgBr", "SLEV")


def _party(parent: Element, role: str, person: Person, iban: str, header: Header) -> None:
    party = _add(parent, role)
    _add(party, "Nm", _name(person, header))
    if _fit(person.town, 35, header):
        address = _add(party, "PstlAdr")
        parts = ("StrtNm", person.street, 70), ("BldgNb", person.house_number, 16), ("PstCd", person.postcode, 16)
        for tag, text, limit in (*parts, ("TwnNm", person.town, 35)):
            if text := _fit(text, limit, header):
                _add(address, tag, text)
        _add(address, "Ctry", person.country or header.issuer.person.country)
    _add(parent, f"{role}Acct/Id/IBAN", iban)


def _purpose(instruction: Instruction, header: Header) -> str:
    return f"{instruction.number} {_name(header.issuer.person, header)}"


def _name(person: Person, header: Header) -> str:
    return _fit(person.name, 70, header) or "NOTPROVIDED"


def _fit(text: str, limit: int, header: Header) -> str:
    from anyascii import anyascii

    allowed = _SWISS if header.currency == "CHF" else _BASIC
    letters = unicodedata.normalize("NFC", text)
    spelled = "".join(each if allowed.match(each) else _SPELLED.get(each) or anyascii(each) for each in letters)
    return " ".join("".join(each if allowed.match(each) else " " for each in spelled).split())[:limit].strip()


def _add(parent: Element, path: str, text: str | None = None) -> Element:
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = text
    return parent


def _serialised(root: Element) -> bytes:
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'.encode()
