import json
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from allmend_apps.reading import Reading
from allmend_apps.registry.state_pb2 import Meter
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.alerts import Alert, Alerts
from allmend_node.meter_node.node import Node
from tests.meters.rig import wait_for


@contextmanager
def webhook(failures=0):
    """Gives its address, and the list of what it took."""
    taken, statuses = [], [500] * failures

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = statuses.pop() if statuses else 204
            self.send_response(status)
            self.end_headers()
            if status == 204:
                taken.append(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/hook", taken
        server.shutdown()


@pytest.mark.e2e
def test_each_change_is_announced_once_even_if_the_webhook_fails_at_first(caplog):
    with webhook(failures=1) as (url, taken):
        alerts = Alerts(url)
        for _ in range(3):
            alerts.update(Alert.LOW_BALANCE, "low")
        wait_for(lambda: taken)
        for _ in range(3):
            alerts.update(Alert.LOW_BALANCE, None)
        wait_for(lambda: len(taken) > 1)
    assert [(it["alert"], it["active"]) for it in taken] == [("low_balance", True), ("low_balance", False)]
    assert caplog.text.count("alert low_balance: low") == 1


def test_a_short_problem_raises_no_alert(monkeypatch):
    alerts, now = Alerts(None), [0]
    monkeypatch.setattr("allmend_node.meter_node.alerts.time", type("Time", (), {"monotonic": lambda: now[0]}))
    for second, problem, active in [(0, "a", {}), (50, None, {}), (70, "b", {}), (130, "c", {Alert.METER: "c"})]:
        now[0] = second
        alerts.update(Alert.METER, problem, patience=60)
        assert alerts.active == active


def test_a_ballot_that_stays_out_and_undeclared_export_raise_alerts(tmp_path):
    with closing(NodeStore(tmp_path / "node.sqlite", durable=False)) as store:
        node = SimpleNamespace(alerts=Alerts(None), store=store, recorder=SimpleNamespace(counted_until=1800))

        def raised(meter, overdue=False):
            Node._watch_privacy(node, SimpleNamespace(ballot_overdue=overdue, status=SimpleNamespace(meter=meter)))
            return set(node.alerts.active)

        assert raised(Meter(produces=False), overdue=True) == {Alert.BALLOT}
        store.add_reading(Reading(900, 0, 1))
        assert raised(Meter(produces=False)) == {Alert.EXPORT}
        assert raised(Meter(produces=True)) == raised(Meter()) == raised(None) == set()
