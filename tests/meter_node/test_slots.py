"""Slots from registers: the right energy or a visible gap, never a wild value."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from allmend_apps.reading import Reading
from allmend_node.meter_node.registers import Oddity, Sample
from allmend_node.meter_node.slots import OpenSlot, SlotCutter

T0 = 1_780_000_200
HOUR = 3600
MAX_WATTS = 70_000


def sample(second, imported, exported=0, serial="a"):
    tariffs = imported if isinstance(imported, dict) else {"0": imported}
    return Sample(T0 + second, (tariffs, {"0": exported}), {"serial": serial} if serial else {})


def steady(start, end, base=5_000_000, **more):
    """3.6 kW, seen every ten seconds: 900 Wh a slot."""
    return [sample(second, base + second, **more) for second in range(start, end + 1, 10)]


def cut(samples):
    cutter = SlotCutter(MAX_WATTS)
    cuts = list(map(cutter.add, samples))
    readings = [reading for one in cuts for reading in one.readings]
    assert [reading.slot for reading in readings] == sorted({reading.slot for reading in readings})
    return readings, [oddity for one in cuts for oddity in one.oddities], cutter.open


def imports(readings):
    """Estimated slots as text, gaps as None."""
    return [f"~{reading.import_wh}" if reading.estimated else reading.import_wh for reading in readings]


def test_a_slots_edge_falls_between_two_samples():
    readings, oddities, _ = cut([sample(second, 100 + second, 2 * second) for second in range(0, 1900, 7)])
    assert readings == [Reading(T0, 900, 1800), Reading(T0 + 900, 900, 1800)]
    assert not oddities


def test_the_first_slot_has_what_was_seen_of_it():
    assert imports(cut(steady(300, 1800))[0]) == ["~600", 900]


def test_a_gap_of_hours_is_spread_evenly_and_flagged():
    readings, _, _ = cut([*steady(0, 900), *steady(900 + 3 * HOUR, 1800 + 3 * HOUR, base=5_000_005)])
    assert imports(readings) == [900, *(f"~{900 + (5 * (n + 1) // 12 - 5 * n // 12)}" for n in range(12)), 900]


def test_a_gap_inside_a_slot_loses_nothing():
    assert imports(cut([*steady(0, 100), *steady(800, 900)])[0]) == [900]


def test_a_large_rise_after_a_gap_counts_once_it_is_confirmed():
    readings, oddities, _ = cut([sample(0, 0), *steady(10 * HOUR, 10 * HOUR + 900, base=4000)])
    assert (imports(readings), oddities) == (["~1000"] * 40 + [900], [])


@pytest.mark.parametrize("wrap", [10**8, 10**9, 2**32, 2**32 * 10])
def test_rollover(wrap):
    readings, oddities, _ = cut([sample(second, (wrap - 1234 + second) % wrap) for second in range(0, 1801, 10)])
    assert (imports(readings), oddities) == ([900, 900], [Oddity.ROLLOVER])


def test_one_tariff_register_rolls_over_alone():
    samples = [sample(second, {"1": 77_000_000, "2": (second - 500) % 10**9}) for second in range(0, 901, 10)]
    assert imports(cut(samples)[0]) == [900]


def test_a_total_and_its_tariffs_may_alternate():
    samples = [sample(s, 50 + s if s % 20 else {"1": 50, "2": s}) for s in range(0, 901, 10)]
    assert imports(cut(samples)[0]) == [900]


@pytest.mark.parametrize("base", [0, 5_000_100, 9_000_000])
def test_a_swapped_meter_leaves_a_gap_even_if_its_register_would_fit(base):
    readings, oddities, _ = cut([*steady(0, 1200), *steady(3300, 4500, base, serial="b")])
    assert (imports(readings), oddities) == ([900, "~300", None, "~300", 900], [Oddity.SWAP])


@pytest.mark.parametrize(
    ("base", "oddity"), [(0, Oddity.STEP_BACK), (4_990_000, Oddity.STEP_BACK), (5_100_000, Oddity.JUMP)]
)
def test_a_lasting_leap_is_left_out(base, oddity):
    readings, oddities, _ = cut([*steady(0, 1200, serial=""), *steady(1210, 3600, base, serial="")])
    assert (imports(readings), oddities) == ([900, "~890", 900, 900], [oddity])


def test_a_new_meter_without_a_serial_number_is_no_rollover_after_a_long_gap():
    month = 30 * 24 * HOUR
    readings, oddities, _ = cut(
        [*steady(0, 900, 99_000_000 - 2000, serial=""), *steady(month, month + 900, -month, serial="")]
    )
    assert oddities == [Oddity.STEP_BACK]
    assert {reading.import_wh for reading in readings} == {900, None}


def test_a_small_step_back_is_not_counted_twice():
    readings, oddities, _ = cut([*steady(0, 400), *steady(410, 1800, base=5_000_000 - 200)])
    assert (imports(readings), oddities) == (["~700", 900], [Oddity.STEP_BACK])


@pytest.mark.parametrize("wild", [0, 4_000_000, 5_010_000, 2**32 - 1])
@pytest.mark.parametrize("times", [1, 2])
def test_wild_readings_change_nothing(wild, times):
    glitch = [sample(410 + 10 * n, wild) for n in range(times)]
    readings, oddities, _ = cut([*steady(0, 400), *glitch, *steady(430, 900)])
    assert (imports(readings), oddities) == ([900], [Oddity.GLITCH])


def test_a_meter_that_sends_zeros_for_an_hour_loses_nothing():
    zeros = [sample(second, 0) for second in range(910, 4500, 10)]
    assert imports(cut([*steady(0, 900), *zeros, *steady(4500, 5400)])[0]) == [900, *["~900"] * 4, 900]


def test_registers_that_move_once_a_slot_are_believed():
    samples = [sample(second, 4000 * ((second + 450) // 900)) for second in range(0, 1801, 10)]
    assert imports(cut(samples)[0]) == [4000, 4000]


def test_time_that_runs_back_counts_nothing_twice():
    again = [sample(second - 1000, 5_000_000 + second) for second in range(1210, 2801, 10)]
    assert sum(reading.import_wh for reading in cut([*steady(0, 1200), *again])[0]) == 2800


def test_a_clock_that_leaps_by_years_and_comes_back():
    years = 3 * 365 * 24 * HOUR
    readings, oddities, _ = cut([*steady(0, 1200), sample(years, 5_001_300), *steady(2700, 3600)])
    assert (imports(readings), oddities) == ([900, "~300", 900], [Oddity.LONG_GAP, Oddity.CLOCK_BACK])


@given(
    st.lists(
        st.tuples(st.sampled_from([1, 7, 450, 900, 20_000]), st.integers(0, 19), st.integers(0, 19), st.booleans())
    )
)
def test_slots_add_up_to_the_registers_whenever_the_node_dies(steps):
    """A death loses all but what was saved with the last reading."""
    time, imported, exported = 0, 10**9 - 5000, 0
    cutter, readings = SlotCutter(MAX_WATTS), []
    cutter.add(sample(time, imported))
    saved = cutter.open.dump()
    for seconds, wh_in, wh_out, dies in [*steps, *[(900, 0, 0, False)] * 4]:
        time, imported, exported = time + seconds, imported + wh_in * seconds, exported + wh_out * seconds
        if dies:
            cutter = SlotCutter(MAX_WATTS, OpenSlot.load(saved))
        if closed := cutter.add(sample(time, imported % 10**9, exported)).readings:
            readings, saved = readings + closed, cutter.open.dump()
    assert [reading.slot for reading in readings] == list(range(T0, cutter.open.slot, 900))
    assert sum(reading.import_wh for reading in readings) == imported - (10**9 - 5000)
    assert sum(reading.export_wh for reading in readings) == exported


@given(
    st.lists(
        st.tuples(
            st.integers(-900, 4000), st.integers(-3000, 30_000) | st.integers(-(2**33), 2**33), st.sampled_from("aaab")
        )
    )
)
def test_no_samples_give_a_wild_slot(steps):
    samples, time, register = [], 0, 0
    for seconds, wh, serial in steps:
        time, register = time + seconds, abs(register + wh)
        samples += [sample(time + later, register + later, serial=serial) for later in range(3)]
    for reading in cut(samples)[0]:
        assert reading.is_gap or 0 <= reading.import_wh <= 2 * MAX_WATTS * 930 // HOUR
