"""A worked example for each scheme that needs readings in clear."""

from random import Random

import pytest

from allmend_apps.offline_tariffs.duration import DurationOfUse, Limit, excess_wh
from allmend_apps.offline_tariffs.events import EventRecorder, Segment
from allmend_chain.errors import InputError
from allmend_node.billing.events_file import events_csv, read_events
from tests.billing.helpers import FLAT, GRID, MONDAY, amounts, bill, day, plan, slot

SURPLUS = GRID + "[tariff.surplus]\nreturned_percent = 50\n"
REBATE = FLAT + "[tariff.rebate]\nprice = 1\nhighest = 2\nof_days = 3\ncalibration_hours = {}\n"
EVENT = "[[tariff.rebate.event]]\nnotified = 2025-06-0{0}T18:00:00\n"
EVENT += "start = 2025-06-0{0}T19:00:00\nend = 2025-06-0{0}T20:00:00\n"
LIMITS = "limits = [{ minutes = 10, watts = 3000 }, { minutes = 30, watts = 2000 }]\nbase_watts = 1500\n"
DURATION = FLAT + "[tariff.duration_of_use]\nprice = 1\n" + LIMITS


def extras(billing):
    return {row.meter: sum(row.extras.values()) / 1e9 for row in billing.bills}


@pytest.mark.parametrize(
    ("hours", "bonuses"), [(0, [-1.875, -0.75, -2.625]), (24, [-1.875 - 1.5 * 50 / 140, -1.5 * 20 / 140, -2.625])]
)
def test_surplus_goes_by_marginal_contribution(tmp_path, hours, bonuses):
    """Sharing 50 and then 20 kWh saves 7.50 and 3.00, of which half goes back.

    Without a, b or the roof, 50, 0 and 50 kWh less are shared in the first slot, and 0, 20 and 20 in the second.
    Over a window that holds both, the second slot's 1.50 is shared as 50 : 20 : 70.
    """
    meters = {"a": [(50_000, 0), (0, 0)], "b": [(0, 0), (20_000, 0)], "roof": [(0, 50_000), (0, 20_000)]}
    billing = bill(plan(tmp_path, SURPLUS + f"window_hours = {hours}"), meters)
    assert list(extras(billing).values()) == pytest.approx(bonuses)
    assert billing.balance.margin == pytest.approx(525, abs=1)


def daily(*levels):
    return [(level, 0) for level in levels for _ in range(96)]


def with_event(usual, before=None, during=100):
    readings = list(usual)
    readings[-20:-16] = [(during, 0)] * 4
    if before is not None:
        readings[-32:-24] = [(before, 0)] * 8
    return readings


@pytest.mark.parametrize(("hours", "before", "rebate"), [(0, 900, 1.4), (2, 650, 2.2), (2, 10, 1.4)])
def test_peak_time_rebate(tmp_path, hours, before, rebate):
    """The two highest of the three days before use 500 and 400 Wh a slot, and the event 100: 4 x 350 Wh are saved.

    Using 200 Wh more than that before the notice raises the baseline by as much. Using less does not lower it.
    """
    meters = {"a": with_event(daily(9000, 500, 300, 400, 450), before)}
    last_day = range(day("2025-06-06"), day("2025-06-07"))
    assert extras(bill(plan(tmp_path, REBATE.format(hours) + EVENT.format(6)), meters, days=last_day)) == {"a": -rebate}


def test_event_days_are_no_baseline_and_a_gap_earns_no_rebate(tmp_path):
    tariffs = plan(tmp_path, REBATE.format(0) + EVENT.format(5) + EVENT.format(6))
    usual = daily(500, 300, 400, 9000, 450)
    billing = bill(tariffs, {"a": with_event(usual), "silent": with_event(usual, during=None)})
    assert extras(billing) == {"a": -1.4, "silent": 0}
    assert any("silent gets no rebate for 2025-06-06 19:00" in note for note in billing.notes)


def test_the_papers_limits_enclose_36_42_kwh():
    scheme = DurationOfUse(0, (Limit(3000, 600), Limit(2000, 1800)), 1500, 0)
    assert round(96 - excess_wh(scheme, [Segment(0, 86_400, 4000 * 86_400)]) / 1000, 2) * 100 == 3642


def test_duration_of_use_sees_peaks_only_in_events(tmp_path):
    """Each of four quarter-hours has 5 minutes at 4.2 kW: 10 minutes are 1.2 kW and 10 are 2.2 kW above the limits."""
    recorder, start = EventRecorder(), slot(MONDAY)
    watts = [4200 if second % 900 < 300 else 0 for second in range(3600)]
    segments = [each for at, power in enumerate([0, *watts]) for each in recorder.feed(start + at, power)]
    (tmp_path / "events.csv").write_text(events_csv("a", segments))
    meters, events = {"a": [(350, 0)] * 4}, read_events([tmp_path / "events.csv"] * 2)
    assert len(segments) == 8
    assert extras(bill(plan(tmp_path, DURATION), meters)) == {"a": 0}
    assert extras(bill(plan(tmp_path, DURATION), meters, events=events))["a"] == pytest.approx(3.4 / 6)
    tolerant = bill(plan(tmp_path, DURATION + "tolerance_percent = 10"), meters, events=events)
    assert amounts(tolerant) == {"a": round(140 * 0.21 + 340 / 6 - 14)}


def test_the_recorder_keeps_all_energy_and_no_silence():
    chance, recorder, segments, energy, now = Random(1), EventRecorder(), [], 0, 1000
    recorder.feed(now, 0)
    for _ in range(3000):
        seconds, watts = chance.choice([1, 5, 10, 10, 61]), chance.choice([80, 90, 100, 2000])
        now += seconds
        energy += seconds * watts * (seconds <= 60)
        segments += recorder.feed(now, watts) + recorder.feed(now - 1, 9999)
    segments += recorder.close()
    assert sum(segment.watt_seconds for segment in segments) == energy
    assert all(segment.start // 900 == (segment.end - 1) // 900 for segment in segments)


def test_a_slow_drift_is_an_event_too():
    recorder = EventRecorder(step_watts=120, drift_watt_seconds=500)
    ended = [each for second in range(40) for each in recorder.feed(second, 100 + second)]
    assert ended == [Segment(0, 32, sum(range(101, 133)))]


@pytest.mark.parametrize("text", [SURPLUS, REBATE.format(0), DURATION])
def test_the_chain_refuses_them(tmp_path, text):
    with pytest.raises(InputError, match="needs readings in clear"):
        plan(tmp_path, text).require_provable()
