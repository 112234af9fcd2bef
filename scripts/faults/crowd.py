"""Clients on loopback crowd a gateway with half-sent requests and downloads of the record."""

import contextlib
import resource
import socket
import statistics
import threading
import time
from collections import Counter
from collections.abc import Iterator

from allmend_apps.tariffs.state_pb2 import Tally
from allmend_chain.limits import MAX_CONNECTIONS
from allmend_chain.transport import API
from allmend_node.validator.home import split_address
from scripts.faults.drill import Drill, drill, expect

_CLIENTS = 16


def crowd(seed: int, rounds: int = 10) -> list[Tally]:
    """16 clients hold 4,200 half-sent requests and download the record without pause, while rounds go on."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with drill(seed, slots=3 * rounds, validators=1) as run:
        _, port = split_address(run.devnet.homes[0].settings().gateway_listen, "gateway_listen")
        before = _round_seconds(run, rounds)
        with half_sent(port, MAX_CONNECTIONS + 104, _CLIENTS), _downloading(port) as statuses:
            during = _round_seconds(run, rounds)
        after = _round_seconds(run, rounds)
        print(f"A round took {before:.2f} s before the crowd, {during:.2f} s in it, and {after:.2f} s after it.")
        print(f"Downloads by HTTP status: {dict(statuses)}")
        expect(statuses["200"] and statuses["429"], "some downloads are served, and those beyond the limit are not")
        return run.conclude()


def connect(port: int, client: int) -> socket.socket:
    """Each `client` has a loopback address of its own."""
    return socket.create_connection(("127.0.0.1", port), timeout=60, source_address=(f"127.0.0.{2 + client}", 0))


@contextlib.contextmanager
def half_sent(port: int, count: int, clients: int = 1) -> Iterator[list[socket.socket]]:
    with contextlib.ExitStack() as stack:
        held = []
        for number in range(count):
            held.append(stack.enter_context(connect(port, number % clients)))
            held[-1].sendall(b"GET / HTTP/1.1\r\nHost: slow")
        yield held


@contextlib.contextmanager
def _downloading(port: int) -> Iterator[Counter[str]]:
    stop, statuses = threading.Event(), Counter[str]()

    def download(client: int) -> None:
        while not stop.wait(0.05):
            with contextlib.suppress(OSError), connect(port, client) as link, link.makefile("rb") as reply:
                link.sendall(f"GET {API}/record HTTP/1.1\r\nHost: crowd\r\nConnection: close\r\n\r\n".encode())
                statuses[reply.read()[9:12].decode()] += 1

    threads = [threading.Thread(target=download, args=(client,)) for client in range(_CLIENTS)]
    for thread in threads:
        thread.start()
    try:
        yield statuses
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def _round_seconds(run: Drill, rounds: int) -> float:
    """The median, from the readings to the tally."""
    seconds = []
    for _ in range(rounds):
        started = time.monotonic()
        run.fleet.run_rounds(run.feed(1))
        seconds.append(time.monotonic() - started)
    return statistics.median(seconds)
