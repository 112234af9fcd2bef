"""The admin's guards, on a real chain. test_manual.py has the ordinary course of things."""

import json
import time
import zipfile
from datetime import timedelta
from pathlib import Path

import pytest

from allmend_apps.calendar import day_date
from allmend_apps.charter import APPS
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.registry.state_pb2 import CommunityReport, MeterList
from allmend_chain.keys import Key
from allmend_node.common.processes import free_ports
from allmend_node.common.zones import zone_table
from allmend_node.devnet.network import Devnet
from allmend_node.validator.home import Settings
from tests.operating.rig import TARIFF, admin_for, request_file
from tests.support.community import CALENDAR, DAY, SLOTS, charter

pytestmark = pytest.mark.e2e
FIRST_DAY = day_date(DAY)


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    # The table of clock changes has run out.
    settings = charter(apps=APPS, zone=zone_table("Europe/Zurich", DAY, years=1))
    with Devnet.create(tmp_path_factory.mktemp("net"), settings, 1, Settings(block_pause_ms=10)) as net:
        yield net


@pytest.fixture
def admin(run, net):
    admin_for(net)
    return lambda *arguments, **options: run("admin", *arguments, **options)


def enrol(admin, name, serial, at=FIRST_DAY, expect=0):
    request_file("request.json", key := Key())
    done = admin("enrol", "request.json", "--name", name, "--serial", serial, "--at", at, expect=expect)
    return done if expect else key


def names(admin):
    return [row["name"] for row in admin("members").json if row["name"]]


def test_a_refused_enrolment_leaves_no_name_behind(admin):
    assert "backdated" in enrol(admin, "Early", "A", at="2020-01-01", expect=1).err
    request_file("foreign.json", genesis_hash="ab" * 32)
    assert "another community" in admin("enrol", "foreign.json", "--name", "X", "--serial", "A", expect=2).err
    assert "say whose" in admin("enrol", "request.json", "--serial", "A", expect=2).err
    Path("wrong").write_text("not the passphrase")
    admin("enrol", "request.json", "--name", "X", "--serial", "A", "--passphrase-file", "wrong", expect=2)
    assert names(admin) == []


def test_one_meter_is_never_billed_twice(admin):
    enrol(admin, "Anna", "A")
    assert "enrolled already" in admin("enrol", "request.json", "--name", "Bob", "--serial", "B", expect=2).err
    assert "not retired" in enrol(admin, "Bob", "a", expect=2).err
    admin("move-out", "Anna", "--at", "2024-06-15")
    assert "not retired" in enrol(admin, "Bob", "A", at="2024-06-14T23:45", expect=2).err
    enrol(admin, "Bob", "A", at="2024-06-15")
    assert admin("balance", "A").json["meter"] == "A (Bob)"
    assert names(admin) == ["Anna", "Bob"]


def test_a_meter_that_only_the_chain_knows_gets_its_name(admin, net):
    address = request_file("request.json")
    net.administer([MsgEnrol(meter=address, slot=SLOTS[4])])
    row = admin("enrol", "request.json", "--name", "Anna", "--serial", "A").json
    assert (row["address"], row["name"], row["from"]) == (address, "Anna", "2024-06-03T01:00+02:00")


def test_a_meter_is_silent_until_it_reports(admin, net):
    key, last = enrol(admin, "Anna", "A"), int(time.time()) // 900 * 900 - 1800

    def state():
        return next(row["state"] for row in admin("members").json if row["name"] == "Anna")

    assert state() == "silent"
    readings = [MsgReading(slot=SLOTS[0], import_wh=1000), MsgReading(slot=last, import_wh=0, export_wh=0)]
    net.gateway.submit(key, net.genesis.chain_id, readings)
    assert state() == "active"
    assert "has reported until" in admin("retire", "A", "--at", "2024-07-01", expect=2).err

    admin("export", "Anna", "--out", "anna.zip")
    with zipfile.ZipFile("anna.zip") as export:
        assert export.read("readings.csv").splitlines()[1] == b"2024-06-03T00:00:00+02:00,A,1000,"
        assert json.loads(export.read("contents.json"))["meters"][0]["prepaid"] == {"balance": 0, "debt": 210}


def test_credit_waits_for_a_replacement_that_is_ahead(admin):
    old = enrol(admin, "Anna", "A")
    admin("top-up", "Anna", 500)
    request_file("new.json")
    assert "pass-on" in admin("replace", "A", "new.json", "--serial", "B", "--at", "2040-01-01").err
    assert [admin("balance", meter).json["balance"] for meter in (old.address, "B")] == [500, 0]
    assert admin("pass-on", "Anna").json == {"meter": "B (Anna)", "balance": 500, "debt": 0}


def test_nobody_is_forgotten_before_their_last_bill(admin):
    enrol(admin, "Anna", "A")
    number = admin("edit", "Anna").json["member"]
    assert "not retired" in admin("forget", number, expect=2).err
    admin("move-out", number, "--at", "2024-06-10")
    assert "without a bill" in admin("forget", number, expect=2).err
    admin("forget", number, "--force")
    assert names(admin) == []


