"""What a file says about its values beside them, and what their shape says."""

from datetime import UTC

import pytest

from tests.readings.helpers import channel, expected, kwh, read, refusal, table, times


def rows(header, cells, **span):
    return table(header, lambda start, _, wh: f"{start:%d.%m.%Y %H:%M};{cells(wh)}", **span)


@pytest.mark.parametrize(
    ("title", "cell"),
    [("Bezug [0,1 kWh]", lambda wh: f"{wh / 100:.2f}"), ("Bezug (10 Wh)", lambda wh: wh / 10), ("Wh x 1000", kwh)],
)
def test_a_multiple_of_a_unit_is_asked_about(tmp_path, title, cell):
    text = rows(f"Zeit;{title}", cell)
    assert "--factor" in refusal(tmp_path, text)
    assert channel(read(tmp_path, text, factor="apply")) == expected()


@pytest.mark.parametrize(
    ("header", "last"), [("Wandlerfaktor;40\nZeit;Bezug Wh", ""), ("Zeit;Bezug Wh;CT ratio", ";200/5")]
)
def test_a_transformers_factor_is_asked_about(tmp_path, header, last):
    text = rows(header, lambda wh: f"{wh}{last}")
    assert "40" in refusal(tmp_path, text)
    assert channel(read(tmp_path, text, factor="included")) == expected()
    assert channel(read(tmp_path, text, factor="apply")) == {slot: 40 * wh for slot, wh in expected().items()}


@pytest.mark.parametrize(
    "header", ["Wandlerfaktor;1\nZeit;Bezug Wh", "Teilnahmefaktor;50\nZeit;Bezug Wh", "Zeit;Flat 10 Wh"]
)
def test_other_numbers_are_no_factors(tmp_path, header):
    assert channel(read(tmp_path, rows(header, str))) == expected()


@pytest.mark.parametrize("cell", ["x40", "40x", "\u00d7 40", "40.0000000000", "40;Einheit;Wh\nOrt;Bern;Typ;A"])
def test_a_factor_in_other_spellings(tmp_path, cell):
    text = rows(f"Wandlerfaktor;{cell}\nZeit;Bezug Wh", str)
    assert "the factor 40" in refusal(tmp_path, text)
    assert channel(read(tmp_path, text, factor="apply")) == {slot: 40 * wh for slot, wh in expected().items()}


@pytest.mark.parametrize("cell", ["40 (Wandler)", "1'200", "1.000"])
def test_a_factor_that_cannot_be_read_is_not_taken_for_one(tmp_path, cell):
    text = rows(f"Wandlerfaktor;{cell}\nZeit;Bezug Wh", str)
    assert cell in refusal(tmp_path, text) and cell in refusal(tmp_path, text, factor="apply")
    assert channel(read(tmp_path, text, factor="included")) == expected()


@pytest.mark.parametrize(
    ("cell", "mark", "factor"), [("1.000", ",", 1000), ("1,000", ".", 1000), ("1,000", ",", 1), ("2.500", ",", 2500)]
)
def test_a_factor_has_the_decimal_mark_of_the_values(tmp_path, cell, mark, factor):
    text = rows(f"Wandlerfaktor;{cell}\nZeit;Bezug Wh", lambda wh: f"{wh}{mark}0")
    assert channel(read(tmp_path, text, factor="apply")) == {slot: factor * wh for slot, wh in expected().items()}


def test_each_meter_has_its_own_factor(tmp_path):
    text = ["Zeit;Zähler;Bezug Wh;Faktor"]
    for meter, factor in (("a", 1), ("b", 20)):
        text += rows("", lambda wh, own=(meter, factor): f"{own[0]};{wh};{own[1]}").splitlines()[1:]
    readings = read(tmp_path, "\n".join(text), factor="apply")
    assert [sum(curve.imports) / sum(expected().values()) for curve in readings.curves.values()] == [1, 20]


