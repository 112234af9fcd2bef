"""The member table, its backups, and forgetting. None of this needs a chain."""

import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from allmend_node.billing.members import MemberMeter, Person
from tests.operating.rig import PASSPHRASE, TARIFF, admin_without_chain, files_holding

MEMBERS = """meter,name,street,house_number,postcode,town,country,language,email
CH-77123,Anna Müsterli,Sonnenweg,1,6953,Lugaggia,ch,IT,anna@example.org
CH-2,=Bruno Esempio,Via Nova,2,6950,Tesserete,CH,it,
CH-3,=Bruno Esempio,Via Nova,2,6950,Tesserete,CH,it,
"""
TRACES = ("Müsterli", "Sonnenweg", "Lugaggia", "anna@example.org", "CH-77123")
ISSUER = 'name = "Via Sole"\npostcode = "6900"\ntown = "Lugano"\ncountry = "CH"\niban = "CH9300762011623852957"\n'


@pytest.fixture
def home(run, tmp_path):
    home = admin_without_chain()
    Path("disk").mkdir()
    import_text(run, MEMBERS)
    return home


def import_text(run, text, expect=0):
    Path("members.csv").write_text(text)
    try:
        return run("admin", "import", "members.csv", expect=expect)
    finally:
        Path("members.csv").unlink()


def anna(run):
    return run("admin", "edit", "ch-77123").json["member"]


def traces():
    return {name for trace in TRACES for name in files_holding(trace, ".")}


def test_rows_of_one_person_make_one_member_and_importing_again_adds_none(run, home):
    assert import_text(run, MEMBERS).json == {"new_meters": 0}
    with home.members() as table:
        bruno, first = table.all()
    assert first.person == Person("Anna Müsterli", "Sonnenweg", "1", "6953", "Lugaggia", "CH", "it", "anna@example.org")
    assert bruno.meters == (MemberMeter("CH-2"), MemberMeter("CH-3"))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("CH-2,Other,,", "other details"),
        ("CH-9,,,", "name is empty"),
        (",Other,,", "meter is empty"),
        ("CH-9,Other,Schweiz,", "country"),
        ("CH-9,Other,,allmend1typo", "typing error"),
    ],
)
def test_one_bad_row_imports_nothing(run, home, row, cause):
    assert cause in import_text(run, f"meter,name,country,address\nCH-8,Good,,\n{row}\n", expect=2).err
    assert "no member" in run("admin", "edit", "Good", expect=2).err


def test_a_meter_stands_for_todays_tenant(run, home):
    import_text(run, "meter,name,from,to\nCH-9,Old,,2024-05-31\nCH-9,New,2024-06-01,\n")
    assert run("admin", "edit", "Old").json["meters"][0]["to"] == "2024-05-31"
    assert run("admin", "edit", "CH-9").json["name"] == "New"


def test_namesakes_need_their_number(run, home):
    import_text(run, "meter,name\nCH-9,anna  MÜSTERLI\n")
    assert str(anna(run)) in run("admin", "edit", "Anna Müsterli", expect=2).err


@pytest.mark.parametrize("name", ["two\nlines", "\x1b[2J", "x" * 141, "caf\udce9", " "])
def test_a_name_is_one_line_of_text(run, home, name):
    run("admin", "edit", "CH-2", "--name", name, expect=2)


def test_forget_reaches_free_pages_and_the_journal_while_another_program_has_the_table_open(run, home):
    number = anna(run)
    with closing(sqlite3.connect(home.members_file)) as other:
        other.execute("SELECT count(*) FROM members").fetchall()
        run("admin", "edit", number, "--street", "Mondweg")
        assert "members.sqlite-wal" in traces()
        run("admin", "forget", number)
        assert traces() == set()
        assert files_holding("Mondweg", ".") == []
    assert run("admin", "edit", "CH-2").json["name"] == "=Bruno Esempio"


def test_forget_rewrites_backups_and_leaves_the_rest_of_them(run, home):
    run("admin", "export", "CH-77123", "--out", "Müsterli.zip")
    run("admin", "backup", "--out", "disk/monday.zip")
    run("admin", "edit", "CH-2", "--town", "Sala")
    run("admin", "backup", "--out", "disk/tuesday.zip")
    shutil.copy("disk/monday.zip", "disk/.monday.zip.0123abcd")
    assert len(run("admin", "forget", anna(run)).json["cleaned"]) == 3
    assert traces() == set()
    for day, town in (("monday", "Tesserete"), ("tuesday", "Sala")):
        run("admin", "restore", f"disk/{day}.zip", "--home", day)
        assert run("admin", "edit", "CH-2", "--home", day).json["town"] == town


