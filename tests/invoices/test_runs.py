import csv
import json
import os
import re
import shutil
from dataclasses import replace

import pytest

from allmend_node.admin.home import AdminHome
from allmend_node.admin.importing import import_members
from allmend_node.billing.members import Member, MemberMeter, Person
from allmend_node.cli import main
from allmend_node.invoices.book import Book, is_member
from tests.billing.helpers import FLAT
from tests.invoices.helpers import ISSUER, MEMBERS, READINGS, pdf_text
from tests.support.folder import found_without_chain

pytestmark = pytest.mark.e2e


def totals(result):
    return [(each["number"], each["meter"], each["total"]) for each in result["documents"]]


def test_a_preview_then_a_numbered_run(office):
    preview = office("preview")
    assert totals(preview) == [("", "a", "113.76"), ("", "b", "37.92"), ("", "roof", "-17.28")]
    assert "Preview, not payable" in (text := pdf_text(office.book / "preview/preview-0001.pdf")) and "CH44" not in text
    assert "not the one previewed" in office("issue", "--expect", preview["digest"], "--to=2025-06-02", expect=1)
    run = office("issue", "--expect", preview["digest"])
    assert [number for number, _, _ in totals(run)] == ["2025-00001", "2025-00002", "2025-00003"]
    assert [path.name for path in office.book.iterdir()] == ["run-00001"]
    first, second, _ = csv.DictReader((office.book / "run-00001/invoices.csv").read_text().splitlines())
    assert [first[key] for key in ("community_import_wh", "grid_import_wh", "saving")] == ["144000", "432000", "7.20"]
    assert second["name"] == "'=1+1"


def test_the_statement_balances(office):
    """The grid asks 21 cents for 576 kWh, and the admin keeps 16 - 9 cents of each of the 192 kWh shared."""
    assert office("issue")["statement"] == {
        "members": "134.40",
        "coupling_point": "120.96",
        "margin": "13.44",
        "vat_due": "0.00",
    }
    assert "margin,13.44" in (office.book / "run-00001/statement.csv").read_text()
    assert office("preview", "--grid-bill=125")["statement"]["margin"] == "9.40"


def test_gaps_need_a_flag_even_if_they_are_anothers(office):
    office.set_readings(READINGS | {"roof": [(None, None)] * 2 + [(0, None)] + READINGS["roof"][3:]})
    assert "roof has 2 quarter-hours with no reading" in office("issue", "--only=a", expect=2)
    assert not Book(office.book).runs()
    assert [(each["gaps"], each["partial"]) for each in office("issue", "--allow-gaps")["documents"]] == [
        (0, 0),
        (0, 0),
        (2, 1),
    ]
    assert "without a reading, not charged: 2." in pdf_text(office.book / "run-00001/2025-00003.pdf")


def test_provisional_values_need_the_flag_too(office):
    rows = (office.folder / "readings").read_text().splitlines()
    office.write(readings="\n".join([rows[0] + ",status", rows[1] + ",provisional", *rows[2:]]))
    assert "a has 1 quarter-hours with provisional values" in office("issue", expect=2)
    assert office("preview", "--from=2025-06-03", "--only=roof")["gaps"] == []


def test_a_meter_with_one_direction_has_no_gaps(office):
    office.set_readings(READINGS | {"a": [(3000, None)] * 192})
    assert office("issue", "--only=a")["documents"][0]["partial"] == 0
    assert "only one direction was delivered for a" in office.notes


def test_a_members_file_in_a_code_page_gets_a_note(office):
    (office.folder / "members").write_bytes("meter,name\na,Müller\nb,B\nroof,R\n".encode("cp1252"))
    assert office("preview", "--only=a")["documents"][0]["name"] == "Müller"
    assert "members is not UTF-8, and was read as Windows-1252" in office.notes


def test_a_move_splits_a_meter(office):
    office.write(members=MEMBERS.replace("b,=1+1,,,,,,,", "b,Out,,,,,,,2025-06-02\nb,In,,,,,,3.6.2025,"))
    found = [
        (each["name"], each["from"], each["to"], each["total"]) for each in office("preview", "--only=b")["documents"]
    ]
    assert found == [("Out", "2025-06-02", "2025-06-02", "18.96"), ("In", "2025-06-03", "2025-06-03", "18.96")]


