import csv
import json
from datetime import date

from allmend_apps.calendar import day_number
from allmend_node.cli import main
from allmend_node.readings.synthetic import synthetic_curves
from allmend_node.readings.tidy import tidy_csv
from tests.support.community import CALENDAR

MONDAY = day_number(date(2024, 1, 8))


def write_curves(path, curves):
    path.write_text("".join(tidy_csv(curves, "Europe/Zurich")))
    return path


def street(folder, meters=6, days=8, first=MONDAY):
    return write_curves(folder / "readings.csv", synthetic_curves(meters, CALENDAR, range(first, first + days)))


def run(*arguments, out, expect=0):
    """The summary of a tool."""
    assert main([*map(str, arguments), "--out", str(out)]) == expect
    assert "<canvas" in (out / "report.html").read_text()
    return json.loads((out / "summary.json").read_text())


def refusal(capsys, *arguments, out):
    capsys.readouterr()
    assert main([*map(str, arguments), "--out", str(out)]) == 2
    assert not out.exists()
    return capsys.readouterr().err.splitlines()[-1]


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))
