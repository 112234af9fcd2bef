"""Times as plain numbers, and columns for phases."""

from itertools import count

import pytest

from tests.readings.helpers import AUTUMN, SPRING, SUMMER, channel, expected, noted, read, refusal, table, times, wh


def counted(title, day, minutes=15, first=1):
    numbers = count(first)
    return table(f"Date;{title};Import Wh", lambda s, _, v: f"{s:%d.%m.%Y};{next(numbers)};{v}", day, minutes)


@pytest.mark.parametrize("day", [SUMMER, SPRING, AUTUMN])
@pytest.mark.parametrize("first", [0, 1])
def test_a_count_of_quarter_hours_runs_through_a_change_of_the_clocks(tmp_path, day, first):
    readings = read(tmp_path, counted("Period", day, first=first))
    assert channel(readings) == expected(day) and noted(readings, "intervals of 15 minutes")


@pytest.mark.parametrize("day", [SUMMER, SPRING, AUTUMN])
@pytest.mark.parametrize(("title", "minutes"), [("Hora", 60), ("Stunde", 60), ("Settlement Period", 30)])
def test_a_count_of_longer_intervals(tmp_path, day, title, minutes):
    stamped = table("Start;Import Wh", lambda s, _, v: f"{s.isoformat()};{v}", day, minutes)
    assert channel(read(tmp_path, counted(title, day, minutes))) == channel(read(tmp_path, stamped))


@pytest.mark.parametrize("day", [SUMMER, SPRING, AUTUMN])
@pytest.mark.parametrize("clock", [lambda s: f"{s:%H%M}", lambda s: s.hour * 100 + s.minute])
def test_a_clock_without_a_colon(tmp_path, day, clock):
    text = table("DATE;TIME;Import Wh", lambda s, _, v: f"{s:%Y%m%d};{clock(s)};{v}", day)
    assert channel(read(tmp_path, text)) == expected(day)


@pytest.mark.parametrize("day", [SUMMER, SPRING, AUTUMN])
def test_the_hours_of_a_clock(tmp_path, day):
    text = table("Date;Hour;Import Wh", lambda s, _, v: f"{s:%F};{s.hour};{v}", day, 60)
    stamped = table("Start;Import Wh", lambda s, _, v: f"{s.isoformat()};{v}", day, 60)
    assert channel(read(tmp_path, text)) == channel(read(tmp_path, stamped))


def test_part_of_a_day_needs_the_interval(tmp_path):
    text = "\n".join(counted("Period", SUMMER).splitlines()[:11])
    assert "--interval" in refusal(tmp_path, text)
    assert channel(read(tmp_path, text, interval=15)) == dict(list(expected().items())[:10])


def test_a_number_that_the_day_lacks_is_refused(tmp_path):
    assert "line 25" in refusal(tmp_path, counted("Hour", SPRING, 60) + "30.03.2025;24;5\n")


def test_rows_without_times_are_no_daily_total(tmp_path):
    text = table("Date;Hour;Minute;Import Wh", lambda s, _, v: f"{s:%F};{s.hour};{s.minute};250", days=2)
    assert "a day has 96 rows" in refusal(tmp_path, text)


@pytest.mark.parametrize("day", [SUMMER, SPRING, AUTUMN])
@pytest.mark.parametrize("title", ["Q{}", "{}"])
def test_numbered_titles(tmp_path, day, title):
    titles = ";".join(title.format(number + 1) for number in range(100))
    values = ";".join(str(wh(index)) for index in range(len(times(day))))
    assert channel(read(tmp_path, f"Date;{titles}\n{day};{values}\n", unit="Wh")) == expected(day)


def test_numbered_flats_stay_meters(tmp_path):
    titles = ";".join(f"Flat {number + 1}" for number in range(24))
    text = table(f"Date;{titles}", lambda s, _, v: f"{s:%F}" + f";{v}" * 24, minutes=1440, days=3)
    assert len(read(tmp_path, text, unit="Wh", spread=True).curves) == 24


@pytest.mark.parametrize("has_total", [False, True])
def test_phases_are_one_meter(tmp_path, has_total):
    titles = "Zeit;Bezug L1 [Wh];Bezug L2 [Wh];Bezug L3 [Wh]" + ";Bezug Total [Wh]" * has_total
    text = table(titles, lambda s, _, v: f"{s:%F %R};{v // 2};{v - v // 2 - 1};1" + f";{v}" * has_total)
    assert channel(read(tmp_path, text)) == expected()
    columns = tuple((str(number), "import") for number in (2, 3, 4))
    assert set(read(tmp_path, text, column=columns).curves) == {"L1", "L2", "L3"}