def test_the_admins_table_bills_a_move_as_the_file_does(office):
    office.write(members=MEMBERS.replace("b,=1+1,,,,,,,", "b,Out,,,,,,,2025-06-02\nb,In,,,,,,3.6.2025,"))
    home, flags = (
        AdminHome(office.folder / "admin"),
        [f"--{name}={office.folder / name}" for name in ("issuer", "tariff")],
    )
    found_without_chain(home)
    with home.members() as table:
        import_members(table, office.folder / "members")
    command = ["invoice", "issue", str(office.folder / "readings"), *flags, f"--home={home.path}", "--to=2025-06-02"]
    assert main([*command, "--only=b"]) == 0
    [document] = Book(home.invoice_folder).runs()[0].documents
    assert (document.addressee.person.name, document.figures.total) == ("Out", 1896)


def test_each_holder_of_a_shared_meter_is_invoiced_once(office):
    members = "meter,name,share\na,A\nb,One,1/3\nb,Two,2/3\nroof,R\n"
    office.write(members=members)
    office("issue", "--only=One")
    assert totals(office("issue", "--only=Two")) == [("2025-00002", "b", "25.28")]
    office.write(members=members.replace("Two", "Three"))
    assert "b has invoice" in office("issue", "--only=Three", expect=2)


def test_new_details_or_another_spelling_give_no_second_invoice(office):
    members = "meter,name,share,town\na,A\nb,One,1/3,Bern\nroof,R\n"
    office.write(members=members)
    office("issue")
    office.write(members=members.replace("Bern", "Thun").replace("roof,", "Roof,"))
    assert "b has invoice" in office("issue", "--only=One", "--rename=roof=Roof", expect=2)
    assert "Roof has invoice" in office("issue", "--only=R", "--rename=roof=Roof", expect=2)


def test_an_empty_flats_gaps_need_the_flag_too(office):
    office.write(members="meter,name,to\na,A\nb,B,2025-06-02\nroof,R\n")
    office.set_readings(READINGS | {"b": [(1000, 0)] * 150 + [(None, None)] * 5 + [(1000, 0)] * 20})
    assert "b has 5 quarter-hours with no reading" in office("issue", expect=2)


def test_one_of_a_meters_two_members_gets_a_new_invoice(office):
    office.write(members=MEMBERS.replace("b,=1+1,,,,,,,", "b,Out,,,,,,,2025-06-02\nb,In,,,,,,3.6.2025,"))
    office("issue", "--only=b")
    office("credit", "2025-00001", "--reason=Wrong", "--date=2025-07-01")
    assert "b has invoice 2025-00002" in office("issue", "--only=b", expect=2)
    assert "no bill for a meter or member 'Nobody'" in office("issue", "--only=Nobody", expect=2)
    assert [(each["name"], each["total"]) for each in office("issue", "--only=Out")["documents"]] == [("Out", "18.96")]


def test_a_correction_is_a_credit_note(office):
    office.write(tariff=FLAT + "vat_percent = 10")
    office("issue", "--only=b")
    before = {path: path.read_bytes() for path in (office.book / "run-00001").iterdir()}
    assert "b has invoice 2025-00001" in office("issue", expect=2)
    note = ["2025-00001", "--reason=Wrong <meter>", "--date=2025-07-01"]
    assert "below the 41.71 left" in office("credit", *note, "--amount=50", expect=2)
    [part] = office("credit", *note, "--amount=11")["documents"]
    assert "b has invoice" in office("issue", "--only=b", expect=2)
    [rest] = office("credit", *note)["documents"]
    assert [(each["total"], each["vat"], each["credits"]) for each in (part, rest)] == [
        ("-11.00", "-1.00", "2025-00001"),
        ("-30.71", "-2.79", "2025-00001"),
    ]
    assert "Reason: Wrong <meter>" in pdf_text(office.book / "run-00003/2025-00003.pdf")
    assert "cancelled already" in office("credit", *note, expect=2)
    assert "credit note itself" in office("credit", "2025-00002", "--reason=x", expect=2)
    assert "no later one can be older" in office("issue", "--only=b", "--date=2025-06-30", expect=2)
    assert totals(office("issue", "--only=b")) == [("2025-00004", "b", "41.71")]
    assert all(path.read_bytes() == content for path, content in before.items())
    assert office("verify")["documents"] == 4


def test_any_change_to_a_run_shows(office):
    office("issue", "--only=roof")
    office("credit", "2025-00001", "--reason=x")
    for path in sorted(office.book.glob("*/*")):
        content = path.read_bytes()
        path.unlink()
        assert "is missing" in office("verify", expect=1)
        path.write_bytes(b"x" + content)
        assert "was changed" in office("verify", expect=1)
        path.write_bytes(content)
    assert office("verify")["ok"]
    shutil.rmtree(office.book / "run-00001")
    assert "run-00001 is missing" in office("issue", expect=1)


