"""Streams whose registers, power or clock would mislead a node that took each at its word."""

import json
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.clock import Clock, Moment
from allmend_node.meter_node.config import Connection
from allmend_node.meter_node.node import recorded_count
from allmend_node.meter_node.recorder import Recorder
from allmend_node.meter_node.settle import _finish_readings
from allmend_node.meters.corrections import with_factor
from allmend_node.meters.dlms import axdr
from allmend_node.meters.profiles import load_profile
from allmend_node.meters.telegram import MeterTime
from tests.meters.rig import CASES, NOON, code, events, framed, notification, structure, uint
from tests.meters.test_cases import wire_of
from tests.meters.test_p1 import telegram

ZURICH, HOUR = ZoneInfo("Europe/Zurich"), 3600


@pytest.fixture
def store(tmp_path):
    with closing(NodeStore(tmp_path / "node.sqlite", durable=False)) as store:
        yield store


def recorder_on(store, may_shift=True, **changes):
    return Recorder(store, replace(Connection(70_000, True, "meter", ZURICH), **changes), Clock("meter"), may_shift)


def replay(recorder, name):
    for each in events(wire_of(name)):
        recorder.add(Moment(0, 0, each.time.instant(ZURICH)), each)


def play(recorder, message, start, end, every=30):
    for second in range(start, end + 1, every):
        recorder.add(Moment(second, 0, NOON + second), message(second))


def text(watts, kwh, *more):
    lines = f"1-0:1.7.0({watts}*W)", "1-0:2.7.0(0*W)", *more
    return events(telegram(*lines, *([f"1-0:1.8.0({kwh}*kWh)", "1-0:2.8.0(0*kWh)"] if kwh else [])))[0]


def bare(watts, count, profile=None):
    """A Landis+Gyr, assumed to count Wh."""
    numbers = {"1.7.0": watts, "2.7.0": 0, "1.8.0": count, "2.8.0": 0, "32.7.0": 230, "31.7.0": watts * 100 // 230}
    members = [part for name, number in numbers.items() for part in (code(name), uint(number))]
    return events(framed(notification(structure(axdr.octets(b"LGZ1"), *members))), profile=profile)[0]


def imports(store):
    return [reading.import_wh for reading in store.readings()]


@pytest.mark.parametrize("case", json.loads((CASES / "slot-cases.json").read_text()), ids=lambda case: case["file"])
def test_made_up_streams(store, case):
    replay(recorder := recorder_on(store), case["file"])
    for wanted in case["slots"]:
        slot = int(datetime.fromisoformat(wanted["slot"]).timestamp())
        [reading] = store.readings(slot, slot + 1)
        assert reading.estimated == wanted.get("estimated", reading.estimated)
        assert reading.import_wh == wanted.get("import_wh", 150)
    assert recorder.problem is None


def test_the_power_corrects_an_assumed_unit_before_any_slot_is_made(store):
    replay(recorder := recorder_on(store), "kamstrup_counts_wh.hex")
    assert imports(store) == pytest.approx([225] * 4, abs=3)
    assert recorder.totals[0] == 18_237_420


def test_a_unit_that_the_operator_chose_is_not_corrected_and_a_restart_seals_nothing(store):
    generic = load_profile("generic")
    play(recorder := recorder_on(store, may_shift=False), lambda s: bare(3600, 10**6 + 10 * s, generic), 0, HOUR)
    assert "count 10 times" in recorder.problem
    recorder.save([])
    play(recorder := recorder_on(store, False), lambda s: bare(3600, 10**6 + 10 * s, generic), HOUR + 30, HOUR + 60)
    assert (imports(store), recorder.makes_slots) == ([], False)

    tenths = replace(generic, scalers=generic.scalers | {"energy": -1})
    play(recorder := recorder_on(store, False), lambda s: bare(3600, 10**6 + 10 * s, tenths), HOUR + 90, 2 * HOUR)
    assert (imports(store), recorder.problem, recorder.makes_slots) == ([900] * 8, None, True)


@pytest.mark.parametrize(("before", "after"), [(1, 10), (10, 1)])
def test_decimals_that_change_in_service_lose_nothing(store, before, after):
    play(recorder_on(store), lambda s: bare(3600, (10**6 + s) * (before if s < 2000 else after)), 0, 2 * HOUR)
    assert imports(store) == [900] * 8


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (lambda s: text(3600, f"{900 + s / 40_000:.4f}"), "count 0.025 times"),
        (
            lambda s: text(3600, f"{900 + s / 1000:.3f}", *(f"1-0:{p}1.7.0(0.1*A)1-0:{p}2.7.0(230*V)" for p in "357")),
            "voltage",
        ),
    ],
)
def test_sent_units_that_contradict_each_other_hold_the_slots_unless_that_is_turned_off(store, message, words):
    play(recorder := recorder_on(store), message, 0, HOUR)
    assert (imports(store), words in recorder.problem) == ([], True)
    recorder.save([])
    play(recorder_on(store, cross_check=False), message, HOUR + 30, HOUR + 30)
    assert len(imports(store)) == 4


