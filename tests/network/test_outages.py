"""Outages on real validators change no tally and no bill."""

import json

import pytest

from tests.network.test_demo import rows
from tests.support.cli import allmend

pytestmark = pytest.mark.e2e
HOUSES = [f"h{number}" for number in range(9)]


def test_meters_that_are_away_for_hours_or_days_and_return_one_by_one_get_the_bills_from_files(tmp_path):
    """A reading every four hours keeps it cheap; the other quarter-hours are gaps, and are waited for all the same."""
    lines = ["timestamp,meter,import_wh,export_wh"]
    for step in range(12):
        stamp = f"2025-06-{21 + step // 6}T{4 * (step % 6):02}:00+02:00"
        lines += [f"{stamp},{house},{100 + 37 * step * number},0" for number, house in enumerate(HOUSES)]
        lines += [f"{stamp},plant,3,{900 * step}"]
    (tmp_path / "readings.csv").write_text("\n".join(lines))
    # h0 is in the reserve when it leaves, and the plant is the only one. On the second evening all are away.
    outages = ["plant=2025-06-21T04:00/2025-06-22T12:00", "h0=2025-06-22T08:00/2025-06-22T16:00"]
    returns = ["21:00"] * 3 + ["22:00"] * 6 + ["23:00"]
    outages += [f"{m}=2025-06-22T20:00/2025-06-22T{at}" for m, at in zip([*HOUSES, "plant"], returns, strict=True)]
    flags = ["--readings", tmp_path / "readings.csv", "--days", 2, "--validators", 2, "--private", "--json"]
    summary = json.loads(allmend("demo", *flags, "--out", tmp_path, *(f"--offline={o}" for o in outages)).stdout)
    allmend("bill", tmp_path / "readings.csv", "--out", tmp_path / "files")

    assert (tmp_path / "bills.csv").read_text() == (tmp_path / "files/bills.csv").read_text()
    tallies = rows(tmp_path / "tallies.csv")
    assert [row | {"late": "0"} for row in tallies] == rows(tmp_path / "files/tallies.csv")
    assert [int(row["late"]) for row in tallies] == [0, *[1] * 7, 2, 1, 0, 7]
    assert (summary["exact"], len(summary["outages"])) == (True, 12)
    assert "exact all the same" in (tmp_path / "report.html").read_text()
