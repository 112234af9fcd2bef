"""The admin's pages on sending and payments, in a browser."""

import zipfile
from dataclasses import replace

import pytest

from allmend_apps.calendar import DAY_SECONDS
from allmend_node.admin.home import AdminHome
from allmend_node.billing.members import Person
from allmend_node.portal.admin.app import admin_pages
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.roots import ADMIN
from allmend_node.services.site import serving
from tests.payments.conftest import new_accounts  # noqa: F401
from tests.payments.helpers import ANNA, BEAT, REF_A, ROOF, A, B, R, day
from tests.support.camt import entry, statement, validated
from tests.support.folder import PASSPHRASE, found_without_chain
from tests.support.mail import PASSWORD, MailServer

pytestmark = pytest.mark.e2e
MARKUP = "<img src=x onerror=alert(1)>"
C = "2025-00003"


@pytest.fixture
def admin(tab, tmp_path, new_accounts):  # noqa: F811
    """It is 20 August. Anna owes 100.00, Beat 50.00 and one without an address 30.00, and the roof is owed 80.00."""
    home = found_without_chain(AdminHome(tmp_path / "admin"))
    offline = replace(ANNA, number=104, person=Person(MARKUP))
    new_accounts("admin/invoices").issue((A, ANNA, 10000), (B, BEAT, 5000), (C, offline, 3000), (R, ROOF, -8000))
    with serving(ADMIN, admin_pages(Premises(home, now=lambda: (day("08-20") + 0.5) * DAY_SECONDS))) as address:
        tab.sign_in(address, PASSPHRASE)
        yield tab


def test_from_sending_to_the_accountant(admin, tmp_path):
    assert "4 documents have not gone out" in admin.text()
    with MailServer(tmp_path) as server:
        send(admin, server)
        match(admin)
        remind(admin, server)
    pay_out(admin)
    admin.follow("Accountant")
    assert admin.rows("#balances")["1020 Bank"] == ["CHF 223.00", ""]
    admin.page.get_by_text("Change the account numbers").click()
    admin.inspect("payments-accountant")
    admin.fill(account_bank="1021")
    admin.press("Save")
    with admin.page.expect_download() as download:
        admin.page.get_by_role("button", name="Download as CSV").click()
    assert f"2025-07-10,{A},1021,1100,100.00,CHF" in download.value.path().read_text()


def send(admin, server):
    admin.follow("Sending")
    assert zipfile.ZipFile(admin.download("Download as ZIP", "form:has(#by-post)")).namelist() == [
        f"{C}-img-src-x-onerror-alert-1.pdf"
    ]
    admin.follow("Set up e-mail")
    admin.fill(**{name: text for name, text in server.settings.items() if name != "smtp_security"}, password="wrong")
    admin.press("Save")
    admin.fill(recipient="me@example.org")
    admin.press("Send a test")
    assert "535" in admin.text("[role=alert]")
    admin.inspect("payments-settings")
    admin.fill(password=PASSWORD)
    admin.press("Save")
    assert PASSWORD not in admin.page.content()

    server.on_recipient = lambda address: f"550 {MARKUP}" if "roof" in address else None
    server.on_message = lambda connection: connection.abort() if len(server.messages) == 1 else None
    admin.follow("Sending")
    admin.press("Send e-mails")
    assert "Beat Keller" in admin.text("form:has(#unsure)") and f"550 {MARKUP}" in admin.text("form:has(#to-send)")
    admin.inspect("payments-mail")
    admin.press("It has arrived")
    assert "at least one line" in admin.text("[role=alert]")
    admin.page.get_by_label("Beat Keller").check()
    admin.press("It has arrived")
    admin.press("I have delivered these myself", "form:has(#by-post)")
    server.on_recipient = lambda address: None
    admin.press("Send e-mails")
    assert "Nothing is waiting" in admin.text()
    assert server.recipients == ["anna@example.org", "beat@example.org", "roof@example.org"]


def match(admin):
    admin.follow("Bank")
    admin.attach({"bank.xml": "date;amount"})
    admin.press("Import")
    assert "neither camt.053 nor camt.054" in admin.text("[role=alert]")
    paid = [entry(10000, REF_A, name="Anna Müller")] * 2
    strays = entry(2500, name="KELLER BEAT", text=MARKUP + "x" * 100), entry(-200, text="Account fee")
    admin.attach({"bank.xml": statement(*paid, *strays, until="2025-08-19")})
    admin.press("Import")
    assert admin.text("#imported") == "New payments: 4. Matched: 2. Known already: 0."
    admin.inspect("payments-bank")
    admin.page.get_by_label("Unknown CHF").check()
    admin.press("Set aside")
    admin.follow("Assign")
    assert MARKUP in admin.facts()["Message"]
    assert admin.page.locator("optgroup[label='Same name or amount'] option").get_attribute("value") == B
    admin.page.locator("[name=document]").select_option(B)
    admin.inspect("payments-payment")
    admin.press("Assign")
    admin.follow("Open items")
    assert [cells[-1] for cells in admin.rows("#items").values()] == [
        "CHF -100.00Paid twice",
        "CHF 25.00Overdue",
        "CHF 30.00Overdue",
        "CHF -80.00To pay out",
    ]
    admin.inspect("payments-items")
    admin.follow(C)
    admin.fill(amount="29,50")
    admin.press("Record the payment")
    assert admin.facts()["Still open"] == "CHF 0.50"
    admin.inspect("payments-item")
    admin.press("Write off")
    assert admin.facts()["State"] == "Settled"


def remind(admin, server):
    admin.follow("Today")
    assert "1 invoice is overdue" in admin.text() and "Too much was paid on 1 document" in admin.text()
    admin.follow("Reminders")
    admin.inspect("payments-reminders")
    admin.press("Make reminders")
    admin.press("Send e-mails")
    assert (server.recipients[3:], server.messages[3]["Subject"].split()[0]) == (["beat@example.org"], "Rappel")
    assert "25.00" in server.messages[3].get_body().get_content()


def pay_out(admin):
    admin.follow("Payment files")
    assert admin.page.get_by_label("Anna Müller").is_disabled()
    admin.inspect("payments-orders")
    admin.press("Make the payout file")
    assert validated(admin.download("Download the file").read_bytes()).findtext(".//CtrlSum") == "80.00"
    admin.inspect("payments-order")
    admin.page.get_by_label(ROOF.person.name).check()
    admin.press("Withdraw")
    assert admin.page.get_by_label(ROOF.person.name).is_checked()
