"""The data-notification that a meter pushes, and the ways in which meters label the values in it."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

from allmend_node.meters.dlms import axdr
from allmend_node.meters.dlms.ciphering import CIPHERED
from allmend_node.meters.dlms.hdlc import LLC_RESPONSE
from allmend_node.meters.dlms.values import content_of, scaler_unit, value_of
from allmend_node.meters.errors import Malformed
from allmend_node.meters.obis import Obis
from allmend_node.meters.telegram import MeterTime, Value

DATA_NOTIFICATION = 0x0F
# The tag, a counter, perhaps the time, and the start of a list. Chance bytes almost never begin like this.
HEAD = re.compile(rb"\x0f....(?:\x00|\x09?\x0c.{12})[\x01\x02][^\x00]", re.DOTALL)
PUSH_SETUP = 40
# By class of object (register, extended register, demand register): the attributes with the scaler and the time.
_SCALER_ATTRIBUTE = {3: 3, 4: 3, 5: 4}
_TIME_ATTRIBUTE = {4: 5, 5: 6}


@dataclass(frozen=True)
class Notification:
    time: MeterTime | None
    values: dict[Obis, Value]
    unlabelled: list[axdr.Data]


class ForgivingReader(axdr.Reader):
    """Also reads two labels that are not A-XDR, at the head of a structure."""

    def members(self, count: int, depth: int) -> list[axdr.Data]:
        head = self.peek(9)
        if count in (2, 3) and len(head) == 9 and head[7] == 0xFF:
            # Landis+Gyr ZMF100: tag and length swapped. Czech meters: class, code and attribute with no tags.
            size = 8 if head[:2] == b"\x06\x09" else 9 if head[0] == 0 and head[1] else 0
            if size:
                return [self.take(size)[2:8], *super().members(count - 1, depth)]
        return super().members(count, depth)


def read_notification(message: bytes) -> Notification:
    try:
        reader = axdr.Reader(message)
        time, body = read_envelope(reader)
        if reader.remaining:
            raise Malformed("a message goes on after its end")
    except Malformed:
        reader = ForgivingReader(message)
        time, body = read_envelope(reader)
        # Some meters count fewer members than they send, or pad with nulls that they do not count.
        while reader.remaining:
            body.append(reader.data())
    if objects := _object_list(body):
        return Notification(time, _listed_values(objects, body[1:]), [])
    notification = Notification(time, {}, [])
    _collect(body, notification)
    return notification


def split_packed(message: bytes) -> list[bytes]:
    """An E450 may pack several messages into one frame, each behind an LLC header of its own."""
    messages = []
    with suppress(Malformed):
        while LLC_RESPONSE in message:
            reader = ForgivingReader(message)
            if message[0] in CIPHERED:
                reader.take(1)
                reader.octets()
                reader.octets()
            else:
                read_envelope(reader)
            if reader.peek(len(LLC_RESPONSE)) != LLC_RESPONSE:
                break
            messages.append(message[: reader.position])
            message = message[reader.position + len(LLC_RESPONSE) :]
    return [*messages, message] if message else messages


def read_envelope(reader: axdr.Reader) -> tuple[MeterTime | None, list[axdr.Data]]:
    """The time and the members of the notification at the reader's position."""
    if (tag := reader.number()) != DATA_NOTIFICATION:
        raise Malformed(f"a message is not a pushed reading (its DLMS tag is 0x{tag:02X})")
    reader.take(4)
    if reader.peek(1) == bytes([axdr.OCTETS]):  # Early Kaifa and Kamstrup firmware tags the time.
        reader.take(1)
    time = reader.octets()
    body = reader.data()
    if len(time) not in (0, 12) or not isinstance(body, list):
        raise Malformed("a pushed reading has no list of values")
    return axdr.read_time(time), body


def _object_list(body: list[axdr.Data]) -> list[tuple[int, Obis, int]]:
    """The class, code and attribute of each value, where the message begins with that list."""
    objects = []
    for entry in body[0] if body and isinstance(body[0], list) else ():
        match entry:
            case [int(class_id), bytes(code), int(attribute), int(), *_] if len(code) == 6:
                objects.append((class_id, Obis(*code), attribute))
            case _:
                return []
    return objects


def _listed_values(objects: list[tuple[int, Obis, int]], members: list[axdr.Data]) -> dict[Obis, Value]:
    if len(objects) == len(members) + 1:  # The list's first entry stands for the list itself.
        objects = objects[1:]
    if len(objects) != len(members):
        raise Malformed(f"a message lists {len(objects)} objects but has {len(members)} values")
    found: dict[tuple[int, Obis], dict[int, axdr.Data]] = {}
    for (class_id, code, attribute), member in zip(objects, members, strict=True):
        if class_id != PUSH_SETUP and attribute != 1:
            found.setdefault((class_id, code), {})[attribute] = member
    values = {}
    for (class_id, code), attributes in found.items():
        scale = scaler_unit(attributes.pop(_SCALER_ATTRIBUTE.get(class_id, 0), None))
        time = content_of(attributes.pop(_TIME_ATTRIBUTE.get(class_id, 0), None))
        if attributes:
            value = value_of(attributes[min(attributes)], scale)
            values[code] = replace(value, time=time) if isinstance(time, MeterTime) else value
    return values


def _label(data: axdr.Data) -> Obis | None:
    """Six bytes are a code unless they read as text: a code's first group is at most 15."""
    return Obis(*data) if isinstance(data, bytes) and len(data) == 6 and data[0] <= 15 else None


def _is_labelled(data: axdr.Data) -> bool:
    return isinstance(data, list) and any(_label(member) or _is_labelled(member) for member in data)


def _collect(members: list[axdr.Data], into: Notification) -> None:
    """Takes each code with the value behind it and perhaps a scaler, however they are nested."""
    rest = members[::-1]
    while rest:
        member = rest.pop()
        code = _label(member)
        if code and rest and not _is_labelled(rest[-1]):
            data = rest.pop()
            if rest and (scale := scaler_unit(data)) and isinstance(rest[-1], int | float):
                data = rest.pop()
            elif scale := scaler_unit(rest[-1]) if rest else None:
                rest.pop()
            into.values[code] = value_of(data, scale)
        elif isinstance(member, list):
            _collect(member, into)
        else:
            into.unlabelled.append(member)
