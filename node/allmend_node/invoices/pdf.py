"""Lays out an invoice or a credit note on A4, for a window envelope."""

import io
import secrets
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from html import escape
from typing import Any

from reportlab.lib.colors import HexColor
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Flowable, Frame, KeepInFrame, Paragraph, Spacer, Table

from allmend_node.billing.bill_links import bill_link
from allmend_node.billing.members import Person
from allmend_node.billing.rows import money, per_kwh
from allmend_node.invoices.chart import chart
from allmend_node.invoices.documents import Addressee, Document, Figures, Line, Proof, Supply
from allmend_node.invoices.issuer import Issuer, in_fours
from allmend_node.invoices.payment import QR_BILL_HEIGHT, draw_qr_bill, qr_code, sepa_code, takes_qr_bill
from allmend_node.invoices.typeface import BOLD, REGULAR, printable
from allmend_node.invoices.wording import Wording, is_debited, kind_of, payment_sentence, wording_of

_MARGIN, _WIDTH = 20 * mm, 170 * mm
_BODY_TOP = A4[1] - 82 * mm
_LEAST_SCALE = 0.85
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
    to, figures, say = document.addressee, document.figures, wording_of(document, issuer)
    assert to is not None
    kind = kind_of(document, say)
    title = f"{kind} {document.number}" if document.number else f"{kind} · {say('preview')}"
    body = [_text(title, _TITLE), _table(figures, to, say), Spacer(0, 3 * mm), *_remarks(document, to, issuer, say)]
    if drawing := chart(figures, to.usage, say, _WIDTH):
        body += [Spacer(0, 3 * mm), drawing]
    for text in filter(None, (issuer.texts.get(say.language) or issuer.texts.get(""), to.terms.note)):
        body += [Spacer(0, 3 * mm), *(_text(line or "\N{NO-BREAK SPACE}") for line in text.splitlines())]
    for place, supply in enumerate(() if document.credits else to.supplied(figures)):
        keys = {line.key for line in figures.lines if line.supply == place}
        if supply.proof and keys:
            body += _proof(supply.proof, supply, keys == {"correction"}, issuer, say)
    is_payable = bool(document.number) and figures.payable > 0 and not is_debited(document, to)
    return _render(document, issuer, title, body, is_payable)


def render_letter(document: Document, issuer: Issuer, title: str, paragraphs: Sequence[str]) -> bytes:
    """A few words under a document's head, with its payment part."""
    body = [part for text in paragraphs for part in (Spacer(0, 3 * mm), _text(text))]
    return _render(document, issuer, title, [_text(title, _TITLE), *body], is_payable=True)


def _render(document: Document, issuer: Issuer, title: str, body: list[Flowable], is_payable: bool) -> bytes:
    to, say = document.addressee, wording_of(document, issuer)
    assert to is not None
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
    if issuer.logo:
        logo, box = ImageReader(io.BytesIO(issuer.logo)), (135 * mm, A4[1] - 35 * mm, 55 * mm, 20 * mm)
        canvas.drawImage(logo, *box, mask="auto", preserveAspectRatio=True, anchor="ne")
    if is_payable and not has_qr_bill:
        body += _transfer(document, issuer, say)
    _lay_out(canvas, body, title, QR_BILL_HEIGHT + 2 * mm if has_qr_bill else _MARGIN)
    if has_qr_bill:
        draw_qr_bill(canvas, document, issuer, to.person, say.language, title)
    canvas.save()
    return file.getvalue()


def _lay_out(canvas: Canvas, parts: Sequence[Flowable], title: str, foot: float) -> None:
    """Leaves `foot` free on the last page. What nearly fits on one page is set a little smaller."""
    height = sum(part.wrap(_WIDTH, A4[1])[1] + part.getSpaceAfter() for part in parts)
    scale = (_BODY_TOP - foot) / height
    if _LEAST_SCALE <= scale < 1:
        canvas.saveState()
        canvas.translate(_MARGIN, _BODY_TOP)
        canvas.scale(scale, scale)
        top = 0.0
        for part in parts:
            top -= part.wrap(_WIDTH, A4[1])[1]
            part.drawOn(canvas, 0, top)
            top -= part.getSpaceAfter()
        canvas.restoreState()
    elif _flow(canvas, parts, title) < foot:
        _turn_page(canvas, title)


def _flow(canvas: Canvas, parts: Sequence[Flowable], title: str) -> float:
    """Over as many pages as it takes. Returns the height that is left on the last."""
    top, waiting = _BODY_TOP, list(parts)
    while waiting:
        part, room = waiting.pop(0), top - _MARGIN
        height = part.wrap(_WIDTH, room)[1]
        if height > room:
            pieces = part.split(_WIDTH, room)
            if len(pieces) < 2:
                top = _turn_page(canvas, title)
            waiting[:0] = pieces if len(pieces) > 1 else [part]
            continue
        part.drawOn(canvas, _MARGIN, top - height)
        top -= height + part.getSpaceAfter()
    return top


