"""The admin's pages without a chain, in this process: a small ZEV whose amounts can be worked out by hand."""

import html
import io
import re
import tomllib
import zipfile
import zlib
from datetime import date

import pytest

from allmend_apps.calendar import DAY_SECONDS, day_number
from allmend_node.admin.backup import back_up, restore
from allmend_node.admin.home import AdminHome
from allmend_node.admin.kept_readings import kept_readings
from allmend_node.admin.office import Office
from allmend_node.admin.packed_series import ALL_TIME
from allmend_node.admin.paperwork import own_plan
from allmend_node.admin.uploads import Uploads
from allmend_node.billing.regimes import REGIMES, example_text
from allmend_node.common import keystore
from allmend_node.invoices.book import Book
from allmend_node.portal.admin import app, own
from allmend_node.portal.admin.app import admin_pages
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.admin.own import own_pages
from allmend_node.portal.site import templates
from tests.portal.client import client_of, token_in, words
from tests.support.folder import PASSPHRASE
from tests.support.leg import CALENDAR, HOMES, IBAN

pytestmark = pytest.mark.e2e
DAY = day_number(date(2025, 6, 29))
COMPILED = templates()
PRICES = {"local_buy": "20", "local_sell": "10", "grid_buy.0": "30", "grid_sell": "5"}
SCRIPT = "'><script>alert(1)</script>"


def table(meters, days=range(DAY, DAY + 2), unit="_wh"):
    """Each meter has the same import and export in every quarter-hour."""
    slots = CALENDAR.slots(days.start, days.stop)
    rows = (f"{CALENDAR.local(slot).isoformat()},{name},{a},{b}\n" for name, (a, b) in meters.items() for slot in slots)
    return f"timestamp,meter,import{unit},export{unit}\n" + "".join(rows)


READINGS = {"flat-A": (100, 0), "flat-B": (300, 0), "roof": (0, 200)}


def fields_in(reply, action):
    """What a browser would send of that form, untouched."""
    form = re.search(rf'<form method="post" action="/admin{action}".*?</form>', reply.text, re.S)[0]
    found = {}
    for tag in re.findall(r"<input[^>]*>", form):
        own = dict(re.findall(r'(\w+)="([^"]*)"', tag))
        if own.get("type") != "file" and (own.get("type") not in ("checkbox", "radio") or " checked" in tag):
            found[html.unescape(own["name"])] = html.unescape(own.get("value", "on"))
    for name, options in re.findall(r'<select name="([^"]*)">(.*?)</select>', form, re.S):
        found[html.unescape(name)] = "".join(re.findall(r'value="([^"]*)" selected', options))
    return found


class Volunteer:
    def __init__(self, folder):
        self.home, self.time = AdminHome(folder), CALENDAR.first_slot(DAY + 5)
        self.premises = Premises(self.home, now=lambda: self.time)
        self.client, self.links = (
            client_of("/admin", admin_pages(self.premises)),
            client_of("/own", own_pages(self.premises)),
        )
        self.client.follow_redirects = True
        self.get = self.client.get

    def send(self, page, action, files=None, **fields):
        page = self.get(page) if isinstance(page, str) else page
        named = [("files", each) for each in (files or {}).items()]
        return self.client.post(action, data=fields_in(page, re.escape(action)) | fields, files=named or None)

    def found(self, regime):
        page = self.get(f"/sign-in?code={self.premises.founding_code}")
        return self.send(page, "/start", name="Village", regime=regime, passphrase=PASSPHRASE, again=PASSPHRASE)

    def add(self, name, meter, **more):
        return self.send("/members/new", "/members/new", name=name, **{"meter.0": meter}, **more)

    def number(self, name):
        with self.home.members() as members:
            return members.find(name).number

    def upload(self, text, name="june.csv"):
        return self.send("/files", "/files", {name: text})

    def keep(self, text, name="june.csv"):
        return self.send(self.upload(text, name), "/files/keep")

    def issue(self, preview=None, **ticks):
        preview = preview or self.send("/billing", "/billing/days")
        return self.send(preview, preview.url.path.removeprefix("/admin"), **ticks)

    def totals(self):
        documents = (each for run in Book(self.home.invoice_folder).runs() for each in run.documents)
        return [(each.addressee and each.addressee.person.name, each.figures.total) for each in documents]

    def imports(self, meter):
        with Office(self.home.path) as office:
            curve = kept_readings(office, range(DAY - 1, DAY + 3)).curves.get(meter)
        return curve and sum(each.import_wh or 0 for each in curve)

    def link(self, name):
        number = self.number(name)
        page = self.client.post(f"/members/{number}/link", data={"token": token_in(self.get("/")), "days": "10"})
        return re.search(r"/own(/[\w-]+)", page.text)[1]