def test_a_period_does_not_close_by_accident(admin):
    enrol(admin, "Anna", "A")
    assert "has not ended" in admin("period", "close", "2040-01-01", expect=2).err
    assert "--force" in admin("period", "close", FIRST_DAY, expect=2).err
    assert "no period is closed" in admin("period", "show", expect=2).err
    assert "2 decimals" in admin("period", "correct", "A", "--amount", "1,5", "--reason", "other", expect=2).err


def test_the_chain_follows_the_tariff_file_and_nothing_is_backdated(admin):
    def publish(text, *flags, expect=0):
        Path("tariff.toml").write_text(text)
        return admin("tariff", "publish", "tariff.toml", *flags, expect=expect)

    def prices():
        return [(row["from"], float(row["grid_buy"])) for row in admin("tariff", "list").json]

    dearer, today = TARIFF.replace("0.21", "0.3"), day_date(CALENDAR.day_of(int(time.time())))
    assert "ever backdated" in publish(dearer, expect=2).err
    assert "backdated" in publish(dearer, "--from", today - timedelta(days=1), expect=2).err
    assert "backdated" in admin("factors", "publish", 1, 1, "--from", FIRST_DAY, expect=2).err
    assert "EUR" in publish(f'currency = "EUR"\n{TARIFF}', expect=2).err
    assert publish(dearer, "--from", "2040-01-01").json["published"] == ["2040-01-01"]
    assert publish(f"{TARIFF}{dearer}from = 2040-01-01").json["published"] == []
    # The date was a mistake.
    publish(f"{TARIFF}{dearer}from = 2041-01-01")
    assert prices() == [(str(FIRST_DAY), 0.21), ("2040-01-01", 0.21), ("2041-01-01", 0.3)]


def test_status_tells_of_an_outdated_zone_until_it_is_updated(admin, net):
    def is_outdated():
        return any("update-zone" in concern for concern in admin("status").json["attention"])

    assert is_outdated()
    assert admin("update-zone").json["changed_from"]
    assert len(net.gateway.query("/community", CommunityReport).zone.offsets) > 70
    assert not is_outdated()


def test_the_chain_keeps_a_quorum(admin, run):
    (only,) = admin("validator", "list").json
    assert "only validator" in admin("validator", "remove", only["id"], expect=2).err
    gateway, p2p, rpc = (f"127.0.0.1:{port}" for port in free_ports(3))
    absent = run("validator", "init", "--gateway-listen", gateway, "--p2p-listen", p2p, "--rpc-listen", rpc).json["id"]
    assert "halt" in admin("validator", "add", "validator/descriptor.json", "--power", 5, expect=2).err
    admin("validator", "add", "validator/descriptor.json", "--power", 1)
    assert f"validator {absent} has signed no recent block" in admin("status").json["attention"]
    assert "halt" in admin("validator", "remove", only["id"], expect=2).err
    assert admin("validator", "remove", absent).json == [only]


def test_an_offer_of_the_role_can_be_withdrawn(admin, net):
    successor = Key().address
    assert "typing error" in admin("handover", "offer", successor[:-1], expect=2).err
    admin("handover", "offer", successor)
    assert "not offered" in admin("handover", "accept", expect=2).err
    assert admin("handover", "withdraw").json == {"admin": net.admin.address, "offered_to": None}


def test_the_next_gateway_serves_when_one_is_down(admin, net):
    dead = f"http://127.0.0.1:{free_ports(1)[0]}"
    assert "does not answer" in admin("status", "--gateway", dead, expect=1).err
    assert admin("status", "--gateway", dead, "--gateway", net.gateway.url).json["gateway"] == net.gateway.url


def test_a_record_gives_way_only_to_a_longer_one_of_its_chain(run, net):
    fetch = "record", net.gateway.url, "--out"
    assert "another chain" in run(*fetch, "record", "--genesis-hash", "00", expect=1).err
    assert not Path("record").exists()
    height = run(*fetch, "record").json["height"]
    text = Path("record").read_text()
    longer = text.replace(f'"last_height":{height}', '"last_height":999999')
    for held, code in (("a letter", 2), (text.replace("Test community", "Another"), 2), (longer, 1)):
        Path("held").write_text(held)
        run(*fetch, "held", expect=code)
        assert Path("held").read_text() == held


def test_the_admin_says_who_produces_and_how_long_rounds_wait(admin, net):
    enrol(admin, "Undeclared", "U-1")
    assert any("allmend admin declare" in line for line in admin("status").json["attention"])
    assert admin("declare", "U-1", "--produces").json == [{"meter": "U-1 (Undeclared)", "produces": True}]
    admin("declare", "--no-produces")
    request_file("request.json")
    admin("replace", "U-1", "request.json")
    request_file("request.json")
    admin("enrol", "request.json", "--name", "Plant", "--serial", "P-1", "--produces")
    assert sum(meter.produces for meter in net.gateway.query("/meters", MeterList).meters) == 3
    assert not any("allmend admin declare" in line for line in admin("status").json["attention"])

    usual = {"patience_hours": 168, "ballot_hours": 24, "reserve": 5, "early_rosters": True, "missed_wh": 25_000}
    assert admin("patience").json == usual
    changed = admin("patience", "--patience-hours", 48, "--no-early-rosters").json
    assert changed == usual | {"patience_hours": 48, "early_rosters": False}
