from collections import Counter, defaultdict
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from allmend_apps.calendar import day_number
from allmend_apps.flexibility.cost import PowerLimit
from allmend_apps.flexibility.policies import CapTooLow, ContractTooLow, Homes, follow, least_capacity, make_policies
from allmend_chain.errors import InputError
from allmend_node.billing.community import bill_community
from allmend_node.billing.tariff_file import load_plan
from allmend_node.cli import main
from allmend_node.readings.curves import UNKNOWN, Curve
from allmend_node.readings.synthetic import synthetic_curves
from tests.grid.helpers import MONDAY, refusal, run, street
from tests.support.community import CALENDAR
from tests.support.files import rows, write_tidy

pytestmark = pytest.mark.e2e

# Under a bound of 2 kW, the first two hours are 1.5 and 1.75 kW too high (Mancini et al., III-A).
PAPERS_HOME = np.array([[3.5, 3.75, 0.5, 0.5, 3.5, *[1.0] * 19]])


def homes_of(forecast, rate=2.0, contract=6.0, guarantee=1.0):
    each = np.ones(len(forecast))
    return Homes(forecast, np.abs(forecast).sum(axis=1), contract * each, rate * each, guarantee)


def test_the_papers_example_needs_the_papers_battery():
    policies = make_policies(homes_of(PAPERS_HOME, rate=1.75), PowerLimit(2))
    assert policies.capacity_kwh == pytest.approx([3.25])
    bounds = policies.low_kw, policies.high_kw
    assert least_capacity(PAPERS_HOME, *bounds, np.array([1.75])) == pytest.approx([3.25])
    assert least_capacity(PAPERS_HOME, *bounds, np.array([1.74])) == [np.inf]
    with pytest.raises(CapTooLow) as refused:
        make_policies(homes_of(PAPERS_HOME, rate=1.74), PowerLimit(2))
    assert (refused.value.hours, refused.value.least_kw) == ([1], pytest.approx(2.01))


