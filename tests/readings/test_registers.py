from itertools import accumulate

import pytest

from tests.readings.helpers import AUTUMN, SUMMER, channel, expected, kwh, noted, read, refusal, times


def rows(day=SUMMER):
    edges = [times(day)[0][0], *(end for _, end in times(day))]
    counts = accumulate(expected(day).values(), initial=4_321_000)
    return [f"{edge:%d.%m.%Y %H:%M};{kwh(count)}" for edge, count in zip(edges, counts, strict=True)]


def text(lines, title="Zählerstand (kWh)"):
    return "\n".join([f"Zeit;{title}", *lines])


def without(*indexes):
    return {slot: wh for index, (slot, wh) in enumerate(expected().items()) if index not in indexes}


@pytest.mark.parametrize("day", [SUMMER, AUTUMN])
@pytest.mark.parametrize("title", ["Zählerstand (kWh)", "Index kWh", "1-0:1.8.0 [kWh]", "Import kWh"])
def test_differences_are_the_energy(tmp_path, title, day):
    readings = read(tmp_path, text(rows(day), title))
    assert channel(readings) == expected(day)
    assert noted(readings, "register")


def test_the_step_between_two_files_is_not_lost(tmp_path):
    assert channel(read(tmp_path, text(rows()[:40]), text(rows()[40:]), meter="a")) == expected()


def test_bands_add_up_and_a_still_register_gives_zero(tmp_path):
    readings = read(
        tmp_path, text([f"{row};900,5;12,5" for row in rows()], "Import T1 kWh;Import T2 kWh;Export T1 kWh")
    )
    assert channel(readings) == expected()
    assert channel(readings, "export") == dict.fromkeys(expected(), 0)


def test_missing_readings_leave_a_gap_until_spread(tmp_path):
    holed = text(rows()[:10] + rows()[12:])
    readings = read(tmp_path, holed)
    assert channel(readings) == without(9, 10, 11)
    assert noted(readings, f"{sum(expected().values()) - sum(without(9, 10, 11).values())} Wh")
    spread = read(tmp_path, holed, spread=True)
    assert sum(channel(spread).values()) == sum(expected().values())
    assert spread.curves["file"].estimated.count(1) == 3


@pytest.mark.parametrize("wrong", ["0", "17,5", "99999,5"])
def test_one_wrong_reading_bills_nothing(tmp_path, wrong):
    lines = rows()
    lines[20] = f"{lines[20].partition(';')[0]};{wrong}"
    assert channel(read(tmp_path, text(lines))) == without(19, 20)


def test_a_new_meter_starts_again(tmp_path):
    lines = rows()
    counts = accumulate(list(expected().values())[50:], initial=100)
    lines[50:] = [f"{line.partition(';')[0]};{kwh(count)}" for line, count in zip(lines[50:], counts, strict=True)]
    assert channel(read(tmp_path, text(lines))) == without(49)


def test_intervals_under_a_registers_title_are_refused(tmp_path):
    lines = [f"{row.partition(';')[0]};{kwh(wh)}" for row, wh in zip(rows(), expected().values(), strict=False)]
    assert "--values interval" in refusal(tmp_path, text(lines))


def test_daily_totals_are_no_quarter_hours(tmp_path):
    daily = "Datum;Verbrauch kWh\n25.10.2025;9,6\n26.10.2025;20\n27.10.2025;0\n"
    assert channel(read(tmp_path, daily)) == {}
    assert list(channel(read(tmp_path, daily, spread=True)).values()) == [100] * 96 + [200] * 100 + [0] * 96


def changed(lines, places, change):
    for at in places:
        time, count = lines[at].split(";")
        lines[at] = f"{time};{kwh(change(int(count.replace(',', ''))))}"
    return lines


