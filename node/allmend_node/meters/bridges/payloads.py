"""What a bridge sends: the meter's own bytes, as they are or in hex, or numbers that the operator has named."""

import json
import re
from collections.abc import Iterable
from decimal import Decimal

from allmend_node.meters.decoder import Decoder, Event
from allmend_node.meters.errors import Malformed
from allmend_node.meters.obis import Obis
from allmend_node.meters.settings import NamedValue
from allmend_node.meters.telegram import Value

MAX_PAYLOAD = 2**17
_HEX = re.compile(rb"(?:\s*+[0-9A-Fa-f]{2})++\s*+")
_NUMBER = re.compile(r"[-+]?\d{1,20}(\.\d{1,20})?([eE][-+]?\d{1,2})?", re.ASCII)


def decode_payload(decoder: Decoder, payload: bytes) -> list[Event]:
    """A payload is a whole frame or message. A message's frames may come in several."""
    wire = bytes.fromhex(payload.decode()) if _HEX.fullmatch(payload) else payload
    frames = decoder.frames
    events = decoder.feed(wire + b"\r\n" * wire.lstrip().startswith(b"/")) + decoder.end_frame()
    if not events and decoder.frames == frames:
        events = decoder.feed_stripped(wire)
    if not events and decoder.frames == frames:
        return [Malformed("a payload is no telegram: for JSON or a plain number, name it in [meter.values]")]
    return events


def named_values(payload: bytes, wanted: Iterable[NamedValue]) -> dict[Obis, Value]:
    """Those that the payload has. One that is null or missing is left out, and never taken for zero."""
    try:
        document = json.loads(payload, parse_float=str, parse_int=str, parse_constant=lambda _: None)
    except (ValueError, RecursionError):
        document = payload.decode(errors="replace")
    values = {}
    for each in wanted:
        found = document
        for step in each.path:
            if isinstance(found, list):
                found = {str(index): member for index, member in enumerate(found)}
            found = found.get(step) if isinstance(found, dict) else None
        if isinstance(found, str) and _NUMBER.fullmatch(found.strip()):
            values[each.code] = Value(Decimal(found.strip()), each.unit)
    return values
