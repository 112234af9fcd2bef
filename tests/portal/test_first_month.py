"""A volunteer's first month, in a browser and without a chain. docs/first-month.md shows pictures of this walk."""

import re
import subprocess
import time
from contextlib import contextmanager
from decimal import ROUND_HALF_UP, Decimal
from urllib.parse import urljoin, urlsplit

import pytest

from allmend_apps.calendar import DAY_SECONDS, day_date
from allmend_node.admin import links
from allmend_node.admin.home import AdminHome
from allmend_node.common.processes import free_ports
from allmend_node.portal.admin.app import admin_pages
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.admin.own import own_pages
from allmend_node.portal.roots import ADMIN
from allmend_node.portal.spans import Span
from allmend_node.services.site import serving
from tests.portal.test_admin import pdf_text
from tests.support import leg
from tests.support.camt import entry, statement
from tests.support.cli import ALLMEND
from tests.support.folder import PASSPHRASE
from tests.support.mail import PASSWORD, MailServer

pytestmark = pytest.mark.e2e
MONTH = Span.around("month", Span.around("month", leg.CALENDAR.day_of(int(time.time()))).days.start - 1).days
TITLE = f"{day_date(MONTH.start):%B %Y}"
LIST = f"""meter;name;street;house_number;postcode;town;country;email
{leg.HOMES[1]};Bakery;Dorfstrasse;4;8400;Winterthur;CH;bakery@example.org
{leg.HOMES[2]};Corner house;Dorfstrasse;6;8400;Winterthur;CH;corner@example.org
"""


@contextmanager
def portal(folder):
    """Gives the address that the command prints, and that of the members' links."""
    own, for_links = (f"127.0.0.1:{port}" for port in free_ports(2))
    command = [*ALLMEND, "portal", "--listen", own, "--listen-links", for_links]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http\S+", server.stdout.readline())[0], f"http://{for_links}"
        finally:
            server.terminate()


def amounts():
    """Worked out from the operator's shared Wh alone, at 14 and 12 centimes."""
    shared = {point: sum(curves[1]) for point, curves in leg.curves(MONTH).items()}

    def francs(wh, centimes):
        return (Decimal(wh * centimes) / 100_000).quantize(Decimal("0.01"), ROUND_HALF_UP)

    farm, bakery, corner = (francs(shared[point], 14) for point in leg.HOMES)
    return {"Farm": farm, "Farm Feed-in": -francs(shared[leg.ROOF], 12), "Bakery": bakery, "Corner house": corner}


def test_from_an_empty_folder_to_a_reminder(new_tab, tmp_path):
    admin = new_tab()
    home = AdminHome(tmp_path / "admin")
    with MailServer(tmp_path) as server:
        with portal(tmp_path) as (address, links_url):
            start_the_community(admin, address)
            take_in_the_readings(admin)
            issue_the_invoices(admin)
            references = send_them(admin, server)
            give_a_member_a_link(admin, member := new_tab(), links_url)
        six_weeks_on = Premises(home, now=lambda: time.time() + 45 * DAY_SECONDS)
        with serving(ADMIN, admin_pages(six_weeks_on), beside={links.ROOT: own_pages(six_weeks_on)}) as address:
            admin.sign_in(address, PASSPHRASE)
            match_the_statement(admin, references, six_weeks_on.today())
            remind(admin, server)
            member.open(urljoin(address, urlsplit(member.page.url).path))
            assert member.text("#invoices .good") == "Paid"
    assert not home.has_chain


def start_the_community(admin, address):
    admin.open(address.partition("sign-in")[0])
    assert "There is no community here yet" in admin.text() and admin.page.locator("form").count() == 0
    admin.inspect("office-empty")
    admin.open(address)
    admin.fill(name="LEG Dorfstrasse", passphrase=PASSPHRASE, again=PASSPHRASE)
    admin.page.get_by_label("Switzerland: LEG").check()
    admin.inspect("office-start")
    admin.press("Start")

    admin.fill(local_buy="14", local_sell="12")
    admin.inspect("office-prices")
    admin.press("Save")
    admin.fill(street="Dorfstrasse", house_number=2, postcode=8400, town="Winterthur", email="leg@example.org")
    admin.fill(iban=leg.IBAN)
    admin.inspect("office-sender")
    admin.press("Save")

    admin.follow("Add a member")
    admin.fill(name="Farm", street="Dorfstrasse", house_number=2, email="farm@example.org", iban=leg.MEMBER_IBAN)
    admin.fill(**{"meter.0": leg.HOMES[0]})
    admin.inspect("office-member-form")
    admin.press("Save")
    admin.attach({"members.csv": LIST})
    admin.press("Preview")
    admin.press("Import")
    assert list(admin.rows("#meters")) == ["Bakery", "Corner house", "Farm"]
    admin.inspect("office-members")
    admin.follow("Today")
    admin.inspect("office-steps")
    admin.follow("Continue: Readings")


