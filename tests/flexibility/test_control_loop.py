"""The node's loop, with planners and meters that misbehave."""

import threading
import time
import tomllib
from contextlib import closing

import pytest

from allmend_apps.flexibility.guard import blocks
from allmend_apps.reading import Reading
from allmend_apps.tariffs.pricing import Totals
from allmend_chain.errors import InputError, Unreachable
from allmend_node.common.settings import Section
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.control import loop
from allmend_node.meter_node.control.market import Market
from allmend_node.meter_node.control.planner import Planner
from allmend_node.meter_node.control.settings import read_control
from tests.flexibility.helpers import offences
from tests.support.community import CALENDAR, SLOTS, TARIFF

HEAT_PUMP = "[[heat_pump]]\nrelay = 1\npower_kw = 4\ndaily_kwh = 20\n"
CAR = '[[car]]\nrelay = 2\npower_kw = 8\ndaily_kwh = 8\narrives = "08:00"\nleaves = "17:00"\n'


def control(mode, loads=HEAT_PUMP, **node):
    section = Section(tomllib.loads(f'mode = "{mode}"\n{loads}'), "control")
    return read_control(section, **{"has_relays": True, "has_chain": True, "cut_relay": None} | node)


def always_block(slot, pasts):
    return {1: (True,) * 96}


class Bench:
    """Stands in for the meter, the clock, the planner and the deadman."""

    def __init__(self, store):
        self.store, self.now, self.plan = store, SLOTS[0], always_block
        self.connected, self.switched, self.watched, self.meter_fails = {1: True, 2: True}, 0, [], False
        self.start("on")

    def start(self, mode):
        self.loop = loop.ControlLoop(control(mode), self.store, lambda: self.now, self.switch, lambda: self, self)
        self.loop.step()

    def watch(self, relays):
        self.watched = list(relays)

    def switch(self, relay, connected):
        assert connected or relay in self.watched
        if self.meter_fails:
            raise Unreachable("no answer")
        self.connected[relay] = connected
        self.switched += 1

    def run(self, slots, wait=True):
        """Whether relay 1 is blocked in each of the next slots."""
        states = []
        for _ in range(slots):
            following = self.now // 900 * 900 + 900
            self.now = following - 200
            self.loop.step()
            give_up = time.monotonic() + 60
            while wait and self.loop.status.planned_for != following:
                assert time.monotonic() < give_up
                time.sleep(0.0005)
            self.now = following
            self.loop.step()
            states.append(not self.connected[1])
        return states


@pytest.fixture
def store(tmp_path):
    with closing(NodeStore(tmp_path / "node.sqlite", durable=False)) as opened:
        yield opened


@pytest.fixture
def bench(store, monkeypatch):
    monkeypatch.setattr(loop, "RETRY_SECONDS", 0)
    return Bench(store)


def test_the_guard_stands_between_planner_and_relay_and_remembers_across_restarts(bench):
    states = bench.run(12)
    for _ in range(2):
        bench.start("on")
        states += bench.run(18)
    assert list(blocks(states)) == [(0, 8), (16, 24)]
    assert not offences(control("on").loads[1].limits, [], states)
    assert bench.switched == 4 and bench.watched == []


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (Unreachable("no prices"), "no prices"),
        (ZeroDivisionError(), "ZeroDivisionError"),
        (ModuleNotFoundError(name="osqp"), "`flexibility` extra"),
    ],
)
def test_a_failed_plan_releases_even_a_block_that_is_still_too_short(bench, error, said):
    def fail(slot, pasts):
        raise error

    assert bench.run(1) == [True]
    bench.plan = fail
    assert bench.run(2) == [False, False] and said in bench.loop.status.problem
    bench.plan = always_block
    assert bench.run(7) == [False] * 6 + [True] and bench.loop.status.problem is None


def test_a_planner_that_hangs_releases_and_its_late_plan_is_not_used(bench):
    wake = threading.Event()
    assert bench.run(1) == [True]
    bench.plan = lambda *given: wake.wait(60) and always_block(*given)
    assert bench.run(12, wait=False) == [False] * 12
    wake.set()
    assert "no plan was ready" in bench.loop.status.problem


