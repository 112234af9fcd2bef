"""A capture of both directions of DLMS polling: how the connection was made, and the values that were read."""

from contextlib import suppress
from dataclasses import dataclass, field

from allmend_node.meters.dlms import axdr, client, hdlc
from allmend_node.meters.dlms.hdlc import HdlcFrame
from allmend_node.meters.dlms.link import receive_size
from allmend_node.meters.dlms.reassembly import Reassembler
from allmend_node.meters.dlms.values import scaler_unit, value_of
from allmend_node.meters.errors import Malformed, MeterRefuses
from allmend_node.meters.framing import Scanner
from allmend_node.meters.obis import Obis
from allmend_node.meters.profiles import Profile
from allmend_node.meters.telegram import Telegram

_CONTROLS = {hdlc.SNRM: "SNRM", hdlc.UA: "UA", hdlc.DISC: "DISC", hdlc.DM: "DM"}
_SERVICES = {client.AARQ: "AARQ", client.AARE: "AARE", client.GET_REQUEST: "GET", client.ACTION_REQUEST: "ACTION"}
_GET = bytes([client.GET_REQUEST, client.NORMAL])


@dataclass
class Dialogue:
    client_address: list[int]
    server_address: list[int]
    sequence: list[str] = field(default_factory=list)
    max_info_length: int | None = None
    association: str | None = None
    server_max_pdu: int | None = None
    telegrams: list[Telegram] = field(default_factory=list)

    def summary(self) -> str:
        facts = {
            "client": "/".join(map(str, self.client_address)),
            "server": "/".join(map(str, self.server_address)),
            "frames of up to": self.max_info_length,
            "association": self.association,
            "messages of up to": self.server_max_pdu,
        }
        known = ", ".join(f"{name} {fact}" for name, fact in facts.items() if fact)
        return f"a polled meter ({' '.join(dict.fromkeys(self.sequence))}): {known}"


def read_dialogue(wire: bytes, profile: Profile) -> Dialogue | None:
    """None unless a client speaks in the capture."""
    scanner = Scanner[HdlcFrame]({hdlc.FLAG: hdlc.read_frame})
    frames = [frame for frame in scanner.feed(wire) + scanner.flush() if isinstance(frame, HdlcFrame)]
    first = next(filter(_is_request, frames), None)
    if not first:
        return None
    dialogue = Dialogue(hdlc.address_parts(first.source), hdlc.address_parts(first.destination))
    reassembler, request = Reassembler(), b""
    rounds: list[dict[Obis, axdr.Data]] = [{}]
    scales: dict[Obis, tuple[int, str] | None] = {}
    for frame in frames:
        with suppress(Malformed):
            message = reassembler.add(frame) or b"\0"
            if name := _CONTROLS.get(frame.control) or _SERVICES.get(message[0]):
                dialogue.sequence.append(name)
            if frame.control == hdlc.UA and frame.information:
                dialogue.max_info_length = receive_size(frame.information)
            if message[0] == client.AARE:
                _note_association(dialogue, request, message)
            elif message[0] in _SERVICES:
                request = message
            elif len(request) > 11 and message[:4] == bytes([client.GET_RESPONSE, client.NORMAL, request[2], 0]):
                code, data = Obis(*request[5:11]), axdr.Reader(message, 4).data()
                if request.startswith(_GET) and request[11] == client.SCALER_UNIT:
                    scales[code] = scaler_unit(data)
                elif request.startswith(_GET) and request[11] == client.VALUE:
                    rounds += [{}] if code in rounds[-1] else []
                    rounds[-1][code] = data
                request = b""
    for found in filter(None, rounds):
        values = {code: value_of(data, scales.get(code)) for code, data in found.items()}
        scaled = profile.scale(values)
        dialogue.telegrams.append(Telegram("dlms-hdlc", scaled, profile=profile.name if scaled != values else None))
    return dialogue


def _is_request(frame: HdlcFrame) -> bool:
    """Some meters push under the client's LLC header, so that alone says nothing."""
    service = frame.information.removeprefix(hdlc.LLC_REQUEST)[:1] if frame.is_information else b""
    has_header = frame.information.startswith(hdlc.LLC_REQUEST)
    return frame.control == hdlc.SNRM or (has_header and any(tag in _SERVICES for tag in service))


def _note_association(dialogue: Dialogue, request: bytes, answer: bytes) -> None:
    try:
        dialogue.server_max_pdu = client.read_association(answer)
    except MeterRefuses as refusal:
        dialogue.association = f"refused ({str(refusal).partition(': ')[2]})"
        return
    names = "logical" if client.ber_fields(answer).get(client.CONTEXT) == client.LOGICAL_NAMES else "short or ciphered"
    secured = request[:1] == bytes([client.AARQ]) and client.PASSWORD in client.ber_fields(request)
    dialogue.association = f"accepted, {names} names, {'with' if secured else 'no'} authentication"
