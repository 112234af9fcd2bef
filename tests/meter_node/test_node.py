"""What the node makes of its parts' states. No thread runs: the tests play the meter and the chain."""

import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from fastapi.testclient import TestClient

from allmend_apps.prepaid.state_pb2 import Standing
from allmend_node.meter_node import reader
from allmend_node.meter_node.agent.agent import AgentStatus
from allmend_node.meter_node.config import load_config
from allmend_node.meter_node.node import Node
from allmend_node.meter_node.setup import create_node
from allmend_node.services.node_api import create_app
from tests.meter_node.test_recorder import reads
from tests.meters.rig import events
from tests.meters.test_p1 import telegram


@pytest.fixture
def node(tmp_path, monkeypatch):
    config, switched = tmp_path / "node.toml", []
    create_node(config, "tty", "dlms-hdlc", [], None)
    config.write_text(
        config.read_text().replace('# clock = "auto"', 'clock = "host"').replace("# cut_relay", "cut_relay")
    )
    (tmp_path / "data").mkdir()
    monkeypatch.setattr(reader.MeterReader, "switch", lambda _, *switching: switched.append(switching))
    with ExitStack() as resources:
        node = Node(load_config(config), resources)
        node.switched = switched
        yield node


def test_health_follows_the_meter(node, monkeypatch):
    client = TestClient(create_app(node))

    def health():
        node.step()
        reply = client.get("/healthz")
        return reply.status_code, reply.json()["alerts"]

    assert health() == (503, [])
    node.reader._pass_on(reads(0))
    assert health() == (200, [])
    with monkeypatch.context() as patch:
        patch.setattr(reader, "_QUIET_SECONDS", 0)
        assert health() == (503, ["meter"])
        assert client.get("/status").json()["alerts"] == {"meter": "the meter sends nothing"}
    node.reader._pass_on(reads(1, "1-0:1.7.0(1*kW)"))
    assert health() == (503, ["meter"])
    node.reader._pass_on(reads(2))
    assert health() == (200, [])


def agent_with(status):
    recovery = SimpleNamespace(losses=SimpleNamespace(problem=None))
    return SimpleNamespace(status=status, recovery=recovery, ballot_overdue=False)


def test_a_relay_is_held_open_only_on_a_fresh_word_from_the_chain(node):
    def hear(age, **standing):
        node.agent = agent_with(AgentStatus("", time.time() - age, standing=Standing(**standing)))
        node.step()
        return sorted(node.alerts.active), node.switched

    node.reader._pass_on(reads(0))
    assert hear(0, balance=10_000) == ([], [])
    assert hear(0, balance=9_999) == (["low_balance"], [])
    assert hear(0, debt=1) == (["low_balance", "relay_cut"], [(1, False)])
    assert hear(3700, debt=1) == (["low_balance"], [(1, False), (1, True)])


def test_a_node_that_hears_its_meter_but_has_no_registers_is_not_healthy(node):
    node.reader._pass_on(events(telegram("1-0:1.7.0(1*kW)"))[0])
    node.step()
    assert TestClient(create_app(node)).get("/healthz").status_code == 503


@pytest.mark.parametrize("problem", ["http://gateway: the admin has not enrolled allmend1x yet", "no answer"])
def test_waiting_for_the_enrolment_raises_no_alarm(node, monkeypatch, problem):
    monkeypatch.setattr("allmend_node.meter_node.node._LONG_PATIENCE_SECONDS", 0)
    node.agent = agent_with(AgentStatus("", problem=problem, awaits_enrolment=problem != "no answer"))
    node.step()
    assert (node.awaits_enrolment, "chain" in node.alerts.active) == (problem != "no answer", problem == "no answer")
