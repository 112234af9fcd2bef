"""Each layout holds the same readings, and must give them."""

from datetime import UTC, timedelta

import pytest

from tests.readings.helpers import (
    AUTUMN,
    SPRING,
    SUMMER,
    channel,
    expected,
    kwh,
    noted,
    read,
    refusal,
    table,
    times,
    wh,
)

POINT = "CH1012301234500000000000000004711"
LAYOUTS = {
    "tidy": ("timestamp,meter,import_wh,export_wh", lambda s, e, v: f"{s.isoformat()},a,{v},"),
    "german start and end": (
        "Datum von;Datum bis;Energiemenge in kWh",
        lambda s, e, v: f"{s:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};{kwh(v)}",
    ),
    "end stamps, untold": ("Zeitstempel;Bezug [kWh];", lambda s, e, v: f"{e:%d.%m.%Y %H:%M};{kwh(v)};"),
    "end stamps in the interval's own time": (
        "Zeit;Bezug [kWh]",
        lambda s, e, v: f"{s.replace(tzinfo=None) + timedelta(minutes=15):%d.%m.%y %H:%M};{kwh(v)}",
    ),
    "date and two times": (
        "Datum;Zeit von;Zeit bis;Verbrauch [kWh]",
        lambda s, e, v: f"{s:%d.%m.%Y;%H:%M:%S};{e:%H:%M:%S};{kwh(v)}",
    ),
    "a range in one cell": ("Zeitraum\tWh", lambda s, e, v: f"{s:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M}\t{v}"),
    "a range of times": (
        "Giorno|Orario|Energia prelevata (kWh)",
        lambda s, e, v: f"{s:%d/%m/%Y|%H:%M}-{e:%H:%M}|{kwh(v)}",
    ),
    "inclusive ends": (
        "Start,End,Usage (Wh)",
        lambda s, e, v: f"{s:%Y-%m-%d %H:%M},{s + timedelta(minutes=14):%Y-%m-%d %H:%M},{v}",
    ),
    "french mean power": ("Début;Puissance soutirée (kW)", lambda s, e, v: f"{s:%d/%m/%Y %Hh%M};{kwh(4 * v)}"),
    "dutch labels": (
        "Van datum;Van tijdstip;EAN;Register;Volume;Eenheid",
        lambda s, e, v: f'{s:%d-%m-%Y;%H:%M};="5414";Afname {"Dag" if 7 <= s.hour < 22 else "Nacht"};{kwh(v)};kWh',
    ),
    "american": ('"Start time","Consumption (kWh)"', lambda s, e, v: f'"{s:%m/%d/%Y %I:%M %p}","{kwh(v, ".")}"'),
    "month names": ("Start;Import Wh", lambda s, e, v: f"{s:%a, %d %b %Y %H:%M:%S %z};{v}"),
    "utc in the title": ("Time (UTC),import_wh", lambda s, e, v: f"{s.astimezone(UTC):%Y-%m-%d %H:%M},{v}"),
    "utc with z": ("time,kWh", lambda s, e, v: f"{s.astimezone(UTC):%Y-%m-%dT%H:%M:%S.000Z},{kwh(v, '.')}"),
    "zone names": ("Beginn;Wh", lambda s, e, v: f"{s:%Y/%m/%d %H:%M %Z};{v}"),
    "unix time": ("timestamp,energy_wh", lambda s, e, v: f"{int(s.timestamp())},{v}"),
    "compact": ("start;Wh", lambda s, e, v: f"{s:%Y%m%d%H%M};{v}"),
    "energy beside power and status": (
        "Datum;kWh;kW;Status",
        lambda s, e, v: f"{s:%d.%m.%Y %H:%M};{kwh(v)};{kwh(4 * v)};VALID",
    ),
    "a row of units": ("Beginn;Bezug;Blindenergie\n;kWh;kvarh", lambda s, e, v: f"{s:%d.%m.%Y %H:%M};{kwh(v)};9"),
    "facts above": (
        f"sep=;\nExport vom;01.01.2026\nMesspunkt: {POINT}\nEinheit;kWh\nRichtung;Bezug\n\nDatum;Zeit;Wert",
        lambda s, e, v: f"{s:%d.%m.%Y;%H:%M};{kwh(v)}",
    ),
    "the export's own period in every row": (
        "PRM;Date de début;Date de fin;Unité;Horodate;Valeur",
        lambda s, e, v: f"123;01/01/2025;31/12/2025;W;{e:%Y-%m-%d %H:%M:%S};{4 * v}",
    ),
    "obis codes": (
        "Start;OBIS;Wert;Einheit",
        lambda s, e, v: f"{s.isoformat()};1-1:1.29.0;{v};Wh\n{s.isoformat()};1-1:5.29.0;3;varh",
    ),
    "a register's code over intervals": (
        "Beginn;Zählerstand 1.8.0 kWh;Verbrauch 1.8.0 kWh",
        lambda s, e, v: f"{s.isoformat()};5;{kwh(v)}",
    ),
    "a pv portal": (
        "Start,Consumption kWh,Grid supply kWh,Cost EUR",
        lambda s, e, v: f"{s.isoformat()},7.5,{kwh(v, '.')},1.2",
    ),
    "high and low tariff": (
        "Von;HT [kWh];NT [kWh]",
        lambda s, e, v: f"{s.isoformat()};" + (f"{kwh(v)};" if s.hour > 6 else f"0;{kwh(v)}"),
    ),
    "a row number": (",Nr,Start,Wh", lambda s, e, v: f"{s.minute},{s.hour},{s.isoformat()},{v}"),
    "thousands marks": ("Start;Bezug Wh", lambda s, e, v: f"{s.isoformat()};{v:,}".replace(",", "'")),
    "thousands points": ("Start;Bezug Wh", lambda s, e, v: f"{s.isoformat()};{v:,}".replace(",", ".")),
    "units in the cells": (
        "Start;Bezug",
        lambda s, e, v: f"{s.isoformat()};" + (f"{v} Wh" if v < 900 else f"{kwh(v)} kWh"),
    ),
    "a meter spelt in two ways": (
        "Start;Zähler;Wh",
        lambda s, e, v: f"{s.isoformat()};{'MEIER.' if v == 13 else 'Meier'};{v}",
    ),
    "kwh an hour": ("Start;Leistung [kWh/h]", lambda s, e, v: f"{s.isoformat()};{kwh(4 * v)}"),
    "a unit taken apart": ("Start;Energiemenge In K Wh", lambda s, e, v: f"{s.isoformat()};{kwh(v)}"),
}


