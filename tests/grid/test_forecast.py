from datetime import date

import numpy as np
import pytest

from allmend_apps.calendar import day_number
from allmend_apps.flexibility.similar_day import distances
from allmend_node.billing.tariff_file import load_plan
from allmend_node.readings.curves import UNKNOWN, Curve
from allmend_node.readings.synthetic import synthetic_curves
from tests.grid.helpers import MONDAY, refusal, run, street
from tests.support.community import CALENDAR
from tests.support.files import rows, write_tidy

pytestmark = pytest.mark.e2e

# From a Monday on. The last day, a Tuesday, has no readings yet.
CELSIUS = [0, 9, 4, 12, 7, 3, 3, 11, 1, 6, 13, 8, 5, 5, 10, 3.9]


def cold_days(folder, gap=None):
    """A home that draws 1000 Wh a slot, 50 fewer for each degree, and its weather."""
    days = range(MONDAY, MONDAY + len(CELSIUS))
    weather = [
        f"{CALENDAR.local(slot).isoformat()},{celsius},0"
        for day, celsius in zip(days, CELSIUS, strict=True)
        for slot in CALENDAR.slots(day, day + 1)[::4]
    ]
    (folder / "weather.csv").write_text("\n".join(["time,temp_air,ghi", *weather]))
    curve = Curve.of_net(
        CALENDAR.slots(MONDAY, days[-1]), [1000 - 50 * each for each in CELSIUS[:-1] for _ in range(96)]
    )
    if gap is not None:
        curve.imports[96 * gap] = curve.exports[96 * gap] = UNKNOWN
    return write_tidy(folder / "readings.csv", {"a": curve}), "--weather", folder / "weather.csv"


def forecast_wh(folder):
    return {int(row["import_wh"]) for row in rows(folder / "forecast.csv")}


def test_both_quantities_count_alike_whatever_their_units():
    past = np.array([[[0.0] * 4, [10] * 4, [10] * 4], [[800] * 4, [800] * 4, [0] * 4]])
    assert distances(past, past[:, 1]).tolist() == [1, 0, 1]


def test_the_nearest_day_of_the_same_type_is_taken_and_scored(tmp_path):
    summary = run("forecast", *cold_days(tmp_path), out=tmp_path / "out")
    assert summary["similar_days"] == {"2024-01-23": "2024-01-10"} and forecast_wh(tmp_path / "out") == {800}
    errors = {name: each["total_rmse_kw"] for name, each in summary["scores"].items()}
    assert summary["scored_days"] == 8
    assert errors["similar-day"] == pytest.approx(0.2 * np.sqrt((6 + 2 * 4) / 8), abs=1e-3)
    assert errors["similar-day"] < errors["seasonal"]


@pytest.mark.parametrize(
    ("flags", "gap", "wh"),
    [
        (["--holiday", "2024-01-23"], None, 850),
        ([], 2, 700),
        (["--mean-of", 2], None, 750),
        (["--from", "2024-01-10"], None, 1000),
    ],
)
def test_holidays_gaps_means_and_days_in_the_past(tmp_path, flags, gap, wh):
    run("forecast", *cold_days(tmp_path, gap), *flags, out=tmp_path / "out")
    assert forecast_wh(tmp_path / "out") == {wh}


def test_the_day_that_is_named_is_the_one_that_was_taken(tmp_path):
    summary = run("forecast", *cold_days(tmp_path, gap=2), out=tmp_path / "out")
    assert summary["similar_days"] == {"2024-01-23": "2024-01-17"} and forecast_wh(tmp_path / "out") == {700}

    curves = synthetic_curves(3, CALENDAR, range(MONDAY, MONDAY + 12))
    curves["house02"].imports[5 * 96] = UNKNOWN
    summary = run("forecast", write_tidy(tmp_path / "three.csv", curves), out=tmp_path / "out")
    assert summary["similar_days"] == {"2024-01-20": "2024-01-13"}
    assert summary["warnings"][1:] == ["For a gap on the most similar day, another is taken for house02."]


@pytest.mark.parametrize(("day", "slots"), [(date(2024, 3, 31), 92), (date(2024, 10, 27), 100)])
def test_a_real_time_tariff_takes_the_forecast_when_the_clocks_change(tmp_path, day, slots):
    summary = run("forecast", street(tmp_path, 2, 7, day_number(day) - 7), out=tmp_path / "out")
    assert "Without --weather" in summary["warnings"][0]
    past = {(row["timestamp"][11:16], row["meter"]): row["import_wh"] for row in rows(tmp_path / "readings.csv")[:192]}
    assert all(
        row["import_wh"] == past[row["timestamp"][11:16], row["meter"]] for row in rows(tmp_path / "out/forecast.csv")
    )
    (tmp_path / "tariff.toml").write_text(
        '[[tariff]]\ngrid_buy = 0.2\ngrid_sell = 0.06\n[tariff.real_time]\nforecast = "out/forecast.csv"\n'
        "min_price = 0.1\nmax_price = 0.4\nreference_price = 0.2\n"
    )
    assert len(load_plan(tmp_path / "tariff.toml").terms[0].priced) == slots


def test_refusals(tmp_path, capsys):
    given, out = cold_days(tmp_path), tmp_path / "out"
    assert "no readings come before" in refusal(capsys, "forecast", *given, "--from", "2024-01-08", out=out)
    assert "2024-01-24" in refusal(capsys, "forecast", *given, "--from", "2024-01-24", out=out)
    assert "without a gap for a" in refusal(capsys, "forecast", *cold_days(tmp_path, 0), "--to", "2024-01-09", out=out)
