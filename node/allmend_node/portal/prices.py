"""The latest price, as members should read it."""

import time
from dataclasses import dataclass

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.tariffs.pricing import weights
from allmend_apps.tariffs.state_pb2 import Tally

# A slot is tallied some minutes after its end, and is then the newest for a quarter of an hour.
_CURRENT_SECONDS = 3 * SLOT_SECONDS


@dataclass(frozen=True)
class Price:
    """What a kWh does to a bill, with VAT: in the community, and for a household alone."""

    tally: Tally
    buy: int
    sell: int
    buy_alone: int
    sell_alone: int

    @classmethod
    def of(cls, tally: Tally) -> "Price":
        bought, sold = weights(tally.prices, counted=not tally.void)
        return cls(tally, bought.amount, -sold.amount, bought.grid_amount, -sold.grid_amount)

    @property
    def is_current(self) -> bool:
        return time.time() < self.tally.slot + _CURRENT_SECONDS