@pytest.mark.parametrize("day", [SUMMER, SPRING, AUTUMN])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_long_layouts(tmp_path, layout, day):
    assert channel(read(tmp_path, table(*LAYOUTS[layout], day))) == expected(day)


@pytest.mark.parametrize("layout", ["german start and end", "end stamps, untold", "dutch labels"])
def test_newest_first(tmp_path, layout):
    header, *rows = table(*LAYOUTS[layout], AUTUMN).splitlines()
    assert channel(read(tmp_path, "\n".join([header, *rows[::-1]]))) == expected(AUTUMN)


def test_the_repeated_hour_interleaved(tmp_path):
    header, *rows = table(*LAYOUTS["german start and end"], AUTUMN).splitlines()
    assert channel(read(tmp_path, "\n".join([header, *sorted(rows, key=lambda row: row[:16])]))) == expected(AUTUMN)


def test_the_repeated_hour_only_once_leaves_a_gap(tmp_path):
    lines = table("Beginn;Wh", lambda s, e, v: f"{s:%d.%m.%Y %H:%M};{v}", AUTUMN).splitlines()
    readings = read(tmp_path, "\n".join(lines[:13] + lines[17:]))
    assert list(channel(readings).items()) == [
        item for at, item in enumerate(expected(AUTUMN).items()) if not 12 <= at < 16
    ]
    assert noted(readings, "repeated hour of 2025-10-26")


