"""Child processes that do not outlive us, and ports for them."""

import ctypes
import ipaddress
import random
import signal
import socket
import subprocess
import sys
from collections.abc import Iterable

_PR_SET_PDEATHSIG = 1
_LIBC = ctypes.CDLL(None)
# Below the range from which the kernel picks ports for outgoing connections, so a restart finds its port free.
_PORTS = range(20_000, 32_000)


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
    """Ports on loopback that nothing listens on now."""
    found = []
    for port in random.SystemRandom().sample(_PORTS, len(_PORTS)):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        found.append(port)
        if len(found) == count:
            return found
    raise OSError("no free port on loopback")


def start_worker() -> None:
    """For a process pool: the parent alone handles Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
