"""The two kinds of line on which a simulated meter can be reached."""

import os
import select
import socket
import termios
import tty
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from allmend_chain.errors import InputError
from allmend_node.meters.dlms.sign_on import BAUD_RATES

_SPEEDS = {getattr(termios, f"B{baud}"): baud for baud in BAUD_RATES}


class Line(Protocol):
    """What nobody listens to is lost, as on a wire."""

    name: str

    def read(self, seconds: float) -> bytes: ...
    def write(self, data: bytes) -> None: ...
    def baud(self) -> int | None: ...
    def close(self) -> None: ...


class PseudoTerminal:
    def __init__(self, link: Path | None = None) -> None:
        """`link` becomes a symbolic link to the device, whose own name changes from run to run."""
        if link and link.exists() and not link.is_symlink():
            raise InputError(f"{link} exists and is not a symbolic link")
        if link and not os.access(link.parent, os.W_OK):
            raise InputError(f"{link}: its folder is missing, or cannot be written to")
        # Holding the far end open keeps the line up while clients come and go.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self._link = link
        self.name = str(link or os.ttyname(self._far))
        if link:
            link.unlink(missing_ok=True)
            link.symlink_to(os.ttyname(self._far))

    def read(self, seconds: float) -> bytes:
        with suppress(BlockingIOError):
            if select.select([self._near], [], [], seconds)[0]:
                return os.read(self._near, 4096)
        return b""

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._near, data)

    def baud(self) -> int | None:
        return _SPEEDS.get(termios.tcgetattr(self._far)[5], 0)

    def close(self) -> None:
        if self._link:
            self._link.unlink(missing_ok=True)
        os.close(self._near)
        os.close(self._far)


class TcpLine:
    """Like a serial gateway, on loopback: a new client takes the line from the one before."""

    def __init__(self, port: int = 0) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise InputError(f"cannot listen on port {port}: {os.strerror(error.errno or 0)}") from None
        self._client: socket.socket | None = None
        self.name = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def read(self, seconds: float) -> bytes:
        ready = select.select([self._listener, *filter(None, [self._client])], [], [], seconds)[0]
        if self._listener in ready:
            self._drop_client()
            self._client = self._listener.accept()[0]
            self._client.setblocking(False)
        elif ready and self._client:
            with suppress(OSError):
                if data := self._client.recv(4096):
                    return data
            self._drop_client()
        return b""

    def write(self, data: bytes) -> None:
        if self._client:
            with suppress(OSError):
                self._client.send(data)

    def baud(self) -> int | None:
        return None

    def close(self) -> None:
        self._drop_client()
        self._listener.close()

    def _drop_client(self) -> None:
        if self._client:
            self._client.close()
        self._client = None
