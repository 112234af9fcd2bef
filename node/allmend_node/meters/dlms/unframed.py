"""Messages with no frame around them, as on Czech RS-485 ports and encrypted P1 ports."""

import re
from collections.abc import Iterator

from allmend_node.meters.dlms import axdr
from allmend_node.meters.dlms.hdlc import LLC_RESPONSE
from allmend_node.meters.dlms.notification import DATA_NOTIFICATION, HEAD, ForgivingReader, read_envelope
from allmend_node.meters.dlms.reassembly import GENERAL_BLOCK, MAX_MESSAGE
from allmend_node.meters.errors import Malformed

_START = re.compile(
    HEAD.pattern
    + rb"|[\xdb\xdc]\x08.{8}(?:[\x05-\x7f]|\x81.|\x82..)[\x10-\x12\x20-\x22\x30-\x32]"  # a ciphered message
    rb"|\xe0[\x00\x01\x40\x41\x80\x81\xc0\xc1]\x00[\x01-\x7f]\x00\x00",  # a block
    re.DOTALL,
)
_FRAME_START = re.compile(rb"[\xa0-\xaf].{6,12}\xe6\xe7\x00|\x68(.)\1\x68|\x53\xff\x00\x01\x67", re.DOTALL)
_MAX_FALSE_STARTS = 64


def split_messages(data: bytes) -> Iterator[bytes]:
    """Nothing where the bytes show traces of frames: what is inside a damaged frame must not pass unchecked."""
    if not data.startswith(LLC_RESPONSE) and _FRAME_START.search(data):
        return
    position = false_starts = 0
    while false_starts < _MAX_FALSE_STARTS and (match := _START.search(data, position)):
        reader = ForgivingReader(data[match.start() : match.start() + MAX_MESSAGE])
        try:
            _skip_message(reader)
        except Malformed:
            position, false_starts = match.start() + 1, false_starts + 1
        else:
            position, false_starts = match.start() + reader.position, 0
            yield data[match.start() : position]


def _skip_message(reader: axdr.Reader) -> None:
    tag = reader.peek(1)[0]
    if tag == DATA_NOTIFICATION:
        read_envelope(reader)
    else:
        reader.take(6 if tag == GENERAL_BLOCK else 10)
        reader.octets()