def _turn_page(canvas: Canvas, title: str) -> float:
    canvas.showPage()
    _place(canvas, [_text(title, _TITLE)], _MARGIN, A4[1] - 15 * mm, _WIDTH, 20 * mm)
    return A4[1] - 28 * mm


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
        "meter": to.meter if len(to.supplies) < 2 or document.credits else "",
        "member": str(to.member or ""),
        "credits": document.credits,
        "your_vat_id": to.terms.vat_id,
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


def _percent(millionths: int, say: Wording) -> str:
    return f"{say.number(Decimal(millionths).scaleb(-4).normalize())}%"


def _heading(supply: Supply, figures: Figures, say: Wording) -> str:
    parts, share = [f"{say('meter')} {supply.meter}"], Fraction(supply.share)
    if supply.days != range(figures.first_day, figures.end_day):
        parts.append(f"{say.date(supply.first_day)} \N{EN DASH} {say.date(supply.end_day - 1)}")
    if share != 1:
        millionths = share * 10**6
        parts.append(say("share", share=_percent(int(millionths), say) if millionths.denominator == 1 else share))
    return " · ".join(parts)


def _label(line: Line, texts: Iterator[str], figures: Figures, say: Wording) -> str:
    if line.key == "producer_vat":
        return say(line.key, rate=_percent(line.vat_rate, say), base=say.amount(-figures.vat_base))
    name = next(texts, "") if line.key == "charge" else ""
    return " · ".join(filter(None, (name or say(line.key), line.band, line.part)))


def _table(figures: Figures, to: Addressee, say: Wording) -> Table:
    has_energy = any(line.wh is not None for line in figures.lines)
    has_rates = not figures.is_payout and len({line.vat_rate for line in figures.lines if line.key != "rounding"}) > 1
    units = ["kWh", f"{say.currency}/kWh"] if has_energy else ["", ""]
    rows: list[list[Any]] = [["", *units, say("vat_rate") if has_rates else "", say.currency]]
    style: list[Any] = [
        ("FONT", (0, 0), (-1, -1), REGULAR, _TEXT.fontSize),
        ("ALIGN", (1, 0), (-1, -1), "RIGHT"),
        ("TOPPADDING", (0, 0), (-1, -1), 1),
        ("BOTTOMPADDING", (0, 0), (-1, -1), 1),
        ("LINEBELOW", (0, 0), (-1, 0), 0.5, _RULE),
        ("TEXTCOLOR", (0, 0), (-1, 0), _GREY),
    ]

    def add(label: str, cents: int | None, look: ParagraphStyle = _TEXT, details: Sequence[str] = ("", "", "")) -> None:
        # On a producer's credit note, what the producer gets is positive.
        amount = "" if cents is None else say.number(money(-cents if figures.is_payout else cents))
        span = (0, len(rows)), (-1, len(rows))
        style.extend([("FONT", *span, look.fontName, look.fontSize), ("TEXTCOLOR", *span, look.textColor)])
        if look is _STRONG and cents is not None:
            style.append(("LINEABOVE", *span, 0.75, look.textColor))
        if not any(details[:2]):
            style.append(("SPAN", span[0], (2, len(rows))))
        rows.append([_text(label, look), *details, amount])

    supplies = to.supplied(figures)
    for place, supply in enumerate(supplies):
        lines, texts = [line for line in figures.lines if line.supply == place], iter(supply.texts)
        if lines and not to.reason and (len(supplies) > 1 or supply.share != "1"):
            add(_heading(supply, figures, say), None, _STRONG)
        for line in lines:
            energy = "" if line.wh is None else say.number(Decimal(line.wh).scaleb(-3))
            price = "" if line.price is None else "Ø " * line.is_mean + say.number(round(per_kwh(line.price), 5))
            percent = _percent(line.vat_rate, say) if has_rates and line.vat_rate else ""
            look = _SMALL if line.cents is None else _TEXT
            add(_label(line, texts, figures, say), line.cents, look, (energy, price, percent))
    add(say("total"), figures.total, _STRONG)
    for rate, base, vat in () if figures.is_payout else figures.subtotals:
        add(say("vat", rates=_percent(rate, say), base=say.amount(base)), vat, _SMALL)
    if figures.vat_rates and not figures.subtotals:
        rates = " / ".join(_percent(rate, say) for rate in figures.vat_rates)
        add(say("vat", rates=rates, base=say.amount(figures.vat_base)), figures.vat, _SMALL)
    if figures.advances:
        add(say("advances"), -figures.advances)
        add(say("balance"), figures.payable, _STRONG)
    widths = [24 * mm, 22 * mm, (16 if has_rates else 5) * mm, 22 * mm]
    widths.insert(0, _WIDTH - sum(widths))
    return Table(rows, colWidths=widths, style=[*_FLUSH, *style], repeatRows=1)


