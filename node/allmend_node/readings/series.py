"""What every format is read into: values over intervals, before they are fitted to slots."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import cast

# Values that are not whole Wh are counted in these parts of one.
FINE = 10**6

# What a series is of: all that was measured, or the part of it that the grid operator has allocated to the community
# or left to the supplier.
TOTAL, SHARED, REST = "total", "shared", "rest"
# In place of a meter's name: the grid operator's sums over a whole community.
COMMUNITY_SUMS = "sums of SDAT-CH E31"


class Quality(IntEnum):
    MISSING = 0
    PROVISIONAL = 1
    ESTIMATED = 2
    MEASURED = 3


@dataclass(frozen=True)
class Delivery:
    source: str
    created: int | None = None  # Unix seconds, where the format says
    cancels: bool = False


@dataclass(frozen=True)
class Series:
    meter: str
    direction: str  # "import" or "export"
    band: str  # a tariff register, or empty for the total
    delivery: Delivery
    starts: Sequence[int]
    seconds: Sequence[int] | None  # None where the values are a register's readings at `starts`
    values: Sequence[int | None]
    per_wh: int  # 1 or FINE
    quality: bytes
    product: str = TOTAL
    device: str = ""  # the number of the meter whose register this is, where `meter` is the place it is fitted at

    def count_known(self) -> int:
        return len(self.values) - (0 if isinstance(self.values, array) else self.values.count(None))

    def lasts(self, seconds: int) -> bool:
        """Whether every interval does."""
        if isinstance(self.seconds, array):
            return self.seconds == array(self.seconds.typecode, [seconds]) * len(self.seconds)
        return not self.seconds or self.seconds.count(seconds) == len(self.seconds)

    def packed(self) -> "Series":
        """The same numbers in arrays where they fit, which another process takes over many times as fast as lists."""
        seconds = self.seconds
        if seconds and self.lasts(seconds[0]):
            seconds = array("q", seconds[:1]) * len(seconds)
        return replace(self, seconds=seconds, values=as_32_bits(self.values) or self.values)


def as_32_bits(values: Sequence[int | None]) -> "array[int] | None":
    """None if one is unknown, negative or larger."""
    try:
        return array("I", cast(Sequence[int], values))
    except (TypeError, OverflowError):
        return None
