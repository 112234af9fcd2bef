"""The gate before billing."""

import json

import pytest

import allmend
from allmend_node.cli import main
from allmend_node.invoices.book import Book
from allmend_node.readings.check import check_readings
from allmend_node.readings.reader import read_files
from tests.invoices.helpers import READINGS
from tests.readings.helpers import wh

USUAL = [(wh(index) // 4, 0) for index in range(192)]
SPIKE = [(23_944_275, 0), *USUAL[1:]]
OTHER = [(wh(3 * index + 5), 0) for index in range(192)]
MAIN = [(max(net, 0), max(-net, 0)) for (a, _), (b, _) in zip(USUAL, OTHER, strict=True) for net in [a + b - 1000]]
COMMUNITY = READINGS | {"a": USUAL, "b": OTHER}


def scaled(readings, factor):
    return [(int(imported * factor), int(exported * factor)) for imported, exported in readings]


@pytest.mark.parametrize(
    ("readings", "doubts"),
    [
        (USUAL, []),
        (SPIKE, ["outlier:a"]),
        ([SPIKE[0]] + [(0, 0)] * 191, ["outlier:a"]),
        (USUAL[:96] + scaled(USUAL[96:], 100), ["size:a"]),
        (USUAL[:96] + scaled(USUAL[96:], 0.01), ["size:a"]),
        (USUAL[:96] + scaled(USUAL[96:], 10), []),
        ([(0, 0)] * 192, ["zero:a"]),
    ],
    ids=["usual", "spike", "spike alone", "grows", "shrinks", "guests", "dead"],
)
def test_a_meters_doubts(office, readings, doubts):
    office.set_readings(COMMUNITY | {"a": readings})
    assert office("preview", "--only=roof")["doubts"] == doubts


def test_each_doubt_is_accepted_on_its_own(office):
    office.set_readings(READINGS | {"a": SPIKE, "b": [(0, 0)] * 192})
    assert "a has 1 outlier: 23944275 Wh" in office("issue", "--allow-gaps", "--allow-estimates", expect=2)
    assert "[zero:b]" in office("issue", "--accept=outlier:a", "--accept=zero:a", "--only=a", expect=2)
    assert not Book(office.book).runs()
    assert office("issue", "--accept=outlier:a", "--accept=zero:b", "--only=b")["documents"]


def test_a_run_keeps_what_was_accepted_until_the_person_is_erased(office):
    office.set_readings(READINGS | {"a": SPIKE, "b": [(0, 0)] * 191})
    office("issue", "--allow-gaps", "--accept=outlier:a", "--accept=zero:b", "--accept=size:roof")
    [kept] = office("list")["accepted"].values()
    assert kept["counts"] == {"gaps": 1, "outlier": 1, "zero": 1}
    assert [text.split()[-1] for own in kept["doubts"].values() for text in own] == ["[outlier:a]", "[zero:b]"]
    assert "outlier (1)" in (office.book / "run-00001/statement.html").read_text()
    office("forget", "2025-00001")
    assert not any(b"outlier:a" in path.read_bytes() for path in office.book.glob("*/*"))
    assert office("verify")["ok"] and office("list")["accepted"]["run-00001"]["counts"] == kept["counts"]


def test_an_outlier_on_another_day_does_not_count(office):
    office.set_readings(READINGS | {"a": SPIKE})
    assert office("preview", "--from=2025-06-03", "--only=a")["doubts"] == []


def test_bill_and_the_api_name_doubts(office, capsys):
    office.set_readings(READINGS | {"a": SPIKE})
    assert main(["bill", str(office.folder / "readings"), f"--out={office.folder / 'out'}", "--json"]) == 0
    out, notes = capsys.readouterr()
    assert json.loads(out)["doubts"] == ["outlier:a"] and "1 outlier" in notes
    assert "[outlier:a]" in allmend.bill(allmend.read_files(office.folder / "readings")).notes[-1]
    assert allmend.read_files(office.folder / "readings", exclude=["a", "b"]).meters == ["roof"]


def test_accepting_estimates_accepts_no_gaps(office):
    def write(first, last):
        office.write(readings="\n".join([rows[0] + ",status", first + ",provisional", *rows[2:last]]))

    rows = (office.folder / "readings").read_text().splitlines()
    write(rows[1], -1)
    assert "roof has 1 quarter-hour with no reading" in office("issue", "--allow-estimates", expect=2)
    write(rows[1], None)
    assert "--allow-estimates" in office("issue", expect=2)
    assert office("issue", "--allow-estimates", "--only=a")["documents"]
    assert office("issue", "--allow-gaps", "--only=b")["documents"]


@pytest.mark.parametrize(("factor", "doubts"), [(1, []), (1.02, []), (1.2, ["main:grid"]), (0.8, ["main:grid"])])
def test_the_main_meter_checks_the_members(office, factor, doubts):
    office.set_readings(COMMUNITY | {"grid": scaled(MAIN, factor)})
    assert office("preview", "--main-meter=grid", "--only=a")["doubts"] == doubts
    notes = allmend.bill(allmend.read_files(office.folder / "readings", main_meter="grid")).notes
    assert any("[main:grid]" in note for note in notes) == bool(doubts)


def test_a_main_meter_among_the_members_is_found(office):
    office.set_readings(COMMUNITY | {"grid": MAIN})
    office.write(members="meter,name\na,A\nb,B\nroof,R\ngrid,G\n")
    assert "[main:grid]" in office("issue", expect=2)


def test_a_meter_can_be_left_out(office):
    office.set_readings(READINGS | {"spare": SPIKE})
    assert office("preview", "--exclude=Spare", "--only=a")["doubts"] == []
    assert "spare: left out (--exclude)" in office.notes
    assert "no file has a meter named 'sparse'" in office("preview", "--exclude=sparse", expect=2)


@pytest.mark.parametrize(("rise", "code"), [("96.000", 0), ("97.000", 0), ("106.000", 1), ("9.600", 1)])
def test_a_register_checks_the_curve(office, capsys, rise, code):
    office.set_readings({"77": READINGS["b"]})
    periods = [("2025-06-02", "0.001"), ("2025-06-03", rise)]
    rows = "".join(
        f'<TimePeriod end="{day}T00:00:00"><ValueRow obis="1-1:1.8.0" value="{kwh}"/></TimePeriod>'
        for day, kwh in periods
    )
    office.write(register=f'<ESLBillingData><Meter factoryNo="77">{rows}</Meter></ESLBillingData>')
    assert main(["readings", str(office.folder / "readings"), str(office.folder / "register"), "--check"]) == code
    assert ("by its register" in capsys.readouterr().out) == bool(code)


@pytest.mark.parametrize(
    ("day", "energy", "doubts"), [("02", 3000, []), ("02", 2000, ["events:a"]), ("20", 3000, ["events:a"])]
)
def test_events_are_held_against_the_readings(office, day, energy, doubts):
    office.write(events=f"timestamp,meter,seconds,import_ws\n2025-06-{day}T10:00:00Z,a,1800,{2 * 3600 * energy}\n")
    assert office("preview", f"--events={office.folder / 'events'}", "--only=a")["doubts"] == doubts


@pytest.mark.e2e
def test_a_few_events_cannot_fill_the_memory(office):
    office.write(events="timestamp,meter,seconds,import_ws\n" + "2025-06-02T10:00:00Z,a,2678400,1\n" * 300)
    assert "cover years in all" in office("preview", f"--events={office.folder / 'events'}", expect=2)


@pytest.mark.parametrize("title", ["Einzug", "start", "Move-in"])
def test_other_titles_for_a_move_are_understood(office, title):
    office.write(members=f"meter,name,{title},phone\na,A,03.06.2025,052 123 45 67\nb,B,,\nroof,R,,\n")
    assert office("issue", "--only=a")["documents"][0]["from"] == "2025-06-03"
    assert "is read as `from`" in office.notes and "'phone' is not used" in office.notes


@pytest.mark.parametrize(
    ("title", "cell", "name"),
    [
        ("Schlüssel", "3.6.2025", "schlüssel"),
        ("seit", "Juni 2025", "seit"),
        ("seit", "45811", "seit"),
        ("Einzug", "sofort", "einzug"),
        ("", "2025-06-03", "column_3"),
    ],
)
def test_dates_that_are_not_understood_are_a_doubt(office, title, cell, name):
    office.write(members=f"meter,name,{title}\na,A,{cell}\nb,B,\nroof,R,\n")
    assert f"[column:{name}]" in office("issue", expect=2)
    assert office("issue", f"--accept=column:{name}", "--only=a")["documents"]


@pytest.mark.parametrize("title", ["from", "Einzug"])
def test_two_first_days_are_refused(office, title):
    office.write(members=f"meter,name,from,{title}\na,A,2025-06-03,2025-06-02\nb,B,,\nroof,R,,\n")
    assert "line 2" in office("preview", expect=2)


def test_real_communities_raise_no_doubt(samples):
    for path in sorted((samples / "community").glob("2019*.csv")):
        checks = check_readings(read_files([path]), "Europe/Zurich")
        assert [doubt.text for check in checks for doubt in check.doubts] == []