def test_a_value_in_the_missing_hour_names_the_flag(tmp_path):
    text = "Beginn;Wh\n" + "".join(f"30.03.2025 {hour:02}:00;{40 + hour % 3 * 4}\n" for hour in range(24))
    assert "--timezone" in refusal(tmp_path, text)
    assert len(channel(read(tmp_path, text, timezone="Etc/GMT-1"))) == 96
    assert len(channel(read(tmp_path, text.replace("02:00;48", "02:00;")))) == 92


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(("newline", "separator"), [("\r\n", ";"), ("\r", "\t"), ("\n", "|")])
def test_encodings_separators_and_case(tmp_path, encoding, newline, separator):
    text = table("ZÄHLER;début;RÜCKLIEFERUNG KWH", lambda s, e, v: f"Müller;{s:%d.%m.%Y %H:%M};{kwh(v)}")
    readings = read(tmp_path, text.replace(";", separator).replace("\n", newline).encode(encoding))
    assert channel(readings, "export", "Müller") == expected()


def test_another_code_page_on_request(tmp_path):
    text = table("meter;start;Wh", lambda s, e, v: f"Dvořák;{s.isoformat()};{v}").encode("cp1250")
    assert noted(read(tmp_path, text), "--encoding")
    assert list(read(tmp_path, text, encoding="cp1250").curves) == ["Dvořák"]


def test_titles_totals_and_blank_rows_are_not_readings(tmp_path):
    lines = table(*LAYOUTS["german start and end"]).splitlines()
    text = ["Lastgang;;", ";;", *lines[:4], "Summe;;3,2", "", lines[0], *lines[4:], "Total;;99", "Erstellt am 1.7.2025"]
    assert channel(read(tmp_path, "\n".join(text))) == expected()


def test_a_column_for_each_meter(tmp_path):
    header = "Start,Haus 1 Bezug (Wh),Haus 1 Einspeisung (Wh),house_2_import_wh,Import total Wh"
    readings = read(tmp_path, table(header, lambda s, e, v: f"{s.isoformat()},{v},3,7,{v + 7}"))
    assert list(readings.curves) == ["Haus 1", "house_2"]
    assert channel(readings, meter="Haus 1") == expected()
    assert set(channel(readings, "export", "Haus 1").values()) == {3}
    assert channel(readings, "export", "house_2") == {}


def test_meters_in_merged_cells_above_the_titles(tmp_path):
    header = ";Anna;;Ben;\nBeginn;Bezug Wh;Einspeisung Wh;Bezug Wh;Einspeisung Wh"
    readings = read(tmp_path, table(header, lambda s, e, v: f"{s.isoformat()};1;2;3;{v}"))
    assert channel(readings, "export", "Ben") == expected()
    assert set(channel(readings, "export", "Anna").values()) == {2}


def test_a_column_of_unknown_title_that_tells_meters_apart(tmp_path):
    readings = read(
        tmp_path, table("Start;Etage;Wh", lambda s, e, v: f"{s.isoformat()};links;{v}\n{s.isoformat()};rechts;1")
    )
    assert channel(readings, meter="links") == expected()


def by_day(first, days, titles, pad=""):
    rows = {}
    for index, (start, _) in enumerate(times(first, days=days)):
        rows.setdefault(f"{start:%d.%m.%Y}", []).append(str(wh(index)))
    return "\n".join([";".join(["Tag", *titles]), *(";".join([day, *values]) + pad for day, values in rows.items())])


@pytest.mark.parametrize("first", ["2025-06-17", "2025-03-29", "2025-10-25"])
@pytest.mark.parametrize("title", ["{0:%H:%M}-{1:%H:%M}", "{0:%H:%M}", "{1:%H:%M}", "{0:%H:%M} {1:%H:%M}"])
def test_a_row_for_each_day(tmp_path, first, title):
    text = by_day(first, 3, [title.format(*pair) for pair in times()], pad=";")
    assert channel(read(tmp_path, text, unit="Wh")) == expected(first, days=3)


def test_a_column_for_each_day(tmp_path):
    rows = [line.split(";") for line in by_day(SUMMER, 7, [f"{start:%H:%M}" for start, _ in times()]).splitlines()]
    text = "\n".join(";".join(column) for column in zip(*rows, strict=True))
    assert channel(read(tmp_path, text, unit="Wh")) == expected(days=7)


