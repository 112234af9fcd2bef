"""Brings a validator back in touch with its peers, after any outage or change of address.

The engine resolves each name once, redials ever more rarely, and gives up after a day. Only its "unsafe" RPC can tell
it to dial, and that would let every RPC client do so too. But it always accepts, and its handshake is the same from
both ends. So we call the peer and our own engine, and pass the encrypted bytes between the two.
"""

import contextlib
import random
import socket
import threading
import time
from collections.abc import Callable, Collection, Iterator

from allmend_node.validator.home import Settings, local_url, split_address

# Random, since two peers that call each other at the same moment can each drop the other's call as a duplicate.
_PAUSE_SECONDS = (3, 8)
_CONNECT_SECONDS = 5
# Longer than the engine's own limit on a handshake.
_HANDSHAKE_SECONDS = 25


@contextlib.contextmanager
def redialling(settings: Settings, missing: Callable[[], Collection[str]]) -> Iterator[None]:
    """`missing` gives the ids of the peers that the engine lacks."""
    stop = threading.Event()
    engine = split_address(local_url(settings.p2p_listen).removeprefix("http://"), "p2p_listen")

    def redial(peer: str) -> None:
        node_id, _, address = peer.partition("@")
        while not stop.wait(random.uniform(*_PAUSE_SECONDS)):
            if node_id in missing():
                # A name with an empty or overlong label gives the UnicodeError.
                with contextlib.suppress(OSError, UnicodeError):
                    _bridge(split_address(address, "peers"), engine, lambda: node_id not in missing(), stop)

    # A thread each, so that a slow name server or a silent host delays no other peer.
    for peer in settings.peers:
        threading.Thread(target=redial, args=(peer,), name="redial", daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _bridge(peer: tuple[str, int], engine: tuple[str, int], met: Callable[[], bool], stop: threading.Event) -> None:
    """Returns when either side hangs up, or when whoever answered turns out not to be that peer."""
    with (
        socket.create_connection(peer, _CONNECT_SECONDS) as far,
        socket.create_connection(engine, _CONNECT_SECONDS) as near,
    ):
        ended, last_met = threading.Event(), time.monotonic()
        for end in (far, near):
            end.settimeout(None)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        pumps = [threading.Thread(target=_pump, args=(*way, ended), daemon=True) for way in ((far, near), (near, far))]
        for pump in pumps:
            pump.start()
        while not (ended.wait(1) or stop.is_set()) and time.monotonic() < last_met + _HANDSHAKE_SECONDS:
            if met():
                last_met = time.monotonic()
        for end in (far, near):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        for pump in pumps:
            pump.join()


def _pump(source: socket.socket, sink: socket.socket, ended: threading.Event) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(65_536):
            sink.sendall(data)
    ended.set()