@pytest.mark.parametrize("title", ["Zählerstand (kWh)", "Import kWh"])
@pytest.mark.parametrize(
    ("places", "change", "gaps"),
    [
        (range(50, 97), lambda count: count + 900_000, [49]),
        (range(30, 38), lambda count: count * 10, range(29, 38)),
        (range(30, 38), lambda count: count // 10, range(29, 38)),
        (range(30, 33), lambda count: count + 15_000, range(29, 33)),
        (range(1), lambda count: 0, [0]),
        (range(90, 97), lambda count: 0, range(89, 96)),
    ],
)
def test_a_jump_is_no_energy(tmp_path, title, places, change, gaps):
    assert channel(read(tmp_path, text(changed(rows(), places, change), title))) == without(*gaps)


def test_no_step_leads_from_one_device_to_the_next(tmp_path):
    lines = changed(rows(), range(50, 97), lambda count: count + 2000)
    lines = [f"{line};P;{1 + (at >= 50)}" for at, line in enumerate(lines)]
    assert channel(read(tmp_path, text(lines, "Zählerstand kWh;Zählpunkt;Zählernummer"))) == without(49)


def test_a_sparse_curve_under_a_registers_code_is_a_curve(tmp_path):
    lines = [f"{row.partition(';')[0]};{500 * (at == 40)}" for at, row in enumerate(rows()[:-1])]
    assert sum(channel(read(tmp_path, text(lines, "2.8.0 Wh")), "export").values()) == 500


def test_a_register_beside_the_curve_becomes_totals_to_check_it_by(tmp_path):
    lines = [f"{row};{kwh(wh // 10)}" for row, wh in zip(rows()[1:], expected().values(), strict=True)]
    readings = read(tmp_path, text(lines, "Zählerstand kWh;Bezug kWh"))
    assert sum(span.wh for span in readings.findings["file"].spans["import"]) == sum(without(0).values())


def test_empty_cells_are_no_zeros_where_the_register_catches_up(tmp_path):
    lines = [f"{row};{kwh(wh)}" for row, wh in zip(rows()[1:], expected().values(), strict=True)]
    for at in range(20, 24):
        lines[at] = f"{lines[at].split(';')[0]};{lines[19].split(';')[1]};"
    assert channel(read(tmp_path, text(lines, "Zählerstand kWh;Bezug kWh"))) == without(20, 21, 22, 23)


def household(minutes, days, changes):
    """A register of about 0.4 kW. `changes` has the Wh that some steps hold in place of theirs."""
    spans = times(minutes=minutes, days=days)
    steps = [changes.get(at, (60 + at * 37 % 80) * minutes // 15) for at in range(len(spans))]
    edges = [spans[0][0], *(end for _, end in spans)]
    counts = accumulate(steps, initial=4_321_000)
    return text(f"{edge:%d.%m.%Y %H:%M};{kwh(count)}" for edge, count in zip(edges, counts, strict=True)), sum(steps)


@pytest.mark.parametrize(
    ("minutes", "days", "jumps"), [(15, 1, {40: 9000}), (60, 2, {9: 60_000, 30: 45_000}), (1440, 20, {9: 900_000})]
)
def test_a_small_jump_shows_against_the_meters_own_steps(tmp_path, minutes, days, jumps):
    content, total = household(minutes, days, jumps)
    readings = read(tmp_path, content, spread=True)
    assert sum(channel(readings).values()) == total - sum(jumps.values())
    assert noted(readings, f"jumps by {max(jumps.values())} Wh")


@pytest.mark.parametrize("loads", [{40: 5500}, dict.fromkeys(range(40, 45), 10_000)], ids=["a car", "a workshop"])
def test_a_large_load_is_no_jump(tmp_path, loads):
    content, total = household(15, 1, loads)
    assert sum(channel(read(tmp_path, content)).values()) == total


def test_a_register_that_catches_up_was_not_read_meanwhile(tmp_path):
    content, total = household(15, 2, dict.fromkeys(range(40, 130), 0) | {130: 9000})
    assert len(channel(read(tmp_path, content))) == 192 - 91
    assert sum(channel(read(tmp_path, content, spread=True)).values()) == total
