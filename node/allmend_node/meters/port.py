"""The line to a meter: a serial device, or a gateway at `socket://` or `rfc2217://`."""

import os
import re
import termios
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import serial

from allmend_chain.errors import InputError
from allmend_node.meters.errors import MeterUnreachable

# The longest that a read blocks, and so how soon a reader notices that it should stop.
TICK_SECONDS = 0.1
_WRITE_SECONDS = 5
_GATEWAYS = ("socket", "rfc2217")


@dataclass(frozen=True)
class LineSettings:
    baud: int
    bits: int = 8
    parity: str = "N"
    stop_bits: int = 1

    @classmethod
    def parse(cls, text: str) -> "LineSettings":
        match = re.fullmatch(r"([1-9]\d{1,6})(?:[ ,/-]+([78])([NEO])([12]))?", text.strip().upper(), re.ASCII)
        if not match:
            raise InputError(f"{text!r} is not a line setting such as '2400 8E1'")
        return cls(int(match[1]), int(match[2] or 8), match[3] or "N", int(match[4] or 1))

    def __str__(self) -> str:
        return f"{self.baud} {self.bits}{self.parity}{self.stop_bits}"


def check_port_name(name: str) -> str:
    try:
        url = urlsplit(name)
        fits = url.scheme in _GATEWAYS and url.hostname and url.port if "://" in name else name
    except ValueError:
        fits = False
    if not fits or not name.isprintable():
        raise InputError(f"{name!r} is not a device, socket://HOST:PORT or rfc2217://HOST:PORT")
    return name


class Port:
    """Every failure of the line is a MeterUnreachable."""

    def __init__(self, name: str, settings: LineSettings) -> None:
        self.name = check_port_name(name)
        # A pseudo-terminal has no parity, and refuses to be given one.
        self._has_parity = "://" in name or not Path(name).resolve().is_relative_to("/dev/pts")
        with self._line():
            self._serial = serial.serial_for_url(name, timeout=TICK_SECONDS, exclusive=True, do_not_open=True)
            if not name.startswith("rfc2217://"):  # It refuses this setting, and has a limit of its own.
                self._serial.write_timeout = _WRITE_SECONDS
            self.set_line(settings)
            self._serial.open()

    def set_line(self, settings: LineSettings) -> None:
        changes = {"baudrate": settings.baud, "stopbits": settings.stop_bits}
        framing = {"bytesize": settings.bits, "parity": settings.parity} if self._has_parity else {}
        with self._line():
            self._serial.apply_settings(changes | framing)

    def read(self) -> bytes:
        """What has arrived, after waiting up to a tick for the first byte."""
        with self._line():
            data = self._serial.read(1)
            while data and len(data) < 4096 and (waiting := self._serial.in_waiting):
                data += self._serial.read(waiting)
            return data

    def write(self, data: bytes) -> None:
        with self._line():
            self._serial.write(data)

    def discard_input(self) -> None:
        with self._line():
            self._serial.reset_input_buffer()

    def close(self) -> None:
        with suppress(MeterUnreachable), self._line():
            self._serial.close()

    @contextmanager
    def _line(self) -> Iterator[None]:
        try:
            yield
        except (OSError, termios.error, ValueError) as error:
            raise MeterUnreachable(f"{self.name}: {_reason(error)}") from None


def _reason(error: Exception) -> str:
    if "exclusively lock" in str(error):
        return "another program has this port open"
    if isinstance(error, OSError) and error.errno:
        hint = " (is this user in the group dialout?)" if error.errno == 13 else ""
        return os.strerror(error.errno) + hint
    if "Inappropriate ioctl" in str(error):
        return "it is not a serial port (`allmend meter decode` reads files)"
    # pyserial repeats the port's name before the cause.
    if isinstance(cause := error.__context__, OSError) and cause.strerror:
        return cause.strerror
    return str(error)
