"""The limits that a gateway, a node and the admin's pages share, on a real server on loopback."""

import asyncio
import itertools
import select
import socket
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest
import urllib3
from fastapi import FastAPI, Request
from fastapi.responses import StreamingResponse

from allmend_chain.gateway.downloads import DownloadLimit, Pace
from allmend_chain.gateway.errors import add_error_handlers
from allmend_chain.transport import Http, client_of
from allmend_node.services import web_server
from allmend_node.services.site import serving
from scripts.faults.crowd import connect, half_sent
from tests.meters.rig import wait_for

ENDLESS = b"GET /endless HTTP/1.1\r\nHost: x\r\n\r\n"


@contextmanager
def server(connections=64, per_client=32):
    app = FastAPI()
    app.add_middleware(DownloadLimit, path="/endless")
    add_error_handlers(app)

    @app.api_route("/", methods=["GET", "POST"])
    async def echo(request: Request):
        return len(await request.body())

    @app.get("/endless")
    async def endless():
        return StreamingResponse(iter(lambda: bytes(2**20), None))

    running = web_server.WebServer(app, connections, per_client, idle_seconds=60)
    with web_server.listen("127.0.0.1", 0) as listener:
        thread = threading.Thread(target=running.run, args=([listener],))
        thread.start()
        try:
            yield listener.getsockname()[1]
        finally:
            running.should_exit = True
            thread.join()


def status(link, request=b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"):
    link.sendall(request)
    return int(link.recv(12)[9:])


def status_for(port, client, *request):
    with connect(port, client) as link:
        return status(link, *request)


def still_open(links):
    return len(links) - len(select.select(links, [], [], 0)[0])


def test_half_sent_requests_do_not_shut_out_a_site():
    pages = FastAPI()
    pages.get("/")(lambda: "here")
    with serving("/pages", pages) as url, half_sent(urllib3.util.parse_url(url).port, 270):
        assert urllib3.request("GET", url, retries=False, timeout=60).json() == "here"


@pytest.mark.parametrize(("clients", "kept"), [(1, 32), (10, 64)])
def test_half_sent_requests_give_way_within_the_limits(clients, kept):
    with server() as port, half_sent(port, 100, clients) as held:
        wait_for(lambda: still_open(held) == kept)
        assert [status_for(port, client) for client in (0, 50)] == [200, 200]


@pytest.mark.e2e
def test_a_request_has_a_deadline_however_it_trickles_and_an_idle_connection_stays(monkeypatch, caplog):
    monkeypatch.setattr(web_server, "REQUEST_SECONDS", 0.5)
    with server() as port, ExitStack() as stack:

        def opened(start):
            """Its deadline runs from here, so it sends at once."""
            link = stack.enter_context(connect(port, 0))
            link.sendall(start)
            return link

        def answered():
            link, reply = opened(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"), b""
            while not reply.endswith(b"\r\n\r\n0"):
                reply += (data := link.recv(999))
                assert data, "a whole request got no answer"
            return link

        idle, second = answered(), answered()
        second.sendall(b"GET / HTTP/1.1\r\nHost: ")
        silent, headers = opened(b""), opened(b"GET / HTTP/1.1\r\nHost: ")
        body = opened(b"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 99999\r\n\r\n")

        def trickle():
            for link in (headers, body, second):
                with suppress(OSError):
                    link.send(b"x")
            return still_open([silent, headers, body, second]) == 0

        wait_for(trickle)
        assert status(idle) == 200
    assert not caplog.records


@pytest.mark.e2e
def test_downloads_are_limited_and_one_that_is_not_read_ends(monkeypatch):
    with server() as port, ExitStack() as stack:

        def start(client):
            return status(stack.enter_context(connect(port, client)), ENDLESS)

        assert [start(0) for _ in range(3)] == [200, 200, 429]
        assert [start(client) for client in range(1, 8)] == [200] * 6 + [429]
        assert status_for(port, 0) == 200
        monkeypatch.setattr(web_server, "UNREAD_REPLY_SECONDS", 0.5)
        wait_for(lambda: status_for(port, 0, ENDLESS) == 200)


def test_slow_readers_fill_their_own_share_only():
    with server(connections=2, per_client=2) as port, connect(port, 0) as first, connect(port, 0) as second:
        assert [status(link, ENDLESS) for link in (first, second)] == [200, 200]
        with connect(port, 0) as third:
            assert third.recv(12) == b"HTTP/1.1 503"
        assert status_for(port, 1) == 200


def test_downloads_take_turns_and_rest_as_long_as_they_work():
    spans = []

    async def chunks():
        for _ in range(3):
            started = time.monotonic()
            await asyncio.sleep(0.01)
            spans.append((started, time.monotonic()))
            yield b"x"

    async def read(pace):
        return [chunk async for chunk in pace.of(chunks())]

    async def both(pace):
        return await asyncio.gather(read(pace), read(pace))

    assert asyncio.run(both(Pace())) == [[b"x"] * 3] * 2
    assert all(later - end >= 0.9 * (end - start) for (start, end), (later, _) in itertools.pairwise(spans))


def test_a_request_and_its_reply_are_each_sent_in_one_piece(monkeypatch):
    sent = []
    for method, honest in (("send", socket.socket.send), ("sendall", socket.socket.sendall)):

        def note(link, data, honest=honest):
            sent.append(bytes(data))
            return honest(link, data)

        monkeypatch.setattr(socket.socket, method, note)
    with server() as port, closing(Http(f"http://127.0.0.1:{port}", 60)) as http:
        assert http.request("POST", "/", b"hello") == (200, b"5")
    pieces = [(data[:4], data.partition(b"\r\n\r\n")[2]) for data in sent if data.startswith((b"POST / ", b"HTTP"))]
    assert pieces == [(b"POST", b"hello"), (b"HTTP", b"5")]


def test_a_client_is_an_address_or_an_ipv6_network():
    hosts = ["192.0.2.1", "::ffff:192.0.2.1", "2001:db8::1", "2001:db8::2%eth0", "2001:db8:0:1::1"]
    expected = ["192.0.2.1", "192.0.2.1", "2001:db8::/64", "2001:db8::/64", "2001:db8:0:1::/64"]
    assert [client_of((host, 1)) for host in hosts] == expected
