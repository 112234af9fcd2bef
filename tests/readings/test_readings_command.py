import json
from datetime import datetime

import pytest

from allmend_node.cli import main
from allmend_node.readings.check import check_readings
from allmend_node.readings.reader import read_files
from tests.readings.helpers import AUTUMN, channel, kwh, table
from tests.support.cli import allmend


def test_the_tidy_csv_reads_back_as_itself(tmp_path, capsys):
    def row(start, end, value):
        return "" if start.hour == 5 else f"=1+1;{start:%d.%m.%Y %H:%M};{kwh(value)}"

    (tmp_path / "in.csv").write_text(table("Zähler;Beginn;kWh", row, AUTUMN, minutes=30))
    done = allmend("readings", tmp_path / "in.csv", "--mark-estimates")
    lines = done.stdout.splitlines()
    assert lines[:2] == ["timestamp,meter,import_wh,export_wh,estimated", "2025-10-26T00:00:00+02:00,'=1+1,7,,yes"]
    assert "2025-10-26T05:00:00+01:00,'=1+1,,," in lines and len(lines) == 101
    assert "Europe/Zurich (--timezone)" in done.stderr
    (tmp_path / "out.csv").write_text(done.stdout)
    assert main(["readings", str(tmp_path / "out.csv"), "--mark-estimates"]) == 0
    assert capsys.readouterr().out == done.stdout


def test_check_reports_gaps_duplicates_and_outliers(tmp_path, capsys):
    def row(start, end, value):
        faulty = {"03:00": [], "03:15": [], "04:00": [value, value], "05:00": [90_000]}.get(f"{start:%H:%M}", [value])
        return "\n".join([f"{start.isoformat()},good,{value},", *(f"{start.isoformat()},bad,{wh}," for wh in faulty)])

    (tmp_path / "in.csv").write_text(table("timestamp,meter,import_wh,export_wh", row))
    assert main(["readings", str(tmp_path), "--check", "--json"]) == 1
    bad, good = json.loads(capsys.readouterr().out)["meters"]
    assert bad["gaps"] == [
        {"channel": "both", "start": "2025-06-17T03:00:00+02:00", "end": "2025-06-17T03:30:00+02:00", "slots": 2}
    ]
    assert bad["outliers"] == [{"channel": "import", "timestamp": "2025-06-17T05:00:00+02:00", "wh": 90_000}]
    assert bad["duplicates"] == 1
    assert (good["gaps"], good["outliers"], good["duplicates"], good["export_wh"]) == ([], [], 0, None)
    assert main(["readings", str(tmp_path), "--check"]) == 1
    assert "gaps 2, duplicates 1, outliers 1" in capsys.readouterr().out


def test_every_real_export_matches_its_answers(samples):
    for name, answers in json.loads((samples / "exports/expected.json").read_text()).items():
        readings = read_files([samples / "exports" / name])
        [check], [curve] = check_readings(readings, "UTC"), readings.curves.values()
        assert (check.import_wh, check.export_wh) == (answers["import_wh"], answers["export_wh"]), name
        each = answers.get("interval_minutes", 15) // 15
        assert len(curve.slots) == answers["intervals"] * each, name
        if answers["intervals"]:
            edges = [datetime.fromisoformat(answers[f"{edge}_start_utc"]).timestamp() for edge in ("first", "last")]
            assert [curve.slots[0], curve.slots[-each]] == edges, name
            assert curve.present().count(1) == answers["intervals_with_value"] * each, name


def test_a_real_final_delivery_replaces_the_provisional_one(samples):
    readings = read_files(sorted((samples / "exports").glob("ch_sdat*")))
    assert [sum(channel(readings, side).values()) for side in ("import", "export")] == [58_800, 29_400]
    assert not any(any(curve.estimated) for curve in readings.curves.values())


@pytest.mark.parametrize("name", ["2019-06.csv", "2019-10-21_dst-week.csv"])
def test_the_real_community(samples, name):
    answers = json.loads((samples / "community/expected.json").read_text())[name]
    curves = read_files([samples / "community" / name]).curves
    totals = {
        meter: {"import_wh": sum(curve.imports), "export_wh": sum(curve.exports)} for meter, curve in curves.items()
    }
    assert totals == answers["per_meter"]