def test_a_register_that_stands_still_under_load_raises_a_problem(store):
    play(recorder := recorder_on(store), lambda s: text(3600, "900.001"), 0, 2 * HOUR)
    assert "stand still" in recorder.problem
    assert all(reading.estimated for reading in store.readings())


def test_a_home_that_draws_nothing_gets_its_slots(store):
    play(recorder := recorder_on(store), lambda s: bare(0, 123_456), 0, HOUR)
    assert (imports(store), recorder.problem) == ([0] * 4, None)


@pytest.mark.parametrize("repeated", [False, True])
def test_slots_between_hourly_registers_are_ready_in_time_and_keep_the_total_over_a_restart(store, repeated):
    def message(second):
        """The power reads 10% high."""
        return text(3960, f"{900.001 + second // HOUR * 3.6:.3f}" if repeated or not second % HOUR else None)

    play(recorder_on(store), message, 0, 1860)
    assert imports(store) == pytest.approx([990, 990], abs=35)
    count = recorded_count(store, 70_000)
    assert (count.slot, count.registers.import_wh) == (NOON + 1800, 900_001 + sum(imports(store)))
    play(recorder_on(store), message, 1890, 3 * HOUR)
    assert (len(imports(store)), sum(imports(store))) == (12, 3 * 3600)
    assert imports(store)[8:11] == pytest.approx([990] * 3, abs=35)
    assert all(reading.estimated for reading in store.readings())


@pytest.mark.parametrize("zeros", ["", ".000"])
def test_whole_kwh_follow_the_power_and_stay_within_a_step_of_the_register(store, zeros):
    play(recorder_on(store), lambda s: text(1800, f"{900 + s // 2000}{zeros}"), 0, 5 * HOUR, every=60)
    assert imports(store) == pytest.approx([450] * 20, abs=30)
    assert 9000 <= sum(imports(store)) <= 10_000
    assert all(reading.estimated for reading in store.readings())


def test_a_new_factor_is_not_taken_for_energy(store):
    play(recorder_on(store), lambda s: text(36, f"{0.1 + s / 100_000:.4f}"), 0, 900)
    play(recorder_on(store), lambda s: with_factor(text(36, f"{0.1 + s / 100_000:.4f}"), 40), 930, 2700)
    assert imports(store) == pytest.approx([9, 348, 360], abs=40)


@pytest.mark.parametrize(
    ("told", "near", "utc"),
    [
        ({"summer": False}, None, 14),
        ({"summer": False, "status": 0}, None, 13),
        ({"summer": False, "status": 0}, 14, 14),
        ({"summer": False}, 13, 13),
        ({"deviation_minutes": 60}, None, 14),
        ({"summer": True}, 20, 13),
    ],
)
def test_a_clock_that_stays_on_standard_time(told, near, utc):
    def at(hour):
        return hour and datetime(2026, 7, 1, hour, tzinfo=UTC).timestamp()

    assert MeterTime(datetime.fromisoformat("2026-07-01T15:00"), **told).instant(ZURICH, at(near)) == at(utc)


