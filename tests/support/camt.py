"""Makes up a bank's files, and checks files against the ISO 20022 schemas."""

import zipfile
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path
from xml.sax.saxutils import escape

QR_IBAN, IBAN = "CH4431999123000889012", "CH9300762011623852957"


@dataclass(frozen=True)
class Paid:
    """One payment. Money that comes in is positive."""

    cents: int
    reference: str = ""
    text: str = ""
    name: str = ""
    iban: str = ""
    end_to_end: str = ""
    bank_id: str = ""


@dataclass(frozen=True)
class Entry:
    cents: int
    details: tuple[Paid, ...] = ()
    day: str = "2025-07-10"
    booking: str = ""
    status: str = "BOOK"
    is_reversal: bool = False
    count: int = 0
    batch: str = ""
    charges: int = 0


def entry(cents, reference="", text="", name="", iban="", end_to_end="", bank_id="", **others):
    """A booking of one payment."""
    return Entry(cents, (Paid(cents, reference, text, name, iban, end_to_end, bank_id),), **others)


def batch(*details, **others):
    return Entry(sum(each.cents for each in details), details, count=len(details), **others)


def statement(*entries, account=IBAN, currency="CHF", version=8, opening=0, until=None, qr_iban=QR_IBAN):
    until = until or max((each.day for each in entries), default="2025-07-10")
    closing = opening + sum(each.cents for each in entries if each.status == "BOOK")
    balances = "".join(
        f"<Bal>{_tag('Tp/CdOrPrtry/Cd', code)}{_signed(cents, currency)}{_tag('Dt/Dt', until)}</Bal>"
        for code, cents in (("OPBD", opening), ("CLBD", closing))
    )
    body = balances + "".join(_entry(each, currency, version, qr_iban) for each in entries)
    return _document("053", "BkToCstmrStmt", "Stmt", version, account, until, body)


def notification(*entries, account=IBAN, currency="CHF", version=8, qr_iban=QR_IBAN):
    body = "".join(_entry(each, currency, version, qr_iban) for each in entries)
    return _document("054", "BkToCstmrDbtCdtNtfctn", "Ntfctn", version, account, entries[-1].day, body)


def validated(data):
    """The parsed file, if the schema that it names accepts it."""
    from lxml import etree

    root = etree.fromstring(data)
    _schema(root.nsmap[None].rpartition(":")[2]).assertValid(root)
    for element in root.iter():
        element.tag = etree.QName(element).localname
    return root[0]


@cache
def _schema(name):
    from lxml import etree

    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures/iso20022/schemas.zip") as archive:
        return etree.XMLSchema(etree.fromstring(archive.read(f"{name}.xsd")))


def _document(kind, message, part, version, account, day, body):
    made = _tag("CreDtTm", f"{day}T23:00:00")
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.{kind}.001.{version:02}">\n'
        f"<{message}><GrpHdr><MsgId>M1</MsgId>{made}</GrpHdr>\n"
        f"<{part}><Id>S1</Id>{made}{_tag('Acct/Id/IBAN', account)}\n{body}</{part}></{message}></Document>\n"
    ).encode()


def _entry(each, currency, version, qr_iban):
    charges = _amount(each.charges, currency) if each.charges else ""
    group = _tag("PmtInfId", each.batch) + _tag("NbOfTxs", str(each.count or ""))
    details = "".join(_detail(paid, each.is_reversal, currency, version) for paid in each.details)
    return (
        f"<Ntry>{_tag('NtryRef', qr_iban)}{_signed(each.cents, currency)}{_tag('RvslInd', 'true' * each.is_reversal)}"
        f"{_tag('Sts/Cd' if version >= 7 else 'Sts', each.status)}{_tag('BookgDt/Dt', each.day)}"
        f"{_tag('AcctSvcrRef', each.booking)}<BkTxCd/>{_around('Chrgs/Rcrd' if version > 2 else 'Chrgs', charges)}"
        f"{_around('NtryDtls', _around('Btch', group) + details)}</Ntry>\n"
    )


def _detail(paid, is_reversal, currency, version):
    role = "Dbtr" if (paid.cents > 0) != is_reversal else "Cdtr"
    references = _tag("AcctSvcrRef", paid.bank_id) + _tag("EndToEndId", paid.end_to_end or "NOTPROVIDED")
    amount = _signed(paid.cents, currency) if version > 2 else _around("AmtDtls/TxAmt", _amount(paid.cents, currency))
    party = _tag(f"{role}/Pty/Nm" if version >= 7 else f"{role}/Nm", paid.name) + _tag(f"{role}Acct/Id/IBAN", paid.iban)
    purpose = _tag("Ustrd", paid.text) + _tag("Strd/CdtrRefInf/Ref", paid.reference)
    return _around(
        "TxDtls", f"<Refs>{references}</Refs>{amount}{_around('RltdPties', party)}{_around('RmtInf', purpose)}"
    )


def _amount(cents, currency):
    return f'<Amt Ccy="{currency}">{Decimal(abs(cents)).scaleb(-2)}</Amt>'


def _signed(cents, currency):
    return _amount(cents, currency) + _tag("CdtDbtInd", "DBIT" if cents < 0 else "CRDT")


def _tag(path, text):
    return _around(path, escape(text))


def _around(path, markup):
    for tag in reversed(path.split("/")):
        markup = markup and f"<{tag}>{markup}</{tag}>"
    return markup
