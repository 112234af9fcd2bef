"""Titles and names that say less than they seem to."""

from datetime import timedelta, timezone

import pytest

from allmend_node.readings.questions import Unclear
from tests.readings.helpers import AUTUMN, SPRING, SUMMER, channel, expected, read, refusal, table

WINTER = "2025-01-14"


def question(folder, *contents, **options):
    with pytest.raises(Unclear) as caught:
        read(folder, *contents, **options)
    return caught.value.question


def in_winter_time(header, day, value=str, **span):
    zone = timezone(timedelta(hours=1))
    return table(header, lambda start, _, wh: f"{start.astimezone(zone):%d.%m.%Y %H:%M};{value(wh)}", day, **span)


def on_the_clock(header, day=SUMMER, cells=str, **span):
    return table(header, lambda start, _, wh: f"{start:%d.%m.%Y %H:%M};{cells(wh)}", day, **span)


@pytest.mark.parametrize("day", [SUMMER, AUTUMN])
@pytest.mark.parametrize(
    "header",
    [
        "Beginn (MEZ);Wh",
        "start_cet;Wh",
        "Beginn (Winterzeit);Wh",
        "Zeitzone: MEZ\nBeginn;Wh",
        "All times are UTC+1\nStart;Wh",
    ],
)
def test_a_zones_winter_name_is_a_question_in_summer(tmp_path, header, day):
    text = in_winter_time(header, day)
    assert question(tmp_path, text).choices == ("Etc/GMT-1", "Europe/Zurich")
    assert channel(read(tmp_path, text, timezone="Etc/GMT-1")) == expected(day)


@pytest.mark.parametrize(
    ("title", "day"), [("MEZ", WINTER), ("MEZ", SPRING), ("CET", AUTUMN), ("MESZ", SUMMER), ("CET/CEST", SUMMER)]
)
def test_there_is_no_question_where_the_clock_is_beyond_doubt(tmp_path, title, day):
    assert channel(read(tmp_path, on_the_clock(f"Beginn ({title});Wh", day))) == expected(day)


def test_energy_in_the_missing_hour_shows_winter_time_and_zeros_do_not(tmp_path):
    assert channel(read(tmp_path, in_winter_time("Beginn (MEZ);Wh", SPRING, days=2))) == expected(SPRING, days=2)
    assert question(tmp_path, in_winter_time("Beginn (MEZ);Wh", SPRING, lambda _: 0)).option == "--timezone"


def test_the_name_of_another_zone_is_a_question(tmp_path):
    assert question(tmp_path, on_the_clock("Start (EET);Wh", WINTER)).choices == ("Etc/GMT-2", "Europe/Athens")


def test_numbered_times_and_rows_of_days_are_asked_about_too(tmp_path):
    numbered = "Datum;Stunde (MEZ);Wh\n" + "".join(f"17.06.2025;{hour};{hour % 5}\n" for hour in range(1, 25))
    by_day = "Datum (MEZ);" + ";".join(f"{hour:02}:00" for hour in range(24)) + "\n17.06.2025" + ";4;8" * 12
    assert [question(tmp_path, text, unit="Wh").option for text in (numbered, by_day)] == ["--timezone"] * 2


@pytest.mark.parametrize(
    "titles",
    [("2024", "2025"), ("Bezug 2024", "Bezug 2025"), ("Juni 2024", "Juni 2025"), ("Last year", "This year")],
)
def test_years_are_no_meters(tmp_path, titles):
    text = on_the_clock(f"Beginn;{titles[0]};{titles[1]}", cells=lambda wh: f"{wh // 2 + 9};{wh}")
    assert question(tmp_path, text, unit="Wh").subjects == titles
    assert channel(read(tmp_path, text, unit="Wh", column=((titles[0], "ignore"),))) == expected()


@pytest.mark.parametrize(
    "titles",
    ["2001;2002", "2024;3117", "Haus A 2025;Haus B 2025", "Total Haus A;Total Haus B", "Totale Casa A;Totale Casa B"],
)
def test_meters_may_have_such_numbers_and_words(tmp_path, titles):
    text = on_the_clock(f"Beginn;{titles}", cells=lambda wh: f"{wh // 2 + 9};{wh}")
    assert len(read(tmp_path, text, unit="Wh").curves) == 2


@pytest.mark.parametrize("title", ["Summe ZEV", "Somme", "Total Haus", "Gesamtsumme", "Sum", "Durchschnitt"])
def test_a_column_of_totals_is_no_meter_even_if_it_holds_more_than_the_others(tmp_path, title):
    text = on_the_clock(f"Beginn;Amsel;Dohle;{title}", cells=lambda wh: f"{wh};7;{wh + 90}")
    assert question(tmp_path, text, unit="Wh").subjects == (title,)
    assert list(read(tmp_path, text, unit="Wh", column=((title, "ignore"),)).curves) == ["Amsel", "Dohle"]
    assert len(read(tmp_path, text, unit="Wh", column=((title, "import"),)).curves) == 3


def test_the_only_meter_may_be_titled_as_a_total(tmp_path):
    text = on_the_clock("Début;Soutirage somme Wh;Injection somme Wh", cells="{};3".format)
    assert channel(read(tmp_path, text)) == expected()
    assert question(tmp_path, text, long_table("Amsel")).subjects == ("somme",)


def long_table(*meters):
    return "Beginn;Zähler;Bezug Wh" + "".join(on_the_clock("", cells=f"{meter};{{}}".format) for meter in meters)


@pytest.mark.parametrize("name", ["Total", "SUMME", "Gesamt ZEV"])
def test_a_meter_named_like_a_total_is_a_question(tmp_path, name):
    text = long_table("Amsel", name)
    assert question(tmp_path, text).subjects == (name,)
    assert f"{sum(expected().values())} Wh" in refusal(tmp_path, text)
    for flag in ({"column": ((name, "ignore"),)}, {"exclude": (name,)}, {"main_meter": name}):
        assert list(read(tmp_path, text, **flag).curves) == ["Amsel"]
    for flag in ({"column": ((name, "meter"),)}, {"rename": ((name, "Tankstelle"),)}):
        assert len(read(tmp_path, text, **flag).curves) == 2


def test_a_total_in_a_file_of_its_own_counts_twice_only_beside_others(tmp_path):
    assert list(read(tmp_path, long_table("Total")).curves) == ["Total"]
    assert question(tmp_path, long_table("Total"), long_table("Sommer")).subjects == ("Total",)
