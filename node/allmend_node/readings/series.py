"""What every format is read into: values over intervals, before they are fitted to slots."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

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
