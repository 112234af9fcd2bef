"""Replies that a proxy or a hosted InfluxDB gives, from a stand-in on loopback. test_influx.py has the real server."""

import gzip
import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from allmend_node.meter_node.alerts import Alert, Alerts
from allmend_node.meter_node.config import InfluxTarget
from allmend_node.meter_node.influx import InfluxWriter
from allmend_node.meter_node.node import Node
from tests.meters.rig import wait_for


@contextmanager
def writing(folder, answer, buffer_bytes=10**6):
    """Ten points. `answer` takes the times of those in a request, and gives a status, a message and headers."""
    taken = set()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            lines = gzip.decompress(self.rfile.read(int(self.headers["Content-Length"]))).splitlines()
            times = [int(line.split()[-1]) for line in lines]
            status, message, headers = answer(times) or (204, "", {})
            taken.update(times if status == 204 else [])
            body = json.dumps({"message": message}).encode() if message else b""
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        url = f"http://127.0.0.1:{server.server_port}"
        writer = InfluxWriter(InfluxTarget(url, "b", "o", "t", "n", 0.01, buffer_bytes), folder)
        for second in range(10):
            writer.add("meter", second, {"power_import": 4711.0})
        writer.thread.start()
        try:
            yield writer, taken
        finally:
            writer.stop()
            server.shutdown()


def alert_of(writer):
    node = SimpleNamespace(alerts=Alerts(None), agent=None, influx=[writer])
    Node._watch_servers(node)
    return node.alerts.active.get(Alert.INFLUX)


def test_a_batch_that_is_too_large_is_split(tmp_path):
    with writing(tmp_path, lambda times: len(times) > 3 and (413, "too large", {})) as (writer, taken):
        wait_for(lambda: writer.written or writer.dropped)
        assert (taken, writer.written, writer.dropped, alert_of(writer)) == (set(range(10)), 10, 0, None)


@pytest.mark.parametrize(
    ("status", "message"),
    [(400, "unable to parse 'power_import=4711'"), (422, "partial write: field type conflict"), (413, "")],
)
def test_only_the_refused_point_is_dropped_and_raises_the_alert_at_once(tmp_path, status, message):
    with writing(tmp_path, lambda times: 7 in times and (status, message, {})) as (writer, taken):
        wait_for(lambda: writer.written or writer.dropped == 10)
        assert (taken, writer.written, writer.dropped) == (set(range(10)) - {7}, 9, 1)
        assert str(status) in alert_of(writer)
        assert "4711" not in alert_of(writer)


@pytest.mark.parametrize(
    "reply",
    [
        (200, "<html>Sign in</html>", {}),
        (302, "", {"Location": "/login"}),
        (400, "The plain HTTP request was sent to HTTPS port", {}),
        (429, "", {"Retry-After": "soon"}),
    ],
)
def test_points_wait_while_the_reply_is_not_about_them(tmp_path, reply):
    with writing(tmp_path, lambda _: reply) as (writer, _):
        wait_for(lambda: writer.problem or writer.written or writer.dropped)
        assert (writer.written, writer.dropped, writer.waiting) == (0, 0, 10)
        assert str(reply[0]) in writer.problem


def test_a_full_buffer_raises_the_alert(tmp_path):
    with writing(tmp_path, lambda _: (503, "", {}), buffer_bytes=10) as (writer, _):
        wait_for(lambda: writer.dropped == 10)
        assert "buffer_mb" in alert_of(writer)


@pytest.mark.e2e
def test_retry_after_is_kept(tmp_path):
    asked = []

    def answer(_):
        asked.append(time.monotonic())
        return len(asked) == 1 and (429, "", {"Retry-After": 2})

    with writing(tmp_path, answer) as (writer, _):
        wait_for(lambda: writer.written == 10)
    assert asked[1] - asked[0] >= 2