@pytest.fixture
def newcomer(tmp_path, monkeypatch):
    monkeypatch.setattr(keystore, "COST", 4)
    for site in (app, own):
        monkeypatch.setattr(site, "templates", lambda: COMPILED)
    return Volunteer(tmp_path / "admin")


@pytest.fixture
def admin(newcomer):
    page = newcomer.send(newcomer.found("zev"), "/tariffs/new", **PRICES, vat_percent="")
    newcomer.send(page, "/billing/sender", postcode="8400", town="Winterthur", iban=IBAN)
    for name, meter in (("Amsel", "flat-A"), ("Buchfink", "flat-B"), ("Dohle", "roof")):
        newcomer.add(name, meter)
    return newcomer


def test_only_the_printed_code_founds_a_community_and_only_once(newcomer):
    assert "no community here yet" in newcomer.get("/start").text
    assert newcomer.get("/sign-in?code=guess").status_code == 403
    page = newcomer.get(f"/sign-in?code={newcomer.premises.founding_code}")
    refused = newcomer.send(page, "/start", name=SCRIPT, regime="at-eeg", passphrase=PASSPHRASE, again="another one")
    assert "passphrases differ" in refused.text and SCRIPT not in refused.text and newcomer.home.is_empty
    done = newcomer.send(refused, "/start", passphrase=PASSPHRASE, again=PASSPHRASE)
    community = newcomer.home.community()
    assert (community.name, community.currency, community.zone) == (SCRIPT, "EUR", "Europe/Vienna")
    assert SCRIPT in words(done) and SCRIPT not in done.text
    again = {"token": token_in(done), "name": "Other", "regime": "leg", "passphrase": 10 * "x", "again": 10 * "x"}
    assert newcomer.client.post("/start", data=again).status_code == 403
    assert newcomer.premises.unlock(newcomer.premises.founding_code) is None
    assert newcomer.premises.unlock(PASSPHRASE)


@pytest.mark.parametrize("regime", REGIMES)
def test_a_regimes_example_goes_through_the_form_unchanged(newcomer, regime):
    newcomer.found(regime)
    # With what the examples only suggest: a low band, a peak price, a one-off cost, shares.
    text = re.sub(
        r"(?m)^# (?=\[\[?tariff\.(period|peak|charge)|name|hours|price|date|text|amount|local_)",
        "",
        example_text(regime),
    )
    preview = newcomer.send("/tariffs", "/tariffs/preview", {"ours.toml": text.replace("\n", "\r").encode("utf-16")})
    newcomer.send(preview, "/tariffs/file")
    before = own_plan(newcomer.home)
    assert "The prices are saved" in newcomer.send("/tariffs/0", "/tariffs/0").text
    assert own_plan(newcomer.home) == before
    assert "The prices are made up" in newcomer.home.tariff_file.read_text()


@pytest.mark.parametrize(("regime", "warned"), [("leg", True), ("zev", False)])
def test_the_preview_warns_of_a_tariff_for_all_energy_where_members_keep_their_supplier(newcomer, regime, warned):
    newcomer.found(regime)
    preview = newcomer.send("/tariffs", "/tariffs/preview", {"ours.toml": example_text("zev").encode()})
    assert ("bills all energy, which is unusual" in preview.text) == warned