def kamstrup(watts, count):
    numbers = {"1-1:1.7.0": watts, "1-1:2.7.0": 0, "1-1:1.8.0": count, "1-1:2.8.0": 0}
    numbers |= {"1-1:32.7.0": 230, "1-1:31.7.0": watts * 100 // 230}
    members = [part for name, number in numbers.items() for part in (code(name), uint(number))]
    marks = axdr.octets(b"Kamstrup_V0001"), code("1-1:0.0.5"), axdr.octets(b"5706")
    return events(framed(notification(structure(*marks, *members))))[0]


@pytest.mark.parametrize(("wh_a_count", "slots"), [(10, [900] * 28), (1, [])])
def test_a_unit_that_varies_waits_for_the_power_even_if_that_comes_seldom(store, wh_a_count, slots):
    play(recorder := recorder_on(store), lambda s: kamstrup(3600, 10**6 + s // wh_a_count), 0, 7 * HOUR, every=900)
    assert imports(store) == slots
    assert recorder.problem is None if slots else "count 10 times" in recorder.problem


def test_decimals_that_move_on_a_meter_without_power_are_not_counted(store):
    def message(second, profile=None):
        sent = bare(0, (10**6 + second) * (10 if second > HOUR else 1), profile)
        return replace(sent, values={code: value for code, value in sent.values.items() if code.processing == 8})

    play(recorder_on(store), message, 0, 2 * HOUR, every=300)
    play(recorder := recorder_on(store), message, 2 * HOUR + 300, 4 * HOUR, every=300)
    assert (imports(store), "decimals have moved" in recorder.problem) == ([900] * 4, True)
    tenths = replace(load_profile("generic"), scalers={"energy": -1})
    play(recorder_on(store, False), lambda s: message(s, tenths), 4 * HOUR + 300, 5 * HOUR, every=300)
    assert imports(store) == [900] * 20


def test_import_and_export_the_wrong_way_round_make_no_slot(store):
    def message(second):
        """The home imports for an hour, and then exports."""
        imported, exported = min(second, HOUR) / 1000, max(second - HOUR, 0) / 1000
        powers = f"1-0:1.7.0({3600 * (second < HOUR)}*W)", f"1-0:2.7.0({3600 * (second >= HOUR)}*W)"
        return events(telegram(*powers, f"1-0:1.8.0({9 + exported:.3f}*kWh)", f"1-0:2.8.0({9 + imported:.3f}*kWh)"))[0]

    play(recorder := recorder_on(store), message, 0, 2 * HOUR, every=60)
    assert (imports(store), "one direction" in recorder.problem) == ([], True)


def test_registers_that_count_double_make_no_slot(store):
    play(recorder := recorder_on(store), lambda s: text(1800, f"{900 + s / 1000:.3f}"), 0, 1800, every=20)
    assert (imports(store), recorder.makes_slots) == ([], False)


def test_hourly_registers_that_are_repeated_without_power_are_spread_and_flagged(store):
    def message(second):
        return events(telegram(f"1-0:1.8.0({900.001 + second // HOUR * 3.6:.3f}*kWh)", "1-0:2.8.0(0*kWh)"))[0]

    play(recorder_on(store), message, 0, 4 * HOUR, every=300)
    assert sum(imports(store)) == 4 * 3600
    assert [(each.import_wh, each.estimated) for each in store.readings()[8:]] == [(900, True)] * 8


def test_a_quiet_start_lets_no_unconfirmed_register_through(store):
    """A Swedish meter that repeats its hourly register, in a home that draws 60 W."""
    play(recorder_on(store), lambda s: kamstrup(60, 10**6 + s // HOUR * 60), 0, 8 * HOUR, every=120)
    assert max(imports(store)) <= 16 and sum(imports(store)) == pytest.approx(8 * 60, abs=50)


def test_hourly_registers_of_a_new_meter_do_not_count_reckoned_slots_again(store):
    def message(second):
        return text(3600, None if second % HOUR else f"{(900 if second <= HOUR else 1) + second / 1000:.3f}")

    play(recorder_on(store), message, 0, 7 * HOUR, every=120)
    assert max(filter(None, imports(store))) == pytest.approx(900, abs=5)


def test_a_retired_meters_last_slot_leaves_out_what_earlier_ones_took_by_the_power(store):
    """Its register of whole kWh shows the first one just after 1800 s, when two slots have had nearly all of it."""
    play(recorder := recorder_on(store), lambda s: text(1900, f"{900 + s * 1900 // 3_600_000}"), 0, 1920)
    recorder.save([])
    assert imports(store) == [475, 475]
    _finish_readings(store, int(NOON) + 2700)
    assert imports(store) == [475, 475, 50]