def _remarks(document: Document, to: Addressee, issuer: Issuer, say: Wording) -> list[Flowable]:
    figures, status = document.figures, to.terms.vat_status
    parts: list[Flowable] = [_text(payment_sentence(document, to, issuer, say), _STRONG)]
    if figures.reverse_vat:
        amount = say.amount(figures.reverse_vat)
        parts.append(_text(say("reverse_charge", rate=_percent(to.terms.vat_rate, say), amount=amount)))
    elif figures.is_payout and status in ("none", "flat-rate"):
        parts.append(_text(say("untaxed" if status == "none" else "flat_rate")))
    if document.credits:
        return [*parts, _text(f"{say('reason')}: {to.reason}")]
    if figures.is_exempt and not figures.is_payout:
        parts.append(_text(say("exempt")))
    if figures.shared_only and not figures.is_payout:
        parts.append(_text(say("shared_only")))
    if figures.saving is not None and figures.grid_amount is not None:
        amounts = {"difference": say.amount(abs(figures.saving)), "alone": say.amount(figures.grid_amount)}
        # What it would have come to can be held against the total only where this document has it all.
        scope = "_in_all" if figures.is_part or figures.shared_only else ""
        parts.append(_text(say(("saved" if figures.saving >= 0 else "lost") + scope, **amounts)))
    counts = {name: getattr(figures, name) for name in ("unbilled_days", "gaps", "partial", "estimated")}
    quality = " ".join(say(key, count=say.number(Decimal(count))) for key, count in counts.items() if count)
    if quality or figures.is_metered:
        parts.append(_text(quality or say("complete")))
    if any(line.is_mean and line.price is not None for line in figures.lines):
        parts.append(_text(say("mean"), _SMALL))
    if any(line.key == "peak" for line in figures.lines):
        parts.append(_text(say("peak_key"), _SMALL))
    return parts


def _proof(proof: Proof, supply: Supply, is_booked: bool, issuer: Issuer, say: Wording) -> list[Flowable]:
    if is_booked:
        how = [say("booked")]
    elif supply.escrow_end_day:
        how = [say("from_escrow", date=say.date(min(supply.escrow_end_day, supply.end_day) - 1))]
        how += [say("proved_rest")] if supply.escrow_end_day < supply.end_day else []
    else:
        how = [say("proof_from_files" if proof.from_files else "proof")]
    parts = [_text(f"{say('meter')} {supply.meter}: {' '.join(how)}", _SMALL)]
    if not issuer.pages_url:
        source = issuer.record_url or issuer.person.name
        return [Spacer(0, 3 * mm), *parts, _text(say("on_chain", source=source, address=proof.address), _SMALL)]
    link = bill_link(issuer.pages_url, proof.address, supply.end_day - 1)
    parts += [_text(say("verify"), _SMALL), _text(link.removeprefix("https://"))]
    style: list[Any] = [*_FLUSH, ("VALIGN", (0, 0), (-1, -1), "MIDDLE"), ("BOTTOMPADDING", (0, 0), (-1, -1), 0)]
    return [Table([[parts, qr_code(link, 22 * mm)]], colWidths=[_WIDTH - 25 * mm, 25 * mm], style=style)]


def _transfer(document: Document, issuer: Issuer, say: Wording) -> list[Flowable]:
    is_sepa = document.currency == "EUR"
    details = [
        (say("payee"), issuer.person.name),
        ("IBAN", in_fours(issuer.iban)),
        ("BIC", issuer.bic),
        (say("amount"), say.amount(document.figures.payable)),
        (say("reference"), in_fours(issuer.reference(document.number))),
    ]
    heading = _text(say("sepa" if is_sepa else "transfer"), _STRONG)
    left = [heading, Spacer(0, 2 * mm), _pairs([pair for pair in details if pair[1]], 27 * mm, 95 * mm)]
    style: list[Any] = [*_FLUSH, ("LINEABOVE", (0, 0), (-1, 0), 0.5, _RULE), ("TOPPADDING", (0, 0), (-1, 0), 4 * mm)]
    code = sepa_code(document, issuer) if is_sepa else ""
    return [Spacer(0, 6 * mm), Table([[left, code]], colWidths=[_WIDTH - 38 * mm, 38 * mm], style=style)]
