"""The node's battery, against a Modbus server on this machine."""

import math
import tomllib
from decimal import Decimal

import pytest

from allmend_apps.reading import Reading
from allmend_apps.tariffs.pricing import Totals
from allmend_chain.errors import InputError, Unreachable
from allmend_node.common.settings import Section
from allmend_node.meter_node.control import loop, storage
from allmend_node.meter_node.control.market import Market
from allmend_node.meter_node.control.planner import Planner
from allmend_node.meter_node.control.settings import read_control
from allmend_node.meter_node.control.sunspec import SunSpecBattery
from tests.flexibility.inverter import HEAD, MODEL, Inverter
from tests.flexibility.test_control_loop import Bench
from tests.flexibility.test_control_loop import store as store
from tests.support.community import CALENDAR, SLOTS, TARIFF


@pytest.fixture
def inverter():
    yield (served := Inverter())
    served.stop()


def control(mode="on", more="feed_in = true", host="127.0.0.1"):
    text = f'mode = "{mode}"\n[battery]\nhost = "{host}"\ncapacity_kwh = 10\npower_kw = 5\n{more}'
    return read_control(Section(tomllib.loads(text, parse_float=Decimal), "control"), False, True, None)


class BatteryBench(Bench):
    def __init__(self, store, inverter):
        self.inverter = inverter
        super().__init__(store)
        self.wants((-math.inf, -2))

    def wants(self, window):
        orders = loop.Orders()
        orders.battery = window
        self.plan = lambda *_: orders

    def start(self, mode, more="feed_in = true"):
        settings, driver = control(mode, more), SunSpecBattery("127.0.0.1", self.inverter.port, 1)
        battery = storage.StorageControl(settings.battery, mode, self.store, driver)
        self.loop = loop.ControlLoop(settings, self.store, lambda: self.now, self.switch, lambda: self, self, battery)
        self.loop.step()


@pytest.fixture
def bench(store, inverter, monkeypatch):
    monkeypatch.setattr(storage, "REFRESH_SECONDS", 0)
    return BatteryBench(store, inverter)


def test_the_plan_reaches_the_registers_and_the_charge_the_store(bench, inverter):
    bench.run(1)
    assert inverter.window == (-5, -2) and bench.loop.status.problem is None
    bench.wants((1.5, math.inf))
    inverter.points["ChaState"] = 10_000
    bench.run(1)
    assert inverter.window == (1.5, 5)
    assert storage.charges(bench.store) == {SLOTS[0]: 0.5, SLOTS[1]: 0.5, SLOTS[2]: 1}


@pytest.mark.parametrize("event", ["plan fails", "shutdown", "time unknown", "killed", "killed and restarted"])
def test_the_battery_falls_back_to_its_own_mode(bench, inverter, event):
    bench.run(1)
    for _ in range(5):
        inverter.wait(60)
        bench.loop.step()
        assert inverter.window
    if event == "plan fails":
        bench.plan = lambda *_: 1 / 0
        bench.run(1)
    elif event == "shutdown":
        bench.loop.close()
    elif event == "time unknown":
        bench.now = None
        bench.loop.step()
    elif event == "killed":
        inverter.wait(180)
    else:
        bench.start("off")
    assert inverter.window is None


def test_no_planner_can_force_a_battery_that_may_not_feed_in_and_a_dry_run_writes_nothing(bench, inverter):
    bench.start("dry-run")
    bench.run(2)
    assert inverter.points == MODEL and bench.loop.status.battery == (-math.inf, -2)
    bench.start("on", more="")
    bench.run(1)
    assert inverter.window == (-5, 0)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda it: it.points.update(RvrtTms=0xFFFF), "would stay limited"),
        (lambda it: setattr(it, "ignores", "RvrtTms"), "does not take InOutWRte_RvrtTms"),
        (lambda it: setattr(it, "is_locked", True), "allow control by Modbus"),
        (lambda it: it.points.update(InOutWRte_SF=0x8000), "does not report InOutWRte_SF"),
        (lambda it: it.points.update(ChaState=0xFFFF), "does not report ChaState"),
        (lambda it: it.head.__setitem__(-2, 160), "no SunSpec model 124"),
        (lambda it: setattr(it, "head", [0] * len(HEAD)), "no SunSpec device"),
        (Inverter.stop, "nothing answers"),
    ],
)
def test_a_battery_that_cannot_be_steered_safely_is_left_alone_with_an_alert(bench, inverter, fault, cause):
    fault(inverter)
    bench.run(1)
    bench.loop.step()
    assert inverter.window is None and cause in bench.loop.status.problem


def test_another_unit_and_a_host_with_a_port_are_refused(inverter):
    with pytest.raises(Unreachable, match="unit 7"):
        SunSpecBattery("127.0.0.1", inverter.port, 7).charge()
    with pytest.raises(InputError, match="without the `port`"):
        control(host="127.0.0.1:502")


def test_the_planner_sees_the_house_behind_the_battery_and_sells_what_the_neighbours_lack(store):
    market = Market([], 1, CALENDAR, patience_seconds=3600)
    market.tariffs = [TARIFF]
    history = range(SLOTS[0] - 2 * 86_400, SLOTS[86], 900)
    part = 0.8
    for slot in history:
        # Sun from 10:00 to 16:00 fills it. At other times it covers a house that draws 0.1 kW.
        sunny = 40 <= (slot - SLOTS[0]) // 900 % 96 < 64
        storage.note_charge(store, slot, part)
        part = min(part + 0.05, 1) if sunny else part - 0.1 / 4 / 0.95 / 10
        store.add_reading(Reading(slot, 0, 1500 * sunny))
        market.totals[slot] = Totals(300, 1500 * sunny)
    least, most = Planner(control(), store, market).plan(SLOTS[84], {}).battery
    assert least == -math.inf and -1.35 < most < -0.2
    assert Planner(control(more=""), store, market).plan(SLOTS[84], {}).battery[1] >= 0
    # With half a day of history it is left alone.
    assert Planner(control(), store, market).plan(history[50], {}).battery is None