def test_a_plan_that_is_no_schedule_releases(bench):
    assert bench.run(1) == [True]
    bench.plan = lambda *_: {1: (True,) * 5}
    assert bench.run(1) == [False] and "96 slots" in bench.loop.status.problem


@pytest.mark.parametrize("mode", ["on", "dry-run", "off"])
def test_after_a_crash_a_node_in_any_mode_releases_and_does_not_resume_the_block(bench, mode):
    assert bench.run(1) == [True]
    bench.now += 300
    bench.start(mode)
    assert bench.connected[1]
    assert bench.run(3, wait=mode != "off") == [False] * 3


@pytest.mark.parametrize("event", ["shutdown", "time unknown", "time stands", "time jumps back"])
def test_other_ends_of_a_block(bench, event, monkeypatch):
    assert bench.run(1) == [True] and bench.watched == [1]
    if event == "shutdown":
        bench.loop.close()
    else:
        bench.now = {"time unknown": None, "time stands": bench.now, "time jumps back": bench.now - 7200}[event]
        monkeypatch.setattr(loop, "LONGEST_SLOT_SECONDS", -1 if event == "time stands" else 1000)
        bench.loop.step()
    assert bench.connected[1] and bench.watched == []


def test_a_release_that_the_meter_misses_is_repeated_and_the_overtime_counted(bench):
    assert all(bench.run(8))
    bench.meter_fails = True
    assert all(bench.run(8)) and "relay 1 could not be released" in bench.loop.status.problem
    assert bench.watched == [1]
    bench.meter_fails = False
    assert not any(bench.run(20)) and bench.loop.status.problem is None


def test_a_dry_run_plans_logs_and_switches_nothing(bench, caplog):
    caplog.set_level("INFO")
    bench.start("dry-run")
    assert not any(bench.run(10)) and bench.switched == 0
    assert [record.getMessage() for record in caplog.records] == [
        "dry run: relay 1 would be blocked, as planned for 120 minutes",
        "dry run: relay 1 would be released",
    ]


def test_control_is_off_unless_asked_for():
    assert read_control(Section({}, "control"), has_relays=True, has_chain=True, cut_relay=None).mode == "off"


@pytest.mark.parametrize(
    ("loads", "node", "cause"),
    [
        ("", {}, "needs a "),
        (HEAT_PUMP * 2, {}, "taken, by another load"),
        (HEAT_PUMP, {"cut_relay": 1}, "taken, by prepaid"),
        (HEAT_PUMP, {"has_relays": False}, "cannot switch relays"),
        (HEAT_PUMP, {"has_chain": False}, "chain.gateways"),
    ],
)
def test_settings_that_cannot_work_are_refused(loads, node, cause):
    with pytest.raises(InputError, match=cause):
        control("on", loads, **node)


def test_the_planner_charges_the_car_in_the_neighbours_sun_and_believes_only_the_meter(store):
    market = Market([], 1, CALENDAR, patience_seconds=3600)
    market.tariffs = [TARIFF]
    history = range(SLOTS[0] - 2 * 86_400, SLOTS[54], 900)
    totals = {slot: Totals(2000, 9000 * (48 <= (slot - SLOTS[0]) // 900 % 96 < 60)) for slot in history}
    planner = Planner(control("on", CAR), store, market)

    def blocked(number, past):
        market.totals = dict(totals)
        return [list(blocks(schedule)) for schedule in planner.plan(SLOTS[number], {2: [False] * 1440 + past}).values()]

    assert blocked(31, []) == []
    assert blocked(32, []) == [[(0, 16)]]
    # Released since 08:00, and only the current slot can have charged it.
    assert blocked(40, [False] * 8) == [[(0, 8)]]
    for slot in SLOTS[32:39]:
        store.add_reading(Reading(slot, 2100, 0))
    assert blocked(40, [False] * 8) == [[]]
    with pytest.raises(Unreachable, match="no prices from the last 60 minutes"):
        blocked(60, [])
