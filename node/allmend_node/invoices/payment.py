"""The payment part at the foot of an invoice: a Swiss QR-bill, or the details of a transfer."""

import io
import re
from unicodedata import normalize
from xml.etree.ElementTree import Element, fromstring

from qrbill import QRBill
from qrbill.bill import BILL_HEIGHT, MM_TO_UU
from reportlab.graphics import renderPDF
from reportlab.graphics.barcode.qr import QrCodeWidget
from reportlab.graphics.shapes import Drawing
from reportlab.graphics.svgpath import SvgPath
from reportlab.lib.colors import black
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from allmend_chain.errors import InputError
from allmend_node.billing.members import Person
from allmend_node.billing.rows import money
from allmend_node.invoices.documents import Document
from allmend_node.invoices.issuer import Issuer
from allmend_node.invoices.typeface import BOLD, REGULAR

QR_BILL_HEIGHT = BILL_HEIGHT * mm
# What the Swiss payment standard lets into the code.
_PERMITTED = re.compile("[\x20-\x7e\xa0-\u017f\u0218-\u021b\u20ac]*")
_QR_ADDRESS = {"name": 70, "street": 70, "house_num": 16, "pcode": 16, "city": 35}


def takes_qr_bill(document: Document, issuer: Issuer) -> bool:
    return issuer.is_swiss and document.currency in QRBill.allowed_currencies


def draw_qr_bill(canvas: Canvas, document: Document, issuer: Issuer, debtor: Person, language: str, title: str) -> None:
    creditor = _qr_address(issuer.person, issuer)
    if creditor is None:
        raise InputError("a QR-bill needs the issuer's address in Latin letters, with a town of at most 35")
    svg = io.StringIO()
    try:
        QRBill(
            account=issuer.iban,
            creditor=creditor,
            # Left open, for the payer to fill in, where the address is incomplete or does not fit.
            debtor=_qr_address(debtor, issuer),
            amount=money(document.figures.payable),
            currency=document.currency,
            reference_number=issuer.reference(document.number),
            additional_information=_plain(title),
            language=language,
        ).as_svg(svg)
    except ValueError as error:
        raise InputError(f"no QR-bill for {debtor.name}: {error}") from None
    canvas.saveState()
    canvas.translate(0, QR_BILL_HEIGHT)
    canvas.scale(mm / MM_TO_UU, -mm / MM_TO_UU)
    for group in fromstring(svg.getvalue()).findall("{*}g"):
        _draw(canvas, group)
    canvas.restoreState()


def sepa_code(document: Document, issuer: Issuer) -> Drawing:
    """The European Payments Council's QR code for a credit transfer."""
    fields = ["BCD", "002", "1", "SCT", issuer.bic, issuer.person.name, issuer.iban]
    fields += [f"EUR{money(document.figures.payable)}", "", issuer.reference(document.number)]
    return qr_code("\n".join(fields), 34 * mm)


def qr_code(text: str, size: float) -> Drawing:
    drawing = Drawing(size, size)
    drawing.add(QrCodeWidget(text, barLevel="M", barWidth=size, barHeight=size))
    return drawing


def _qr_address(person: Person, issuer: Issuer) -> dict[str, str] | None:
    texts = map(_plain, (person.name, person.street, person.house_number, person.postcode, person.town))
    address = dict(zip(_QR_ADDRESS, texts, strict=True))
    fits = all(len(text) <= _QR_ADDRESS[key] and _PERMITTED.fullmatch(text) for key, text in address.items())
    return (
        address | {"country": person.country or issuer.person.country}
        if fits and person.postcode and person.town
        else None
    )


def _plain(text: str) -> str:
    return normalize("NFC", text).replace("\N{RIGHT SINGLE QUOTATION MARK}", "'").replace("\N{EN DASH}", "-")


def _draw(canvas: Canvas, element: Element) -> None:
    """The few parts of SVG that qrbill uses, with y pointing down."""
    tag = element.tag.rpartition("}")[2]

    def length(name: str, default: str = "0") -> float:
        text = element.get(name, default)
        return float(text.removesuffix("mm")) * (MM_TO_UU if text.endswith("mm") else 1)

    canvas.saveState()
    for name, arguments in re.findall(r"(translate|scale|rotate)\(([^)]*)\)", element.get("transform", "")):
        numbers = _numbers(arguments)
        getattr(canvas, name)(*(numbers * 2 if name == "scale" and len(numbers) == 1 else numbers))
    fill, stroke = element.get("fill", "black"), element.get("stroke", "none")
    canvas.setFillGray(fill == "white")
    canvas.setStrokeGray(stroke == "white")
    canvas.setLineWidth(length("stroke-width", "1"))
    canvas.setDash(_numbers(element.get("stroke-dasharray", "")))
    if tag == "g":
        for child in element:
            _draw(canvas, child)
    elif tag == "text":
        canvas.translate(length("x"), length("y"))
        canvas.scale(1, -1)
        canvas.setFont(BOLD if element.get("font-weight") == "bold" else REGULAR, length("font-size"))
        (canvas.drawRightString if element.get("text-anchor") == "end" else canvas.drawString)(0, 0, element.text or "")
    elif tag == "line":
        canvas.line(length("x1"), length("y1"), length("x2"), length("y2"))
    elif tag == "rect":
        canvas.rect(length("x"), length("y"), length("width"), length("height"), stroke=0, fill=1)
    elif tag == "polygon":
        outline, points = canvas.beginPath(), _numbers(element.get("points", ""))
        outline.moveTo(*points[:2])
        for x, y in zip(points[2::2], points[3::2], strict=True):
            outline.lineTo(x, y)
        outline.close()
        canvas.drawPath(outline, stroke=int(stroke != "none"), fill=int(fill != "none"))
    elif tag == "path":
        renderPDF.draw(Drawing(1, 1, SvgPath(element.get("d", ""), fillColor=black, strokeColor=None)), canvas, 0, 0)
    else:
        raise InputError(f"this version of qrbill draws an SVG {tag}, which Allmend cannot: install qrbill 1.2")
    canvas.restoreState()


def _numbers(text: str) -> list[float]:
    return [float(number) for number in text.replace(",", " ").split()]
