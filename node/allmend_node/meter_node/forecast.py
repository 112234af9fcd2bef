"""The community's prices for the day ahead, for chargers such as evcc. It needs no extra."""

import math
import threading
import time
from typing import NamedTuple

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.tariffs.pricing import MILLION, Totals, price_slot, with_vat
from allmend_apps.tariffs.tariff_pb2 import Prices
from allmend_chain.errors import Unreachable
from allmend_node.meter_node.control.market import Market

_DAYS_BACK = 7


class SlotPrice(NamedTuple):
    """Per kWh, as they go onto the bill: `buy` with VAT."""

    slot: int
    buy: float
    sell: float

    @classmethod
    def of(cls, slot: int, prices: Prices) -> "SlotPrice":
        return cls(slot, with_vat(prices.buy, prices.vat) / MILLION, prices.sell / MILLION)


class PriceForecast:
    """The tariff is known. Each slot's price is the mean of what it would be with the totals of the last days."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._lock = threading.Lock()
        self._fetched = -math.inf

    def ahead(self, now: float, slots: range | None = None) -> list[SlotPrice]:
        """For those slots, or for a day from the present one on.

        It asks a gateway at most once a slot, and raises only if none ever answered.
        """
        first, market = int(now) // SLOT_SECONDS * SLOT_SECONDS, self._market
        with self._lock:
            if not market.tariffs or time.monotonic() - self._fetched >= SLOT_SECONDS:
                self._fetched = time.monotonic()
                try:
                    market.update(first)
                except Unreachable:
                    if not market.tariffs:
                        raise
            return [self._price(slot) for slot in slots or range(first, first + DAY_SECONDS, SLOT_SECONDS)]

    def _price(self, slot: int) -> SlotPrice:
        market = self._market
        earlier = (market.totals.get(slot - days * DAY_SECONDS) for days in range(1, _DAYS_BACK + 1))
        known = [totals for totals in earlier if totals] or [Totals(0, 0)]
        prices = [SlotPrice.of(slot, price_slot(market.tariffs, market.calendar, slot, each)) for each in known]
        buy, sell = (round(sum(each[side] for each in prices) / len(prices), 6) for side in (1, 2))
        return SlotPrice(slot, buy, sell)
