"""Captures: what a meter sent, saved as raw bytes, as lines of hex or as P1 text."""

import re
from dataclasses import dataclass, field

from allmend_chain.errors import InputError
from allmend_node.common.text import marked_encoding
from allmend_node.meters.crosscheck import checked
from allmend_node.meters.decoder import Decoder, Event
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.dlms.dialogue import Dialogue, read_dialogue
from allmend_node.meters.errors import Damaged, Incomplete, WrongKey
from allmend_node.meters.profiles import Profile, guessed
from allmend_node.meters.telegram import Telegram

_SEPARATORS = re.compile(r"\x1b\[[\d;]*m|0x|\\x|[\0\s,;:.\"'\[\]{}\ufeff\u200b\x1a-]", re.IGNORECASE)
_COMMENT = re.compile(r"#.*|//.*")
# A log's prefix, such as `[12:00:01] RX:`, and the offset that xxd, hexdump -C and Wireshark print.
_PREFIX = re.compile(r"^(?:.*\b(?:[RT]X|<<+|>>+)\b:?|\s*(?:\[[^]]*:\d\d[^]]*])+:?|\s*\d{4}-\d\d-\d\d[T ][\d:.,+Z]+:?)")
_HEX = re.compile(r"(?:[0-9a-fA-F]{2})*")


@dataclass(frozen=True)
class Decoded:
    telegrams: list[Telegram]
    frames: int
    faults: list[str]
    dialogue: Dialogue | None = None
    # What came of checking the values against each other.
    findings: list[str] = field(default_factory=list)


def capture_bytes(data: bytes) -> list[bytes]:
    """The ways to read the file as what was on the wire, the likeliest first."""
    text = data.decode(marked_encoding(data) or "utf-8", errors="replace")
    readings = [data, _from_hex(text)]
    if "\ufffd" not in text:
        readings.append(text.encode() + b"\r\n")
    # A 7E1 port that was read as 8N1 has the parity in each top bit, as in these line ends.
    if b"\x8d\n" in data:
        readings.append(data.translate(bytes(range(128)) * 2))
    return [reading for reading in dict.fromkeys(readings) if reading]


def decode_capture(data: bytes, keys: Keys | None = None, profile: Profile | None = None) -> Decoded:
    """Good frames that make no whole message are no error; a wrong key, or nothing but damage, is."""
    attempts = []
    for wire in capture_bytes(data):
        if dialogue := read_dialogue(wire, profile or guessed()):
            return Decoded(dialogue.telegrams, len(dialogue.sequence), [], dialogue)
        decoder = Decoder(keys, profile)
        events = decoder.feed(wire) + decoder.flush()
        if not decoder.frames and not events:
            events = decoder.feed_unframed(wire) or _stripped(Decoder(keys, profile), wire)
        telegrams = [event for event in events if isinstance(event, Telegram)]
        faults = [event for event in events if not isinstance(event, Telegram)]
        if telegrams:
            telegrams, findings = checked(telegrams, may_shift=profile is None)
            return Decoded(telegrams, decoder.frames or len(telegrams), list(map(str, faults)), findings=findings)
        attempts.append((decoder.frames, faults))
    frames, faults = max(attempts, key=lambda attempt: (attempt[0], len(attempt[1])), default=(0, []))
    for fault in sorted(faults, key=lambda fault: (not isinstance(fault, WrongKey), not isinstance(fault, Damaged))):
        if not isinstance(fault, Incomplete):
            raise fault
    if not frames:
        raise InputError(
            "no whole HDLC or M-Bus frame, DLMS message, P1 telegram, read-out, SML file or TIC frame in it"
        )
    return Decoded([], frames, list(map(str, faults)))


def _stripped(decoder: Decoder, wire: bytes) -> list[Event]:
    """Any bytes may begin like a stripped message, so only what has values counts."""
    return [event for event in decoder.feed_stripped(wire) if isinstance(event, Telegram) and event.values]


def _from_hex(text: str) -> bytes:
    """Lines that are not hex, such as titles, are passed over. The checksums catch a frame that loses by it."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if len(lines) > 1 and re.match(r"0{4,8}:? ", lines[0]) and re.match(r"0{2,6}10:? ", lines[1]):
        return b"".join(map(_from_dump_line, lines))
    digits = (_SEPARATORS.sub("", _PREFIX.sub("", _COMMENT.sub("", line), 1)) for line in lines)
    kept = [line for line in digits if re.fullmatch("[0-9a-fA-F]*", line)]
    # Hex that an editor wrapped may be cut inside a byte.
    if any(len(line) % 2 for line in kept) and not _HEX.fullmatch("".join(kept)):
        kept = [line for line in kept if len(line) % 2 == 0]
    return bytes.fromhex("".join(kept))


def _from_dump_line(line: str) -> bytes:
    # The text column follows two blanks, but so does the ninth byte of hexdump -C.
    columns = re.split(r"  +(?![0-9a-fA-F]{2}(?: |$))|   +|\|", line.partition(" ")[2].strip())[0].replace(" ", "")
    return bytes.fromhex(columns[:32]) if _HEX.fullmatch(columns[:32]) else b""
