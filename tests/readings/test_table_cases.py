"""Made-up files in the layouts of real ones that are easy to misread. cases.json says why."""

import csv
import io
import json
from pathlib import Path

import pytest

from allmend_node.cli import main
from allmend_node.readings.reader import read_files

FOLDER = Path(__file__).parents[1] / "fixtures/tables"
CASES = {case["file"]: case for case in json.loads((FOLDER / "cases.json").read_text())}


@pytest.mark.parametrize("name", CASES)
def test_the_right_values(name, capsys):
    case = CASES[name]
    assert main(["readings", str(FOLDER / name), *case["args"]]) == 0, capsys.readouterr().err
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    found = {
        "slots": len({row["timestamp"] for row in rows}),
        "first": rows[0]["timestamp"],
        "meters": len({row["meter"] for row in rows}),
        "gaps": sum(not row["import_wh"] and not row["export_wh"] for row in rows),
    }
    for key in ("import_wh", "export_wh"):
        values = [int(row[key]) for row in rows if row[key]]
        found[key] = sum(values) if values else None
    if "estimated" in case:
        found["estimated"] = sum(row["estimated"] == "yes" for row in rows)
    assert found == {key: case[key] for key in found}


def test_the_report_keeps_the_operators_allocation():
    readings = read_files([FOLDER / "community_report.xlsx"])
    *consumers, producer = readings.curves
    assert [sum(readings.shared[meter].imports) for meter in consumers] == [5208, 4349, 5786]
    assert [sum(readings.rest[meter].imports) for meter in consumers] == [13744, 15921, 14701]
    assert (sum(readings.shared[producer].exports), sum(readings.rest[producer].exports)) == (15343, 2068)


def test_a_portals_channels_are_the_shared_part_and_the_rest():
    readings = read_files([FOLDER / "community_channels.xlsx"])
    [total], [shared], [rest] = (each.values() for each in (readings.curves, readings.shared, readings.rest))
    for direction in ("import", "export"):
        whole, *parts = (sum(curve.channels[direction]) for curve in (total, shared, rest))
        assert min(parts) > 0 and abs(whole - sum(parts)) <= 1
