import numpy as np
import pytest

from allmend_apps.flexibility.coordination.voltage import own_drop, rates_from_voltage
from allmend_apps.flexibility.forecast import forecaster, held_out
from allmend_apps.flexibility.prices import TariffTable, price_signals
from allmend_apps.flexibility.seasonal import seasonal, yesterday
from allmend_apps.tariffs.pricing import Totals, price_slot, weights
from allmend_apps.tariffs.tariff_pb2 import Tariff
from tests.flexibility.helpers import FLAT, during
from tests.support.community import CALENDAR, SLOTS, TARIFF

SUN = np.maximum(np.sin((np.arange(96) - 24) / 48 * np.pi), 0).round(6)
METHODS = ["yesterday", "seasonal", "lightgbm"]


def rmse(method, series, first):
    return np.sqrt(np.mean([(forecast - truth) ** 2 for _, forecast, truth in held_out(method, series, first)]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("slots", [96, 130, 290])
def test_a_day_that_repeats_is_forecast_exactly_from_any_time_of_day(method, slots):
    series = np.tile(SUN, (1, 6))
    assert forecaster(method)(series[:, :slots]) == pytest.approx(series[:, slots : slots + 96], abs=1e-6)


def test_a_gap_is_not_taken_for_zero():
    history = np.tile(2 + SUN, (1, 4))
    history[0, -60:-20] = np.nan
    for method in (yesterday, seasonal):
        assert method(history)[0] == pytest.approx(2 + SUN)
        assert method(np.array([[3.0, np.nan]])).tolist() == [[3.0] * 96]
        assert method(np.full((1, 200), np.nan)).tolist() == [[0.0] * 96]


def test_a_cloudy_morning_lowers_the_afternoon_and_leaves_the_night_dark():
    history = np.concatenate([level * SUN for level in (1, 0.8, 0.9, 1, 0.7, 0.9, 0.3)])[None, :-50]
    forecast = seasonal(history)[0]
    assert 0.25 < forecast[0] < 0.45 and forecast[8] < 0.7 * SUN[54]
    assert not forecast[27:74].any()


@pytest.mark.e2e
def test_on_held_out_days_both_methods_beat_yesterday_and_lightgbm_learns_more():
    random = np.random.default_rng(0)
    loads = np.tile(0.5 + SUN, (6, 9)) + random.exponential(0.4, (6, 9 * 96))
    naive, mean, boosted = (rmse(method, loads, 7 * 96) for method in METHODS)
    assert boosted < mean < 0.85 * naive


def test_the_expected_prices_are_those_billed():
    tariff = Tariff(grid_buy=300_000, grid_sell=50_000, local_buy=200_000, local_sell=110_000, power=900, vat=81_000)
    tariff.periods.add(months=4095, weekdays=127, first_quarter=88, end_quarter=24, grid_buy=250_000)
    imports, exports = np.random.default_rng(0).integers(1, 9000, (2, 96))
    rates = TariffTable.of([tariff], CALENDAR, SLOTS).community(price_signals(imports / 1000, exports / 1000))
    totals = map(Totals, imports.tolist(), exports.tolist())
    billed = [weights(price_slot([tariff], CALENDAR, *each), True) for each in zip(SLOTS, totals, strict=True)]
    assert rates.buy == pytest.approx([bought.amount / 1e6 for bought, _ in billed], abs=2e-6)
    assert rates.sell == pytest.approx([-sold.amount / 1e6 for _, sold in billed], abs=2e-6)


def test_the_first_kwh_of_a_side_with_no_energy_is_expected_at_the_local_price():
    rates = TariffTable.of([TARIFF], CALENDAR, SLOTS).community(price_signals(during(0, 1), during(1, 2)))
    assert rates.buy[:3] == pytest.approx([0.21, 0.16, 0.21])
    assert rates.sell[:3] == pytest.approx([0.09, 0.06, 0.06])


def test_voltage_makes_the_sunny_hours_cheapest_despite_the_loads_own_dip():
    steered = np.tile(during(40, 56, 4), 5)
    meter = steered + np.random.default_rng(0).uniform(0, 1, 480)
    volts = 230 + 5 * np.tile(SUN, 5) - 2 * meter
    assert own_drop(volts, meter) == pytest.approx(2, abs=0.1)
    one, other = (rates_from_voltage(FLAT, volts, meter, steered, np.random.default_rng(seed)) for seed in (1, 2))
    assert 40 <= one.buy.argmin() < 56
    assert np.abs(one.buy - FLAT.buy).max() < 0.01 and (one.buy != other.buy).all()