@pytest.mark.parametrize("seed", range(6))
def test_every_plan_replays_within_the_four_conditions(seed):
    chance = np.random.default_rng(seed)
    forecast = chance.gamma(2, 0.3, (7, 24)) + 1.2 * (np.arange(24) // 3 == 6)
    forecast[:2, 10:15] -= 3
    cap = PowerLimit(0.7 * np.maximum(forecast, 0).sum(axis=0).max(), 3 if seed % 2 else np.inf)
    homes = homes_of(forecast, guarantee=seed / 2.5)
    policies = make_policies(homes, cap)
    for home in range(7):
        charge = policies.stored_kwh[home, 0]
        for hour in range(24):
            step = policies.charging_kw[home, hour]
            charge += step
            assert abs(step) <= 2 + 1e-6 and -1e-6 <= charge <= policies.capacity_kwh[home] + 1e-6
            assert (
                policies.low_kw[home, hour] - 1e-6 <= forecast[home, hour] + step <= policies.high_kw[home, hour] + 1e-6
            )
        assert charge == pytest.approx(policies.stored_kwh[home, 0], abs=1e-6)
    assert policies.high_kw.sum(axis=0) == pytest.approx(cap.import_kw)
    assert (policies.low_kw.sum(axis=0) >= -cap.export_kw - 1e-6).all()
    assert policies.high_kw.max() <= 6 and policies.high_kw.sum(axis=1).min() >= 6 * homes.guarantee_hours - 1e-6
    assert np.ptp(policies.capacity_kwh / homes.daily_kwh) < 1e-9
    least = least_capacity(forecast, policies.low_kw, policies.high_kw, homes.rate_kw)
    assert (least / policies.capacity_kwh).max() == pytest.approx(1, abs=1e-4)


def test_a_home_that_uses_next_to_nothing_still_gets_its_guarantee():
    policies = make_policies(homes_of(np.array([[1.0] * 24, [0.01] * 24])), PowerLimit(1.5))
    assert policies.high_kw[1].sum() >= 6 and policies.high_kw.sum(axis=0) == pytest.approx(1.5)


def test_a_generous_cap_asks_nothing_and_a_small_contract_is_named():
    policies = make_policies(homes_of(PAPERS_HOME), PowerLimit(100))
    assert not policies.capacity_kwh.any() and not policies.charging_kw.any() and (policies.high_kw == 6).all()
    with pytest.raises(ContractTooLow) as refused:
        make_policies(homes_of(PAPERS_HOME, rate=0.5, contract=3), PowerLimit(100))
    assert refused.value.hours == [0, 1, 4]


def test_a_home_that_follows_its_band_catches_up_inside_it():
    bound = np.full((1, 5), 2.0)
    power, owed = follow(np.array([[3, 6, 0, 0, 1.0]]), -bound, bound, np.array([2.0]), 1)
    assert (power.tolist(), owed.tolist()) == ([[2, 4, 2, 1, 1]], [[1, 3, 1, 0, 0]])


def test_the_bands_keep_the_cap_on_a_day_of_25_hours_and_are_billed(tmp_path, capsys):
    readings, out = street(tmp_path, first=day_number(date(2024, 10, 20))), tmp_path / "out"
    summary = run("tariff", "policies", readings, "--cap", 4, "--from", "2024-10-27", out=out)
    assert summary["forecast_peak_kw"] > 5 and summary["planned_peak_kw"] == 4
    bands, sums, used = {}, Counter(), Counter()
    for row in rows(out / "bands.csv"):
        bands[row["timestamp"], row["meter"]] = int(row["high_w"])
        sums[row["timestamp"]] += int(row["high_w"])
    assert len(sums) == 25 and all(3994 <= watts <= 4000 for watts in sums.values())
    for row in rows(out / "plans.csv"):
        assert int(row["forecast_w"]) + int(row["charging_w"]) <= bands[row["timestamp"], row["meter"]] + 2

    for row in rows(readings):
        used[row["timestamp"][:14] + "00" + row["timestamp"][16:], row["meter"]] += int(row["import_wh"]) - int(
            row["export_wh"]
        )
    expected = defaultdict(int)
    for (hour, meter), watts in bands.items():
        expected[meter] += used[hour, meter] * (used[hour, meter] > watts)
    (out / "plain.toml").write_text((out / "tariff.toml").read_text().partition("[tariff.bands]")[0])
    amounts = []
    for name in ("tariff", "plain"):
        flags = "--tariff", out / f"{name}.toml", "--from", "2024-10-27", "--out", tmp_path / name
        assert main(["bill", str(readings), *map(str, flags)]) == 0
        amounts.append({row["meter"]: Decimal(row["amount"]) for row in rows(tmp_path / name / "bills.csv")})
    assert sum(expected.values()) > 5000
    for meter, wh in expected.items():
        assert float(amounts[0][meter] - amounts[1][meter]) == pytest.approx(wh / 10_000, abs=0.0101)
    with pytest.raises(InputError, match=r"\[tariff.bands\] needs readings in clear"):
        load_plan(out / "tariff.toml").require_provable()


def test_bands_see_nothing_of_their_own_day(tmp_path):
    for days in (7, 8):
        run(
            "tariff",
            "policies",
            street(tmp_path, days=days),
            "--cap",
            4,
            "--from",
            "2024-01-15",
            out=tmp_path / str(days),
        )
    assert rows(tmp_path / "7/bands.csv") == rows(tmp_path / "8/bands.csv")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--cap", 1], "cannot be kept on 2024-01-16, all day"),
        (["--cap", 9, "--contract", "house02=0.1"], "house02 cannot keep to its --contract of 0.1 kW"),
        (["--cap", 9, "--rate", "nobody=1"], "--rate: no meter is called 'nobody'"),
        (["--cap", 9, "--from", "2024-01-08"], "less than a day of readings for house01"),
        (["--cap", "9,5"], "neither kW"),
        ([], "give --cap"),
    ],
)
def test_refusals_name_what_is_at_fault(tmp_path, capsys, flags, message):
    assert message in refusal(capsys, "tariff", "policies", street(tmp_path), *flags, out=tmp_path / "out")


