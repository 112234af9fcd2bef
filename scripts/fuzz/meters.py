"""Fuzz targets for what a meter sends. Most add the checksums themselves, to reach the layers behind them."""

import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from allmend_chain.errors import AllmendError, InputError
from allmend_node.meters import readout, tic
from allmend_node.meters.bridges.payloads import decode_payload, named_values
from allmend_node.meters.capture import capture_bytes, decode_capture
from allmend_node.meters.checksums import p1_check
from allmend_node.meters.corrections import with_factor
from allmend_node.meters.crosscheck import Evidence
from allmend_node.meters.decoder import Decoder, Event
from allmend_node.meters.dlms import hdlc, mbus
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.dlms.client import Client
from allmend_node.meters.dlms.link import receive_size
from allmend_node.meters.dlms.reassembly import Reassembler
from allmend_node.meters.dlms.values import scaler_unit, value_of
from allmend_node.meters.errors import Damaged, Malformed
from allmend_node.meters.framing import Scanner
from allmend_node.meters.obis import CLOCK, Obis
from allmend_node.meters.report import telegram_json, telegram_text
from allmend_node.meters.settings import NamedValue
from allmend_node.meters.signals import IMPORT, energy_registers, identity, signals
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.messages import PUSH_STYLES
from allmend_node.meters.sml import SmlFrame
from allmend_node.meters.telegram import Telegram
from scripts.fuzz import Target

CASES = Path(__file__).parents[2] / "tests" / "fixtures" / "meters"
HOUSE = Household()
KEYS = Keys(bytes(range(16)), bytes(range(16, 32)))
# Parts an input into frames, each of which is its control byte and its information.
NEXT_FRAME = b"~NEXT~"
MAX_INFORMATION = 2030
POLLED_ANSWERS = [
    bytes.fromhex(answer)
    for answer in ("c401c1000600000001", "c402c10000000001000109", "c701c10000", "6105a203020100", "818003050180")
]


def use(events: Iterable[Event]) -> None:
    """Does with each telegram all that the command and the node do."""
    for telegram in (event for event in events if isinstance(event, Telegram)):
        json.dumps([telegram_json(telegram), signals(telegram), identity(telegram)], allow_nan=False)
        if not telegram_text(telegram).replace("\n", "").isprintable():
            raise AssertionError("a meter's text reaches the terminal unescaped")
        if telegram.time:
            telegram.time.instant(HOUSE.zone)
        with suppress(InputError):
            energy_registers(telegram, IMPORT)
        Evidence.of(with_factor(telegram, 40))


def capture(data: bytes) -> None:
    with suppress(InputError):
        use(decode_capture(data, KEYS).telegrams)


def dlms_frames(data: bytes) -> None:
    parts = [part for part in data.split(NEXT_FRAME) if 0 < len(part) <= MAX_INFORMATION]
    # No frame that we read has the control byte 0xFF, so it stands for a pushed segment.
    frames = [
        hdlc.HdlcFrame(b"\x41", b"\x03", hdlc.UI if part[0] == 0xFF else part[0], part[1:], part[0] == 0xFF)
        for part in parts
    ]
    capture(b"".join(frame.encode() for frame in frames))


def dlms_message(message: bytes) -> None:
    frame = hdlc.HdlcFrame(b"\x41", b"\x03", hdlc.UI, hdlc.LLC_RESPONSE + message[:MAX_INFORMATION])
    use(Decoder(KEYS).feed(frame.encode()))


def dlms_answer(answer: bytes) -> None:
    with suppress(AllmendError):
        Client(lambda _: answer).associate(None)
    with suppress(AllmendError):
        Client(lambda _: answer).act(70, CLOCK, 1)
    with suppress(AllmendError):
        data = Client(lambda _: answer).get(8, CLOCK, 2)
        use([Telegram("dlms-hdlc", {CLOCK: value_of(data, scaler_unit(data))})])
    with suppress(Malformed):
        if not 32 <= receive_size(answer) <= MAX_INFORMATION:
            raise AssertionError("a meter sets a frame size that HDLC does not have")


