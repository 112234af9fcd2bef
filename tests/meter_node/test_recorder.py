"""From telegrams to stored slots, under clocks that are wrong."""

import sqlite3
from contextlib import closing
from datetime import UTC

import pytest

from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.clock import Clock, Moment
from allmend_node.meter_node.config import Connection
from allmend_node.meter_node.recorder import Recorder
from tests.meters.rig import NOON, events
from tests.meters.test_p1 import telegram

HOUR, DAY = 3600, 86_400


def reads(second, *more):
    """3.6 kW: 900 Wh a slot."""
    return events(telegram(f"1-0:1.8.0({5000 + second}*Wh)", *more or ["1-0:2.8.0(0*Wh)"]))[0]


class Board:
    def __init__(self, store, source="auto", exports=True):
        self.synchronised = False
        self.clock = Clock(source, lambda: self.synchronised)
        self.recorder = Recorder(store, Connection(70_000, exports, source, UTC), self.clock)

    def run(self, start, end, host_off=0, meter_off=None, every=30):
        for second in range(start, end + 1, every):
            meter = None if meter_off is None else NOON + second + meter_off
            self.recorder.add(Moment(second + 50, NOON + second + host_off, meter), reads(second))


@pytest.fixture
def store(tmp_path):
    with closing(NodeStore(tmp_path / "node.sqlite", durable=False)) as store:
        yield store


def slots(store):
    return [(reading.slot - NOON, reading.import_wh, reading.estimated) for reading in store.readings()]


def measured(count):
    return [(900 * number, 900, False) for number in range(count)]


@pytest.mark.parametrize("host_off", [-NOON, -5 * HOUR, 400 * DAY])
def test_samples_from_before_the_clock_was_set_get_their_true_time(store, host_off):
    board = Board(store)
    board.run(0, HOUR, host_off, meter_off=-3 * HOUR)
    assert (slots(store), board.clock.now()) == ([], None)
    board.synchronised = True
    board.run(HOUR + 30, 2 * HOUR)
    assert slots(store) == measured(8)


def test_days_without_a_clock_cost_neither_energy_nor_memory(store):
    board = Board(store)
    board.run(0, 3 * DAY, -NOON, every=120)
    assert len(board.recorder._undated) <= 720
    board.synchronised = True
    board.run(3 * DAY + 30, 3 * DAY + 30)
    assert [wh for _, wh, _ in slots(store)] == [900] * 288


def test_without_ntp_the_meters_clock_can_vouch_for_the_hosts(store):
    Board(store).run(0, HOUR, meter_off=45)
    assert slots(store) == measured(4)


@pytest.mark.parametrize("meter_off", [-26 * 365 * DAY, -HOUR, 500, 400 * DAY])
def test_a_wrong_meter_clock_moves_nothing(store, meter_off):
    board = Board(store)
    board.synchronised = True
    board.run(0, HOUR, meter_off=meter_off)
    assert (slots(store), board.clock.meter_ahead_seconds) == (measured(4), meter_off)


def test_a_step_of_the_hosts_clock_that_nothing_vouches_for_is_ignored(store):
    board = Board(store)
    board.run(0, 600, meter_off=0)
    board.run(630, HOUR, host_off=DAY, meter_off=0)
    assert slots(store) == measured(4)


def test_a_trusted_host_clock_still_may_not_be_at_1970(store):
    board = Board(store, "host")
    board.run(0, 600, -NOON)
    board.run(630, HOUR)
    assert slots(store) == measured(4)


def test_a_trusted_meter_clock_still_may_not_be_in_the_future(store):
    board = Board(store, "meter")
    board.run(0, 600, -NOON, meter_off=0)
    board.run(630, 660, meter_off=DAY)
    board.run(690, HOUR, meter_off=0)
    assert slots(store) == measured(4)


def test_a_failure_between_a_slot_and_its_state_stores_neither(store, monkeypatch):
    board = Board(store, "host")
    board.run(0, 870)
    with monkeypatch.context() as patch, pytest.raises(sqlite3.Error):
        patch.setattr(store, "set_note", lambda *_: store.rows("the disk is full"))
        board.run(900, 900)
    assert slots(store) == []
    Board(store, "host").run(930, HOUR)
    assert slots(store) == measured(4)


def test_a_missing_export_register_is_not_taken_for_zero_unless_configured(store):
    for exports in (True, False):
        recorder = Board(store, "host", exports).recorder
        for second in (0, 900):
            recorder.add(Moment(second, NOON + second), reads(second, "1-0:1.7.0(1*kW)"))
        assert ("meter.exports" in (recorder.problem or ""), slots(store)) == (exports, [] if exports else measured(1))


def test_export_that_the_configuration_denies_raises_a_problem_once_it_is_counted(store):
    recorder = Board(store, "host", exports=False).recorder
    for second, exported, is_problem in ((0, 0, False), (900, 70, False), (1800, 70, False), (2700, 71, True)):
        recorder.add(Moment(second, NOON + second), reads(second, f"1-0:2.8.0({exported}*Wh)"))
        assert ("meter.exports" in (recorder.problem or "")) == is_problem
    assert slots(store) == measured(3)
