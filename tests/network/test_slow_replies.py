"""A gateway that sends a byte now and then must not keep a meter from its other gateways."""

import socket
import threading
import time
from contextlib import closing, suppress

import pytest

from allmend_chain import transport
from allmend_chain.client import Gateway
from allmend_chain.errors import Unreachable

HEAD = b"HTTP/1.1 200 OK\r\nContent-Length: 100\r\n"


@pytest.mark.parametrize(
    ("start", "end"), [(HEAD + b"\r\n", b""), (HEAD + b"Note: ", b"\r\n\r\n" + bytes(100))], ids=["body", "headers"]
)
def test_a_reply_that_trickles_in_is_given_up(monkeypatch, start, end):
    monkeypatch.setattr(transport, "_TIMEOUTS_PER_REPLY", 0.1)

    def trickle():
        with suppress(OSError), listener.accept()[0] as client:
            client.recv(4096)
            client.sendall(start)
            for _ in range(100):
                time.sleep(0.02)
                client.sendall(b"a")
            client.sendall(end)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        (server := threading.Thread(target=trickle)).start()
        gateway = Gateway(f"http://127.0.0.1:{listener.getsockname()[1]}", timeout=3)
        with closing(gateway), pytest.raises(Unreachable):
            gateway.health()
        server.join()