@pytest.mark.parametrize("code", ["7-10:99.33.17", "6-1:1.9.0"])
def test_a_code_of_gas_or_heat_is_no_electricity(tmp_path, code):
    text = rows("Zeit;Zählpunkt;OBIS;Wh", lambda wh: f"A;1-1:1.29.0;{wh}") + rows("", lambda wh: f"B;{code};{wh}")[1:]
    assert list(read(tmp_path, text).curves) == ["A"]


def test_codes_of_a_flow_are_no_meters(tmp_path):
    text = rows("Zeit;Flow;Wh", lambda wh: f"E17;{wh}") + rows("", lambda wh: f"E18;{wh}")[1:]
    assert "--column" in refusal(tmp_path, text)


@pytest.mark.parametrize("title", ["To grid (Wh)", "Energie ins Netz Wh", "Énergie vers le réseau Wh"])
def test_what_goes_to_the_grid_is_export(tmp_path, title):
    assert channel(read(tmp_path, rows(f"Zeit;{title}", str)), "export") == expected()


@pytest.mark.parametrize("title", ["Lieferung Wh", "Oddanie Wh", "Leveret til net Wh"])
def test_a_curve_like_the_suns_is_not_assumed_to_be_import(tmp_path, title):
    text = table(f"Zeit;{title}", lambda start, _, wh: f"{start:%d.%m.%Y %H:%M};{wh * (7 < start.hour < 19)}")
    assert "zero all night" in refusal(tmp_path, text)
    assert sum(channel(read(tmp_path, text, column=((title, "export"),)), "export").values()) > 0


def test_a_balance_of_export_is_not_turned_round(tmp_path):
    assert "negative" in refusal(tmp_path, rows("Zeit;Saldo Einspeisung Wh", lambda wh: wh - 500))


def test_a_register_at_both_ends_is_one_meter(tmp_path):
    lines, count = ["Von;Bis;Anfangsstand kWh;Endstand kWh"], 8_765_000
    for (start, end), wh in zip(times(), expected().values(), strict=True):
        lines.append(f"{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};{kwh(count)};{kwh(count := count + wh)}")
    assert "one register" in refusal(tmp_path, "\n".join(lines))
    readings = read(tmp_path, "\n".join(lines), column=(("Anfangsstand kWh", "ignore"),))
    assert channel(readings) == dict(list(expected().items())[1:])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("title", ["Uhrzeit", "bis"])
def test_a_day_may_end_at_midnight_of_its_own_date(tmp_path, title, order):
    head, *lines = table(f"Datum;{title};Wh", lambda at, end, wh: f"{at:%d.%m.%Y};{end:%H:%M};{wh}", days=2).split()
    assert channel(read(tmp_path, "\n".join([head, *lines[::order]]))) == expected(days=2)


@pytest.mark.parametrize(("header", "last"), [("Zeitzone;UTC\nBeginn;Wh", ""), ("Beginn;Wh;Time zone", ";UTC")])
def test_a_stated_zone_holds(tmp_path, header, last):
    text = table(header, lambda start, _, wh: f"{start.astimezone(UTC):%d.%m.%Y %H:%M};{wh}{last}")
    assert channel(read(tmp_path, text)) == expected()


def test_a_days_total_with_its_date_is_no_reading(tmp_path):
    text = rows("Zeit;Wh", str) + f"Total 17.06.2025;{sum(expected().values())}\n"
    assert channel(read(tmp_path, text, on_conflict="last")) == expected()


def test_a_total_under_a_bare_date_is_not_the_days_last_reading(tmp_path):
    assert "is both" in refusal(tmp_path, rows("Zeit;Wh", str) + f"17.06.2025;{sum(expected().values())}\n")


def test_a_date_holds_for_the_times_below_it(tmp_path):
    def row(start, _, wh):
        return f"{'' if start.hour or start.minute else f'{start:%d.%m.%Y}'};{start:%H:%M};{wh}"

    assert channel(read(tmp_path, table("Datum;Zeit;Wh", row, days=2))) == expected(days=2)
