"""The admin, in a browser."""

from contextlib import closing

import pypdfium2
import pytest
from playwright.sync_api import expect

from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.state_pb2 import PeriodReport, TariffList
from allmend_chain.keys import Key
from allmend_node.meter_node.enrolment_request import write_request
from allmend_node.meter_node.invoice_copies import InvoiceCopies
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.admin.own import own_pages
from allmend_node.services.site import serving
from tests.portal.village import READINGS, SCRIPT
from tests.support.community import CALENDAR, DAY, SLOTS

pytestmark = pytest.mark.e2e
TARIFF = "[[tariff]]\nfrom = 2100-01-01\ngrid_buy = 0.25\ngrid_sell = 0.05\nlocal_buy = 0.2\nlocal_sell = 0.1\n"


def pdf_text(path):
    with closing(pypdfium2.PdfDocument(path)) as pdf:
        return pdf[0].get_textpage().get_text_bounded()


def test_the_admin_sees_who_is_silent_and_a_name_stays_text(admin):
    assert "1 meter is silent" in admin.text("#matters")
    admin.inspect("admin-today-chain")
    admin.follow("Members", "#matters")
    rows = admin.rows("#meters")
    assert next(iter(rows)) == "quiet"
    assert rows["quiet"][:3] == ["quiet", "Silent", "4 June 2024, 00:00"]
    assert [rows[name][1] for name in ("anna", "roof", SCRIPT)] == ["Reporting"] * 3
    assert (admin.facts()["Silent meters"], admin.facts()["Meters reporting"]) == ("1", "3")
    admin.inspect("admin-members")
    admin.follow(SCRIPT)
    assert admin.text("h1") == SCRIPT
    assert admin.page.title().startswith(SCRIPT)
    assert admin.page.locator("body script").count() == 0


def test_a_member_is_enrolled_moves_out_and_is_erased(admin, village, tmp_path):
    key, name = Key(), '"><img src=x onerror=alert(1)> Zwyssig'
    write_request(tmp_path / "request", key, village.devnet.genesis.hash)
    request = (tmp_path / "request").read_text()
    admin.follow("Enrolment")
    admin.inspect("admin-enrolment")
    admin.attach({"../request.json": request.replace(key.address, Key().address)}, "#request")
    admin.press("Preview", "#request")
    assert "request.json is not signed by the meter that it names" in admin.text("[role=alert]")
    assert "allmend-upload" not in admin.text()

    admin.attach({"request.json": request}, "#request")
    admin.press("Preview", "#request")
    assert key.address in admin.text(".good")
    assert village.devnet.gateway.find(f"/meters/{key.address}", Meter) is None
    admin.fill(serial="LGZ-77", name=name, town="Lugaggia", country="Switzerland", **{"from": "2100-01-01T00:00"})
    admin.press("Enrol")
    assert "country must be two capitals" in admin.text("[role=alert]")
    assert admin.page.locator("[name=name]").input_value() == name
    admin.inspect("admin-request")
    admin.fill(country="ch")
    admin.press("Enrol")
    assert (admin.text("h1"), admin.rows("#meters")[name][:2]) == (name, ["LGZ-77", "Starts later"])
    admin.inspect("admin-member")

    number = admin.facts("#person")["Member number"]
    for typed, refusal in (("1", "type the number"), (number, "is not retired")):
        admin.fill(number=typed)
        admin.press("Erase for good")
        assert refusal in admin.text("[role=alert]")
    admin.fill(**{"from": "2100-01-01T00:00"})
    admin.press("Retire the meters")
    assert village.devnet.gateway.query(f"/meters/{key.address}", Meter).retired
    admin.fill(number=number)
    admin.press("Erase for good")
    assert admin.text("[role=status]") == f"Member {number} is erased."
    assert admin.rows("#meters")["No name on file"][1] == "Retired"
    kept = b"".join(path.read_bytes() for path in village.admin_home.path.rglob("*") if path.is_file())
    assert b"anna" in kept and b"Zwyssig" not in kept and b"LGZ-77" not in kept