def test_a_run_that_fails_uses_no_number(office, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.rename", fail)
        assert "No space left" in office("issue", "--only=roof", expect=2)
    assert totals(office("issue", "--only=roof"))[0][0] == "2025-00001"


def test_forget_leaves_no_trace_and_a_sound_book(office):
    office.write(members=MEMBERS.replace("Roof owner,,", "Gone away,Hidden lane,"))
    office("issue", "--only=roof", "--only=b")
    office("credit", "2025-00002", "--reason=Gone away asked", "--date=2025-07-01")
    office("preview", "--only=roof")
    namesake = Member(1, Person("Gone away", "Other lane"), (MemberMeter("b"),))
    assert not Book(office.book).find(is_member(namesake))
    assert office("forget", "2025-00002") == {"erased": ["2025-00002", "2025-00003"]}
    for path in office.book.rglob("*.*"):
        text = pdf_text(path) if path.suffix == ".pdf" else path.read_text()
        assert not re.search(r"Gone away|Hidden lane|\broof", text), path
    assert [(each["name"], each["total"]) for each in office("list")["documents"]] == [
        ("=1+1", "37.92"),
        (None, "-17.28"),
        (None, "17.28"),
    ]
    assert office("verify")["ok"]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"issuer": ISSUER.replace("8901 2", "8901 3")}, "not a valid IBAN"),
        ({"issuer": ISSUER.replace("town", "twn")}, "`town` is missing"),
        ({"issuer": ISSUER.rpartition("vat_id")[0], "tariff": FLAT + "vat_percent = 8"}, "needs `vat_id`"),
        ({"issuer": ISSUER.replace("456.789", "456.780"), "tariff": FLAT + "vat_percent = 8"}, "not a valid VAT"),
        ({"tariff": 'currency = "EUR"\n' + FLAT}, "in EUR, give the account's plain IBAN"),
        ({"issuer": ISSUER + 'logo = "members"'}, "must be a PNG or JPEG"),
        ({"members": MEMBERS.replace("roof,", "rof,")}, "no member has the meter 'roof'"),
        ({"members": MEMBERS + "b,Other,,,,,,,"}, "two members at once"),
        ({"members": MEMBERS + "c,Other,,,,,,,"}, "c has 192 quarter-hours with no reading"),
        ({"members": MEMBERS + "c,Other,,,,,xx,,"}, "line 5: language"),
        ({"members": MEMBERS + "c,Other,,,,,,01/02/2025,"}, "could be two"),
        ({"members": MEMBERS.replace("Łąka", "山田")}, "cannot print"),
        ({"members": "who,what\n"}, "columns meter, name"),
    ],
    ids=range(13),
)
def test_bad_input_issues_nothing(office, files, cause):
    office.write(**files)
    assert cause in office("issue", expect=2)
    assert not Book(office.book).runs()


def test_a_wrong_vat_number_is_named_with_the_result_where_no_vat_is_charged(office):
    office.write(issuer=ISSUER.replace("456.789", "456.780"))
    for action in ("preview", "issue"):
        [warning] = office(action)["warnings"]
        assert "CHE-123.456.780 MWST is not a valid VAT number" in warning
    office.write(issuer=ISSUER.replace("456.789", "456.788"))
    assert office("preview")["warnings"] == []


def test_a_tariff_without_a_zone_takes_the_communitys(office, tmp_path, capsys):
    home = found_without_chain(AdminHome(tmp_path / "admin"))
    replace(home.community(), zone="Europe/Athens").save(home.community_file)
    files = [f"--{name}={office.folder / name}" for name in ("issuer", "members", "tariff")]
    command = ["invoice", "preview", str(office.folder / "readings"), *files, f"--home={home.path}", "--json"]
    for flags in ([], ["--timezone=UTC"]):
        assert main([*command, "--to=2025-06-02", "--from=2025-06-02", *flags]) == 0
        # The readings begin at 01:00 there.
        assert "a has 4 quarter-hours with no reading" in json.loads(capsys.readouterr().out)["gaps"]


def test_readings_after_a_shared_meters_members_have_left_are_named(office):
    members = "meter,name,share,to\na,A,50%,2025-06-02\na,B,50%,2025-06-02\nb,C,,\nroof,D,,\n"
    office.write(members=members, tariff='bills = "shared"\n[[tariff]]\nlocal_buy = 0.16\nlocal_sell = 0.09\n')
    office("preview")
    assert "readings of a on days without a member" in office.notes


def test_a_run_is_on_the_disk_before_it_counts_as_issued(office, monkeypatch):
    synced, run = [], office.book / "run-00001"
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_ino, run.exists())))
    office("issue")
    assert (office.book.stat().st_ino, True) in synced
