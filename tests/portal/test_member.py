"""A member, in a browser."""

import pytest
from playwright.sync_api import expect

from allmend_node.meter_node.config import load_config
from allmend_node.meter_node.pairing import new_link
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.running import SimulatedMeter
from tests.meter_node.rig import Cabinet, Time
from tests.portal.village import SCRIPT
from tests.support.community import CALENDAR, DAY, SLOTS

pytestmark = pytest.mark.e2e
BILL = f"bills/{DAY + 1}/{DAY}"


def failed_checks(tab):
    tab.press("Verify my bill")
    return {item.get_attribute("id") for item in tab.page.locator("#verify li:has(.bad)").all()}


def test_a_member_follows_the_bill_from_the_readings_to_the_proof(anna, village):
    assert anna.text("#running .headline") == "CHF 0.51"
    assert anna.facts("#running") == {"With the grid alone": "CHF 0.63", "Saving": "CHF 0.12"}
    assert anna.text("#price .headline") == "The sun covers 80% now"
    # 17 kWh have burnt 3570 tokens. At 3 kWh a quarter-hour, a day takes 60,480.
    assert anna.facts("#prepaid") == {"Balance": "996 430", "Days left": "16"}
    lifetime = {"Electricity bought": "17.0 kWh", "Of which from neighbours": "14.4 kWh", "Saving": "CHF 0.72"}
    assert anna.facts("#lifetime") == lifetime
    assert anna.text("#advice .headline") == "Any time"
    assert anna.text(".menu") == "Overview Energy Bills My data"
    anna.inspect("member-overview")

    anna.open(f"{village.member}energy?at=2024-06-03")
    assert anna.facts("#use") == {
        "Electricity bought": "14.00 kWh",
        "From the community": "12.00 kWh",
        "From the grid": "2.00 kWh",
    }
    assert anna.drawn() == {"From the community": {"23:30": 8, "23:45": 4}, "From the grid": {"23:30": 2, "23:45": 0}}
    anna.follow("Year")
    assert anna.drawn() == {"From the community": {"Jun": 12}, "From the grid": {"Jun": 2}}
    anna.inspect("member-year")

    anna.follow("Bills")
    assert anna.rows("#bills")["3 June 2024"] == ["14.0 kWh", "0.0 kWh", "CHF 2.34", "CHF 0.60"]
    anna.inspect("member-bills")
    anna.follow("3 June 2024")
    assert failed_checks(anna) == set()
    assert "Your bill is right." in anna.text("#verify")
    assert anna.facts("#verify") == {"Billed": "CHF 2.34", "Worked out by your device": "CHF 2.34"}
    anna.inspect("member-bill")

    anna.follow("My data")
    assert "publishes each meter" in anna.text("[role=alert]")
    anna.inspect("member-privacy")
    header, *rows = anna.download("Download my data (CSV)").read_text().splitlines()
    me = village.address["anna"]
    assert header == "timestamp,meter,import_wh,export_wh,estimated"
    assert rows[:3] == [
        f"2024-06-03T23:30:00+02:00,{me},10000,0,",
        f"2024-06-03T23:45:00+02:00,{me},4000,0,",
        f"2024-06-04T00:00:00+02:00,{me},,,",
    ]
    assert rows[-1] == f"{CALENDAR.local(village.latest).isoformat()},{me},3000,0,"


def test_a_tampered_bill_shows_as_failed(anna, village):
    def raise_amount(bill):
        bill.charges.amount = 334

    def raise_sums_too(bill):
        bill.sums[2], bill.charges.amount = 3_340_000_000, 334

    anna.open(village.member + BILL)
    with village.forged_bill("anna", raise_amount):
        assert failed_checks(anna) == {"check-amount"}
        assert anna.text("#verify [role=alert]") == "This bill failed the check."
        assert anna.facts("#verify") == {"Billed": "CHF 3.34", "Worked out by your device": "CHF 2.34"}
        anna.inspect("member-bill-failed")
    with village.forged_bill("anna", raise_sums_too):
        assert failed_checks(anna) == {"check-sums", "check-proof"}

    change = "UPDATE readings SET import_wh = import_wh + ? WHERE slot = ?"
    village.homes["anna"].store.rows(change, 1, SLOTS[-1])
    try:
        assert failed_checks(anna) == {"check-readings", "check-sums"}
    finally:
        village.homes["anna"].store.rows(change, -1, SLOTS[-1])
    assert failed_checks(anna) == set()


