"""Tables whose hints disagree, or whose cells could be lost."""

import pytest

from allmend_node.readings.questions import Unclear
from tests.readings.helpers import channel, expected, kwh, noted, read, refusal, table, wh
from tests.readings.test_tables import AMBIGUOUS


def rows(header, cells, **span):
    return table(header, lambda s, e, v: f"{s.isoformat()};{cells(s, v)}", **span)


def question(folder, text, **options):
    with pytest.raises(Unclear) as caught:
        read(folder, text, **options)
    return caught.value


@pytest.mark.parametrize("flag", [flag for flag in AMBIGUOUS if flag != "--on-conflict"])
def test_a_refusal_carries_its_question(tmp_path, flag):
    text, options = AMBIGUOUS[flag]
    asked, [answer] = question(tmp_path, text).question, options.values()
    assert asked.option == flag
    assert (answer[0][1] if flag == "--column" else str(answer)) in asked.choices


DISPUTES = {
    "title and unit column": ("Start;Bezug kWh;Einheit", lambda s, v: f"{v};Wh", {"unit": "Wh"}),
    "title and stated unit": ("Einheit;Wh\nStart;Bezug kWh", lambda s, v: v, {"unit": "Wh"}),
    "a status and no unit": ("Start;Bezug;Code", lambda s, v: f"{v};W", {"unit": "Wh"}),
    "consumption under feed-in": ("Einspeisung\nStart;Verbrauch Wh", lambda s, v: v, {"direction": "import"}),
    "title and label": ("Start;Einspeisung Wh;Art", lambda s, v: f"{v};Bezug", {"column": (("Bezug", "import"),)}),
    "bands beside export": (
        "Start;HT Wh;NT Wh;Einspeisung Wh",
        lambda s, v: f"{v // 2};{v - v // 2};3",
        {"column": (("HT Wh", "import-band"), ("NT Wh", "import-band"))},
    ),
    "bands of unknown names": (
        "Start;Bezug Sommer Wh;Bezug Winter Wh",
        lambda s, v: f"{v};0" if s.hour < 9 else f"0;{v}",
        {"column": (("2", "import-band"), ("3", "import-band"))},
    ),
    "channels of unknown names": (
        "Start;Alpha Wh;Beta Wh;Gamma Wh",
        lambda s, v: f"{v};{v // 3};{v - v // 3}",
        {"column": (("3", "ignore"), ("4", "ignore"))},
    ),
    "appliances beside the grid": (
        "Start;Netzbezug Wh;Verbrauch Boiler Wh;Verbrauch Wallbox Wh",
        lambda s, v: f"{v};5;{s.hour}",
        {"column": (("3", "ignore"), ("4", "ignore"))},
    ),
    "rows of unknown kinds": (
        "Start;Zähler;Wh;Art",
        lambda s, v: f"a;{v};X1\n{s.isoformat()};a;9;X2",
        {"column": (("X1", "import"), ("X2", "export"))},
    ),
    "bands that may be export": (
        "Start;Bezug Wh;Lieferung HT Wh;Lieferung NT Wh",
        lambda s, v: f"{v};7;0",
        {"column": (("3", "export-band"), ("4", "export-band"))},
    ),
    "the grid's part beside a community's": (
        "Start;Verbrauch Wh;Netzbezug Wh;Eigendeckung Wh",
        lambda s, v: f"{v};{v - v // 3};{v // 3}",
        {"column": (("3", "import-rest"),)},
    ),
    "an unknown medium": (
        "Start;Zähler;Wh;Sparte",
        lambda s, v: f"a;{v};Strom\n{s.isoformat()};b;9;Dampf",
        {"column": (("Dampf", "ignore"),)},
    ),
}


@pytest.mark.parametrize("name", DISPUTES)
def test_a_dispute_is_asked_about_and_the_answer_settles_it(tmp_path, name):
    header, cells, answer = DISPUTES[name]
    assert question(tmp_path, rows(header, cells)).question.option == f"--{next(iter(answer))}"
    assert channel(read(tmp_path, rows(header, cells), **answer)) == expected()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Start;Consumption Wh;Rate", lambda s, v: f"{v};{'Standard' if s.hour > 6 else 'Off Peak'}"),
        ("Start;Type;Usage Wh;Cost", lambda s, v: f"Electric usage;{v};$0.{s.hour:02}"),
        ("Start;Wert;Einheit", lambda s, v: f"{v};Wh" if s.hour < 9 else f"{v / 1000:.4f};kWh"),
    ],
)
def test_labels_lose_no_rows(tmp_path, header, cells):
    assert channel(read(tmp_path, rows(header, cells))) == expected()


def test_a_table_of_gas_is_passed_over(tmp_path):
    gas = rows("Gas\nStart;Verbrauch Wh", lambda s, v: 9, day="2025-06-18")
    readings = read(tmp_path, rows("Strom\nStart;Verbrauch Wh", lambda s, v: v) + gas)
    assert channel(readings) == expected() and noted(readings, "'Gas'")