def p1_text(text: bytes) -> None:
    for end in (b"!%04X\r\n" % p1_check(text + b"!"), b"!\r\n"):
        use(Decoder().feed(text + end))


def sml_messages(messages: bytes) -> None:
    use(Decoder().feed(SmlFrame(messages).encode()))


def tic_groups(text: bytes) -> None:
    for separator in (b"\t", b" "):
        summed = ((line + separator, line + separator.strip(b" ")) for line in text.split(b"\n"))
        groups = b"".join(b"\n%b%c\r" % (sent, tic.checksum(covered)) for sent, covered in summed)
        use(Decoder().feed(b"\x02" + groups + b"\x03"))


def readout_lines(text: bytes) -> None:
    block = text + b"\r\n!\r\n\x03"
    use(Decoder().feed(b"/EMH5----eHZ\r\n\x02%b%c" % (block, readout.check_byte(block))))


def bridge_payload(payload: bytes) -> None:
    use(decode_payload(Decoder(KEYS), payload))
    paths = [(), ("a",), ("b", "0")]
    wanted = [NamedValue(Obis(1, 0, 1, 8, tariff), "kWh", path) for tariff, path in enumerate(paths)]
    use([Telegram("mqtt", named_values(payload, wanted))])


def captures() -> list[bytes]:
    """What the simulator sends, and the real captures where ALLMEND_SAMPLES names their folder."""
    found = [style(HOUSE, 1_780_000_000, keys) for style in PUSH_STYLES.values() for keys in (Keys(), KEYS)]
    if samples := os.environ.get("ALLMEND_SAMPLES"):
        found += [path.read_bytes() for kind in ("*.hex", "*_*.txt") for path in Path(samples, "meters").glob(kind)]
    found += [path.read_bytes()[:2000] for path in CASES.iterdir() if path.suffix in (".hex", ".bin", ".txt")]
    return [wire for data in found for wire in capture_bytes(data)]


def _frames_of_captures() -> list[list[hdlc.HdlcFrame | mbus.MbusFrame]]:
    found = []
    for wire in captures():
        scanner = Scanner[hdlc.HdlcFrame | mbus.MbusFrame]({hdlc.FLAG: hdlc.read_frame, mbus.START: mbus.read_frame})
        found.append([frame for frame in scanner.feed(wire) + scanner.flush() if not isinstance(frame, Damaged)])
    return found


def frame_seeds() -> list[bytes]:
    return [
        NEXT_FRAME.join(
            bytes([0xFF if frame.segmented else frame.control]) + frame.information
            for frame in frames
            if isinstance(frame, hdlc.HdlcFrame)
        )
        for frames in _frames_of_captures()
    ]


def message_seeds() -> list[bytes]:
    messages = []
    for frames in _frames_of_captures():
        reassembler = Reassembler()
        for frame in frames:
            with suppress(Malformed):
                messages.append(reassembler.add(frame))
    return [message for message in messages if message]


def p1_seeds() -> list[bytes]:
    return [wire.rpartition(b"!")[0] for wire in captures() if wire.startswith(b"/")]


TARGETS: dict[str, Target] = {
    "meter-capture": (capture, captures),
    "dlms-frames": (dlms_frames, frame_seeds),
    "dlms-message": (dlms_message, message_seeds),
    "dlms-answer": (dlms_answer, lambda: POLLED_ANSWERS + message_seeds()),
    "p1": (p1_text, p1_seeds),
    "sml": (sml_messages, lambda: [wire[8:-8] for wire in captures() if wire.startswith(b"\x1b")]),
    "tic": (tic_groups, lambda: [re.sub(rb"(?s)..\r", b"", wire[2:-1]) for wire in captures() if wire[0] == tic.START]),
    "readout": (readout_lines, lambda: [seed.partition(b"\n")[2] for seed in p1_seeds()]),
    "bridge-payload": (bridge_payload, lambda: [*captures(), b'{"a": 1.5e3, "b": ["7"]}', b"12.5"]),
}
