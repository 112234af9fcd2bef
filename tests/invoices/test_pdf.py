"""What a member, and their bank's app, read on the rendered page."""

from string import Formatter

import pytest
from PIL import Image
from pypdfium2 import PdfDocument
from pypdfium2.raw import FPDF_PAGEOBJ_IMAGE
from stdnum import iso11649

from allmend_node.invoices.wording import TEXTS
from tests.billing.helpers import FLAT, GRID
from tests.invoices.helpers import ISSUER, codes, pdf_text

pytestmark = pytest.mark.e2e


def issued(office, meter="a"):
    office("issue", f"--only={meter}")
    return office.book / "run-00001/2025-00001.pdf"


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


@pytest.mark.parametrize(("text_lines", "pages"), [(0, 1), (8, 2), (80, 3)])
def test_a_long_invoice_moves_its_qr_bill_to_the_last_page(office, text_lines, pages):
    office.set_readings(
        {meter: [(None, None), (5, None)] + [(3001, 7, True)] * 94 for meter in ("a", "b", "roof")}, True
    )
    office.write(
        issuer=ISSUER + 'language = "de"',
        tariff=GRID + "power = 0.01\nmonthly_fee = 3\nvat_percent = 8.1\nbest_accounting = true\n"
        "[tariff.duration_of_use]\nprice = 0.01\nbase_watts = 100\n[tariff.rebate]\nprice = 1\n"
        "[tariff.surplus]\nreturned_percent = 50",
    )
    [document] = office("issue", "--only=a", "--allow-gaps", "--text", "More\n" * text_lines)["documents"]
    path = office.book / "run-00001/2025-00001.pdf"
    assert len(PdfDocument(path)) == pages and pdf_text(path).count("More") == text_lines
    assert codes(path)[0][18] == document["total"] == document["grid_amount"]
    assert all(
        words in pdf_text(path)
        for words in (
            "Bestabrechnung",
            "Leistungsgrenzen",
            "MWST von 8.1%",
            "geschätztem Wert: 94",
            "Gemeinschaft 8.1% 27.39",
        )
    )


def test_thousands_are_set_apart_as_on_the_pages(office):
    office.write(issuer=ISSUER + 'language = "de"', tariff=FLAT + "monthly_fee = 30000\n")
    text = pdf_text(issued(office))
    assert "Total 2 113.76" in text and "Das sind CHF 1 992.80 mehr" in text


def test_logo_chart_bands_and_free_text(office):
    Image.new("RGB", (40, 20), "orange").save(office.folder / "logo.png")
    office.write(
        issuer=ISSUER + 'language = "de"\nlogo = "logo.png"\ntext = "Thanks"\ntext_de = "Danke <b>\\nsehr"',
        tariff='[[tariff]]\nband = "HT"\ngrid_buy = { Energie = 0.2, Netz = 0.1 }\ngrid_sell = 0\nlocal_buy = 0.16\n'
        'local_sell = 0.09\nvat_percent = 10\nvat_registered = false\n[[tariff.period]]\nname = "NT"\ndays = "tue"\n'
        "local_buy = 0.1\n",
    )
    text = pdf_text(path := issued(office))
    for words in (
        "Gemeinschaft · HT 72.000 0.16000 11.52",
        "Gemeinschaft · NT 72.000 0.10000 7.20",
        "Netz · NT · Netz 216.000 0.11000 23.76",
        "von der Steuer befreit",
        "25% Ihres Bezugs kamen aus der Gemeinschaft",
        "288.0 kWh 02.06.2025 03.06.2025",
        "Danke <b> sehr",
    ):
        assert words in text
    assert any(each.type == FPDF_PAGEOBJ_IMAGE for each in PdfDocument(path)[0].get_objects())
    (office.folder / "logo.png").unlink()
    office("credit", "2025-00001", "--reason=Wrong")
    assert office("verify")["runs"] == 2


def test_producers_have_numbers_of_their_own_and_learn_how_they_are_paid(office):
    office.write(
        issuer=ISSUER.replace("CH44 3199 9123 0008 8901 2", "DE89 3704 0044 0532 0130 00"),
        tariff='currency = "EUR"\n' + FLAT,
        members="meter,name,iban,mandate,mandate_date,vat_status,vat_percent,vat_id\nb,B\n"
        "a,A,AT611904300234573201,M-1,2025-01-01\nroof,R,AT611904300234573201,,,reverse-charge,20,ATU13585627\n",
    )
    assert [each["number"] for each in office("issue")["documents"]] == ["2025-00001", "2025-00002", "CN-2025-00001"]
    debited, note = (office.book / f"run-00001/{number}.pdf" for number in ("2025-00001", "CN-2025-00001"))
    assert "debit EUR 113.76 from AT61 1904 3002 3457 3201 on 2025-07-31" in pdf_text(debited) and not codes(debited)
    for words in ("ATU13585627", "Total 17.28", "transfer it to AT61 1904", "owes the VAT of 20%, which is EUR 3.46"):
        assert words in pdf_text(note)
    office("credit", "CN-2025-00001", "--reason=Wrong", "--date=2025-07-01")
    assert "If you have already received EUR 17.28" in pdf_text(office.book / "run-00002/2025-00003.pdf")
    assert [each["number"] for each in office("issue", "--only=R")["documents"]] == ["CN-2025-00002"]