def test_advice_to_ignore_says_how_much(tmp_path):
    error = question(tmp_path, rows("Start;Bezug Wh;Lieferung Wh", lambda s, v: f"1;{v}"))
    assert f"'Lieferung Wh' ({sum(expected().values())} Wh in all)" in str(error)
    assert error.question.subjects == ("Lieferung Wh",)


@pytest.mark.parametrize(
    ("status", "estimates"),
    [("nicht gültig", 4), ("not validated", 4), ("Z7", 4), ("kein Ersatzwert", 0), ("unplausibel", 4), ("Real", 0)],
)
def test_only_a_sound_status_is_measured(tmp_path, status, estimates):
    readings = read(tmp_path, rows("Start;Wh;Status", lambda s, v: f"{v};{status if s.hour == 3 else 'OK'}"))
    assert channel(readings) == expected()
    assert readings.curves["file"].estimated.count(1) == estimates


def test_a_remark_below_the_first_rows(tmp_path):
    text = rows("Start;Wh;Bemerkung", lambda s, v: f"{v};{'Wert geschätzt' * ((s.day, s.hour) == (20, 22))}", days=4)
    assert read(tmp_path, text).curves["file"].estimated.count(1) == 4


def test_all_that_is_left_out_is_named(tmp_path):
    text = rows("Start;Bezug Wh;Ort;Preis;Bezug W;", lambda s, v: f"{v};Bern;3;{4 * v};7") + "Ende der Liste\nSumme;5\n"
    readings = read(tmp_path, text.replace(";7\n", ";\n"))
    for words in ("'Ort'", "'Preis'", "'Bezug W'", "Ende der Liste", "is 5, but its rows add up to"):
        assert noted(readings, words)


@pytest.mark.parametrize("days", [1, 4])
@pytest.mark.parametrize("caption", ["Zählpunkt;{}", "Wohnung {}"])
def test_a_table_for_each_meter(tmp_path, caption, days):
    first = rows(caption.format("A1") + "\nStart;Bezug Wh", lambda s, v: 5, days=days)
    second = rows(caption.format("B2") + "\nStart;Bezug kWh", lambda s, v: kwh(v), days=2)
    readings = read(tmp_path, first + "\n" + second)
    one, other = readings.curves
    assert (one[-2:], other[-2:]) == ("A1", "B2")
    assert channel(readings, meter=one) == dict.fromkeys(expected(days=days), 5)
    assert channel(readings, meter=other) == expected(days=2)


def test_a_sum_above_the_rows_names_no_meters(tmp_path):
    text = rows("Start;Bezug Wh;Einspeisung Wh\nSumme;81234;96", lambda s, v: f"{v};1")
    assert channel(read(tmp_path, text), meter="file") == expected()


def test_a_value_without_a_time_is_no_sum(tmp_path):
    with pytest.raises(Exception, match="line 98"):
        read(tmp_path, rows("Start;Wh", lambda s, v: v) + f";{wh(5)}\n")


@pytest.mark.parametrize(
    ("title", "encoding"), [("上网电量", "gbk"), ("上網電量", "big5"), ("송전량", "euc-kr"), ("Отдача", "cp1251")]
)
def test_another_script_is_not_read_as_western_text(tmp_path, title, encoding):
    content = table(f"Time;{title} kWh", lambda start, _, wh: f"{start:%d.%m.%Y %H:%M};{kwh(wh)}").encode(encoding)
    assert "--encoding" in refusal(tmp_path, content)
    assert channel(read(tmp_path, content, encoding=encoding)) == expected()


def test_western_text_with_many_accents_is_read(tmp_path):
    header = "«\xa0créé\xa0» „Größe“ ———— ¿Él?\nZeit;Bezug kWh"
    content = table(header, lambda start, _, wh: f"{start:%d.%m.%Y %H:%M};{kwh(wh)}").encode("cp1252")
    assert channel(read(tmp_path, content)) == expected()


def test_numbers_under_no_title_may_be_energy(tmp_path):
    text = table("Zeit;Bezug kWh;;Ort", lambda start, _, wh: f"{start:%d.%m.%Y %H:%M};{kwh(wh)};{kwh(wh // 2)}")
    energy = sum(wh // 2 for wh in expected().values())
    assert f"'3' ({energy / 1000} in all)" in refusal(tmp_path, text)
    assert sum(channel(read(tmp_path, text, column=(("3", "export"),), unit="kWh"), "export").values()) == energy
    assert channel(read(tmp_path, text, column=(("3", "ignore"),))) == expected()


def test_a_row_number_needs_no_title(tmp_path):
    text = table(";Zeit;Bezug kWh", lambda at, _, wh: f"{at.hour * 4 + at.minute // 15};{at:%d.%m.%Y %H:%M};{kwh(wh)}")
    assert channel(read(tmp_path, text)) == expected()


def test_a_column_of_no_known_meaning_is_left_out_with_its_sum(tmp_path):
    text = table("Zeit;Bezug kWh;Kanal B", lambda start, _, wh: f"{start:%d.%m.%Y %H:%M};{kwh(wh)};{wh}")
    assert noted(read(tmp_path, text), f"'Kanal B' ({sum(expected().values())} in all)")
