"""From the bytes that a meter pushes to telegrams. It tells HDLC, M-Bus, P1, SML and TIC apart by itself."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

from allmend_node.meters import p1, profiles, readout, sml, tic
from allmend_node.meters.corrections import fit_currents
from allmend_node.meters.dlms import hdlc, mbus
from allmend_node.meters.dlms.ciphering import CIPHERED, ENCRYPTED, Keys, decipher
from allmend_node.meters.dlms.notification import DATA_NOTIFICATION, HEAD, read_notification, split_packed
from allmend_node.meters.dlms.reassembly import Reassembler
from allmend_node.meters.dlms.unframed import split_messages
from allmend_node.meters.dlms.values import content_of
from allmend_node.meters.errors import Damaged, Malformed, WrongKey
from allmend_node.meters.framing import NeedMore, Scanner
from allmend_node.meters.obis import CLOCK
from allmend_node.meters.telegram import MeterTime, Telegram

Frame: TypeAlias = hdlc.HdlcFrame | mbus.MbusFrame | p1.P1Frame | readout.Readout | sml.SmlFrame | tic.TicFrame
Event: TypeAlias = Telegram | Malformed | WrongKey
# An array or a structure, its length, and the tag of a first member that meters use.
_BARE_LIST = re.compile(rb"[\x01\x02][\x01-\x7f][\x01\x02\x06\x09\x0a]")


class Decoder:
    """Never raises on any bytes: what it cannot read comes out as an event among the telegrams."""

    def __init__(self, keys: Keys | None = None, profile: profiles.Profile | None = None) -> None:
        self._keys = keys or Keys()
        self._profile = profile
        self._last_profile: profiles.Profile | None = None
        self._header_with_crc: str | None = None
        self._scanner = Scanner[Frame](
            {
                hdlc.FLAG: hdlc.read_frame,
                mbus.START: mbus.read_frame,
                sml.START: sml.read_frame,
                p1.START: lambda buffer, start: readout.read_frame(buffer, start) or p1.read_frame(buffer, start),
                tic.START: lambda buffer, start: tic.read_frame(buffer, start) or readout.read_frame(buffer, start),
            }
        )
        self._reassembler = Reassembler()
        self.frames = 0

    @property
    def buffered(self) -> int:
        return self._scanner.buffered + self._reassembler.buffered

    def feed(self, data: bytes) -> list[Event]:
        return self._events(self._scanner.feed(data))

    def flush(self) -> list[Event]:
        """The line has gone quiet, so whatever is unfinished will stay so."""
        events = self.end_frame()
        self._reassembler = Reassembler()
        return events

    def end_frame(self) -> list[Event]:
        """No frame goes on from here, though a message may."""
        return self._events(self._scanner.flush())

    def feed_unframed(self, burst: bytes) -> list[Event]:
        """Reads whole messages that have no frames."""
        return self._events(split_messages(burst))

    def feed_stripped(self, message: bytes) -> list[Event]:
        """Reads one whole message from a bridge, which may have taken off its flags, its frame or its envelope."""
        if message[:1] and message[0] & 0xF0 == 0xA0:
            return self.feed(bytes([hdlc.FLAG]) + message) + self.end_frame()
        if _BARE_LIST.match(message):
            return self._events([bytes([DATA_NOTIFICATION, 0, 0, 0, 0, 0]) + message])
        return self.feed_unframed(message)

    def _events(self, pieces: Iterable[Frame | bytes | Damaged]) -> list[Event]:
        events: list[Event] = []
        for piece in pieces:
            if isinstance(piece, hdlc.DamagedFrame):
                self._reassembler.drop_segments()
            if isinstance(piece, Damaged):
                events.append(piece)
                continue
            self.frames += 1
            try:
                events += self._read_piece(piece)
            except (Malformed, WrongKey) as fault:
                events.append(fault.with_traceback(None))
        return events

    def _read_piece(self, piece: Frame | bytes) -> Iterator[Telegram]:
        if isinstance(piece, p1.P1Frame):
            if piece.has_crc:
                self._header_with_crc = piece.header
            elif piece.header == self._header_with_crc:
                raise Damaged("a P1 telegram lacks its CRC")
            yield self._with_units(p1.read_telegram(piece))
        elif isinstance(piece, readout.Readout):
            yield self._with_units(replace(p1.read_telegram(piece.lines), protocol="readout"))
        elif isinstance(piece, sml.SmlFrame):
            yield sml.read_telegram(piece)
        elif isinstance(piece, tic.TicFrame):
            yield tic.read_telegram(piece)
        else:
            if isinstance(piece, bytes):
                protocol, message = "dlms-unframed", self._reassembler.add_block(piece)
            else:
                protocol = "dlms-hdlc" if isinstance(piece, hdlc.HdlcFrame) else "dlms-mbus"
                message = self._reassembler.add(piece)
            for each in split_packed(message or b""):
                yield self._read_message(each, protocol)

    def _with_units(self, text: Telegram) -> Telegram:
        profile = self._profile or profiles.detect((text.header or "").encode(), {}, [])
        if not profile or (scaled := profile.scale_text(text.values)) == text.values:
            return text
        return replace(text, values=scaled, profile=profile.name)

    def _read_message(self, message: bytes, protocol: str) -> Telegram:
        if message[0] not in CIPHERED:
            return self._read_plain(message, protocol, b"")
        plain, security = decipher(message, self._keys)
        try:
            return replace(self._read_plain(plain, protocol, security.system_title), security=security)
        except Malformed:
            if security.control & ENCRYPTED and not security.tag_verified and not HEAD.match(plain):
                raise WrongKey("wrong key: what it decrypts is not a meter's message") from None
            raise

    def _read_plain(self, message: bytes, protocol: str, title: bytes) -> Telegram:
        if message[:1] == bytes([p1.START]):
            return replace(_read_wrapped_p1(message), protocol=protocol)
        notification = read_notification(message)
        values, unlabelled = notification.values, notification.unlabelled
        profile = self._profile or profiles.detect(title, values, unlabelled)
        if profile or values:
            self._last_profile = profile
        # Some meters name themselves only in their longer messages.
        profile = self._last_profile or profiles.guessed()
        if not values and (values := profile.label(unlabelled)):
            unlabelled = []
        scaled = profile.scale(values)
        contents = tuple(content_of(member) for member in unlabelled if member is not None or not values)
        clock = values[CLOCK].content if CLOCK in values else None
        time = notification.time or (clock if isinstance(clock, MeterTime) else None)
        return fit_currents(
            Telegram(protocol, scaled, time, contents, profile=profile.name if scaled != values else None)
        )


def _read_wrapped_p1(message: bytes) -> Telegram:
    try:
        found = p1.read_frame(message + b"\r\n", 0)
    except NeedMore:
        found = None
    if not found:
        raise Malformed("an encrypted message has no whole P1 telegram in it")
    return p1.read_telegram(found[0])