def test_prices_are_typed_in_cents_and_a_later_entry_takes_its_costs_along(admin):
    assert "prices are in cents" in admin.send("/tariffs/0", "/tariffs/0", local_buy="0.20").text
    assert "not a number" in admin.send("/tariffs/0", "/tariffs/0", local_buy="1e2").text
    low = {"start": "20:00", "end": "00:00", "days": "mon-fri", "local_buy": "17,25"}
    cost = {"date": "2025-09-01", "text": "Cabinet", "amount": "240"}
    more = {f"period.0.{key}": text for key, text in low.items()} | {
        f"charge.0.{key}": text for key, text in cost.items()
    }
    stale = admin.get("/tariffs/new")
    admin.send("/tariffs/0", "/tariffs/0", **more)
    assert "changed meanwhile" in admin.send(stale, "/tariffs/new").text
    admin.send("/tariffs/new", "/tariffs/new", local_buy="21.5")
    first, second = tomllib.loads(admin.home.tariff_file.read_text())["tariff"]
    assert first["period"] == second["period"] == [{"local_buy": 0.1725, "days": "mon-fri", "hours": "20:00-24:00"}]
    assert (first["local_buy"], second["local_buy"], second["from"]) == (0.2, 0.215, date(2025, 8, 1))
    assert "charge" not in first and second["charge"][0]["amount"] == 240
    admin.send("/tariffs/1", "/tariffs/1", remove="yes")
    assert [entry["charge"][0]["text"] for entry in tomllib.loads(admin.home.tariff_file.read_text())["tariff"]] == [
        "Cabinet"
    ]


def test_the_senders_form_keeps_what_it_does_not_show(admin):
    admin.home.issuer_file.write_text(admin.home.issuer_file.read_text() + 'text_fr = "Merci"\n')
    assert "not a valid IBAN" in admin.send("/billing/sender", "/billing/sender", iban=IBAN[:-1] + "3").text
    admin.send("/billing/sender", "/billing/sender", payment_days="10")
    saved = tomllib.loads(admin.home.issuer_file.read_text())
    assert (saved["text_fr"], saved["payment_days"]) == ("Merci", 10)


def test_the_preview_names_a_wrong_vat_number(admin):
    admin.keep(table(READINGS))
    for number, is_named in (("CHE-123.456.780 MWST", True), ("CHE-123.456.788 MWST", False)):
        admin.send("/billing/sender", "/billing/sender", vat_id=number)
        assert (f"{number} is not a valid VAT" in admin.send("/billing", "/billing/days").text) == is_named


def test_a_meter_cannot_have_two_members_at_once_and_a_move_splits_its_bill(admin):
    refused = admin.add("Elster", "FLAT-A")
    assert "two members at once" in refused.text and 'value="Elster"' in refused.text
    assert "Elster" not in admin.get("/members").text
    number = admin.number("Amsel")
    admin.send(f"/members/{number}", f"/members/{number}/last-day", last_day="2025-06-29")
    admin.add("Elster", "flat-A", **{"from.0": "2025-06-30"})
    admin.keep(table(READINGS))
    admin.issue()
    # Half of all use is local, so a kWh costs 25 cts. Flat A uses 9.6 kWh a day, and the roof gives 19.2 at 10 cts.
    assert sorted(admin.totals()) == [("Amsel", 240), ("Buchfink", 1440), ("Dohle", -384), ("Elster", 240)]


def test_a_question_is_a_field_and_its_answer_holds_until_the_upload_is_removed(admin):
    asked = admin.upload(table(READINGS, unit=""))
    assert "In which unit are the values?" in asked.text and "--" not in words(asked)
    assert "2025-06-29T00:00:00+02:00,flat-A,100,0" in asked.text
    preview = admin.send(asked, "/files", unit="Wh")
    assert admin.imports("flat-A") is None
    admin.send(preview, "/files/keep")
    assert admin.imports("flat-A") == 19_200
    later = table(READINGS, range(DAY + 2, DAY + 3), unit="")
    text = words(admin.upload(later))
    assert "9.600 kWh" in text and "earlier answers hold for this table: unit = Wh" in text
    admin.send("/files", "/files/uploads/1/remove")
    assert admin.imports("flat-A") is None and "In which unit" in admin.upload(later).text


