"""Scenario files, and the world they describe."""

from array import array

import numpy as np
import pytest

from allmend_apps.calendar import day_date
from allmend_chain.errors import InputError
from allmend_node.grid.history import History
from allmend_node.meter_node.control.devices import next_time
from allmend_node.simulation.feeder import Cable, Feeder, Network
from allmend_node.simulation.names import PILOT
from allmend_node.simulation.scenario import load_scenario
from allmend_node.simulation.world import build_world
from tests.flexibility.helpers import curves_for, scenario_file, write_readings
from tests.support.community import CALENDAR, DAY

BASE = "synthetic_houses = 3\nfrom = 2025-06-01\n"
BOILER = '[[boiler]]\nmembers = "house01"\npower_kw = 3\ndaily_kwh = 6\n'
CAR = '[[car]]\nmembers = "house01"\npower_kw = 3\ndaily_kwh = 6\n'
BATTERY = '[[battery]]\nmembers = ["house01"]\npower_kw = 3\n'


def test_the_shipped_scenario_is_shaped_like_the_pilot():
    members = load_scenario(PILOT).members
    assert len(members) == 19 and "kindergarten" in members
    assert sum(member.battery.capacity_kwh for member in members.values() if member.battery) == 60


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no members"),
        ("format = 2", "format 1 only"),
        ("synthetic_houses = 3", "`from` is missing"),
        (BASE + "dys = 3", "did you mean `days`"),
        (BASE + 'strategies = ["magic"]', "not 'magic'"),
        (BASE + "strategies = [1]", "list of names"),
        (BASE + 'forecast = "oracle"', 'one of "seasonal"'),
        (BASE + 'timezone = "Mars"', "unknown time zone"),
        (BASE + 'leave_out = ["x"]', "no meter is called 'x'"),
        (BASE + BATTERY + "capacity_kwh = 0", "`capacity_kwh` must be from 0.01"),
        (BASE + BATTERY + "capacity_kwh = nan", "must be a number"),
        (BASE + BATTERY + "capacity_kwh = 5\nefficiency = 95", "`efficiency` must be from 0 to 1"),
        (BASE + 2 * (BATTERY + "capacity_kwh = 5\n"), "house01 has a battery already"),
        (BASE + BOILER.replace("house01", "house1"), "no meter is called 'house1'"),
        (BASE + BOILER.replace("6", "80"), "more than `power_kw` delivers"),
        (BASE + BOILER + "max_block_hours = 1.1", "steps of 0.25"),
        (BASE + BOILER + "max_block_hours = 1\nmin_block_hours = 2", "shortest block is longer"),
        (BASE + BOILER + "min_block_hours = 4", "`window_hours` must be longer"),
        (BASE + CAR + 'arrives = "18:10"\nleaves = "07:00"', "`arrives` must be a quarter-hour"),
        (BASE + CAR + "arrives = 18:00:00\nleaves = 19:00:00", "cannot deliver"),
        (BASE + '[[community]]\nname = "../up"', "`name` must be"),
        (BASE + '[[community]]\nmembers = ["house01"]', "house02 is in no community"),
        (BASE + '[[community]]\ncables = [{from = "transformer", to = "house01", metres = 9}]', "to 'house02'"),
        (BASE + '[[community]]\ncentral_battery_at = "shed"', "to 'shed'"),
    ],
)
def test_a_wrong_scenario_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(scenario_file(tmp_path, text))


def test_any_number_of_days_is_refused_in_words(tmp_path):
    with pytest.raises(InputError, match="it can simulate up to"):
        load_scenario(scenario_file(tmp_path, BASE), days=10**20)


def test_readings_give_the_days_and_must_cover_them(tmp_path):
    write_readings(tmp_path, curves_for(range(DAY, DAY + 3)))
    scenario = load_scenario(scenario_file(tmp_path, 'readings = "readings.csv"\nwarm_up_days = 1'))
    assert scenario.days == range(DAY + 1, DAY + 3)
    with pytest.raises(InputError, match=f"whole days are {day_date(DAY)} to {day_date(DAY + 2)}"):
        load_scenario(scenario_file(tmp_path, 'readings = "readings.csv"'))


def test_a_gap_is_refused_or_filled_from_the_past_and_named(tmp_path):
    curves = curves_for(range(DAY, DAY + 3))
    curves["house02"].imports[96 + 70] = -1
    write_readings(tmp_path, curves)
    text = 'readings = "readings.csv"\nwarm_up_days = 1\n'
    with pytest.raises(InputError, match=r"house02 lacks 1 import readings.*T17:30.*fill_gaps"):
        build_world(load_scenario(scenario_file(tmp_path, text)))
    world = build_world(load_scenario(scenario_file(tmp_path, text + "fill_gaps = true")))
    assert world.lives["house02"].load[96 + 70] == curves["house02"].imports[70] / 250 > 0
    assert any("house02: 1 missing" in note for note in world.notes)


def test_a_meter_without_any_reading_is_not_taken_for_an_empty_house(tmp_path):
    curves = curves_for(range(DAY, DAY + 2))
    curves["house02"].imports[:] = curves["house02"].exports[:] = array("q", [-1] * 2 * 96)
    write_readings(tmp_path, curves)
    with pytest.raises(InputError, match=r"house02 lacks 192 import readings.*leave it out"):
        build_world(load_scenario(scenario_file(tmp_path, 'readings = "readings.csv"\nwarm_up_days = 1')))
    assert not History.of(curves, "Europe/Zurich").notes


def test_a_departure_keeps_its_clock_time_when_the_clocks_change():
    for day, hours in ((DAY, 13), (DAY + 146, 14), (DAY - 64, 12)):
        evening = CALENDAR.first_slot(day) - 6 * 3600
        assert next_time(CALENDAR, evening, 7 * 4) - evening == hours * 3600
    skipped = next_time(CALENDAR, CALENDAR.first_slot(DAY - 64), 10)
    assert f"{CALENDAR.local(skipped):%H:%M}" == "03:00"


def test_the_feeder_agrees_with_ohms_law():
    feeder = Feeder(Network(100_000, (Cable("transformer", "far", 500, 0.4),)), ["far"])
    for kw in (30, -30):
        flow = feeder.flow(np.array([float(kw)]))
        amperes = 1000 * kw / 3 / flow.volts[0]
        assert flow.volts[0] == pytest.approx(230 - 0.2 * amperes, abs=0.05)
        assert flow.coupling_kw == pytest.approx(kw + 3 * 0.2 * amperes**2 / 1000, abs=1e-3)
    with pytest.raises(InputError, match="cannot carry 900 kW"):
        feeder.flow(np.array([900.0]))
