"""One model of members, whether they come from a file or from the admin's table."""

import json
import shutil
import zipfile
from fractions import Fraction

import pytest

from allmend_apps.calendar import LAST_DAY
from allmend_chain.errors import InputError
from allmend_node.admin.home import AdminHome
from allmend_node.admin.importing import import_members
from allmend_node.admin.members import MemberTable
from allmend_node.billing.members import MemberMeter
from allmend_node.cli import main
from allmend_node.invoices.tenancies import holdings_in, read_tenancies, tenancies_of
from tests.support.folder import found_without_chain
from tests.support.release import FORMAT_1

MOVE = "meter,name,from,to\nflat,Leaver,,2190-12-11\nflat,Newcomer,2190-12-12,\n"
NOVEMBER = range(80658, 80688)
IBAN = "AT611904300234573201"


@pytest.fixture
def imported(tmp_path):
    with MemberTable(tmp_path / "members.sqlite") as table:

        def take(text):
            (tmp_path / "members.csv").write_text(text)
            import_members(table, tmp_path / "members.csv")
            return tenancies_of(table.all())

        yield take


def held(tenancies, days=NOVEMBER):
    return sorted((each.meter, each.person.name, len(each.days), each.share) for each in holdings_in(tenancies, days))


def test_november_goes_to_whoever_lived_there(imported):
    past = imported(MOVE.replace("2190", "2025"))
    assert held(past, range(20393, 20423)) == [("flat", "Leaver", 30, 1)]
    assert held(past, range(20423, 20454)) == [("flat", "Leaver", 11, 1), ("flat", "Newcomer", 20, 1)]


def test_a_later_import_dates_a_move_and_an_undated_one_leaves_it(imported):
    imported("meter,name\nflat,Leaver\n")
    with pytest.raises(InputError, match="two members at once"):
        imported("meter,name,from\nflat,Newcomer,2190-12-12\n")
    moved = imported(MOVE)
    assert held(moved) == [("flat", "Leaver", 30, 1)] and imported("meter,name\nflat,Leaver\n") == moved


def test_a_meter_is_new_once_however_many_members_it_has(tmp_path):
    path, counts = tmp_path / "members.csv", []
    with MemberTable(tmp_path / "members.sqlite") as table:
        for rows in ("stairs,A,1/3\nStairs,B,1/3\nflat,A,\n", "stairs,C,1/3\nroof,C,\n"):
            path.write_text(f"meter,name,share\n{rows}")
            counts.append(import_members(table, path)[0])
        path.write_text("meter,name,role\n*,Owner,owner\n")
        assert [*counts, import_members(table, path)[0]] == [2, 1, 0]


def test_an_unclosed_quote_does_not_swallow_the_members_below(imported):
    with pytest.raises(InputError, match="line 2: a quote is never closed"):
        imported('meter,name,remark\nflat,A,"pays late\nroof,B,\n')


def test_the_owner_gets_what_nobody_holds(imported):
    rows = "flat,Leaver,2190-11-10,,\nstairs,Leaver,,1/3,\nstairs,Other,,50%,\n*,Owner,,,owner\n"
    assert held(imported(f"meter,name,to,share,role\n{rows}")) == [
        ("flat", "Leaver", 10, 1),
        ("flat", "Owner", 20, 1),
        ("stairs", "Leaver", 30, Fraction(1, 3)),
        ("stairs", "Other", 30, Fraction(1, 2)),
        ("stairs", "Owner", 30, Fraction(1, 6)),
    ]


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("iban", IBAN[:-1] + "2", "not a valid IBAN"),
        ("mandate", "M-1", "needs iban and mandate_date"),
        ("vat_id", "ATU13585626", "not a valid VAT number"),
        ("vat_status", "registered", "needs vat_percent"),
        ("share", "0.5", "such as 25%"),
        ("share", "101%", "at most 100%"),
        ("advance", "1.234", "such as 80.00"),
        ("role", "boss", "tenant or owner"),
    ],
)
def test_bad_cells(tmp_path, column, cell, cause):
    (tmp_path / "members").write_text(f"meter,name,{column}\nflat,A,{cell}\n")
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read_tenancies(tmp_path / "members")


def test_the_released_table_opens_with_its_meters(tmp_path):
    with MemberTable(
        shutil.copy(FORMAT_1 / "community/admin/members.sqlite", tmp_path) and tmp_path / "members.sqlite"
    ) as table:
        anna = table.find("Anna Muster")
    assert anna.meters == (MemberMeter(anna.meters[0].serial, anna.addresses[0], range(LAST_DAY)),)


def test_a_folder_without_a_chain_keeps_exports_and_forgets(tmp_path, capsys, monkeypatch):
    def admin(*arguments):
        assert main(["admin", *map(str, arguments), "--json"]) == 0, capsys.readouterr().err
        return json.loads(capsys.readouterr().out)

    def traces():
        files = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file() and path.suffix != ".zip"]
        files += [each.read(name) for each in map(zipfile.ZipFile, tmp_path.glob("*.zip")) for name in each.namelist()]
        return {word for word in (IBAN, "M-77", "ATU13585627", "Back door") if any(word.encode() in f for f in files)}

    monkeypatch.chdir(tmp_path)
    (tmp_path / "list").write_text(
        f"meter,name,iban,mandate,mandate_date,vat_id\nflat,A,{IBAN.lower()},M-77,1.2.2025,ATU13585627\n"
    )
    found_without_chain(AdminHome(tmp_path / "admin"))
    admin("import", "list")
    (tmp_path / "list").unlink()
    member = admin("edit", "flat", "--note", "Back door")
    assert (member["iban"], member["mandate_date"]) == (IBAN, "2025-02-01")
    assert [row["name"] for row in admin("members")] == ["A"]
    admin("export", "A", "--out", "export.zip")
    assert IBAN in zipfile.ZipFile("export.zip").read("contents.json").decode()
    admin("backup", "--out", "backup.zip")
    assert len(traces()) == 4
    admin("forget", member["member"])
    assert not traces()
    admin("restore", "backup.zip", "--home", "again")
