"""Shelly relays, SG-Ready, the price forecast and MQTT."""

import json
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from allmend_apps.calendar import DAY_SECONDS, Calendar
from allmend_apps.tariffs.pricing import Totals
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.errors import InputError, Unreachable
from allmend_node.cli import main
from allmend_node.common.zones import zone_table
from allmend_node.meter_node import shelly, switchboard
from allmend_node.meter_node.forecast import PriceForecast
from allmend_node.meter_node.switchboard import Switchboard
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.errors import MeterRefuses
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.messages import p1_telegram
from allmend_node.meters.simulator.running import SimulatedMeter
from tests.meter_node.rig import Cabinet
from tests.meters.rig import NOON, wait_for
from tests.meters.test_p1 import telegram
from tests.meters.test_sources import configured
from tests.support.devices import ShellyDevice, web_device
from tests.support.mqtt import PASSWORD, USERNAME, MqttBroker

METER = '[meter]\nport = "tty"\nprotocol = "p1"\n'


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A heat pump whose contact 0 blocks and whose contact 1 boosts."""
    device, clock = ShellyDevice("hush"), SimpleNamespace(now=0.0)
    for module in (shelly, switchboard):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with web_device(device) as url:
        contact = f'url = "{url}"\npassword = "hush"\n'
        tables = f"[[shelly]]\nrelay = 1\ninverted = true\n{contact}[sg_ready]\nchannel = 1\n{contact}"
        config = configured(tmp_path, METER + tables + "surplus_kw = 2\ncommunity_surplus_kw = 9\nblock_relay = 1")
        assert "hush" not in repr(config)
        board = Switchboard(config.home, lambda *_: pytest.fail("the meter has no relays"))

        def live(minutes, own=None, community=None):
            for _ in range(minutes):
                clock.now += 60
                device.pass_time(60)
                board.step(board.states, own, community)
            return device.outputs

        yield SimpleNamespace(device=device, board=board, live=live, config=config)


def test_a_block_lasts_while_the_node_lives_and_ends_by_the_devices_timer(home):
    home.board.switch(1, False)
    assert (home.live(7), home.board.states) == ([True, False], {1: False})
    home.device.pass_time(shelly.TIMER_SECONDS)
    assert home.device.outputs == [False, False]


def test_a_release_that_fails_is_left_to_the_timer(home):
    home.board.switch(1, False)
    home.device.is_down = True
    with pytest.raises(MeterRefuses, match="RPC"):
        home.board.switch(1, True)
    assert (home.board.states, bool(home.board.problem)) == ({}, True)
    home.device.is_down = False
    assert (home.live(5), home.board.states, home.board.problem) == ([False, False], {1: True}, None)


def test_a_wrong_password_says_so(home):
    home.device.password = "another"
    with pytest.raises(MeterRefuses, match="another password"):
        home.board.switch(1, False)


def test_the_command_switches_a_shelly(home):
    assert main(["node", "relay", "--config", str(home.config.file), "1", "off"]) == 0
    assert (home.device.outputs[0], home.device.timers) == (True, {0: shelly.TIMER_SECONDS})


def test_boost_follows_a_lasting_surplus_and_is_never_on_with_the_block(home):
    assert home.live(4, own=3000) == home.live(1, own=0) == home.live(5, own=3000) == [False, False]
    assert home.live(1, own=3000) == home.live(19, own=-900) == [False, True]
    assert home.live(1, own=-900) == home.live(9, community=9000) == [False, False]
    assert home.live(1, community=9000) == [False, True]
    home.board.switch(1, False)
    assert home.live(12, own=3000) == [True, False]
    assert (True, True) not in home.device.history


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[mqtt]\nurl = "mqtt://me:hush@127.0.0.1"', "no name or password"),
        ('[mqtt]\nurl = "mqtt://127.0.0.1"\nname = "a/#"', "`name`"),
        ('[[shelly]]\nrelay = 1\nurl = "http://127.0.0.1/rpc"', "end after the host"),
        ('[sg_ready]\nurl = "http://127.0.0.1"', "needs `surplus_kw`"),
        ('[sg_ready]\nurl = "http://127.0.0.1"\nsurplus_kw = 1\nblock_relay = 1', r"needs a \[\[shelly"),
    ],
)
def test_wrong_settings(tmp_path, text, words):
    with pytest.raises(InputError, match=words) as refusal:
        configured(tmp_path, METER + text)
    assert "hush" not in str(refusal.value)


def test_the_forecast_is_the_mean_price_of_the_last_days_and_outlasts_an_outage():
    def update(_):
        raise Unreachable("no gateway")

    noon = int(NOON)
    totals = {noon - DAY_SECONDS: Totals(1000, 2000), noon - 2 * DAY_SECONDS: Totals(1000, 0)}
    market = SimpleNamespace(update=update, tariffs=(), totals=totals, calendar=Calendar(zone_table("UTC", 20_000)))
    with pytest.raises(Unreachable):
        PriceForecast(market).ahead(NOON)
    market.tariffs = [Tariff(grid_buy=200_000, grid_sell=60_000, local_buy=100_000, local_sell=80_000, vat=100_000)]
    prices = PriceForecast(market).ahead(NOON + 5)
    assert (len(prices), prices[:2]) == (96, [(noon, 0.165, 0.065), (noon + 900, 0.22, 0.06)])


@pytest.mark.e2e
def test_a_node_reads_and_publishes_through_a_broker_and_survives_its_restart(tmp_path):
    house, heard = Household(), []
    login = {"username": USERNAME, "password": PASSWORD}

    def exchange(node, session, payload, topic, wanted):
        def arrived():
            session.publish("dsmr/raw", payload.decode())
            time.sleep(0.2)
            for _ in range(20):
                heard.extend(session.receive(0.005))
            return (topic, wanted.encode()) in [message[:2] for message in heard]

        node.wait_until(arrived)

    def play(node, session, instant):
        kwh = f"{house.registers(instant)[0] / 1000:.3f}"
        exchange(node, session, p1_telegram(house, instant, Keys()), "allmend/home/energy_import", kwh)

    with MqttBroker() as broker:
        meter = {"protocol": "mqtt", "port": f"{broker.url}/dsmr/raw", **login}
        settings = {"meter": meter, "mqtt": {"url": broker.url, "every_seconds": 1, **login}}
        with Cabinet(tmp_path, SimulatedMeter("p1"), "p1", settings=settings) as node:
            with closing(broker.session("allmend/#")) as session:
                play(node, session, NOON)
                zeros = "0-0:1.0.0(260601120010W)", "1-0:1.8.0(0*kWh)", "1-0:2.8.0(0*kWh)", "1-0:1.7.0(7*W)"
                exchange(node, session, telegram(*zeros), "allmend/home/power", "7")
            broker.stop()
            broker.start()
            with closing(broker.session("allmend/#")) as session:
                play(node, session, NOON + 900)
                imported = house.registers(NOON + 900)[0] - house.registers(NOON)[0]
                assert [slot["import_wh"] for slot in node.wait_until(lambda: node.get("/readings"))] == [imported]
                node.kill()
                deadline, before = time.monotonic() + 60, len(heard)
                # The will may overtake the last values.
                while ("allmend/home/status", b"offline") not in [message[:2] for message in heard[before:]]:
                    assert time.monotonic() < deadline
                    heard.extend(session.receive(0.1))
            # As Home Assistant finds them when it comes later.
            with closing(broker.session("homeassistant/sensor/allmend_home/energy_import/config")) as session:
                [announcement] = wait_for(lambda: session.receive(0.1))
    assert all(float(it.payload) for it in heard if it.topic == "allmend/home/energy_import")
    energy = json.loads(announcement.payload)
    assert (energy["state_topic"], energy["state_class"]) == ("allmend/home/energy_import", "total_increasing")
    assert PASSWORD not in node.log