def test_a_list_of_members_is_taken_in_only_after_its_preview(admin, village):
    admin.follow("Enrolment")
    admin.attach({"members.csv": "meter;name;postcode;town\nE-1;Müller;6953;Lugaggia\n"}, "#list")
    admin.press("Preview", "#list")
    assert admin.rows("#members") == {"Müller": ["E-1", "6953 Lugaggia"]}
    admin.inspect("admin-list")
    with village.admin_home.members() as table:
        assert "Müller" not in [member.person.name for member in table.all()]
    admin.press("Import")
    assert admin.rows("#meters")["Müller"][:2] == ["E-1", "Not enrolled"]


def test_uploaded_readings_come_to_the_bills_that_the_chain_has(admin):
    lines = [
        f"{CALENDAR.local(slot).isoformat()},{name},{imported},{exported}\n"
        for name, readings in READINGS.items()
        for slot, (imported, exported) in zip(SLOTS[-2:], readings, strict=False)
    ]
    admin.follow("Readings")
    admin.inspect("admin-files")
    lines[0] = lines[0].replace("\n", ",provisional\n")
    upload = {"june.csv": "timestamp,meter,import,export,status\n" + "".join(lines)}
    admin.attach(upload)
    admin.press("Preview")
    assert "june.csv" in admin.text() and "--unit" not in admin.text()
    admin.page.get_by_label("Wh", exact=True).check()
    admin.press("Continue")
    found = admin.rows("#found")["roof"]
    assert (found[0], found[2:5]) == ("roof", ["0.000 kWh", "40.000 kWh", "0"])
    amounts = {name: row[2] for name, row in admin.rows("#bills").items()}
    assert amounts == {"anna": "CHF 2.34", "roof": "CHF -3.30", SCRIPT: "CHF 1.99", "quiet": "CHF 1.52"}
    admin.inspect("admin-file-preview")
    admin.follow("Preview the invoices")
    assert admin.rows("#invoices")["anna"][-2:] == ["CHF 2.34", "CHF 0.60"]
    assert "anna has 94 quarter-hours with no reading" in admin.text()
    assert "anna has 1 quarter-hours with provisional values" in admin.text()
    admin.follow("Deutsch")
    assert "anna hat 94 Viertelstunden ohne Messwert" in admin.text()
    assert "anna hat 1 Viertelstunde mit provisorischen Werten" in admin.text()
    admin.follow("English")


def test_a_tariff_is_published_after_its_preview_and_never_backdated(admin, village):
    def published():
        return [tariff.grid_buy for tariff in village.devnet.gateway.query("/tariffs", TariffList).tariffs]

    admin.follow("Tariffs")
    assert admin.facts("#tariffs")["Use from the grid"] == "21.00 cts/kWh"
    admin.page.get_by_text("Upload a tariff file instead").click()
    admin.attach({"tariff.toml": TARIFF.replace("2100", "2020")})
    admin.press("Preview")
    assert "backdated" in admin.text("[role=alert]")
    admin.attach({"tariff.toml": TARIFF})
    admin.press("Preview")
    assert (admin.text("#tariffs h2"), admin.facts()["Use from the grid"]) == ("From 1 January 2100", "25.00 cts/kWh")
    assert published() == [210_000]
    admin.inspect("admin-tariff-preview")
    admin.press("Publish")
    assert published() == [210_000, 250_000]
    admin.inspect("admin-tariffs")
    admin.follow("New prices from a date")
    assert admin.page.locator("[name=local_buy]").input_value() == "20"
    admin.fill(grid_buy="26.5", **{"from": "2101-01-01"})
    admin.inspect("admin-tariff-form-chain")
    admin.press("Preview")
    admin.press("Publish")
    assert published() == [210_000, 250_000, 265_000]


