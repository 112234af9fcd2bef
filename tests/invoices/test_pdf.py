"""What a member, and their bank's app, read on the rendered page."""

from string import Formatter

import pytest
import zxingcpp
from pypdfium2 import PdfDocument
from stdnum import iso11649

from allmend_node.invoices.wording import TEXTS
from tests.billing.helpers import FLAT, GRID
from tests.invoices.helpers import ISSUER, pdf_text

pytestmark = pytest.mark.e2e


def issued(office, meter="a"):
    office("issue", f"--only={meter}")
    return office.book / "run-00001/2025-00001.pdf"


def codes(path):
    found = (
        zxingcpp.read_barcodes(page.render(scale=2.5, grayscale=True).to_pil(), zxingcpp.QRCode)
        for page in PdfDocument(path)
    )
    return [code.text.splitlines() for page in found for code in page]


def test_the_qr_bill_scans(office):
    path = issued(office)
    [fields] = codes(path)
    assert fields[:6] == ["SPC", "0200", "1", "CH4431999123000889012", "S", "Example community"]
    assert fields[18:27] == ["113.76", "CHF", "S", "Łąka <b>&amp; Ş", "Rue du Lac", "12a", "1003", "Lausanne", "CH"]
    assert (fields[27], fields[28][17:26]) == ("QRR", "202500001")
    text = pdf_text(path)
    assert (
        "Energy from the community 144.000 0.16000 23.04 Energy from the grid 432.000 0.21000 90.72 Total 113.76"
        in text
    )
    assert text.count("Łąka <b>&amp; Ş") == 3
    assert "You saved CHF 7.20" in text and "pay by 2025-07-31" in text and "no gaps, no estimates" in text


def test_a_plain_iban_and_a_member_without_an_address(office):
    office.write(issuer=ISSUER.replace("CH44 3199 9123 0008 8901 2", "ch93 0076 2011 6238 5295 7"))
    [fields] = codes(issued(office, "b"))
    assert fields[20:28] == [""] * 7 + ["SCOR"] and iso11649.is_valid(fields[28])


def test_sepa(office):
    issuer = ISSUER.replace("CH44 3199 9123 0008 8901 2", "DE89 3704 0044 0532 0130 00").replace('"CH"', '"DE"')
    office.write(issuer=issuer.replace("Example", "Grüne") + 'language = "de"', tariff='currency = "EUR"\n' + FLAT)
    path = issued(office)
    [fields] = codes(path)
    assert fields[:8] == ["BCD", "002", "1", "SCT", "", "Grüne community", "DE89370400440532013000", "EUR113.76"]
    assert iso11649.is_valid(fields[9])
    assert "IBAN DE89 3704 0044 0532 0130 00 Betrag EUR 113,76" in pdf_text(path)


@pytest.mark.parametrize(
    ("language", "words"), [("de", "Zahlteil"), ("fr", "Énergie du réseau"), ("it", "Ha risparmiato")]
)
def test_languages(office, language, words):
    office.write(members=f"meter;name;language\na;A;{language}\nb;B;\nroof;C;")
    assert words in pdf_text(issued(office))


def test_every_text_has_four_languages_with_the_same_blanks():
    for key, texts in TEXTS.items():
        blanks = [{name for _, name, _, _ in Formatter().parse(text) if name} for text in texts]
        assert blanks == [blanks[0]] * 4, key


def test_a_producer_gets_nothing_to_pay(office):
    path = issued(office, "roof")
    assert "Fed into the community 192.000 0.09000 -17.28" in (text := pdf_text(path))
    assert "CHF 17.28 is in your favour" in text and not codes(path)


def test_a_long_invoice_moves_its_qr_bill_to_a_second_page(office):
    office.set_readings(
        {meter: [(None, None), (5, None)] + [(3001, 7, True)] * 94 for meter in ("a", "b", "roof")}, True
    )
    office.write(
        issuer=ISSUER + 'language = "de"',
        tariff=GRID + "power = 0.01\nmonthly_fee = 3\nvat_percent = 8.1\nbest_accounting = true\n"
        "[tariff.duration_of_use]\nprice = 0.01\nbase_watts = 100\n[tariff.rebate]\nprice = 1\n"
        "[tariff.surplus]\nreturned_percent = 50",
    )
    [document] = office("issue", "--only=a", "--allow-gaps")["documents"]
    path = office.book / "run-00001/2025-00001.pdf"
    assert len(PdfDocument(path)) == 2 and codes(path)[0][18] == document["total"] == document["grid_amount"]
    assert all(
        words in pdf_text(path)
        for words in (
            "Bestabrechnung",
            "Leistungsgrenzen",
            "MWST von 8.1%",
            "geschätztem Wert: 94",
            "Gemeinschaft 27.39",
        )
    )


def test_thousands_are_set_apart_as_on_the_pages(office):
    office.write(issuer=ISSUER + 'language = "de"', tariff=FLAT + "monthly_fee = 30000\n")
    text = pdf_text(issued(office))
    assert "Total 2 113.76" in text and "Das sind CHF 1 992.80 mehr" in text
