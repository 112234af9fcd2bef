"""A worked example for each scheme that the chain can prove."""

import pytest

from allmend_apps.tariffs.pricing import MAX_TARIFF_BYTES, price_slot
from allmend_chain.errors import InputError
from allmend_node.billing.plan import calendar_for
from allmend_node.billing.tariff_file import load_plan
from tests.billing.helpers import FLAT, GRID, amounts, bill, day, plan, slot
from tests.readings.helpers import times

CALENDAR = calendar_for("Europe/Zurich", range(day("2025-01-01"), day("2026-01-01")))
# 40 kWh are used and 10 made, so a quarter of the import is local.
QUARTER_LOCAL = {"a": [(30_000, 0)], "b": [(10_000, 0)], "roof": [(0, 10_000)]}
PEAK = '[[tariff.period]]\nname = "peak"\ndays = "mon-fri"\nhours = "07:00-20:00"\ngrid_buy = 0.30\n'


def prices(tariffs, time, totals=None):
    return price_slot(tariffs.tariffs, CALENDAR, slot(time), totals)


def buying(tariffs, *moments):
    return [prices(tariffs, time).grid_buy / 1e6 for time in moments]


def write_load(folder, name, value):
    rows = (f"{start.isoformat()},x,{value(start)},0" for start, _ in times("2025-06-02"))
    (folder / name).write_text("\n".join(["timestamp,meter,import_wh,export_wh", *rows]))


def test_community_prices(tmp_path):
    billing = bill(plan(tmp_path, FLAT), QUARTER_LOCAL)
    assert (billing.tallies[0].prices.buy, billing.tallies[0].prices.sell) == (197_500, 90_000)
    assert amounts(billing) == {"a": 593, "b": 198, "roof": -90}
    assert [row.community_import_wh for row in billing.bills] == [7500, 2500, 0]
    assert (billing.balance.coupling_point, billing.balance.margin) == (630, 71)


def test_the_selling_price_rises_with_self_consumption(tmp_path):
    sold = [prices(plan(tmp_path, FLAT), "2025-06-02T12:00", (used, 3000)).sell for used in (0, 1000, 3000, 9000)]
    assert sold == [60_000, 70_000, 90_000, 90_000]


def test_time_of_use(tmp_path):
    night = '[[tariff.period]]\nmonths = "nov-feb"\nhours = "22:00-06:00"\ngrid_buy = 0.18\n'
    tariffs = plan(tmp_path, FLAT + "holidays = [2025-08-01]\n" + PEAK + night)
    monday = [f"2025-06-02T{time}" for time in ("06:45", "07:00", "19:45", "20:00", "23:00")]
    assert buying(tariffs, *monday) == [0.21, 0.30, 0.30, 0.21, 0.21]
    assert buying(tariffs, "2025-06-07T12:00", "2025-08-01T12:00") == [0.21, 0.21]
    assert buying(tariffs, *(f"2025-01-06T{time}" for time in ("05:45", "06:00", "07:00", "22:00"))) == [
        0.18,
        0.21,
        0.3,
        0.18,
    ]
    # Three quarters at 30 and one at 16 cents.
    assert amounts(bill(tariffs, QUARTER_LOCAL, "2025-06-02T12:00"))["a"] == 795


def test_spot_prices_with_a_markup_on_top_of_the_network(tmp_path):
    rows = (f"{start:%d.%m.%Y %H:%M};{'-200,5' if start.hour == 13 else '100'}" for start, _ in times("2025-06-02", 60))
    (tmp_path / "spot.csv").write_text("\n".join(["Datum;Preis [EUR/MWh]", *rows]))
    text = "[[tariff]]\ngrid_buy = 0.05\ngrid_sell = 0\nlocal_discount = 0.02\nlocal_premium = 0.01\n"
    text += '[tariff.slot_prices]\nfile = "spot.csv"\nunit = "per MWh"\nmarkup_percent = 8\nadd = true\n'
    tariffs = plan(tmp_path, text + 'buy_column = "Preis [EUR/MWh]"\nsell_column = "Preis [EUR/MWh]"')
    assert buying(tariffs, "2025-06-02T12:45", "2025-06-02T13:00", "2025-06-02T13:45") == [0.158, -0.16654, -0.16654]
    # 30 kWh at -16.654 cents less a quarter of the discount; 10 kWh at -20.05 cents plus the premium.
    assert amounts(bill(tariffs, QUARTER_LOCAL, "2025-06-02T13:00")) == {"a": -515, "b": -172, "roof": 191}
    with pytest.raises(InputError, match="nothing for 2025-06-03T00:00"):
        bill(tariffs, QUARTER_LOCAL, "2025-06-03T13:00")


