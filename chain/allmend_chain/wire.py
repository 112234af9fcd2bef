"""Reads protobuf so that the verdict does not depend on the library's build.

pip installs upb where there is a wheel for it, and pure Python elsewhere. They agree on canonical bytes alone.
"""

from collections.abc import Collection, Iterator
from typing import Any, TypeVar

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError, Message

M = TypeVar("M", bound=Message)
_VARINT, _FIXED64, _DELIMITED, _GROUP, _GROUP_END, _FIXED32 = range(6)
_MAX_DEPTH = 100
# Stands for any unknown field: the greatest field number, with the value 0.
_UNKNOWN = b"\xf8\xff\xff\xff\x0f\x00"


def canonical(kind: type[M], data: bytes, later: Collection[str] = ()) -> M | None:
    """The message, if `data` is its one canonical spelling and has no unknown field, nor one named in `later`."""
    try:
        message = kind.FromString(data)
    except (DecodeError, ValueError, RecursionError):
        return None
    message.DiscardUnknownFields()
    return message if message.SerializeToString() == data and not (later and _uses(message, later)) else None


def as_version_1(kind: type[M], data: bytes, later: Collection[str] = ()) -> M | None:
    """Version 1 takes every spelling that upb 5.29 does, with no unknown field. This repeats upb's reading."""
    if (message := canonical(kind, data, later)) is not None:
        return message
    try:
        respelled = kind.FromString(_respelled(kind.DESCRIPTOR, data, later, depth=0))
    except (DecodeError, ValueError):
        return None
    return canonical(kind, respelled.SerializeToString())


def varint(number: int) -> bytes:
    data = bytearray()
    while number > 127:
        data.append(number & 127 | 128)
        number >>= 7
    return bytes([*data, number])


def delimited(data: bytes) -> bytes:
    """`data` behind its length as a varint."""
    return varint(len(data)) + data


def _uses(message: Message, fields: Collection[str]) -> bool:
    for field, value in message.ListFields():
        inner = () if field.message_type is None else [value] if isinstance(value, Message) else value
        if field.full_name in fields or any(_uses(part, fields) for part in inner):
            return True
    return False


def _respelled(descriptor: Any, data: bytes, later: Collection[str], depth: int) -> bytes:
    """The same fields in the same order, with every number at its shortest. No message has fixed-width fields."""
    parts = []
    for number, wire_type, value in _Reader(data).fields(depth):
        field, tag = descriptor.fields_by_number.get(number), varint(number << 3 | wire_type)
        is_number = field and field.cpp_type not in (FieldDescriptor.CPPTYPE_STRING, FieldDescriptor.CPPTYPE_MESSAGE)
        if field is None or field.full_name in later:
            parts.append(_UNKNOWN)
        elif is_number and wire_type == _VARINT:
            parts.append(tag + value)
        elif wire_type != _DELIMITED or (is_number and field.label != FieldDescriptor.LABEL_REPEATED):
            parts.append(_UNKNOWN)
        elif is_number:
            parts.append(tag + delimited(b"".join(map(varint, _Reader(value).numbers()))))
        elif field.message_type:
            parts.append(tag + delimited(_respelled(field.message_type, value, later, depth + 1)))
        else:
            parts.append(tag + delimited(value))
    return b"".join(parts)


class _Reader:
    """Raises ValueError where upb gives up."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._place = 0

    def fields(self, depth: int, group: int = 0) -> Iterator[tuple[int, int, bytes]]:
        """Each field's number, wire type and value, up to the end of the data or of that group."""
        if depth > _MAX_DEPTH:
            raise ValueError("nested too deeply")
        while group or self._place < len(self._data):
            number, wire_type = divmod(self._number(longest=5), 8)
            if group and (number, wire_type) == (group, _GROUP_END):
                return
            if not 0 < number < 2**29:
                raise ValueError("a bad tag")
            yield number, wire_type, self._value(number, wire_type, depth)

    def numbers(self) -> Iterator[int]:
        while self._place < len(self._data):
            yield self._number()

    def _value(self, number: int, wire_type: int, depth: int) -> bytes:
        if wire_type == _VARINT:
            return varint(self._number())
        if wire_type == _DELIMITED:
            return self._take(self._number())
        if wire_type in (_FIXED32, _FIXED64):
            return self._take(4 if wire_type == _FIXED32 else 8)
        if wire_type == _GROUP:
            return b"".join(value for _, _, value in self.fields(depth + 1, number))
        raise ValueError("a bad wire type")

    def _number(self, longest: int = 10) -> int:
        number = 0
        for index, byte in enumerate(self._data[self._place : self._place + longest]):
            number |= (byte & 127) << 7 * index
            if byte < 128:
                self._place += index + 1
                return number % 2**64
        raise ValueError("a number that does not end")

    def _take(self, size: int) -> bytes:
        self._place += size
        if self._place > len(self._data):
            raise ValueError("cut off")
        return self._data[self._place - size : self._place]
