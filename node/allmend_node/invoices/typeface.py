"""Liberation Sans: one of the faces that a QR-bill allows, with Latin, Greek and Cyrillic."""

from pathlib import Path
from unicodedata import normalize

from reportlab.pdfbase.pdfmetrics import registerFont
from reportlab.pdfbase.ttfonts import TTFont

from allmend_chain.errors import InputError
from allmend_node.readings.notes import quoted

REGULAR, BOLD = "LiberationSans-Regular", "LiberationSans-Bold"
_FONTS = [TTFont(name, Path(__file__).with_name("fonts") / f"{name}.ttf") for name in (REGULAR, BOLD)]
for _font in _FONTS:
    registerFont(_font)


def printable(text: str) -> str:
    """Refuses a text that would come out as empty boxes."""
    text = normalize("NFC", text)
    for sign in text:
        if ord(sign) not in _FONTS[0].face.charToGlyph:
            raise InputError(f"an invoice cannot print the {sign!r} in {quoted(text)}: write it in Latin letters")
    return text
