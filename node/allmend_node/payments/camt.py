"""Reads a bank's statements (camt.053) and notifications (camt.054), in any version from 02 on."""

import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from xml.etree.ElementTree import Element

from allmend_apps.calendar import LAST_DAY, day_number
from allmend_chain.errors import InputError
from allmend_node.billing.rows import money
from allmend_node.common.markup import parse_xml
from allmend_node.common.sentences import counted, sentence
from allmend_node.common.text import one_line
from allmend_node.payments.addresses import compact
from allmend_node.readings.notes import quoted

MAX_BYTES, MAX_FILES, MAX_A_DAY, MAX_TEXT = 20 * 2**20, 1000, 5000, 300
STATEMENT, NOTIFICATION = "053", "054"
_KINDS = {"BkToCstmrStmt": (STATEMENT, "Stmt"), "BkToCstmrDbtCdtNtfctn": (NOTIFICATION, "Ntfctn")}
_SIGNS = {"CRDT": 1, "DBIT": -1}
_PLACEHOLDERS = ("NOTPROVIDED", "NOT PROVIDED", "NONREF", "NOTAVAILABLE", "N/A")
# The bank transaction codes of a returned transfer, an unpaid debit and a reversed one.
_RETURN_CODES = ("RRTN", "UPDD", "PRDD", "RPCR", "RCDD")


@dataclass(frozen=True)
class Movement:
    """One payment as the bank reports it. Money that came in is positive."""

    day: int
    cents: int
    # The bank's own reference and the amount of the booking, which may hold many payments.
    booking: str
    booking_cents: int
    bank_id: str = ""
    reference: str = ""
    # What our payment file called this payment, and its group.
    end_to_end: str = ""
    batch: str = ""
    name: str = ""
    iban: str = ""
    text: str = ""
    is_return: bool = False
    # The bank says nothing of the payer, so it may stand for several payments. With `is_batch`, it does.
    is_bare: bool = False
    is_batch: bool = False


@dataclass(frozen=True)
class Report:
    """What a file says of one account."""

    source: str
    kind: str
    account: str
    currency: str
    # A Swiss bank reports under the plain IBAN, and names the QR-IBAN in each booking.
    aliases: frozenset[str]
    movements: tuple[Movement, ...]
    # Of a statement: its days, and the opening and closing balance.
    days: range
    balances: tuple[int, int] | None
    # One of several that the bank has cut a long statement into.
    is_page: bool
    notes: tuple[str, ...]


def read_reports(name: str, data: bytes) -> list[Report]:
    """From one XML file, or a ZIP of them."""
    reports: list[Report] = []
    source = name
    try:
        for source, content in _files(name, data):
            reports += _reports(source, content)
    except InputError as error:
        raise InputError(sentence("{file}: {reason}", file=_plain(source), reason=str(error))) from None
    return reports


