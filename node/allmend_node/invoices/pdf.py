"""Lays out an invoice or a credit note on A4, for a window envelope."""

import io
import secrets
from decimal import Decimal
from html import escape
from typing import Any

from reportlab.lib.colors import HexColor
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Flowable, Frame, KeepInFrame, Paragraph, Spacer, Table

from allmend_node.billing.members import Person
from allmend_node.billing.rows import money, per_kwh
from allmend_node.invoices.documents import Addressee, Document, Figures, Line, Proof
from allmend_node.invoices.issuer import Issuer, in_fours
from allmend_node.invoices.payment import QR_BILL_HEIGHT, draw_qr_bill, sepa_code, takes_qr_bill
from allmend_node.invoices.typeface import BOLD, REGULAR, printable
from allmend_node.invoices.wording import Wording

_MARGIN, _WIDTH = 20 * mm, 170 * mm
_BODY_TOP = A4[1] - 82 * mm
_GREY, _RULE = HexColor("#555555"), HexColor("#bbbbbb")
_TEXT = ParagraphStyle("text", fontName=REGULAR, fontSize=9.5, leading=12.5)
_STRONG = ParagraphStyle("strong", _TEXT, fontName=BOLD)
_SMALL = ParagraphStyle("small", _TEXT, fontSize=8, leading=10.5, textColor=_GREY)
_TITLE = ParagraphStyle("title", _STRONG, fontSize=15, leading=19, spaceAfter=2 * mm)
_FLUSH: list[Any] = [
    ("VALIGN", (0, 0), (-1, -1), "TOP"),
    ("LEFTPADDING", (0, 0), (0, -1), 0),
    ("RIGHTPADDING", (-1, 0), (-1, -1), 0),
]


def render_pdf(document: Document, issuer: Issuer) -> bytes:
    to = document.addressee
    assert to is not None
    say = Wording(
        to.person.language or issuer.person.language, issuer.person.country in ("CH", "LI"), document.currency
    )
    kind = say("credit_note" if document.credits else "invoice")
    title = f"{kind} {document.number}" if document.number else f"{kind} · {say('preview')}"
    is_payable = bool(document.number) and document.figures.total > 0
    has_qr_bill = is_payable and takes_qr_bill(document, issuer)

    file = io.BytesIO()
    canvas = Canvas(file, pagesize=A4, initialFontName=REGULAR, lang=say.language)  # type: ignore[arg-type]
    canvas.setTitle(title)
    canvas.setAuthor(issuer.person.name)
    canvas.setCreator("Allmend")
    # Salts the file's hash, which the book keeps after an erasure.
    canvas.setKeywords(secrets.token_hex(16))
    _place(canvas, _sender(issuer, say), _MARGIN, A4[1] - 15 * mm, 90 * mm, 32 * mm)
    _place(canvas, [_facts(document, to, say)], _MARGIN, A4[1] - 50 * mm, 95 * mm, 30 * mm)
    _place(canvas, [_text(line) for line in _postal(to.person, issuer)], 122 * mm, A4[1] - 50 * mm, 70 * mm, 30 * mm)
    body = [_text(title, _TITLE), _table(document.figures, say), *_remarks(document, to, issuer, say)]
    if is_payable and not has_qr_bill:
        body += _transfer(document, issuer, say)
    _place(canvas, body, _MARGIN, _BODY_TOP, _WIDTH, _BODY_TOP - _MARGIN)
    if has_qr_bill:
        height = sum(part.wrap(_WIDTH, _BODY_TOP)[1] + part.getSpaceAfter() for part in body)
        if _BODY_TOP - height < QR_BILL_HEIGHT + 2 * mm:
            canvas.showPage()
            _place(canvas, [_text(title, _TITLE)], _MARGIN, A4[1] - 15 * mm, _WIDTH, 20 * mm)
        draw_qr_bill(canvas, document, issuer, to.person, say.language, title)
    canvas.save()
    return file.getvalue()


