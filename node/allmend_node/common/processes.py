"""Child processes that do not outlive us, and ports for them."""

import ctypes
import ipaddress
import random
import signal
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Iterable

_PR_SET_PDEATHSIG = 1
_LIBC = ctypes.CDLL(None)
# Below the range from which the kernel picks ports for outgoing connections, so a restart finds its port free.
_PORTS = range(20_000, 32_000)
_MAX_CLAIMS = 64
_claims: deque[socket.socket] = deque()


def end_with_parent(ending: signal.Signals = signal.SIGTERM) -> None:
    """Call in a child. On Linux it then gets that signal when the thread that started it ends, even by `kill -9`."""
    if sys.platform == "linux":
        _LIBC.prctl(_PR_SET_PDEATHSIG, ending)


def stop_all(processes: Iterable[subprocess.Popen[bytes]], grace: float = 20) -> None:
    running = [process for process in processes if process.poll() is None]
    for process in running:
        process.terminate()
    for process in running:
        try:
            process.wait(grace)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def free_ports(count: int) -> list[int]:
    """Ports on loopback that nothing listens on now, and that no running process has lately been given.

    A server takes a while to start, or is stopped for a time. Meanwhile a UDP socket of the same number is the claim.
    """
    found = []
    for port in random.SystemRandom().sample(_PORTS, len(_PORTS)):
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > _MAX_CLAIMS:
            _claims.popleft().close()
        found.append(port)
        if len(found) == count:
            return found
    raise OSError("no free port on loopback")


def start_worker() -> None:
    """For a process pool: the parent alone handles Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