def test_a_member_cannot_reach_the_data_of_another(anna, new_tab, village):
    roof, stranger = new_tab(), new_tab()
    roof.sign_in(village.member, village.homes["roof"].access_code)
    roof.open(village.member + BILL)
    assert roof.text("#charges .headline") == "CHF 3.30 credit"
    roof.open(f"{village.member}energy?at=2024-06")
    assert roof.drawn() == {"To the community": {"3": 30}, "To the grid": {"3": 10}}
    roof.inspect("member-producer")

    other = village.address["roof"]
    anna.open(f"{village.member}{BILL}?meter={other}&address={other}&home=1")
    assert anna.text("#charges .headline") == "CHF 2.34"
    assert anna.open(f"{village.member}bills/{other}/{DAY + 1}/{DAY}") == 404
    assert other not in anna.context.request.get(f"{village.member}readings.csv?meter={other}").text()
    anna.open(village.admin)
    anna.fill(secret=village.homes["anna"].access_code)
    anna.press("Sign in")
    assert anna.text("[role=alert]") == "That is not right. Please try again."

    cookies = roof.context.cookies()
    roof.press("Sign out")
    stranger.context.add_cookies(cookies)
    for path in ("", BILL, "readings.csv"):
        stranger.open(village.member + path)
        assert stranger.text("h1") == "Sign in"
    stranger.inspect("sign-in")


def test_the_keyboard_alone_is_enough(tab, village):
    keys = tab.page.keyboard

    def enter(name):
        for _ in range(30):
            keys.press("Tab")
            if tab.page.evaluate("document.activeElement.textContent") == name:
                assert tab.page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
                with tab.page.expect_navigation():
                    keys.press("Enter")
                return tab.settle()
        raise AssertionError(f"the keyboard does not reach {name}")

    tab.open(village.member)
    tab.page.locator("[name=secret]:focus").wait_for()
    keys.type(village.homes[SCRIPT].access_code)
    for name in ("Sign in", "Skip to the content", "See and verify my bills", "3 June 2024", "Verify my bill"):
        enter(name)
    assert tab.facts("#verify")["Worked out by your device"] == "CHF 1.99"


def test_a_real_node_serves_its_pages_and_switches_its_relays(tab, new_tab, village, tmp_path):
    meter = SimulatedMeter("dlms-hdlc", Household(), Time(SLOTS[0]))
    with Cabinet(tmp_path / "node", meter, "dlms-hdlc", [village.devnet.gateway.url], village.devnet.genesis) as node:
        node.wait_until(lambda: node.get("/relays"))
        tab.sign_in(node.url, village.homes["anna"].access_code)
        assert tab.text("[role=alert]") == "That is not right. Please try again."
        tab.sign_in(node.url, node.token)
        assert (
            tab.text(".empty") == "The community\N{RIGHT SINGLE QUOTATION MARK}s admin has not enrolled your meter yet."
        )
        assert tab.text(".menu") == "Overview Bills Relays My data Phones"
        expect(tab.page.locator("#now .badge")).to_have_text("All is well")
        watts = node.get("/live")["values"]["power_import"]["value"]
        assert tab.text("#now .headline").replace(" ", "") == f"Youarebuying{watts:.0f}W"
        tab.inspect("member-new")
        tab.follow("Relays")
        tab.press("Switch relay 2 off")
        assert meter.household.relays == {1: True, 2: False}
        assert (tab.text("#relay-1 .badge"), tab.text("#relay-2 .badge")) == ("On", "Off")
        tab.inspect("member-relays")
        node.unplug()
        tab.press("Switch relay 2 on")
        assert tab.text("[role=alert]").startswith("That did not work.")
        assert meter.household.relays[2] is False
        node.plug()

        phone, link = new_tab(), new_link(load_config(node.config))
        phone.open(link)
        phone.inspect("member-pair")
        phone.press("Stay signed in here")
        node.kill()
        expect(phone.page.locator("#now")).to_contain_text("does not answer", use_inner_text=True)
        assert "buying" not in phone.text("#now")
        node.start()
        expect(phone.page.locator("#now")).to_contain_text("You are buying", use_inner_text=True)
        phone.follow("Phones")
        phone.inspect("member-phones")
        phone.press("Sign out", "header")
        assert phone.text("h1") == "Sign in"