def test_the_billing_run_from_proved_bills_to_numbered_invoices(admin, village, tmp_path):
    admin.follow("Invoices")
    admin.inspect("admin-billing")
    admin.follow("3 June 2024")
    assert admin.rows("#bills")[SCRIPT] == ["Proved", "0", "12.0 kWh", "0.0 kWh", "CHF 1.99", "CHF 0.53"]
    assert admin.facts()["Sum of the bills"] == "CHF 2.55"
    admin.inspect("admin-period")
    with village.forged_bill("anna", lambda bill: bill.charges.Clear()):
        admin.press("Preview the invoices")
        assert "the bill of anna (anna) fails its check" in admin.text("[role=alert]")
    preview = admin.page.url
    admin.open(preview)
    admin.follow("Sender and bank account")
    admin.fill(name="Village", postcode="6953", town="Lugaggia", country="CH", iban="CH93 0076 2011 6238 5295 8")
    admin.press("Save")
    assert "not a valid IBAN" in admin.text("[role=alert]")
    admin.inspect("admin-sender")
    admin.fill(iban="CH93 0076 2011 6238 5295 7")
    admin.press("Save")

    admin.open(preview)
    # At the coupling point 5 kWh came in at 21 cts, and 10 kWh went out at 6.
    assert admin.facts() == {
        "Members pay": "CHF 2.55",
        "The grid\N{RIGHT SINGLE QUOTATION MARK}s bill": "CHF 0.45",
        "Margin": "CHF 2.10",
    }
    assert "2.34" in pdf_text(admin.download("anna"))
    admin.inspect("admin-invoice-preview")
    admin.page.locator("[name=digest]").evaluate("(field) => field.value = 'of another preview'")
    admin.press("Issue the invoices")
    assert "changed since that preview" in admin.text("[role=alert]")
    admin.press("Issue the invoices")
    rows = admin.rows("#invoices")
    assert [(number[4:], row[0], row[-2]) for number, row in rows.items()][:2] == [
        ("-00001", SCRIPT, "CHF 1.99"),
        ("-00002", "anna", "CHF 2.34"),
    ]
    assert SCRIPT in pdf_text(admin.download(next(iter(rows))))
    assert len(admin.download("Download as CSV").read_text().splitlines()) == 5
    admin.inspect("admin-invoices")
    with serving("/own", own_pages(Premises(village.admin_home))) as url:
        key = next(each.key for each in village.fleet.households if each.name == "anna")
        copies = InvoiceCopies(url.removesuffix("/own/"), key, village.devnet.genesis.hash, tmp_path)
        copies.fetch()
    [own] = copies.kept().invoices
    assert (own.amount, own.state, "2.34" in pdf_text(copies.pdf(own.number))) == (234, "due", True)
    admin.open(preview)
    assert "invoiced already" in admin.text() and "Issue the invoices" not in admin.text()


def test_each_doubt_about_a_file_needs_its_own_tick(admin):
    start = CALENDAR.local(SLOTS[-1] + 86_400).isoformat()  # a day that is not invoiced yet
    admin.follow("Readings")
    admin.attach({"june.csv": f"timestamp,meter,import_wh,export_wh\n{start},anna,23944275,0\n{start},roof,0,0\n"})
    admin.press("Preview")
    assert "anna has 1 outlier" in admin.text()
    admin.follow("Preview the invoices")
    admin.inspect("admin-doubts")
    admin.page.get_by_label("although something is missing").check()
    admin.page.get_by_label("anna has 1 outlier").check()
    admin.page.get_by_label("roof reads zero").evaluate("(box) => box.required = false")
    admin.press("Issue the invoices")
    assert "[zero:roof]" in admin.text("[role=alert]") and "[outlier:anna]" not in admin.text("[role=alert]")


def test_a_closed_period_shows_who_has_not_proved_a_bill(admin, village):
    admin.follow("Invoices")
    admin.fill(last_day="2024-06-04")
    admin.page.get_by_label("closing cannot be undone").check()
    admin.press("Close the period")
    assert admin.facts()["Not proved yet"] == "4"
    for household in village.fleet.households:
        household.agent.wake()
    village.fleet.run_until(
        lambda: len(village.devnet.gateway.query(f"/periods/{DAY + 2}", PeriodReport).unbilled) - 1, "the bills"
    )
    expect(admin.page.locator("#bills .good")).to_have_count(3)
    assert admin.rows("#bills")["quiet"][0] == "Not proved"
    assert admin.rows("#bills")["anna"][:2] == ["Proved", "96"]
