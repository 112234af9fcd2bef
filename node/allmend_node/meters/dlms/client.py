"""The COSEM services that we use, with logical names: association, GET and ACTION."""

from collections.abc import Callable

from allmend_node.meters.dlms import axdr
from allmend_node.meters.dlms.reassembly import Parts
from allmend_node.meters.errors import Malformed, MeterRefuses
from allmend_node.meters.obis import Obis

AARQ, AARE, GET_REQUEST, GET_RESPONSE, ACTION_REQUEST, ACTION_RESPONSE = 0x60, 0x61, 0xC0, 0xC4, 0xC3, 0xC7
NORMAL, IN_BLOCKS = 1, 2
EXCEPTION, _SERVICE_ERROR = 0xD8, 0x0E
# Classes of objects, and what we use of them.
DATA, REGISTER, CLOCK_CLASS, DISCONNECT_CONTROL = 1, 3, 8, 70
ASSOCIATION, CURRENT_ASSOCIATION = 15, Obis(0, 0, 40, 0, 0)
LOGICAL_NAME, VALUE, SCALER_UNIT = 1, 2, 3
DISCONNECT, RECONNECT = 1, 2
# The fields of an association, by their BER tags.
CONTEXT, RESULT, DIAGNOSTIC, PASSWORD, USER_INFORMATION = 0xA1, 0xA2, 0xA3, 0xAC, 0xBE
LOGICAL_NAMES = bytes.fromhex("06 07 60 85 74 05 08 01 01")

_LOW_LEVEL_SECURITY = bytes.fromhex("8a 02 07 80 8b 07 60 85 74 05 08 02 01")
# DLMS version 6, the usual services without security, and no limit on the size of answers.
_INITIATE = bytes.fromhex("01 00 00 00 06 5f 1f 04 00 00 1e 1d ff ff")
_CONFIRMED_AND_URGENT = 0xC0
_REJECTIONS = {
    2: "it does not take logical names without encryption",
    11: "it does not know low-level security for this client",
    12: "it needs a password",
    13: "wrong password",
    14: "it needs a password",
}
_DENIALS = {
    1: "hardware fault", 2: "temporary failure", 3: "access denied", 4: "no such object", 9: "wrong class of object",
    11: "object unavailable", 12: "wrong type", 13: "outside this client's scope",
}  # fmt: skip
_TEMPORARY_FAILURE = 2


class Denied(MeterRefuses):
    """The meter refuses one object. `lasting` tells whether asking again is useless."""

    def __init__(self, code: Obis, result: int) -> None:
        super().__init__(f"the meter refuses {code}: {_DENIALS.get(result, f'reason {result}')}")
        self.lasting = result != _TEMPORARY_FAILURE


def ber(tag: int, content: bytes) -> bytes:
    return bytes([tag]) + axdr.sized(content)


def ber_fields(message: bytes) -> dict[int, bytes]:
    reader, fields = axdr.Reader(axdr.Reader(message, 1).octets()), {}
    while reader.remaining:
        tag = reader.number()
        fields[tag] = reader.octets()
    return fields


def read_association(answer: bytes) -> int:
    """The size of the largest message that the meter takes, if it accepted."""
    fields = ber_fields(answer) if answer[:1] == bytes([AARE]) else {}
    if not fields.get(RESULT):
        raise Malformed("the meter's answer to the association is not one")
    if fields[RESULT][-1]:
        reason = _REJECTIONS.get((fields.get(DIAGNOSTIC) or b"\0")[-1], "wrong client address or password")
        raise MeterRefuses(f"the meter refuses the association: {reason}")
    return int.from_bytes(fields.get(USER_INFORMATION, b"")[-4:-2])


class Client:
    def __init__(self, request: Callable[[bytes], bytes]) -> None:
        self._request = request
        self._invocation = 0

    def associate(self, password: bytes | None) -> None:
        security = _LOW_LEVEL_SECURITY + ber(PASSWORD, ber(0x80, password)) if password else b""
        offer = ber(CONTEXT, LOGICAL_NAMES) + security + ber(USER_INFORMATION, ber(0x04, _INITIATE))
        read_association(self._request(ber(AARQ, offer)))

    def get(self, class_id: int, code: Obis, attribute: int) -> axdr.Data:
        self._invocation += 1
        request = _descriptor(class_id, code, attribute) + b"\0"
        kind, reader = self._call(GET_REQUEST, NORMAL, request, GET_RESPONSE, code)
        if kind == NORMAL:
            _check_result(reader, code)
            return reader.data()
        parts = Parts()
        while kind == IN_BLOCKS:
            last, number = reader.number(), reader.number(4)
            _check_result(reader, code)
            if number != parts.count + 1 or not (part := reader.octets()):
                break
            parts.add(part)
            if last:
                return axdr.Reader(parts.data).data()
            kind, reader = self._call(GET_REQUEST, IN_BLOCKS, number.to_bytes(4), GET_RESPONSE, code)
        raise Malformed(f"the meter's answer for {code} is out of order")

    def act(self, class_id: int, code: Obis, method: int) -> None:
        """Calls a method whose parameter is the customary zero."""
        self._invocation += 1
        request = _descriptor(class_id, code, method) + b"\1" + axdr.number(axdr.INT8, 0)
        _, reader = self._call(ACTION_REQUEST, NORMAL, request, ACTION_RESPONSE, code)
        if result := reader.number():
            raise Denied(code, result)

    def _call(self, tag: int, kind: int, body: bytes, answer_tag: int, code: Obis) -> tuple[int, axdr.Reader]:
        invocation = self._invocation % 16
        reader = axdr.Reader(self._request(bytes([tag, kind, _CONFIRMED_AND_URGENT | invocation]) + body))
        tag = reader.number()
        if tag in (EXCEPTION, _SERVICE_ERROR):
            raise MeterRefuses(f"the meter does not allow this client that service on {code}")
        kind = reader.number()
        if tag != answer_tag or reader.number() % 16 != invocation:
            raise Malformed(f"the meter's answer is not the one for {code}")
        return kind, reader


def _descriptor(class_id: int, code: Obis, member: int) -> bytes:
    return class_id.to_bytes(2) + bytes(code) + bytes([member])


def _check_result(reader: axdr.Reader, code: Obis) -> None:
    if reader.number():
        raise Denied(code, reader.number())