def take_in_the_readings(admin):
    def is_late(point, day):
        return point == leg.HOMES[2] and day in MONTH[19:21]

    admin.attach({"delivery.zip": leg.zipped(leg.files(MONTH, lambda *each: not is_late(*each)))})
    admin.press("Preview")
    assert [row[0] for row in admin.rows("#found").values()] == ["Farm", "Bakery", "Corner house", "No member"]
    admin.inspect("office-found")
    admin.press("Keep these readings")
    admin.inspect("office-unclaimed")
    admin.page.get_by_label(leg.ROOF).select_option(label="Farm, Dorfstrasse 2")
    admin.press("Assign the meters")

    assert admin.text("#matters p") == f"{TITLE}: 1 meter has gaps in its readings."
    admin.follow("See the gaps")
    assert f"192 quarter-hours missing 20 {TITLE} to 21 {TITLE}" in admin.text("#coverage")
    admin.inspect("office-coverage")
    admin.attach(leg.files(MONTH, is_late))
    admin.press("Preview")
    admin.press("Keep these readings")
    assert admin.page.locator("#coverage .good").count() == 4


def issue_the_invoices(admin):
    admin.follow("Today")
    admin.inspect("office-today")
    admin.follow("Make the invoices")
    admin.inspect("office-billing")
    admin.press("Preview the invoices")
    expected = {name: f"CHF {amount}" for name, amount in amounts().items()}
    assert {name: row[1] for name, row in admin.rows("#invoices").items()} == expected
    admin.inspect("office-preview")
    admin.press("Issue the invoices")
    assert {row[0]: row[1] for row in admin.rows("#invoices").values()} == expected
    admin.inspect("office-run")
    admin.follow("Bakery")
    admin.inspect("office-invoice")
    admin.follow("Tariffs")
    admin.inspect("office-tariffs")
    admin.follow("Settings")
    admin.inspect("office-settings")


def send_them(admin, server):
    """Returns the references that the members find on the PDFs in their inboxes."""
    admin.follow("Today")
    assert "4 documents have not gone out" in admin.text("#matters")
    admin.follow("Sending", "#matters")
    admin.follow("Set up e-mail")
    admin.fill(**{name: text for name, text in server.settings.items() if name != "smtp_security"}, password=PASSWORD)
    admin.press("Save")
    admin.follow("Sending")
    admin.inspect("office-sending")
    admin.press("Send e-mails")
    assert "Nothing is waiting" in admin.text()
    assert sorted(server.recipients) == [f"{name}@example.org" for name in ("bakery", "corner", "farm", "farm")]
    references = {}
    for name, recipient in (("Bakery", "bakery@example.org"), ("Farm", "farm@example.org")):
        (attachment,) = server.messages[server.recipients.index(recipient)].iter_attachments()
        text = pdf_text(attachment.get_content())
        assert str(amounts()[name]) in text
        references[name] = re.search(r"\d\d( \d{5}){5}", text)[0].replace(" ", "")
    return references


def match_the_statement(admin, references, today):
    day = str(day_date(today - 20))
    paid = [entry(int(100 * amounts()[name]), reference, day=day) for name, reference in references.items()]
    admin.follow("Payments")
    admin.follow("Bank")
    admin.attach({"camt053.xml": statement(*paid, until=str(day_date(today - 1)))})
    admin.press("Import")
    assert admin.text("#imported") == "New payments: 2. Matched: 2. Known already: 0."
    admin.follow("Open items")
    assert admin.facts()["Members owe"] == f"CHF {amounts()['Corner house']}"
    admin.inspect("office-open-items")


def remind(admin, server):
    admin.follow("Today")
    assert "1 invoice is overdue" in admin.text("#matters")
    admin.inspect("office-today-later")
    admin.follow("Reminders", "#matters")
    admin.press("Make reminders")
    admin.press("Send e-mails")
    assert server.recipients[4:] == ["corner@example.org"] and "Payment reminder" in server.messages[4]["Subject"]
    assert str(amounts()["Corner house"]) in server.messages[4].get_body().get_content()


def give_a_member_a_link(admin, member, links_url):
    admin.follow("Settings")
    admin.fill(links_url=links_url)
    admin.press("Save")
    assert member.page.request.get(f"{links_url}/admin/sign-in").status == 404
    admin.follow("Members")
    admin.follow("Bakery")
    admin.press("Make a link")
    admin.inspect("office-member")
    assert admin.text("#link code").startswith(links_url)
    member.open(admin.text("#link code"))
    total, shared = map(sum, leg.curves(MONTH)[leg.HOMES[1]])
    drawn = member.drawn()
    assert round(1000 * sum(drawn["From the community"].values())) == shared
    assert round(1000 * sum(drawn["From the grid"].values())) == total - shared
    (number,) = member.rows("#invoices")
    assert str(amounts()["Bakery"]) in pdf_text(member.download(number))
    member.inspect("office-link")
