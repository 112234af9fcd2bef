"""A visitor and an auditor, in a browser."""

import json

import pytest
from playwright.sync_api import expect

from allmend_apps.tariffs.state_pb2 import TallyList
from tests.portal.browser import PHONE
from tests.support.cli import allmend
from tests.support.community import CALENDAR

pytestmark = pytest.mark.e2e
JUNE = {
    "Electricity bought": "35.0 kWh",
    "Feed-in": "40.0 kWh",
    "Shared": "30.0 kWh",
    "Self-consumption": "75%",
    "Autarky": "86%",
    "Saving": "CHF 2.40",
}


def test_a_visitor_sees_the_price_the_energy_and_the_chain(tab, village):
    tab.open(village.devnet.gateway.url)
    assert tab.text("header strong") == "<b>Test</b> village"
    assert tab.text(".headline") == "The sun covers 80% now"
    assert f"{CALENDAR.local(village.latest):%H:%M}" in tab.text("#price")
    assert tab.facts("#price") == {"You pay": "17.00 cts/kWh", "You get for feed-in": "9.00 cts/kWh"}
    tab.inspect("community-now")

    tab.follow("Energy")
    tab.fill(at="2024-06-03")
    tab.press("Show")
    assert tab.facts("#totals") == JUNE
    assert tab.drawn(0)["Electricity bought"] == {"23:30": 100, "23:45": 40}
    assert tab.drawn(1)["You get for feed-in"] == {"23:30": 9, "23:45": 7.5}
    assert tab.rows(".plot:first-of-type")["23:30"] == ["100.000", "80.000", "80.000"]
    for span, title, bar in (("Month", "June 2024", "3"), ("Year", "2024", "Jun")):
        tab.follow(span)
        assert (tab.text("h1"), tab.facts("#totals")) == (f"Energy: {title}", JUNE)
        assert tab.drawn() == {"Electricity bought": {bar: 35}, "Feed-in": {bar: 40}, "Shared": {bar: 30}}
    tab.inspect("community-year")
    tab.open(f"{village.public}/energy?at=2024-07")
    assert tab.text(".empty") == "There are no totals for this period."

    before = village.devnet.gateway.status().height
    tab.follow("Chain")
    assert before <= int(tab.facts()["Block height"]) <= village.devnet.gateway.status().height
    assert list(tab.rows("#validators").values()) == [["100%"]]
    assert list(tab.rows("#rounds").values()) == [["Tallied", "3 / 3", "5.000 kWh", "4.000 kWh", "17.00 cts/kWh"]]
    tab.inspect("community-chain")


def test_an_auditor_opens_a_slot_and_a_bill(tab, village):
    tab.open(f"{village.public}/audit")
    tab.fill(at="2024-06-03")
    tab.press("Show rounds")
    assert list(tab.rows("#rounds")) == ["23:30", "23:45"]
    tab.inspect("auditor-slots")
    tab.follow("23:45")
    assert tab.rows("#roster") == {address: ["In the total"] for address in village.address.values()}
    assert (
        tab.facts("#total").items()
        >= {"Electricity bought": "10.000 kWh", "Feed-in": "20.000 kWh", "Dropouts": "0"}.items()
    )
    prices = tab.facts("#prices")
    assert (prices["Price to buy"], prices["Price for feed-in"]) == ("16.00 cts/kWh", "7.50 cts/kWh")
    tab.inspect("auditor-slot")

    tab.follow("Audit")
    tab.follow("3 June 2024")
    assert sorted(row[2] for row in tab.rows("#bills").values()) == ["CHF -3.30", "CHF 1.52", "CHF 1.99", "CHF 2.34"]
    assert tab.facts()["Sum of the bills"] == "CHF 2.55"
    tab.inspect("auditor-period")
    tab.follow("Audit")
    tab.fill(meter=f" {village.address['anna'].upper()} ")
    tab.press("Find bills")
    tab.inspect("auditor-meter")
    tab.follow("3 June 2024")
    assert tab.text("#charges .headline") == "CHF 2.34"
    assert "checked the proof, and it holds" in tab.text("#verify")
    assert tab.rows("#lines")["amount"][0] == "2 340 000 000"
    tab.inspect("auditor-bill")

    def halve(bill):
        bill.sums[2], bill.charges.amount = 1_170_000_000, 117

    with village.forged_bill("anna", halve):
        tab.page.reload()
        assert tab.text("#verify [role=alert]") == "This bill failed the check."
        assert (tab.text("#check-amount .badge"), tab.text("#check-proof .badge")) == ("Passed", "Failed")


def test_an_auditor_runs_the_audit_and_repeats_it_at_home(tab, new_tab, village):
    other = new_tab()
    for each in (tab, other):
        each.open(f"{village.public}/audit")
    tab.inspect("auditor-start")
    tab.press("Run the audit")
    expect(tab.page.locator("#run progress, #run .good")).to_be_visible()
    expect(tab.page.locator("#run")).to_contain_text("The audit passed.")
    found = tab.facts("#run")
    tab.inspect("auditor-result")

    other.press("Run the audit")
    assert other.facts("#run") == found
    assert "The next run can start in" in other.text("#run")

    own = json.loads(allmend("audit", tab.download("Download the record"), "--json").stdout)
    assert own["genesis_hash"] == tab.facts("#record")["Genesis hash"]
    assert (found["Blocks"], found["Hash of the state"]) == (str(own["blocks"]), own["app_hash"])
    assert (found["Totals"], found["Proved bills"]) == ("3", str(own["bills"]))
    assert len(village.devnet.gateway.query("/tallies", TallyList).tallies) == 3


def test_the_language_follows_the_browser_until_one_is_chosen(new_tab, village):
    tab = new_tab(locale="de-CH", viewport=PHONE)
    tab.open(f"{village.public}/energy?at=2024-06-03")
    assert (tab.text("h1"), tab.facts()["Autarkie"]) == ("Energie: 3. Juni 2024", "86 %")
    tab.inspect("community-day-de")
    for language, title, term in (
        ("Français", "Énergie: 3 juin 2024", "Économie"),
        ("Italiano", "Energia: 3 giugno 2024", "Risparmio"),
    ):
        tab.follow(language)
        assert (tab.text("h1").replace(" :", ":"), tab.facts()[term]) == (title, "CHF 2.40")
    tab.follow("Adesso")
    assert tab.text(".headline") == "Adesso dal sole: 80%"
    assert tab.page.locator("html").get_attribute("lang") == "it-CH"


def test_the_policy_stops_a_script_that_got_into_a_page(tab, village):
    tab.open(f"{village.public}/nowhere")
    assert tab.text("h1") == "Not found"
    tab.inspect("error")
    with tab.page.expect_console_message(lambda message: "Content Security Policy" in message.text):
        tab.page.evaluate("document.body.append(Object.assign(document.createElement('script'), {text: 'ran = 1'}))")
    assert tab.page.evaluate("window.ran") is None
    tab.faults.clear()