@pytest.mark.parametrize("minutes", [30, 60])
@pytest.mark.parametrize("day", [SUMMER, SPRING, AUTUMN])
def test_long_intervals_are_split_and_marked(tmp_path, minutes, day):
    readings = read(tmp_path, table("Ende;Wh", lambda s, e, v: f"{e:%d.%m.%Y %H:%M};{v}", day, minutes))
    values, each = channel(readings), minutes // 15
    assert values.keys() == expected(day).keys()
    parts = [list(values.values())[at : at + each] for at in range(0, len(values), each)]
    assert [sum(part) for part in parts] == [wh(index) for index in range(len(parts))]
    assert all(max(part) - min(part) <= 1 for part in parts)
    assert all(reading.estimated for reading in readings.curves["file"])


def test_short_intervals_are_added_up_and_a_part_is_a_gap(tmp_path):
    lines = table("Start;Wh", lambda s, e, v: f"{s.isoformat()};{v}", minutes=5).splitlines()
    values = channel(read(tmp_path, "\n".join(lines[:5] + lines[6:])))
    assert list(values.values()) == [sum(map(wh, range(at, at + 3))) for at in range(0, 288, 3) if at != 3]


def test_a_meter_that_changes_its_resolution(tmp_path):
    def row(start, end, _):
        return f"{end.isoformat()};400"

    text = table("Horodate;Valeur", row, minutes=60) + table("", row, "2025-06-18", minutes=30)
    assert channel(read(tmp_path, text, unit="W")) == dict.fromkeys(expected(days=2), 100)


def test_fractions_of_a_wh_are_carried(tmp_path):
    assert sum(channel(read(tmp_path, table("Start;W", lambda s, e, v: f"{s.isoformat()};1"))).values()) == 24


def test_a_gap_is_never_zero(tmp_path):
    lines = table("Start;Wh;Status", lambda s, e, v: f"{s.isoformat()};{v};OK").splitlines()
    for at, rest in ((2, ";;OK"), (3, ";n/a;"), (4, ";0;fehlt"), (6, ";5;Ersatzwert")):
        lines[at] = lines[at].partition(";")[0] + rest
    curve = read(tmp_path, "\n".join(lines[:5] + lines[6:])).curves["file"]
    assert [reading.import_wh for reading in curve][:7] == [wh(0), None, None, None, None, 5, wh(6)]
    assert [at for at, reading in enumerate(curve) if reading.estimated] == [5]


def test_a_substitute_stands_in_for_a_missing_value(tmp_path):
    text = table(
        "Beginn;Verbrauch Wh;Ersatzwert", lambda s, e, v: f"{s.isoformat()};" + (f";{v}" if s.hour == 3 else f"{v};")
    )
    readings = read(tmp_path, text)
    assert channel(readings) == expected()
    assert readings.curves["file"].estimated.count(1) == 4


def test_signed_values(tmp_path):
    text = table("Start;Wh", lambda s, e, v: f"{s.isoformat()};{v - 500}")
    assert "line 2: '-487' is negative" in refusal(tmp_path, text)
    readings = read(tmp_path, text, direction="net")
    assert channel(readings) == {slot: max(value - 500, 0) for slot, value in expected().items()}
    assert channel(readings, "export") == {slot: max(500 - value, 0) for slot, value in expected().items()}


AMBIGUOUS = {
    "--unit": (table("Start;Wert", lambda s, e, v: f"{s.isoformat()};{v}"), {"unit": "Wh"}),
    "--stamps": ("Zeit;Wh\n17.06.2025 10:00;5\n17.06.2025 10:15;6\n", {"stamps": "end"}),
    "--date-order": ("Start;Wh\n03/04/2025 10:00;5\n03/04/2025 10:15;6\n", {"date_order": "mdy"}),
    "--decimal": ("Start;Wh\n17.06.2025 10:00;1.234\n17.06.2025 10:15;2.500\n", {"decimal": "comma"}),
    "--interval": ("Start;Wh\n17.06.2025 10:00;5\n", {"interval": 15}),
    "--column": (
        table("Start;Wert Wh;Menge Wh", lambda s, e, v: f"{s.isoformat()};{v};1"),
        {"column": (("menge wh", "ignore"),)},
    ),
    "--direction": (
        table("Bezug\nEinspeisung\nStart;Wh", lambda s, e, v: f"{s.isoformat()};{v}"),
        {"direction": "export"},
    ),
    "--values": (
        table("Start;kWh", lambda s, e, v: f"{s.isoformat()};{s.hour * 4 + s.minute // 15}"),
        {"values": "register"},
    ),
    "--on-conflict": (
        "Start;Wh\n17.06.2025 10:00;5\n17.06.2025 10:15;6\n17.06.2025 10:15;7\n",
        {"on_conflict": "last"},
    ),
}


