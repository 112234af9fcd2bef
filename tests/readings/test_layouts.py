import tomllib
from datetime import datetime
from pathlib import Path

import pytest

from allmend_node.cli import main
from allmend_node.readings import formats
from allmend_node.readings.reader import read_files
from tests.readings.helpers import channel, expected, noted, read, refusal, table

ROOT = Path(__file__).parents[2]
LAYOUTS = tomllib.loads(Path(formats.__file__).with_name("layouts.toml").read_text())
UNCLEAR = table("Start;Kanal A;Kanal B", lambda s, e, v: f"{s.isoformat()};7;{v}")


@pytest.mark.parametrize("key", LAYOUTS)
def test_each_has_a_fixture_and_is_in_the_manual(key):
    """Each fixture holds the same four quarter-hours."""
    readings = read_files([ROOT / f"tests/fixtures/layouts/{key}.csv"])
    first = int(datetime.fromisoformat("2025-04-03T10:00+02:00").timestamp())
    values = channel(readings, LAYOUTS[key].get("direction", "import"))
    assert {slot - first: wh for slot, wh in values.items() if wh} == {0: 100, 900: 250, 1800: 75, 2700: 300}
    assert noted(readings, f"the titles of {LAYOUTS[key]['name']}")
    assert f"| {LAYOUTS[key]['name']} |" in (ROOT / "docs/readings.md").read_text()


def test_saved_flags_hold_for_those_titles_alone(tmp_path):
    (tmp_path / "in.csv").write_text(UNCLEAR)
    saved = tmp_path / "mine.toml"
    command = [
        "readings",
        str(tmp_path / "in.csv"),
        "--unit",
        "Wh",
        "--column",
        "2=ignore",
        "--column",
        "Kanal B=export",
    ]
    assert main([*command, "--save-layout", str(saved)]) == 0
    assert channel(read(tmp_path, UNCLEAR, layout=(str(saved),)), "export") == expected()
    assert "--unit" in refusal(
        tmp_path, table("Start;Wert", lambda s, e, v: f"{s.isoformat()};{v}"), layout=(str(saved),)
    )
    assert main([*command, "--save-layout", str(saved)]) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[a]\nunit = 'Wh'", "titles"),
        ("[a]\ntitles = ['Start']\nunits = 'Wh'", "'units' is none of"),
        ("[a]\ntitles = ['Start']\nunit = 'J'", "unit cannot be"),
        ("[a]\ntitles = ['Start']\ncolumns = { x = 'in' }", "columns cannot be"),
        ("[a", "mine.toml"),
    ],
)
def test_a_wrong_layout_is_refused(tmp_path, text, cause):
    (tmp_path / "mine.toml").write_text(text)
    assert cause in refusal(tmp_path, UNCLEAR, layout=(str(tmp_path / "mine.toml"),))


def test_a_report_with_participation_factors_and_qualities(tmp_path):
    producer, silent = "AT9999990000000000000000000000020", "AT9999990000000000000000000000021"
    header = (
        f"MeteringPointId;{producer};MM;{producer};MM;{producer};{producer};{silent}\n"
        "Energy direction;GENERATION;;GENERATION;;GENERATION;GENERATION;CONSUMPTION\n"
        "Metercode;Gesamte gemeinschaftliche Erzeugung [KWH];;"
        "Erzeugung lt. Messung entsprechend dem Teilnahmefaktor und EC-ID [KWH];;"
        "Gesamt/Überschusserzeugung, Gemeinschaftsüberschuss [KWH];Restüberschuss bei EG und je ZP [KWH];"
    )
    text = table(header, lambda s, e, v: f"{s:%d.%m.%Y %H:%M};1,0;{'L2' if s.hour == 3 else 'L1'};0,5;L3;;0,2;")
    readings = read(tmp_path, text)
    assert list(readings.curves) == [producer] and noted(readings, silent)
    curves = readings.curves[producer], readings.shared[producer], readings.rest[producer]
    assert [set(curve.exports) for curve in curves] == [{1000}, {300}, {700}]
    assert curves[0].estimated.count(1) == 4
