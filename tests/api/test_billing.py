import csv
from datetime import UTC, date, datetime

import pytest

import allmend
from allmend import InputError, Readings
from allmend_node.cli import main
from tests.readings.test_leg import point

TARIFF = """format = 1
currency = "EUR"
timezone = "Europe/Lisbon"
[[tariff]]
grid_buy = 0.3
grid_sell = 0.05
local_buy = 0.2
local_sell = 0.1
monthly_fee = 30
vat_percent = 10
"""
NOON = {"a": [(0, 4000)], "b": [(3000, 0)], "c": [(2000, None)]}


@pytest.fixture
def files(tmp_path):
    (tmp_path / "tariff.toml").write_text(TARIFF)
    times = ["2025-06-21 23:30", "2025-06-21 23:45", "2025-06-22 00:00"]
    values = {"x": "0.5,7", "b": "3,0", "c": "2,"}
    rows = [f"{meter},{time},{value}\n" for meter, value in values.items() for time in times]
    (tmp_path / "in.csv").write_text("".join(["meter,time,import,export\n", *rows]))
    return tmp_path / "in.csv", tmp_path / "tariff.toml"


def test_it_gives_every_number_of_the_command(files, tmp_path):
    path, tariff = files
    flags = ["--unit", "kWh", "--stamps", "start", "--rename", "x=a", "--to", "2025-06-21", "--out", tmp_path]
    assert main(list(map(str, ["bill", path, "--tariff", tariff, *flags]))) == 0
    readings = allmend.read_files(path, zone="Europe/Lisbon", unit="kWh", stamps="start", rename={"x": "a"})
    assert (readings.first_day, readings.last_day) == (date(2025, 6, 21), date(2025, 6, 22))
    period = allmend.bill(readings, tariff=tariff, last_day=date(2025, 6, 21))
    assert (period.currency, period.bill_of("a").export_wh, len(period.tallies)) == ("EUR", 14_000, 2)
    for name, results in (("bills.csv", period.bills), ("tallies.csv", period.tallies)):
        rows = csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines())
        for row, result in zip(rows, results, strict=True):
            if "timestamp" in row:
                assert row.pop("timestamp") == result.start.isoformat()
            assert row == {column: str(getattr(result, column)) for column in row}


def test_local_times_are_not_taken_for_zurichs_under_a_tariff_from_elsewhere(files):
    with pytest.raises(InputError, match='zone="Europe/Lisbon"'):
        allmend.bill(allmend.read_files(files[0], unit="kWh", stamps="start"), tariff=files[1])


@pytest.mark.parametrize("option", [{"stamps": "End"}, {"stamp": "end"}, {"interval": 0}, {"column": {"a": "b"}}])
def test_a_wrong_option_is_refused(files, option):
    with pytest.raises(InputError, match=f"--{next(iter(option))}"):
        allmend.read_files(files[0], unit="kWh", **option)


@pytest.mark.parametrize("start", ["2025-06-21T12:00", datetime(2025, 6, 21, 16, tzinfo=UTC)])
def test_a_moment_is_local_unless_it_has_an_offset(start):
    (tally,) = allmend.bill(Readings.of(start, NOON, zone="America/New_York")).tallies
    assert tally.start.isoformat() == "2025-06-21T12:00:00-04:00"


def test_cutting_follows_the_clock_change():
    days = allmend.synthetic_readings(3, "2025-10-25", days=3)
    assert len(allmend.bill(days.between("2025-10-26", date(2025, 10, 27))).tallies) == 100


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: Readings.of("2025-06-21", {"a": [(-1, 0)]}), "a: -1 is not a whole number of Wh"),
        (lambda: Readings.of("2025-06-21", {"a": [(0.25, 0)]}), "0.25 is not a whole number of Wh"),
        (lambda: Readings.of("2025-06-21T12:05", NOON), "not the start of a quarter-hour"),
        (lambda: Readings.of("2025-10-26T02:15", NOON), "comes twice"),
        (lambda: Readings.of("2025-06-21", NOON, zone="Zurich"), "unknown time zone"),
        (lambda: Readings.of("2025-06-21", NOON).between("2025-06-22"), "no quarter-hour is in range"),
        (lambda: allmend.synthetic_readings(3, "21.6.2025"), "not a date"),
        (lambda: allmend.synthetic_readings(3, datetime(2025, 6, 21, 23, tzinfo=UTC)), "not a date"),
        (lambda: allmend.bill(Readings.of("2025-06-21", NOON), first_day="2025-06-22"), "cannot bill"),
        (lambda: allmend.bill(Readings.of("2025-06-21", NOON)).bill_of("d"), "d has 0 bills"),
        (lambda: allmend.devnet(["a", "b", "b"], "2025-06-21").__enter__(), "each named once"),
    ],
)
def test_bad_input_names_its_cause(call, said):
    with pytest.raises(InputError, match=said):
        call()


def test_the_operators_allocation_is_cut_with_the_readings(tmp_path):
    for number, text in enumerate(point()):
        (tmp_path / f"{number}.xml").write_text(text)
    readings = allmend.read_files(tmp_path)
    [whole], [cut] = (allmend.bill(each).bills for each in (readings, readings.between(until="2025-06-17T00:30")))
    assert [(each.import_wh, each.community_import_wh) for each in (whole, cut)] == [(18000, 6000), (11000, 3000)]