@pytest.mark.parametrize(("answer", "wh"), [("apply", 40 * 19_200), ("included", 19_200)])
def test_a_stated_factor_is_a_question(admin, answer, wh):
    asked = admin.upload("Wandlerfaktor,40\n" + table(READINGS))
    assert "the factor 40" in words(asked) and "--" not in words(asked)
    assert 'name="factor"' in asked.text and f'value="{answer}"' in asked.text
    admin.send(admin.send(asked, "/files", factor=answer), "/files/keep")
    assert admin.imports("flat-A") == wh


def test_a_meter_named_total_is_a_question(admin):
    asked = admin.upload(table(READINGS | {"Total": (400, 200)}, unit=" (Wh)").replace("timestamp", "Start"))
    assert 'name="column.Total"' in asked.text and "--" not in words(asked)
    admin.send(admin.send(asked, "/files", **{"column.Total": "ignore"}), "/files/keep")
    assert (admin.imports("flat-A"), admin.imports("Total")) == (19_200, None)
    later = table(READINGS | {"Total": (400, 200)}, range(DAY + 2, DAY + 3), " (Wh)").replace("timestamp", "Start")
    assert "earlier answers hold for this table: Total = ignore" in words(admin.upload(later))


def test_only_the_latest_preview_of_an_upload_is_kept_and_only_once(admin):
    first = admin.upload(table(READINGS))
    second = admin.send(first, "/files", stamps="end")
    assert admin.send(first, "/files/keep").status_code == 403
    assert [admin.send(second, "/files/keep").status_code for _ in range(2)] == [200, 403]


@pytest.mark.parametrize(("answer", "wh"), [("first", 19_200), ("last", 9600 + 14_400)])
def test_files_that_contradict_the_kept_ones_are_a_question(admin, answer, wh):
    admin.keep(table(READINGS))
    assert "kept already" in admin.keep(table(READINGS), "again.csv").text
    admin.issue()
    asked = admin.upload(table({"flat-A": (150, 0)}, range(DAY + 1, DAY + 2)), "correction.csv")
    assert "Which one holds?" in asked.text and "both 100 and 150 Wh" in asked.text
    preview = admin.send(asked, "/files", **{"on-conflict": answer})
    assert "change days that are invoiced already, for flat-A." in preview.text
    admin.send(preview, "/files/keep")
    assert admin.imports("flat-A") == wh


def test_unknown_meters_and_gaps_are_on_the_first_page_and_stop_the_invoices(admin):
    others = {SCRIPT: (400, 200), "neighbour": (7, 0)}
    page = admin.keep(table({"flat-A": (100, 0), "roof": (0, 200)} | others))
    assert SCRIPT not in page.text and "192 quarter-hours missing" in page.text
    text = admin.get("/").text
    assert "2 meters in the uploads have no member" in text and "1 meter has gaps" in text
    assert "Preview the invoices" not in admin.get("/billing").text
    admin.send(page, "/files/meters", **{f"holder.{SCRIPT}": "main", "holder.neighbour": "nobody"})
    assert "flat-B has 192 quarter-hours with no reading" in admin.issue().text and admin.totals() == []
    admin.keep(table({"flat-B": (300, 0)}), "late.csv")
    assert "the readings are complete" in admin.get("/").text
    admin.issue()
    assert sorted(admin.totals()) == [("Amsel", 480), ("Buchfink", 1440), ("Dohle", -384)]


def test_days_that_are_not_over_cannot_be_invoiced(admin):
    admin.keep(table(READINGS))
    admin.time = CALENDAR.first_slot(DAY + 2) - 1
    assert "not over yet" in admin.send("/billing", "/billing/days").text


