"""Stand-ins on loopback for a HomeWizard P1 meter and a Shelly, after their makers' descriptions."""

import hashlib
import json
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from email.message import Message
from http.server import BaseHTTPRequestHandler, HTTPServer

Answer = tuple[int, bytes, dict[str, str]]


@contextmanager
def web_device(answer: Callable[[str, Message, bytes], Answer]) -> Iterator[str]:
    """Serves `answer(path, headers, body)` and gives the address."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            status, body, headers = answer(
                self.path, self.headers, self.rfile.read(int(self.headers["Content-Length"] or 0))
            )
            self.send_response(status)
            for name, value in (headers | {"Content-Length": str(len(body))}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            thread.join()


class ShellyDevice:
    """Two outputs, each with a timer that runs by `pass_time`."""

    def __init__(self, password: str | None = None) -> None:
        self.password, self.outputs, self.is_down = password, [False, False], False
        self.timers: dict[int, float] = {}
        self.history: list[tuple[bool, ...]] = []

    def pass_time(self, seconds: float) -> None:
        self.timers = {channel: left - seconds for channel, left in self.timers.items()}
        for channel in [channel for channel, left in self.timers.items() if left <= 0]:
            del self.timers[channel]
            self.outputs[channel] = not self.outputs[channel]

    def __call__(self, path: str, headers: Message, body: bytes) -> Answer:
        if path != "/rpc" or self.is_down:
            return 404, b"Not Found", {}
        if self.password and not self._is_authorised(headers["Authorization"] or ""):
            return (
                401,
                b"",
                {"WWW-Authenticate": 'Digest qop="auth", realm="shelly-1", nonce="60dc", algorithm=SHA-256'},
            )
        request = json.loads(body)
        parameters, channel = request["params"], request["params"]["id"]
        if channel >= len(self.outputs):
            reply = {"error": {"code": -105, "message": f"Argument 'id', value {channel} not found!"}}
        elif request["method"] == "Switch.Set":
            reply = {"result": {"was_on": self.outputs[channel]}}
            self.outputs[channel] = parameters["on"]
            self.history.append(tuple(self.outputs))
            self.timers.pop(channel, None)
            if "toggle_after" in parameters:
                self.timers[channel] = parameters["toggle_after"]
        else:
            reply = {"result": {"id": channel, "output": self.outputs[channel]}}
        return 200, json.dumps({"id": request["id"], **reply}).encode(), {}

    def _is_authorised(self, header: str) -> bool:
        def sha(text: str) -> str:
            return hashlib.sha256(text.encode()).hexdigest()

        told = dict(re.findall(r'(\w+)="?([^",]*)', header))
        secret = sha(f"admin:shelly-1:{self.password}")
        return told.get("response") == sha(
            f"{secret}:60dc:{told.get('nc')}:{told.get('cnonce')}:auth:{sha('POST:/rpc')}"
        )
