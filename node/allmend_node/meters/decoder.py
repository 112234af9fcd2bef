"""From the bytes that a meter pushes to telegrams. It tells HDLC, M-Bus and P1 apart by itself."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

from allmend_node.meters import p1, profiles
from allmend_node.meters.dlms import hdlc, mbus
from allmend_node.meters.dlms.ciphering import CIPHERED, ENCRYPTED, Keys, decipher
from allmend_node.meters.dlms.notification import HEAD, read_notification
from allmend_node.meters.dlms.reassembly import Reassembler
from allmend_node.meters.dlms.unframed import split_messages
from allmend_node.meters.dlms.values import content_of
from allmend_node.meters.errors import Damaged, Malformed, WrongKey
from allmend_node.meters.framing import NeedMore, Scanner
from allmend_node.meters.obis import CLOCK
from allmend_node.meters.telegram import MeterTime, Telegram

Frame: TypeAlias = hdlc.HdlcFrame | mbus.MbusFrame | p1.P1Frame
Event: TypeAlias = Telegram | Malformed | WrongKey


class Decoder:
    """Never raises on any bytes: what it cannot read comes out as an event among the telegrams."""

    def __init__(self, keys: Keys | None = None, profile: profiles.Profile | None = None) -> None:
        self._keys = keys or Keys()
        self._profile = profile
        self._last_profile: profiles.Profile | None = None
        self._header_with_crc: str | None = None
        self._scanner = Scanner[Frame](
            {hdlc.FLAG: hdlc.read_frame, mbus.START: mbus.read_frame, p1.START: p1.read_frame}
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
        events = self._events(self._scanner.flush())
        self._reassembler = Reassembler()
        return events

    def feed_unframed(self, burst: bytes) -> list[Event]:
        """Reads whole messages that have no frames."""
        return self._events(split_messages(burst))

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
                if telegram := self._read_piece(piece):
                    events.append(telegram)
            except (Malformed, WrongKey) as fault:
                events.append(fault.with_traceback(None))
        return events

    def _read_piece(self, piece: Frame | bytes) -> Telegram | None:
        if isinstance(piece, p1.P1Frame):
            if piece.has_crc:
                self._header_with_crc = piece.header
            elif piece.header == self._header_with_crc:
                raise Damaged("a P1 telegram lacks its CRC")
            return p1.read_telegram(piece)
        if isinstance(piece, bytes):
            protocol, message = "dlms-unframed", self._reassembler.add_block(piece)
        else:
            protocol = "dlms-hdlc" if isinstance(piece, hdlc.HdlcFrame) else "dlms-mbus"
            message = self._reassembler.add(piece)
        if not message:
            return None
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
        return Telegram(protocol, scaled, time, contents, profile=profile.name if scaled != values else None)


def _read_wrapped_p1(message: bytes) -> Telegram:
    try:
        found = p1.read_frame(message + b"\r\n", 0)
    except NeedMore:
        found = None
    if not found:
        raise Malformed("an encrypted message has no whole P1 telegram in it")
    return p1.read_telegram(found[0])