def _text(text: str, style: ParagraphStyle = _TEXT) -> Paragraph:
    """A paragraph takes markup, so all text goes through here."""
    # It would break a line at a narrow space, in the middle of an amount.
    return Paragraph(escape(printable(text)).replace("\N{NARROW NO-BREAK SPACE}", "\N{NO-BREAK SPACE}"), style)


def _place(canvas: Canvas, parts: list[Flowable], left: float, top: float, width: float, height: float) -> None:
    """Shrinks what would not fit."""
    frame = Frame(left, top - height, width, height, 0, 0, 0, 0)
    frame.addFromList([KeepInFrame(width, height, parts, mode="shrink", fakeWidth=False)], canvas)


def _postal(person: Person, issuer: Issuer) -> list[str]:
    country = person.country if person.country != issuer.person.country else ""
    street = [person.street, person.house_number][:: -1 if (person.country or issuer.person.country) == "FR" else 1]
    lines = [person.name, " ".join(street), f"{person.postcode} {person.town}", country]
    return [line.strip() for line in lines if line.strip()]


def _sender(issuer: Issuer, say: Wording) -> list[Flowable]:
    name, *lines = _postal(issuer.person, issuer)
    lines += [issuer.person.email, issuer.vat_id and f"{say('vat_id')} {issuer.vat_id}"]
    return [_text(name, _STRONG), *(_text(line, _SMALL) for line in lines if line)]


def _facts(document: Document, to: Addressee, say: Wording) -> Table:
    figures = document.figures
    facts = {
        "date": say.date(document.date),
        "period": f"{say.date(figures.first_day)} \N{EN DASH} {say.date(figures.end_day - 1)}",
        "meter": to.meter,
        "member": str(to.member or ""),
        "credits": document.credits,
    }
    return _pairs([(say(key), value) for key, value in facts.items() if value], 27 * mm, 68 * mm)


def _pairs(pairs: list[tuple[str, str]], *widths: float) -> Table:
    label = ParagraphStyle("label", _SMALL, fontSize=_TEXT.fontSize - 1, leading=_TEXT.leading)
    rows = [
        [_text(key, label), _text(value, ParagraphStyle("value", label, textColor=_TEXT.textColor))]
        for key, value in pairs
    ]
    tight = [(f"{side}PADDING", (0, 0), (-1, -1), 0) for side in ("TOP", "BOTTOM", "LEFT", "RIGHT")]
    return Table(rows, colWidths=widths, style=[*_FLUSH, *tight], hAlign="LEFT")


def _table(figures: Figures, say: Wording) -> Table:
    def cells(line: Line) -> list[str]:
        energy = "" if line.wh is None else say.number(Decimal(line.wh).scaleb(-3))
        price = "" if line.price is None else "Ø " * line.is_mean + say.number(round(per_kwh(line.price), 5))
        return [say(line.key), energy, price, "" if line.cents is None else say.number(money(line.cents))]

    has_energy = any(line.wh is not None for line in figures.lines)
    rows = [
        ["", *(["kWh", f"{say.currency}/kWh"] if has_energy else ["", ""]), say.currency],
        *map(cells, figures.lines),
    ]
    total, parts = len(rows), [row for row, line in enumerate(figures.lines, 1) if line.cents is None]
    rows.append([say("total"), "", "", say.number(money(figures.total))])
    if figures.vat_rates:
        rates = " / ".join(f"{say.number(Decimal(rate).scaleb(-4).normalize())}%" for rate in figures.vat_rates)
        rows.append(
            [say("vat", rates=rates, base=say.amount(figures.vat_base)), "", "", say.number(money(figures.vat))]
        )
    style: list[Any] = [
        ("FONT", (0, 0), (-1, -1), REGULAR, _TEXT.fontSize),
        ("FONT", (0, total), (-1, total), BOLD, _TEXT.fontSize + 1),
        ("ALIGN", (1, 0), (-1, -1), "RIGHT"),
        ("TOPPADDING", (0, 0), (-1, -1), 2),
        ("BOTTOMPADDING", (0, 0), (-1, -1), 2),
        ("LINEBELOW", (0, 0), (-1, 0), 0.5, _RULE),
        ("LINEABOVE", (0, total), (-1, total), 0.75, _TEXT.textColor),
        *(("TEXTCOLOR", (0, row), (-1, row), _GREY) for row in (0, *parts, *range(total + 1, len(rows)))),
        *(("LEFTPADDING", (0, row), (0, row), 4 * mm) for row in parts),
    ]
    return Table(rows, colWidths=[_WIDTH - 84 * mm, 28 * mm, 30 * mm, 26 * mm], style=[*_FLUSH, *style])