def test_a_credit_note_is_issued_once_and_a_cancelled_invoice_is_issued_anew_alone(admin):
    admin.keep(table(READINGS))
    admin.issue()
    path = "/billing/documents/2025-00001"
    page = admin.get(path)
    assert "give an amount" in admin.send(page, path, extent="part", reason="Goodwill").text
    for _ in range(2):
        reply = admin.send(page, path, extent="part", amount="1,50", reason="Goodwill")
    assert "corrected meanwhile" in reply.text
    page = admin.send(path, path, extent="whole", reason=SCRIPT)
    assert "2025-00001 of Amsel is cancelled" in admin.get("/").text
    preview = admin.send(page, "/billing/days")
    assert "2 invoices for these days are issued already" in preview.text
    admin.issue(preview)
    assert admin.totals()[3:] == [("Amsel", -150), ("Amsel", -330), ("Amsel", 480)]
    assert "is cancelled" not in admin.get("/").text


def test_a_link_shows_a_members_own_days_and_invoices_until_it_expires_or_is_withdrawn(admin):
    number = admin.number("Amsel")
    admin.send(f"/members/{number}", f"/members/{number}/last-day", last_day="2025-06-29")
    admin.add("Elster", "flat-A", **{"from.0": "2025-06-30"})
    admin.keep(table(READINGS))
    admin.issue()
    link, other, get = admin.link("Amsel"), admin.link("Elster"), admin.links.get
    (mine,), (foreign,) = (re.findall(r'/(2025-\d+\.pdf)"', get(each).text) for each in (link, other))
    assert "Drawn 9.6 kWh" in words(get(link)) and "Drawn 9.6 kWh" in words(get(f"{link}?at=2025"))
    assert "no readings for this time" in get(f"{link}?at=2025-06-30").text
    assert {line[:10] for line in get(f"{link}/readings.csv").text.splitlines()[1:]} == {"2025-06-29"}
    assert get(f"{link}/{mine}").content.startswith(b"%PDF") and get(f"{link}/{foreign}").status_code == 404
    assert link[1:].encode() not in b"".join(path.read_bytes() for path in admin.home.path.glob("links*"))

    def answers(link):
        return {get(link + rest).status_code for rest in ("", "/readings.csv", f"/{mine}")}

    assert answers(link[:-1]) == {404} and "Village" not in get(link[:-1]).text
    admin.time += 10 * DAY_SECONDS - 1
    assert answers(link) == {200}
    admin.time += 1
    assert answers(link) == {404}
    link = admin.link("Amsel")
    admin.send(f"/members/{number}", f"/members/{number}/revoke")
    assert answers(link) == {404}


def test_a_shared_meters_curve_is_shown_to_neither_of_its_users(admin):
    number = admin.number("Amsel")
    admin.send(f"/members/{number}/edit", f"/members/{number}/edit", **{"share.0": "50"})
    admin.keep(table(READINGS))
    assert admin.links.get(admin.link("Amsel") + "/readings.csv").text.count("\n") == 1


def held_in(home):
    """Every byte of the folder, and of what is packed inside its uploads."""
    with Uploads(home) as uploads:
        series = [repr(each).encode() for each in uploads.series(ALL_TIME)]
        originals = [uploads.original(number).content for each in uploads.all() for number in each.files]
    return b"".join([*series, *originals, *(path.read_bytes() for path in home.path.rglob("*") if path.is_file())])


def test_erasure_takes_a_members_readings_out_of_uploads_and_backups_and_leaves_the_others(admin, tmp_path):
    june, number = table(READINGS), admin.number("Buchfink")
    admin.keep(june, "Buchfink and others.csv")
    admin.keep(table({"flat-A": (100, 0)}, range(DAY + 2, DAY + 3)), "july.csv")
    export = zipfile.ZipFile(io.BytesIO(admin.get(f"/members/{number}/export").content))
    assert export.read("readings-from-files.csv").count(b",flat-B,300,0") == 192
    link, path = admin.link("Buchfink"), f"/members/{number}/erase"
    back_up(admin.home, tmp_path / "backup.zip")
    assert "not invoiced yet" in admin.send(f"/members/{number}", path, number=number).text
    traces = (b"Buchfink", b"flat-B", zlib.compress(june.encode())[:60])
    assert all(trace in held_in(admin.home) for trace in traces)

    admin.send(f"/members/{number}", path, number=number, force="on")
    restore(tmp_path / "backup.zip", restored := AdminHome(tmp_path / "restored"))
    assert [trace for home in (admin.home, restored) for trace in traces if trace in held_in(home)] == []
    assert admin.links.get(link).status_code == 404
    assert admin.imports("flat-A") == 28_800 and "july.csv" in admin.get("/files").text
    assert "erased member" in admin.issue().text and admin.totals() == []