def test_an_infeasible_cap_is_refused_with_its_hours(tmp_path, capsys):
    day = [250] * 28 + [1500] * 4 + [250] * 40 + [1750] * 8 + [250] * 16
    path = write_tidy(tmp_path / "readings.csv", {"a": Curve.of_net(CALENDAR.slots(MONDAY, MONDAY + 1), day)})
    message = refusal(capsys, "tariff", "policies", path, "--cap", 3.5, out=tmp_path / "out")
    assert "on import cannot be kept on 2024-01-09, 07:00-08:00, 18:00-20:00: it takes 5.0 kW" in message


def test_the_least_cap_that_a_refusal_names_is_accepted(tmp_path, capsys):
    command = "tariff", "policies", street(tmp_path), "--cap"
    least = refusal(capsys, *command, 1, out=tmp_path / "out").partition("it takes ")[2].split()[0]
    refusal(capsys, *command, round(float(least) - 0.1, 1), out=tmp_path / "out")
    run(*command, least, out=tmp_path / "out")


def test_a_meter_without_a_past_gets_no_band(tmp_path, capsys):
    curves = synthetic_curves(2, CALENDAR, range(MONDAY, MONDAY + 3))
    curves["house02"] = curves["house02"].over(curves["house02"].slots[-10:])
    path = write_tidy(tmp_path / "readings.csv", curves)
    assert "readings for house02;" in refusal(capsys, "tariff", "policies", path, "--cap", 9, out=tmp_path / "out")


def charge(folder, lines, keys="", gap=False):
    """What bands add, in cents at 1 a kWh, for a day that draws 2 kW, but feeds in 4 kW in its second hour."""
    slots = CALENDAR.slots(MONDAY, MONDAY + 1)
    curve = Curve.of_net(slots, [500] * 4 + [-1000] * 4 + [500] * 88)
    if gap:
        curve.imports[0] = curve.exports[0] = UNKNOWN
    rest = [f"2024-01-08T{hour:02}:00:00+01:00,a,," for hour in range(2, 24)]
    (folder / "bands.csv").write_text("\n".join(["timestamp,meter,low_w,high_w", *lines, *rest]))
    head = '[[tariff]]\ngrid_buy = 0\ngrid_sell = 0\n[tariff.bands]\nfile = "bands.csv"\nprice = 1\n'
    (folder / "tariff.toml").write_text(head + keys)
    plan = load_plan(folder / "tariff.toml")
    return bill_community({"a": curve}, plan, range(MONDAY, MONDAY + 1)).bills[0].charges.amount


FIRST, SECOND = "2024-01-08T00:00:00+01:00,a,", "2024-01-08T01:00:00+01:00,a,"


def test_the_surcharge_is_on_the_hour_or_on_the_excess(tmp_path):
    outside = [FIRST + "0,1400.0", SECOND + "-3000,0"]
    assert charge(tmp_path, [FIRST + "0,2000", SECOND + "-4000,0"]) == 0
    assert charge(tmp_path, outside) == 200 + 400
    assert charge(tmp_path, outside, "excess_only = true") == 60 + 100
    assert charge(tmp_path, outside, gap=True) == 400


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([FIRST + ","], "no band for 'a' at 2024-01-08T01:00"),
        ([FIRST + ",1", FIRST + ",2"], "line 3: a second band"),
        ([FIRST + ",1.5"], "not a whole number of watts"),
        ([FIRST + "5,1"], "`low_w` must be zero or below"),
        (["2024-01-08T00:15:00+01:00,a,,"], "full hour"),
        (["2024-01-08 00:00,a,,"], "not a time with its offset"),
    ],
)
def test_a_faulty_file_of_bands_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        charge(tmp_path, lines)
