import json
from datetime import date

from allmend_apps.calendar import day_number
from allmend_node.cli import main
from allmend_node.readings.synthetic import synthetic_curves
from tests.support.community import CALENDAR
from tests.support.files import write_tidy

MONDAY = day_number(date(2024, 1, 8))


def street(folder, meters=6, days=8, first=MONDAY):
    return write_tidy(folder / "readings.csv", synthetic_curves(meters, CALENDAR, range(first, first + days)))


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
