"""The TIC of French meters (Enedis-NOI-CPT_54E), in its historic and its standard mode."""

import re
from dataclasses import dataclass
from decimal import Decimal

from allmend_node.meters.errors import Damaged
from allmend_node.meters.framing import NeedMore
from allmend_node.meters.obis import SERIAL_NUMBER, Obis
from allmend_node.meters.p1 import read_time
from allmend_node.meters.telegram import Telegram, Value

START, END = 0x02, 0x03
MAX_FRAME = 4096
_TEXT = re.compile(rb"[\t\n\r -~]*")
_FIRST_GROUP = re.compile(rb"[\r\n]+[A-Z][A-Z0-9_+-]{1,8}[ \t]")
# The indexes of each historic contract, all of which must be there for their sum to be the import.
_CONTRACTS = (
    ("BASE",),
    ("HCHC", "HCHP"),
    ("EJPHN", "EJPHPM"),
    ("BBRHCJB", "BBRHPJB", "BBRHCJW", "BBRHPJW", "BBRHCJR", "BBRHPJR"),
)
# TIC has no OBIS codes; these are the nearest.
_LABELS = {
    "EAST": ("1.8.0", "Wh"),
    "EAIT": ("2.8.0", "Wh"),
    "PAPP": ("9.7.0", "VA"),
    "SINSTS": ("9.7.0", "VA"),
    "SINSTI": ("10.7.0", "VA"),
    "IINST": ("31.7.0", "A"),
    **{f"EASF{tariff:02}": (f"1.8.{tariff}", "Wh") for tariff in range(1, 11)},
    **{f"ERQ{quadrant}": (f"{quadrant + 4}.8.0", "varh") for quadrant in range(1, 5)},
    **{
        f"{label}{phase}": (f"{20 * phase + quantity}.7.0", unit)
        for label, quantity, unit in (("IINST", 11, "A"), ("IRMS", 11, "A"), ("URMS", 12, "V"), ("SINSTS", 9, "VA"))
        for phase in (1, 2, 3)
    },
    **{label: (f"1.8.{tariff}", "Wh") for labels in _CONTRACTS for tariff, label in enumerate(labels, 1)},
}


@dataclass(frozen=True, slots=True)
class TicFrame:
    groups: bytes


def read_frame(buffer: bytes, start: int) -> tuple[TicFrame, int] | None:
    text = _TEXT.match(buffer, start + 1, start + MAX_FRAME)
    if not text or text.end() == len(buffer) < start + MAX_FRAME:
        raise NeedMore
    if buffer[text.end() : text.end() + 1] != bytes([END]) or not _FIRST_GROUP.match(text[0]):
        return None
    return TicFrame(text[0]), text.end() + 1


def checksum(text: bytes) -> int:
    return (sum(text) & 0x3F) + 0x20


def read_telegram(frame: TicFrame) -> Telegram:
    """A group's checksum has six bits, so one that fails is taken as a sign against the whole frame."""
    is_standard = b"\t" in frame.groups
    groups = dict(_read_group(line, is_standard) for line in frame.groups.splitlines() if line)
    values = {}
    for label, fields in groups.items():
        if label in _LABELS:
            if not re.fullmatch(r"\d{1,12}", fields[-1]):
                raise Damaged("a TIC frame has a garbled number")
            code, unit = _LABELS[label]
            values[Obis.parse(code)] = Value(Decimal(fields[-1]), unit)
    for labels in _CONTRACTS:
        if indexes := [Decimal(groups[label][-1]) for label in labels if label in groups]:
            if len(indexes) < len(labels):
                raise Damaged("a TIC frame lacks one of its indexes")
            values[Obis.parse("1.8.0")] = Value(sum(indexes, Decimal()), "Wh")
    if is_standard and "EAST" not in groups:
        raise Damaged("a TIC frame lacks its total, EAST")
    if serial := groups.get("ADSC") or groups.get("ADCO"):
        values[SERIAL_NUMBER] = Value(serial[-1])
    # The season comes first: H in winter, E in summer, and a small letter from a clock that is not to be trusted.
    stamp = groups.get("DATE", [""])[0]
    season = {"H": "W", "E": "S", " ": ""}.get(stamp[:1])
    time = None if season is None else read_time(stamp[1:] + season)
    return Telegram("tic-standard" if is_standard else "tic-historic", values, time)


def _read_group(line: bytes, is_standard: bool) -> tuple[str, list[str]]:
    separator = b"\t" if is_standard else b" "
    # Only in standard mode does the sum cover the separator before it.
    if line[-2:-1] != separator or line[-1] != checksum(line[:-1] if is_standard else line[:-2]):
        raise Damaged("a TIC frame fails a checksum")
    label, _, rest = line[:-2].partition(separator)
    return label.decode(), rest.decode().split("\t")