def _remarks(document: Document, to: Addressee, issuer: Issuer, say: Wording) -> list[Flowable]:
    figures = document.figures
    parts: list[Flowable] = [Spacer(0, 3 * mm)]
    if figures.total > 0:
        parts.append(_text(say("due", date=say.date(document.date + issuer.payment_days)), _STRONG))
    elif figures.total < 0 and not document.credits:
        parts.append(_text(say("in_favour", amount=say.amount(-figures.total)), _STRONG))
    if document.credits:
        return [*parts, _text(f"{say('reason')}: {to.reason}")]
    if figures.saving is not None and figures.grid_amount is not None:
        amounts = {"difference": say.amount(abs(figures.saving)), "alone": say.amount(figures.grid_amount)}
        parts.append(_text(say("saved" if figures.saving >= 0 else "lost", **amounts)))
    counts = {name: getattr(figures, name) for name in ("unbilled_days", "gaps", "partial", "estimated")}
    quality = " ".join(say(key, count=say.number(Decimal(count))) for key, count in counts.items() if count)
    if quality or figures.is_metered:
        parts.append(_text(quality or say("complete")))
    if any(line.is_mean and line.price is not None for line in figures.lines):
        parts.append(_text(say("mean"), _SMALL))
    return parts + (_proof(to.proof, figures, issuer, say) if to.proof else [])


def _proof(proof: Proof, figures: Figures, issuer: Issuer, say: Wording) -> list[Flowable]:
    where = {"heights": ", ".join(map(str, proof.heights)), "source": issuer.record_url or issuer.person.name}
    if not figures.is_metered:
        how = f"{say('booked')} {say('on_chain', **where)}"
    elif figures.escrow_end_day:
        last_day = say.date(min(figures.escrow_end_day, figures.end_day) - 1)
        rest = [say("proved_rest")] if figures.escrow_end_day < figures.end_day else []
        how = " ".join([say("from_escrow", date=last_day), *rest, say("on_chain", **where)])
    else:
        how = say("proof", **where)
    command = ParagraphStyle("command", _SMALL, textColor=_TEXT.textColor, leftIndent=4 * mm)
    return [
        Spacer(0, 2 * mm),
        _text(how, _SMALL),
        _text(f"allmend invoice proof record {proof.address}", command),
        _text(f"{say('genesis')} {proof.genesis_hash}", _SMALL),
    ]


def _transfer(document: Document, issuer: Issuer, say: Wording) -> list[Flowable]:
    is_sepa = document.currency == "EUR"
    details = [
        (say("payee"), issuer.person.name),
        ("IBAN", in_fours(issuer.iban)),
        ("BIC", issuer.bic),
        (say("amount"), say.amount(document.figures.total)),
        (say("reference"), in_fours(issuer.reference(document.number))),
    ]
    heading = _text(say("sepa" if is_sepa else "transfer"), _STRONG)
    left = [heading, Spacer(0, 2 * mm), _pairs([pair for pair in details if pair[1]], 27 * mm, 95 * mm)]
    style: list[Any] = [*_FLUSH, ("LINEABOVE", (0, 0), (-1, 0), 0.5, _RULE), ("TOPPADDING", (0, 0), (-1, 0), 4 * mm)]
    code = sepa_code(document, issuer) if is_sepa else ""
    return [Spacer(0, 10 * mm), Table([[left, code]], colWidths=[_WIDTH - 38 * mm, 38 * mm], style=style)]
