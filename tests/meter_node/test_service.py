"""A real node process with no chain: its API, its relays, and how it starts and stops."""

import socket
import tempfile
from pathlib import Path

import pytest
import urllib3

from allmend_node.meters.signals import SIGNALS
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.running import SimulatedMeter
from scripts.faults.crowd import half_sent
from tests.meter_node.rig import Cabinet, Time, advance
from tests.meters.rig import NOON
from tests.support.cli import allmend

pytestmark = pytest.mark.e2e

OPEN = {"/healthz", "/metrics", "/status", "/prices"}


@pytest.fixture(scope="module")
def cabinet(tmp_path_factory):
    clock = Time(NOON)
    meter = SimulatedMeter("dlms-hdlc", Household(12_345_678, 4), clock, password=b"secret")
    settings = {"meter": {"password": "secret", "record_events": True}}
    with Cabinet(tmp_path_factory.mktemp("service") / "node", meter, "dlms-hdlc", settings=settings) as cabinet:
        advance(clock, [cabinet], [NOON, NOON + 30, NOON + 900, NOON + 1800])
        yield cabinet


def test_all_but_four_routes_need_the_token(cabinet):
    paths = cabinet.get("/openapi.json")["paths"]
    assert paths.keys() == OPEN | {
        "/live",
        "/readings",
        "/events.csv",
        "/balance",
        "/control",
        "/forecast",
        "/relays",
        "/relays/{number}",
    }
    for path, methods in paths.items():
        for method, described in methods.items():
            assert ("security" in described) == (path not in OPEN)
            for token in (None, "wrong", cabinet.token[:-1], "é"):
                headers = {"Authorization": f"Bearer {token}"} if token else {}
                url = cabinet.url + path.replace("{number}", "1")
                reply = urllib3.request(method, url, headers=headers, json={"connected": False})
                assert (reply.status == 401) == (path not in OPEN), path
    assert cabinet.meter.household.relays[1]


def test_half_sent_requests_do_not_shut_the_household_out(cabinet):
    with half_sent(urllib3.util.parse_url(cabinet.url).port, 100, clients=4):
        assert urllib3.request("GET", f"{cabinet.url}/status", retries=False, timeout=60).status == 200


def test_live_values_readings_and_events(cabinet):
    house = cabinet.meter.household
    values = cabinet.get("/live")["values"]
    assert values.keys() == SIGNALS.keys() | {"relay_1", "relay_2"}
    assert values["energy_export"] == {"value": house.registers(NOON + 1800)[1], "unit": "Wh"}
    exported = house.registers(NOON + 1800)[1] - house.registers(NOON + 900)[1]
    second = {"slot": "2026-06-01T12:15:00Z", "import_wh": 0, "export_wh": exported, "estimated": False}
    assert cabinet.get("/readings")[1:] == cabinet.get("/readings?since=2026-06-01T14:15:00%2B02:00") == [second]
    events = cabinet.request("GET", "/events.csv?meter=flat 1").data.decode().splitlines()
    assert events[1:] == ["2026-06-01T12:00:00+00:00,flat 1,30,0"]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/readings?since=yesterday", 422),
        ("/readings?since=2026-06-01T12:00", 422),
        ("/readings?since=2020-01-01T00:00Z", 422),
        ("/readings?until=0001-01-01T00:00:00%2B14:00", 200),
        ("/readings?since=9999-12-31T23:59:59-14:00", 200),
        ("/prices", 404),
        ("/balance", 404),
        ("/healthz", 200),
        ("/control", 200),
    ],
)
def test_odd_requests(cabinet, path, status):
    assert cabinet.request("GET", path).status == status


def test_nothing_personal_is_open_or_logged(cabinet):
    house = cabinet.meter.household
    public = cabinet.log + "".join(cabinet.request("GET", path).data.decode() for path in OPEN)
    assert 'allmend_slots_total{quality="measured"} 2.0' in public
    for private in (house.serial_number, *house.registers(NOON + 1800), "secret", cabinet.token, cabinet.address):
        assert str(private) not in public


def test_relays_follow_requests_and_a_pulled_cable_is_an_error(cabinet):
    relays = cabinet.meter.household.relays
    assert cabinet.request("PUT", "/relays/2", {"connected": False}).status == 200
    assert relays == {1: True, 2: False}
    assert [relay["connected"] for relay in cabinet.get("/relays")] == [True, False]
    assert cabinet.request("PUT", "/relays/3", {"connected": True}).status == 422
    assert cabinet.request("PUT", "/relays/2", {"connected": "yes"}).status == 422
    assert cabinet.request("PUT", "/relays/2", {"connected": True, "more": 20_000 * "x"}).status == 413
    cabinet.unplug()
    assert cabinet.request("PUT", "/relays/2", {"connected": True}).status == 503
    cabinet.wait_until(lambda: cabinet.get("/status")["meter"]["problem"])
    cabinet.plug()
    cabinet.wait_until(lambda: cabinet.get("/relays"))
    assert relays[2] is False


def test_one_node_a_folder_and_a_clean_stop_that_systemd_hears_of(cabinet):
    assert "already running" in allmend("node", "run", "--config", cabinet.config, expect=2).stderr
    assert cabinet.terminate() == 0
    allmend("node", "relay", "--config", cabinet.config, 2, "on")
    assert cabinet.meter.household.relays[2]

    # A socket's path must be short.
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        cabinet.environment["NOTIFY_SOCKET"] = str(Path(folder, "notify"))
        systemd.bind(cabinet.environment["NOTIFY_SOCKET"])
        systemd.settimeout(120)
        cabinet.start()
        assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
        assert len(cabinet.wait_until(lambda: cabinet.get("/readings"))) == 2
    assert "Traceback" not in cabinet.log