def test_erasure_leaves_a_successors_days_of_the_same_meter(admin):
    number = admin.number("Amsel")
    admin.send(f"/members/{number}", f"/members/{number}/last-day", last_day="2025-06-29")
    admin.add("Elster", "flat-A", **{"from.0": "2025-06-30"})
    admin.keep(table(READINGS))
    admin.send(f"/members/{number}", f"/members/{number}/erase", number=number, force="on")
    assert (admin.imports("flat-A"), admin.imports("flat-B")) == (9600, 57_600)
    assert b"2025-06-29T" not in held_in(admin.home)


def test_a_downloaded_backup_restores_and_the_passphrase_changes(admin, tmp_path):
    admin.keep(table(READINGS))
    new = {"passphrase": "a new passphrase", "again": "a new passphrase"}
    assert "is wrong" in admin.send("/settings", "/settings/passphrase", present="a guess", **new).text
    admin.send("/settings", "/settings/passphrase", present=PASSPHRASE, **new)
    assert "Hamlet" in admin.send("/settings", "/settings", name="Hamlet", links_url="https://example.org/").text
    (tmp_path / "backup.zip").write_bytes(admin.get("/settings/backup").content)
    restore(tmp_path / "backup.zip", AdminHome(tmp_path / "restored"))
    restored = Volunteer(tmp_path / "restored")
    assert restored.premises.unlock("a new passphrase") and restored.imports("flat-B") == 57_600
    assert restored.home.community().links_url == "https://example.org"


def test_a_metering_point_is_found_however_it_was_typed(admin):
    admin.add("Elster", HOMES[0].lower())
    admin.keep(table(READINGS | {HOMES[0]: (400, 0)}))
    admin.issue()
    # A quarter of all use is local, so a kWh costs 27.5 cts.
    assert ("Elster", 2112) in admin.totals()


def test_a_part_that_a_low_band_leaves_empty_stays_as_it_is(newcomer):
    parts = {"grid_buy.1": "12", "grid_buy.2": "3", "vat_percent": ""}
    low = {"period.0.start": "20:00", "period.0.end": "07:00", "period.0.grid_buy.0": "21"}
    newcomer.send(newcomer.found("zev"), "/tariffs/new", **PRICES, **parts, **low)
    (tariff,) = own_plan(newcomer.home).tariffs
    assert (tariff.grid_buy, tariff.periods[0].grid_buy) == (450_000, 360_000)


def test_erasure_leaves_no_sum_that_the_members_readings_would_follow_from(admin):
    page = admin.keep(table(READINGS | {"grid": (400, 200)}))
    admin.send(page, "/files/meters", **{"holder.grid": "main"})
    admin.keep(table({"grid": (1, 0)}, range(DAY + 2, DAY + 3)), "july.csv")
    number = admin.number("Buchfink")
    admin.send(f"/members/{number}", f"/members/{number}/erase", number=number, force="on")
    with Uploads(admin.home) as uploads:
        assert uploads.meters()["grid"].start == CALENDAR.first_slot(DAY + 2)


def test_a_note_that_names_a_meter_is_on_the_page_and_in_no_log(admin, capfd):
    page = f"/members/{admin.number('Buchfink')}"
    admin.send(page, f"{page}/last-day", last_day="2025-06-29")
    admin.keep(table(READINGS))
    assert "flat-B has no member" in words(admin.send("/billing", "/billing/days"))
    assert capfd.readouterr() == ("", "")