def _files(name: str, data: bytes) -> Iterator[tuple[str, bytes]]:
    too_large = sentence("a bank file may hold 20 MiB and 1000 files: download a shorter period")
    if len(data) > MAX_BYTES:
        raise InputError(too_large)
    if not data.startswith(b"PK"):
        yield name, data
        return
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # Banks put PDFs beside the XML, and macOS its own files.
            inside = [each for each in archive.infolist() if re.search(r"(^|/)[^./][^/]*\.xml$", each.filename, re.I)]
            if len(inside) > MAX_FILES or sum(each.file_size for each in inside) > MAX_BYTES:
                raise InputError(too_large)
            if not inside:
                raise InputError(_not_camt())
            for each in inside:
                if each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise NotImplementedError  # Only these two unpack no more than is asked for.
                with archive.open(each) as file:
                    yield f"{name}/{each.filename}", file.read(each.file_size + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        raise InputError(sentence("the ZIP file is damaged or locked: unpack it, and give the XML files")) from None


def _not_camt() -> str:
    return sentence("it is neither camt.053 nor camt.054: in e-banking, export the statement as ISO 20022 XML")


def _reports(source: str, data: bytes) -> Iterator[Report]:
    if b"<" not in data[:1024]:
        raise InputError(_not_camt())
    try:
        root = parse_xml(data)
    except InputError as error:
        # Its advice is for meter files.
        raise InputError(str(error).replace("name its code page with --encoding", "download it again")) from None
    messages = [each for each in root.iter() if each.tag in _KINDS]
    found = [(each, part) for each in messages for part in each.iterfind(_KINDS[each.tag][1])]
    if not found:
        raise InputError(_not_camt())
    for message, part in found:
        pages = [*message.iterfind("GrpHdr/MsgPgntn"), *part.iterfind("StmtPgntn")]
        is_page = any(_text(each, "PgNb").lstrip("0") != "1" or not _is_true(each, "LastPgInd") for each in pages)
        yield _report(_plain(source), _KINDS[message.tag][0], part, is_page)


def _report(source: str, kind: str, part: Element, is_page: bool) -> Report:
    entries = part.findall("Ntry")
    amounts = [*part.iterfind("Bal/Amt"), *part.iterfind("Ntry/Amt")]
    currency = _text(part, "Acct/Ccy") or next((each.get("Ccy", "") for each in amounts), "")
    statuses = [_text(entry, "Sts/Cd", "Sts") for entry in entries]
    if "" in statuses:
        raise _unreadable("Sts", "")
    booked = [entry for entry, status in zip(entries, statuses, strict=True) if status.upper() == "BOOK"]
    notes: list[str] = []
    if waiting := len(entries) - len(booked):
        notes.append(counted("{count} entry is not booked yet", "{count} entries are not booked yet", waiting))
    movements = tuple(each for entry in booked for each in _movements(entry, currency, notes) if each.cents)
    opening, closing = _balance(part, "OPBD", "PRCD"), _balance(part, "CLBD")
    balances = None
    if opening is not None and closing is not None:
        balances = _signed(opening, currency), _signed(closing, currency)
        if missing := balances[1] - balances[0] - sum(each.cents for each in movements):
            raise InputError(
                sentence(
                    "its bookings miss its closing balance by {amount}: download it again, with all bookings",
                    amount=money(missing),
                )
            )
    if max(Counter(each.day for each in movements).values(), default=0) > MAX_A_DAY:
        raise InputError(sentence("it has more than 5000 payments on one day"))
    days = _days(part, [opening, closing], movements) if kind == STATEMENT else range(0)
    aliases = frozenset(compact(_text(entry, "NtryRef"))[:21] for entry in entries)
    account = compact(_text(part, "Acct/Id/IBAN", "Acct/Id/Othr/Id"))
    return Report(source, kind, account, currency, aliases, movements, days, balances, is_page, tuple(notes))


def _days(part: Element, balances: list[Element | None], movements: tuple[Movement, ...]) -> range:
    stated = [_text(each, "Dt/Dt", "Dt/DtTm") for each in balances if each is not None]
    stated += [_text(part, f"FrToDt/{edge}DtTm") for edge in ("Fr", "To")]
    booked = [each.day for each in movements]
    days = [*(_day(text) for text in stated if text), *booked]
    if not days:
        return range(0)
    # A statement of the running month names the month's end.
    made = _text(part, "CreDtTm")
    return range(min(days), max([min(max(days), _day(made) if made else LAST_DAY), *booked]) + 1)


def _balance(part: Element, *codes: str) -> Element | None:
    return next((each for code in codes for each in part.iterfind("Bal") if _text(each, "Tp/*/Cd") == code), None)


def _movements(entry: Element, currency: str, notes: list[str]) -> list[Movement]:
    # The sign is the way the money went, on a reversal too.
    cents, details = _signed(entry, currency), entry.findall("NtryDtls/TxDtls")
    whole = Movement(
        day=_day(_text(entry, "BookgDt/Dt", "BookgDt/DtTm", "ValDt/Dt", "ValDt/DtTm")),
        cents=cents,
        booking=_identifier(entry, "AcctSvcrRef"),
        booking_cents=cents,
        batch=_identifier(entry, "NtryDtls/Btch/PmtInfId", "NtryDtls/TxDtls/Refs/PmtInfId"),
        text=_text(entry, "AddtlNtryInf"),
        is_return=_is_true(entry, "RvslInd") or _is_return(entry),
    )
    count = _text(entry, "NtryDtls/Btch/NbOfTxs").lstrip("0")
    is_batch = len(details) > 1 or count not in ("", "1") or "054" in _text(entry, "AddtlInfInd/MsgNmId")
    amounts = [_detail_cents(each, cents, currency) for each in details]
    if details and None not in amounts:
        parts = [_detailed(whole, each, own or 0) for each, own in zip(details, amounts, strict=True)]
        rest = cents - sum(each.cents for each in parts)
        if rest == 2 * cents and whole.is_return:
            # Its details have the sign of what they undo.
            return [replace(each, cents=-each.cents) for each in parts]
        if rest < 0 and -rest in _charges(entry, currency):
            return [*parts, replace(whole, cents=rest, batch="", is_return=False)]
        if not rest and (len(parts) > 1 or not is_batch or not parts[0].is_bare):
            return [replace(each, is_bare=each.is_bare and len(parts) == 1) for each in parts]
    if len(details) == 1 and count in ("", "1"):
        single = _detailed(whole, details[0], cents)
        return [replace(single, is_batch=is_batch and single.is_bare)]
    if len(details) > 1:
        notes.append(sentence("the details of a booking of {amount} do not add up to it", amount=money(cents)))
    return [replace(whole, is_bare=True, is_batch=is_batch)]


def _detailed(whole: Movement, detail: Element, cents: int) -> Movement:
    is_return = whole.is_return or _is_return(detail)
    # A return keeps the roles of the payment that it undoes.
    party = "RltdPties/" + ("Dbtr" if (cents > 0) != is_return else "Cdtr")
    references = {compact(each.text or "") for each in detail.iterfind("RmtInf/Strd/CdtrRefInf/Ref")}
    lines = [each.text or "" for path in ("Ustrd", "Strd/AddtlRmtInf") for each in detail.iterfind(f"RmtInf/{path}")]
    # PostFinance puts codes such as ?REJECT?0 there.
    text = " ".join(line for line in lines if not re.match(r"\?[A-Z]+\?", line))
    if len(references) > 1:
        text = " ".join([*sorted(references), text])
    reference = _plain(references.pop()) if len(references) == 1 else ""
    name, end_to_end = _text(detail, f"{party}/Nm", f"{party}/Pty/Nm"), _identifier(detail, "Refs/EndToEndId")
    return replace(
        whole,
        cents=cents,
        bank_id=_identifier(detail, "Refs/AcctSvcrRef"),
        reference=reference,
        end_to_end=end_to_end,
        name=name,
        iban=compact(_text(detail, f"{party}Acct/Id/IBAN")),
        text=_plain(text) or _text(detail, "AddtlTxInf") or (whole.text if cents == whole.cents else ""),
        is_return=is_return,
        is_bare=not (reference or end_to_end or name or text),
    )


def _is_true(element: Element, path: str) -> bool:
    return _text(element, path).lower() in ("true", "1")


def _is_return(element: Element) -> bool:
    return element.find("RtrInf") is not None or _text(element, "BkTxCd/Domn/Fmly/SubFmlyCd") in _RETURN_CODES


def _detail_cents(detail: Element, booking_cents: int, currency: str) -> int | None:
    """None where it is not given in the account's currency."""
    sign = _SIGNS.get(_text(detail, "CdtDbtInd").upper(), 1 if booking_cents > 0 else -1)
    for path in ("Amt", "AmtDtls/TxAmt/Amt", "AmtDtls/CntrValAmt/Amt", "AmtDtls/InstdAmt/Amt"):
        if (amount := detail.find(path)) is not None and amount.get("Ccy") == currency:
            return sign * _cents(amount)
    return None


def _charges(entry: Element, currency: str) -> list[int]:
    """What the bank says it kept, in each of the places where it may say so."""
    paths = [
        f"{level}Chrgs/{tag}" for level in ("", "NtryDtls/TxDtls/") for tag in ("TtlChrgsAndTaxAmt", "Amt", "Rcrd/Amt")
    ]
    return [sum(_cents(each) for each in entry.iterfind(path) if each.get("Ccy") == currency) for path in paths]


def _signed(element: Element, currency: str) -> int:
    amount, direction = element.find("Amt"), _text(element, "CdtDbtInd").upper()
    if amount is None:
        raise _unreadable("Amt", "")
    if amount.get("Ccy") != currency:
        raise InputError(
            sentence(
                "it has an amount in {found} on an account in {currency}",
                found=quoted(amount.get("Ccy", "")),
                currency=quoted(currency),
            )
        )
    if direction not in _SIGNS:
        raise _unreadable("CdtDbtInd", direction)
    return _SIGNS[direction] * _cents(amount)


def _cents(amount: Element) -> int:
    text = (amount.text or "").strip()
    if not re.fullmatch(r"\+?([0-9]{1,13}(\.([0-9]{1,2}0{0,3})?)?|\.[0-9]{1,2})", text):
        raise _unreadable("Amt", text)
    return int(Decimal(text) * 100)


def _day(text: str) -> int:
    """As written: the bank's day is the one that counts."""
    try:
        day = day_number(date.fromisoformat(text[:10]))
    except ValueError:
        raise _unreadable("Dt", text) from None
    if not 0 <= day < LAST_DAY:
        raise _unreadable("Dt", text)
    return day


def _unreadable(tag: str, text: str) -> InputError:
    return InputError(sentence("{value} is not a valid {tag}: download the file again", value=quoted(text), tag=tag))


def _identifier(element: Element, *paths: str) -> str:
    text = _text(element, *paths)
    return "" if text.upper() in _PLACEHOLDERS else text


def _text(element: Element, *paths: str) -> str:
    return next(filter(None, (_plain(element.findtext(path) or "") for path in paths)), "")


def _plain(text: str) -> str:
    """Payers write these texts."""
    return one_line(text, MAX_TEXT)