def test_fixed_local_prices_give_way_to_a_grid_that_beats_them(tmp_path):
    tariffs = plan(tmp_path, FLAT + '[[tariff.period]]\nhours = "12:00-13:00"\ngrid_buy = -0.05\ngrid_sell = -0.10\n')
    shared = prices(tariffs, "2025-06-02T12:00", (1000, 1000))
    assert (shared.buy, shared.sell) == (-50_000, -50_000)


def test_a_long_price_file_becomes_a_tariff_a_month(tmp_path):
    starts = [start for start, _ in times("2025-01-20", days=80)]
    rows = (f"{start.isoformat()},{index * 37 % 9973}" for index, start in enumerate(starts))
    (tmp_path / "p.csv").write_text("\n".join(["time,p", *rows]))
    tariffs = plan(tmp_path, FLAT + '[tariff.slot_prices]\nfile = "p.csv"\nunit = "per kWh"\nbuy_column = "p"')
    assert [each.first_day for each in tariffs.tariffs] == [0, *map(day, ("2025-02-01", "2025-03-01", "2025-04-01"))]
    assert max(each.ByteSize() for each in tariffs.tariffs) < MAX_TARIFF_BYTES
    assert buying(tariffs, *(start.isoformat() for start in starts[::5])) == [
        at * 37 % 9973 for at in range(0, len(starts), 5)
    ]


def test_power_component(tmp_path):
    """E is 30 kWh, so each kWh costs or earns 3 cents more, and the admin keeps beta x E x E."""
    plain, powered = (bill(plan(tmp_path, FLAT + more), QUARTER_LOCAL) for more in ("", "power = 0.001"))
    assert amounts(powered) == {"a": 593 + 90, "b": 198 + 30, "roof": -90 - 30}
    assert powered.balance.margin - plain.balance.margin == 90


def test_critical_peak(tmp_path):
    peak = "[[tariff.critical_peak]]\nstart = 2025-06-02T19:00:00\nend = 2025-06-02T20:00:00\ngrid_buy = 1.2\n"
    tariffs = plan(tmp_path, FLAT + PEAK + peak)
    assert buying(tariffs, *(f"2025-06-02T{time}" for time in ("18:45", "19:00", "19:45", "20:00"))) == [
        0.3,
        1.2,
        1.2,
        0.21,
    ]


