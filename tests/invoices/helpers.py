import json

import zxingcpp
from pypdfium2 import PdfDocument

from allmend_node.cli import main
from allmend_node.readings.tidy import tidy_csv
from tests.billing.helpers import FLAT, curve

ISSUER = """name = "Example community"
street = "Dorfstrasse"
house_number = "1"
postcode = "8400"
town = "Winterthur"
country = "CH"
iban = "CH44 3199 9123 0008 8901 2"
vat_id = "CHE-123.456.789 MWST"
"""
MEMBERS = """meter,name,street,house_number,postcode,town,language,from,to
a,Łąka <b>&amp; Ş,Rue du Lac,12a,1003,Lausanne,,,
b,=1+1,,,,,,,
roof,Roof owner,,,,,,,
"""
# Over two days a uses 576 kWh and b 192; the roof's 192 are a quarter of that.
READINGS = {"a": [(3000, 0)] * 192, "b": [(1000, 0)] * 192, "roof": [(0, 1000)] * 192}


class Office:
    """A folder with the files of a run, and the command run in this process."""

    def __init__(self, folder, capsys):
        self.folder, self.book, self._capsys = folder, folder / "book", capsys
        self.write(issuer=ISSUER, members=MEMBERS, tariff=FLAT)
        self.set_readings(READINGS)

    def write(self, **files):
        for name, text in files.items():
            (self.folder / name).write_text(text)

    def set_readings(self, meters, mark_estimates=False):
        self.write(
            readings="".join(
                tidy_csv({name: curve(each) for name, each in meters.items()}, "Europe/Zurich", mark_estimates)
            )
        )

    def __call__(self, action, *arguments, expect=0):
        """The result, or the error's line."""
        if action in ("preview", "issue"):
            files = [f"--{name}={self.folder / name}" for name in ("issuer", "members", "tariff")]
            arguments = (self.folder / "readings", *files, "--date=2025-07-01", *arguments)
        code = main(["invoice", action, *map(str, arguments), f"--book={self.book}", "--json"])
        out, self.notes = self._capsys.readouterr()
        assert code == expect, self.notes
        return self.notes.splitlines()[-1] if expect else json.loads(out)


def codes(path):
    found = (
        zxingcpp.read_barcodes(page.render(scale=2.5, grayscale=True).to_pil(), zxingcpp.QRCode)
        for page in PdfDocument(path)
    )
    return [code.text.splitlines() for page in found for code in page]


def pdf_text(path):
    return " ".join(" ".join(page.get_textpage().get_text_range() for page in PdfDocument(path)).split())
