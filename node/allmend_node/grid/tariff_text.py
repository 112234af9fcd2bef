"""The start of a tariff file that a tool writes."""

from dataclasses import dataclass
from decimal import Decimal

import tomlkit

from allmend_apps.calendar import day_date


@dataclass(frozen=True)
class GridPrices:
    buy: Decimal = Decimal("0.21")
    sell: Decimal = Decimal("0.06")
    currency: str = "CHF"


def tariff_head(prices: GridPrices, zone: str, first_day: int) -> str:
    return (
        tomlkit.dumps({"format": 1, "currency": prices.currency, "timezone": zone})
        + f"\n[[tariff]]\nfrom = {day_date(first_day)}\ngrid_buy = {prices.buy}\ngrid_sell = {prices.sell}\n"
        + "# These are the grid's prices alone. A community adds its local ones here.\n"
    )
