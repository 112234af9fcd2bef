"""OBIS codes (IEC 62056-6-1), the names of a meter's values."""

import re
from typing import NamedTuple

from allmend_node.meters.errors import Malformed

_GROUP = r"(\d{1,3}|[CFLP])"
_CODE = re.compile(rf"(?:(\d{{1,3}})[-.](\d{{1,3}})[:.])??{_GROUP}\.{_GROUP}(?:\.{_GROUP})?(?:[.*&](\d{{1,3}}))?", re.A)
_LETTERS = {"C": 96, "F": 97, "L": 98, "P": 99}


class Obis(NamedTuple):
    medium: int
    channel: int
    quantity: int
    processing: int
    tariff: int
    period: int = 255

    @classmethod
    def parse(cls, text: str) -> "Obis":
        """Reads `1-0:1.8.0.255`, `1-0:1.8.0*255`, `1.0.1.8.0.255` and the shortened `1-0:1.8.0` and `1.8.0`."""
        if match := _CODE.fullmatch(text):
            groups = zip(match.groups(), (1, 0, 0, 0, 0, 255), strict=True)
            code = cls(*(default if text is None else _LETTERS.get(text) or int(text) for text, default in groups))
            if max(code) <= 255:
                return code
        raise Malformed(f"{text!r} is not an OBIS code such as 1-0:1.8.0.255")

    def __str__(self) -> str:
        return "{}-{}:{}.{}.{}.{}".format(*self)


CLOCK = Obis(0, 0, 1, 0, 0)
DEVICE_NAME = Obis(0, 0, 42, 0, 0)
SERIAL_NUMBER = Obis(0, 0, 96, 1, 0)