@pytest.mark.parametrize("flag", AMBIGUOUS)
def test_an_ambiguous_file_names_the_flag_that_settles_it(tmp_path, flag):
    text, options = AMBIGUOUS[flag]
    assert flag in refusal(tmp_path, text)
    assert read(tmp_path, text, **options).curves["file"].slots


@pytest.mark.parametrize(
    ("header", "row", "roles"),
    [
        ("Start;Bezug Wh;Lieferung Wh", "{0};1;{1}", {"Lieferung Wh": "export"}),
        ("Start;Delivered Wh;Received Wh", "{0};1;{1}", {"2": "import", "3": "export"}),
        ("Start;Direction;Wh", "{0};in;1\n{0};out;{1}", {"in": "import", "out Wh": "export"}),
    ],
)
def test_energy_of_unknown_direction_is_not_dropped(tmp_path, header, row, roles):
    text = table(header, lambda s, e, v: row.format(s.isoformat(), v))
    assert "--column" in refusal(tmp_path, text)
    assert channel(read(tmp_path, text, column=tuple(roles.items())), "export") == expected()


def test_every_assumption_is_said(tmp_path):
    readings = read(tmp_path, table("Zeit;kWh", lambda s, e, v: f"{e:%d.%m.%Y %H:%M};{kwh(v)}"))
    for flag in ("--timezone", "--stamps", "--interval", "--direction", "--meter"):
        assert noted(readings, flag)
    assert read(tmp_path, table(*LAYOUTS["tidy"])).notes == ()


TIDY = "timestamp,meter,import_wh,export_wh\n2025-06-17T00:00:00+02:00,a,1,0\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "not a table"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as .xlsx"),
        (b"PK\x03\x04broken", "damaged"),
        ("timestamp,meter,import_wh,export_wh\n", "no table with dates"),
        (TIDY + "2025-06-17T00:15:00+02:00,a,twelve,0", "line 3: 'twelve' is not a number"),
        (TIDY + "2025-06-31T00:15:00+02:00,a,1,0", "line 3: '2025-06-31T00:15:00+02:00' is not a date"),
        (TIDY + "2025-06-17T00:20:00+02:00,a,1,0", "not on a quarter-hour"),
        (TIDY + "2025-06-17T00:15:00+02:00,,1,0", "line 3: it names no meter"),
        (TIDY + "2025-06-17T00:15:00+02:00,a,1,5,0", "line 3: '0' stands under no title"),
        (TIDY + "2025-06-17T00:15:00+02:00,a,-4,0", "line 3: '-4' is negative"),
        (TIDY + "2025-06-17T00:15:00+02:00,a,5000000000,0", "beyond any meter"),
        (TIDY + "2025-06-17T00:15:00+02:00,a,1e99,0", "too large"),
        (TIDY + "2125-06-17T00:15:00+02:00,a,1,0", "years apart"),
        (TIDY + "2025-06-17T00:15:00+02:00,\x1b[2J,1,0", "control character"),
        (TIDY.replace(",a,", ",ä,").encode() + b"\xe4", "--encoding"),
    ],
)
def test_bad_files_are_refused_with_their_cause(tmp_path, content, cause):
    assert cause in refusal(tmp_path, content)


def test_a_flag_that_matches_nothing_is_refused(tmp_path):
    assert "--column" in refusal(tmp_path, TIDY, column=(("typo", "export"),))
    assert "--rename" in refusal(tmp_path, TIDY, rename=(("typo", "b"),))
    assert list(read(tmp_path, TIDY, rename=(("a", "b"),)).curves) == ["b"]