@pytest.mark.parametrize(("cap", "evening"), [(1, 0.375), (0.3, 0.3)])
def test_real_time_prices_follow_the_load_and_cost_what_the_reference_would(tmp_path, cap, evening):
    """12 h at 1, 6 h at 2 and 6 h at 3 kWh: (0.2 - 0.1) x 42 = (max - 0.1) x (12 / 2 + 18), so max is 0.275.

    Consumers with 12 h at 1.0625 and 12 h at 1 kWh: 0.1 x 24.75 = (max - 0.1) x 9, so max is 0.375.
    """
    write_load(tmp_path, "f.csv", lambda start: 1000 * max(start.hour // 6, 1))
    text = FLAT + f'[tariff.real_time]\nforecast = "f.csv"\nmin_price = 0.1\nmax_price = {cap}\nreference_price = 0.2\n'
    moments = [f"2025-06-02T{hour}:00" for hour in ("03", "13", "19")]
    assert buying(plan(tmp_path, text), *moments) == [0.1, 0.1875, 0.275]
    write_load(tmp_path, "c.csv", lambda start: 1000 if start.hour >= 12 else 1062.5)
    assert buying(plan(tmp_path, text + 'consumers = "c.csv"'), *moments) == [0.1, 0.2375, evening]


@pytest.mark.parametrize(
    ("solve", "levels"),
    [("", [0.162319, 0.231884]), ('solve = "peak"', [0.21, 0.191538]), ('solve = "base"', [0.081818, 0.3])],
)
def test_cost_neutral_prices(tmp_path, solve, levels):
    """A steady load has 11 hours at 21 and 13 at 30 cents, 621 in all, and is to pay 24 x 20."""
    write_load(tmp_path, "load.csv", lambda _: 250_000)
    tariffs = plan(tmp_path, GRID + PEAK + f'[tariff.cost_neutral]\nreadings = "load.csv"\nprice = 0.2\n{solve}')
    assert buying(tariffs, "2025-06-02T03:00", "2025-06-02T12:00") == levels
    assert abs(amounts(bill(tariffs, {"x": [(25_000, 0)] * 96}))["x"] - 480_00) <= 1


def test_fees_and_vat(tmp_path):
    """5.925 for energy and a thirtieth of 9.00, with 10% on both; none on feed-in."""
    billing = bill(plan(tmp_path, FLAT + "vat_percent = 10\nmonthly_fee = 9\ngrid_monthly_fee = 12"), QUARTER_LOCAL)
    first, _, roof = (row.charges for row in billing.bills)
    assert (first.amount, first.fees, first.vat, first.grid_amount) == (685, 33, 62, 737)
    assert (roof.amount, roof.vat) == (-57, 3)
    assert (billing.balance.coupling_point, billing.balance.vat_due) == (737, 62 + 23 + 3 - 67)


def test_a_monthly_fee_is_whole_for_any_whole_month(tmp_path):
    days = range(day("2025-02-01"), day("2025-04-01"))
    assert amounts(bill(plan(tmp_path, FLAT + "monthly_fee = 7.77"), {"a": {"2025-02-01": (0, 0)}}, days=days)) == {
        "a": 1554
    }


def test_best_accounting(tmp_path):
    reference = "[tariff.reference]\ngrid_buy = 0.25\ngrid_sell = 0.06\n"
    tariffs = plan(tmp_path, FLAT + "best_accounting = true\nvat_percent = 10\n" + PEAK + reference)
    billing = bill(tariffs, {"day": {"2025-06-02T12:00": (100_000, 0)}, "night": {"2025-06-02T03:00": (100_000, 0)}})
    capped, free = (row.charges for row in billing.bills)
    assert (capped.amount, capped.grid_amount, capped.waived, capped.vat) == (2750, 2750, 550, 250)
    assert (free.amount, free.grid_amount, free.waived) == (2310, 2750, 0)


def test_a_bill_across_dated_tariffs(tmp_path):
    later = "[[tariff]]\nfrom = 2025-06-03\ngrid_buy = 0.5\ngrid_sell = 0\nvat_percent = 20\n"
    [row] = bill(plan(tmp_path, later + FLAT + "vat_percent = 10"), {"a": [(10_000, 0)] * 2}, "2025-06-02T23:45").bills
    assert (row.charges.amount, row.charges.vat) == (231 + 600, 21 + 100)
    with pytest.raises(InputError, match="no tariff holds on 2025-06-02"):
        bill(plan(tmp_path, later), QUARTER_LOCAL)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no [[tariff]]"),
        ("grid_buy = = 1", "not valid TOML"),
        ("format = 2\n" + FLAT, "format 1"),
        ('timezone = "Mars"\n' + FLAT, "unknown time zone"),
        (FLAT + "vat_percnt = 8", "did you mean `vat_percent`"),
        (FLAT + FLAT, "two tariffs start"),
        (GRID + "local_buy = 0.16", "`local_sell` is missing"),
        (FLAT.replace("0.16", "0.22"), "worse for members"),
        (FLAT.replace("0.21", '"0.21"'), "must be a number"),
        (FLAT.replace("0.21", "nan"), "must be a number"),
        (FLAT.replace("0.21", "1e9"), "must be from"),
        (FLAT.replace("0.21", "1e" + "9" * 20), "exponent is too large"),
        (FLAT.replace("0.21", "0.2100001"), "more than 6 decimals"),
        (FLAT + 'from = "1.1.2025"', "takes dates"),
        (FLAT + PEAK.replace("07:00", "07:10"), "period 1: `hours`"),
        (FLAT + PEAK.replace("mon-fri", "workdays"), "`days` must look like"),
        (FLAT + "[tariff.surplus]\nreturned_percent = 50", "remove the local ones"),
        (
            FLAT + "[[tariff.critical_peak]]\nstart = 2025-10-26T02:00:00\nend = 2025-10-26T04:00:00\ngrid_buy = 1",
            "clocks change",
        ),
    ],
    ids=range(18),
)
def test_a_bad_tariff_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError) as caught:
        plan(tmp_path, text)
    assert cause in str(caught.value)


def test_a_file_in_a_legacy_code_page_gets_a_note(tmp_path, capsys):
    (tmp_path / "tariff.toml").write_bytes(("# Zürich\n" + FLAT).encode("cp1252"))
    assert load_plan(tmp_path / "tariff.toml", None).tariffs
    assert "was read as Windows-1252" in capsys.readouterr().err


def test_a_damaged_file_names_no_flag_that_does_not_apply_to_it(tmp_path):
    (tmp_path / "tariff.toml").write_bytes('name = "Zürich'.encode() + b'\xff"')
    with pytest.raises(InputError, match=r"tariff\.toml: not text .* save it as UTF-8"):
        load_plan(tmp_path / "tariff.toml", None)
