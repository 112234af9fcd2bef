"""A simulated meter in a thread, and small helpers for the protocol tests."""

import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from allmend_node.meters.decoder import Decoder
from allmend_node.meters.dlms import axdr, hdlc
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.obis import Obis
from allmend_node.meters.telegram import Telegram

CASES = Path(__file__).parents[1] / "fixtures" / "meters"
NOON = datetime(2026, 6, 1, 12, tzinfo=UTC).timestamp()
KEYS = Keys(bytes(range(16)), bytes(range(16, 32)))


@contextmanager
def serving(run, line):
    stop = threading.Event()
    thread = threading.Thread(target=run, args=(line, stop))
    thread.start()
    try:
        yield line.name
    finally:
        stop.set()
        thread.join()
        line.close()


def playing(meter, line):
    """Runs the simulated meter on the line, gives the port's name, and closes the line at the end."""
    return serving(meter.run, line)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def events(data, keys=None, profile=None, piece=None):
    decoder, size = Decoder(keys, profile), piece or len(data) or 1
    found = [event for start in range(0, len(data), size) for event in decoder.feed(data[start : start + size])]
    return found + decoder.flush()


def code(text):
    return axdr.octets(bytes(Obis.parse(text)))


def structure(*members):
    return axdr.group(axdr.STRUCTURE, *members)


def uint(value):
    return axdr.number(axdr.UINT32, value)


def notification(body):
    return b"\x0f\0\0\0\1\0" + body


def framed(message):
    return hdlc.HdlcFrame(b"\x41", b"\x03", hdlc.UI, hdlc.LLC_RESPONSE + message).encode()


def telegrams(wire, **options):
    return [event for event in events(wire, **options) if isinstance(event, Telegram)]
