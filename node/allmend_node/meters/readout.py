"""The data read-out of IEC 62056-21, modes A to C: lines as on P1, between STX and ETX, with a check byte."""

import re
from dataclasses import dataclass
from functools import reduce
from operator import xor

from allmend_node.meters.errors import Damaged
from allmend_node.meters.framing import NeedMore
from allmend_node.meters.p1 import MAX_TELEGRAM, P1Frame

STX, ETX = 0x02, 0x03
# A read-out may list years of billing periods.
MAX_READOUT = 3 * MAX_TELEGRAM - 1024
# The identification, and our acknowledgement where the read head echoes it.
_HEAD = re.compile(rb"/([A-Za-z]{3}[ -~]{1,40})[\r\n]{1,4}(?:\x06\d\w\d[\r\n]{1,4})?\0{0,8}\x02")
_UNFINISHED_HEAD = re.compile(rb"/[ -~]{0,43}[\r\n]{0,4}(?:\x06\w{0,3}[\r\n]{0,4})?\0{0,8}\Z")
_TEXT = re.compile(rb"[\r\n -~]*")
_LAST_LINE = re.compile(rb"[\r\n)]![\r\n]")
_FIRST_LINE = re.compile(rb"[\r\n]*[\w.:*&-]{1,32}\(")


@dataclass(frozen=True, slots=True)
class Readout:
    lines: P1Frame


def check_byte(data: bytes) -> int:
    return reduce(xor, data, 0)


def read_frame(buffer: bytes, start: int) -> tuple[Readout, int] | None:
    """From the identification or, where that came at another speed, from STX."""
    header, first = "", start + 1
    if buffer[start] != STX:
        if not (head := _HEAD.match(buffer, start)):
            if _UNFINISHED_HEAD.match(buffer, start):
                raise NeedMore
            return None
        header, first = head[1].decode().rstrip(), head.end()
    text = _TEXT.match(buffer, first, start + MAX_READOUT)
    last = text and _LAST_LINE.search(buffer, first, text.end())
    if not text or not last:
        if text and text.end() == len(buffer) < start + MAX_READOUT:
            raise NeedMore
        return None
    if not _FIRST_LINE.match(buffer, first):
        return None
    end = last.end() + (buffer[last.end() : last.end() + 1] == b"\n")
    is_closed = buffer[end : end + 1] == bytes([ETX])
    if len(buffer) <= end + is_closed:
        raise NeedMore
    if is_closed:
        summed = buffer[first : end + 1]
        if buffer[end + 1] not in (check_byte(summed), check_byte(re.sub(rb"\r\n?|\n", b"\r\n", summed))):
            raise Damaged("a read-out fails its check byte")
    elif not header:
        return None
    return Readout(P1Frame(header, buffer[first : last.start() + 1].decode(), is_closed)), end + 2 * is_closed