def test_forget_names_a_backup_that_is_out_of_reach_until_it_is_back(run, home):
    number = anna(run)
    run("admin", "backup", "--out", "disk/admin.zip")
    Path("disk").rename("unplugged")
    (unreached,) = run("admin", "forget", number, expect=1).json["unreached"]
    assert unreached == {"file": str(Path("disk/admin.zip").resolve()), "reason": "it is not there"}
    assert traces() == {"admin.zip"}
    Path("unplugged").rename("disk")
    run("admin", "forget", number)
    assert traces() == set()


def test_forget_leaves_a_file_that_is_no_longer_ours(run, home):
    number = anna(run)
    run("admin", "backup", "--out", "disk/admin.zip")
    run("admin", "export", number, "--out", "export.zip")
    for name in ("disk/admin.zip", "export.zip"):
        Path(name).write_text("a letter")
    assert len(run("admin", "forget", number, expect=1).json["unreached"]) == 2
    assert run("admin", "forget", number, "--gone").json["unreached"] == []
    assert run("admin", "forget", number).json["unreached"] == []
    assert Path("disk/admin.zip").read_text() == Path("export.zip").read_text() == "a letter"
    assert "no member has the number" in run("admin", "forget", 7, expect=2).err


def test_a_restored_folder_knows_the_backups_beside_its_own(run, home):
    number = anna(run)
    for day in ("monday", "tuesday"):
        run("admin", "backup", "--out", f"disk/{day}.zip")
    key = home.unlock(PASSPHRASE)
    shutil.rmtree("admin")
    run("admin", "restore", "disk/monday.zip")
    assert home.unlock(PASSPHRASE).secret == key.secret
    assert {path.stat().st_mode & 0o077 for path in [home.path, *home.path.iterdir()]} == {0}
    run("admin", "forget", number)
    assert traces() == set()


@pytest.mark.e2e
def test_invoices_are_exported_and_forgotten_also_in_a_backup(run, home):
    number = anna(run)
    Path("tariff.toml").write_text(TARIFF)
    Path("issuer.toml").write_text(ISSUER)
    rows = [
        f"2024-06-03T12:{minute:02}+02:00,{meter},500,0" for meter in ("CH-77123", "CH-2", "CH-3") for minute in (0, 15)
    ]
    Path("readings.csv").write_text("\n".join(["timestamp,meter,import_wh,export_wh", *rows]))
    files = "readings.csv", "--tariff", "tariff.toml", "--issuer", "issuer.toml"
    run("invoice", "issue", *files, "--home", "admin", "--allow-gaps")
    Path("readings.csv").unlink()
    run("admin", "backup", "--out", "disk/admin.zip")
    run("admin", "export", number, "--out", "export.zip")
    with zipfile.ZipFile("export.zip") as export:
        (pdf,) = (name for name in export.namelist() if name.endswith(".pdf"))
        assert json.loads(export.read("contents.json"))["person"]["street"] == "Sonnenweg"
    assert "export.zip" not in files_holding("Bruno", ".")
    assert "invoices.csv" in traces()

    run("admin", "forget", number)
    assert traces() == set()
    run("admin", "restore", "disk/admin.zip", "--home", "restored")
    for folder in ("admin", "restored"):
        run("invoice", "verify", "--home", folder)
        left = [path.name for path in Path(folder).rglob("*.pdf")]
        assert left
        assert Path(pdf).name not in left


def test_backup_and_restore_overwrite_nothing_else(run, home):
    Path("letter").write_text("a letter")
    assert "not overwritten" in run("admin", "backup", "--out", "letter", expect=2).err
    assert "another disk" in run("admin", "backup", "--out", "admin/backup.zip", expect=2).err
    assert "exists already" in run("admin", "export", "CH-2", "--out", "letter", expect=2).err
    run("admin", "backup", "--out", "disk/admin.zip")
    assert "not empty" in run("admin", "restore", "disk/admin.zip", expect=2).err
    assert "not a backup" in run("admin", "restore", "letter", "--home", "new", expect=2).err
    assert Path("letter").read_text() == "a letter"


def test_a_damaged_backup_restores_nothing(run, home):
    run("admin", "backup", "--out", "disk/admin.zip")
    with zipfile.ZipFile("disk/admin.zip") as zipped:
        table = zipped.getinfo("members.sqlite")
    data = bytearray(Path("disk/admin.zip").read_bytes())
    data[table.header_offset + table.compress_size // 2] ^= 0xFF
    Path("disk/admin.zip").write_bytes(data)
    assert "damaged" in run("admin", "restore", "disk/admin.zip", "--home", "new", expect=2).err
    assert list(Path("new").iterdir()) == []
