"""A proxy on loopback that does to a chain of the test's own what providers do."""

import json
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.request import Request, urlopen

SEND = "eth_sendRawTransaction"


class Status(Exception):
    """Answers with this HTTP status and these headers."""


class Proxy:
    """`rule(method, params)` gives the response. It may call `forward`, or raise `Status`."""

    def __init__(self, upstream):
        self.upstream, self.rule, self.heard = upstream, self.forward, []

    def forward(self, method, params):
        body = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).encode()
        with urlopen(Request(self.upstream, body, {"Content-Type": "application/json"})) as reply:
            return json.load(reply)

    def lagging(self, method, params):
        """Whatever names no block by its number is answered as of the block before the latest."""
        behind = hex(int(self.forward("eth_blockNumber", [])["result"], 16) - 1)
        if method == "eth_blockNumber":
            return {"result": behind}
        return self.forward(method, [behind if each in ("latest", "pending") else each for each in params])

    def has_sent(self):
        return any(method == SEND for method, _ in self.heard[:-1])


@contextmanager
def proxy_of(upstream):
    proxy = Proxy(upstream)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            proxy.heard.append((request["method"], time.monotonic()))
            status, headers, response = 200, {}, {}
            try:
                response = proxy.rule(request["method"], request["params"])
            except Status as refusal:
                status, headers = refusal.args
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(json.dumps(response | {"jsonrpc": "2.0", "id": request["id"]}).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        proxy.url = f"http://127.0.0.1:{server.server_port}"
        Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield proxy
        finally:
            server.shutdown()
