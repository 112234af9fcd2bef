"""A flag holds for all files of a command, and some of them may say otherwise."""

import pytest

from tests.readings.helpers import channel, expected, kwh, noted, read, refusal, table


def starts(header):
    return table(header, lambda start, _, wh: f"{start:%d.%m.%Y %H:%M};{kwh(wh)}")


def ends(header):
    return table(header, lambda _, end, wh: f"{end:%d.%m.%Y %H:%M};{kwh(wh)}")


PLAIN_WH = table("Zeit;Wert", lambda start, _, wh: f"{start:%d.%m.%Y %H:%M};{wh}")
MIDDAY = "\n".join(PLAIN_WH.splitlines()[:1] + PLAIN_WH.splitlines()[30:60]).replace("Wert", "Wert Wh")


@pytest.mark.parametrize(
    ("text", "option", "value"),
    [
        (starts("Zeit;Bezug kWh"), "unit", "Wh"),
        (starts("Einheit;kWh\nZeit;Bezug"), "unit", "Wh"),
        (starts("Zeit;Bezug kWh"), "direction", "export"),
        (starts("Beginn;Bezug kWh"), "stamps", "end"),
        (table("Zeit;kWh", lambda start, end, wh: f"{start:%d.%m.%Y %H:%M} - {end:%H:%M};{kwh(wh)}"), "unit", "kW"),
    ],
    ids=["title", "fact", "direction", "edge", "power"],
)
def test_a_flag_that_only_contradicts_the_file_is_refused(tmp_path, text, option, value):
    assert f"--{option} {value}" in refusal(tmp_path, text, **{option: value})


@pytest.mark.parametrize("header", ["Zeit;Bezug kWh", "Einheit;kWh\nZeit;Bezug"])
def test_a_flag_for_one_file_leaves_alone_another_that_is_clear(tmp_path, header):
    readings = read(tmp_path, starts(header), PLAIN_WH, unit="Wh")
    assert channel(readings, meter="file") == channel(readings, meter="file1") == expected()
    assert noted(readings, "--unit Wh is not used")


@pytest.mark.parametrize(
    ("text", "other", "option", "value"),
    [
        (starts("Lastgang in kWh\nZeit;Bezug"), PLAIN_WH, "unit", "Wh"),
        (ends("Zeit;Bezug kWh"), MIDDAY, "stamps", "start"),
        (starts("Zeit;Verbrauch kWh"), starts("Zeit;Wert kWh"), "direction", "export"),
    ],
    ids=["unit", "stamps", "direction"],
)
def test_a_flag_for_one_file_does_not_turn_another(tmp_path, text, other, option, value):
    assert "--layout" in refusal(tmp_path, text, other, **{option: value})
    assert noted(read(tmp_path, text, **{option: value}), f"--{option} {value} is used, although")


def test_the_advice_for_a_negative_import_works(tmp_path):
    text = starts("Zeit;Bezug kWh").replace(";0,013", ";-0,013")
    assert "--direction net" in refusal(tmp_path, text)
    assert sum(channel(read(tmp_path, text, direction="net"), "export").values()) == 13
