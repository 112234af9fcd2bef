"""The community's prices in the hours ahead (Medici et al. 2021, 3.1.4).

The tariff is known beforehand. What is not, is how much will be shared, so that alone is forecast, as three signals.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from allmend_apps.calendar import Calendar
from allmend_apps.flexibility.cost import Array, Rates
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.tariffs.pricing import MILLION
from allmend_apps.tariffs.schedule import household_rates, tariff_on
from allmend_apps.tariffs.tariff_pb2 import Tariff

SIGNALS = 3


def price_signals(import_kwh: Array, export_kwh: Array) -> Array:
    """From the community's totals: the local parts of import and of export, and the net import.

    A side with no energy is published at the grid's price, but its first kWh would be all local. A scheduler needs
    the latter, or no battery would ever learn that the neighbours buy at night.
    """
    shared = np.minimum(import_kwh, export_kwh)
    parts = [
        np.where(own == 0, np.sign(other), shared / np.where(own == 0, 1, own))
        for own, other in ((import_kwh, export_kwh), (export_kwh, import_kwh))
    ]
    return np.array([*parts, import_kwh - export_kwh])


@dataclass(frozen=True)
class TariffTable:
    """A tariff's terms for a run of slots, a column each."""

    terms: Array

    @classmethod
    def of(cls, tariffs: Sequence[Tariff], calendar: Calendar, slots: range) -> "TariffTable":
        dated = ((slot, tariff_on(tariffs, calendar.day_of(slot))) for slot in slots)
        return cls(
            np.array([(*household_rates(each, calendar, slot), each.power, each.vat) for slot, each in dated]).T
            / MILLION
        )

    def grid(self, first: int = 0) -> Rates:
        """What the grid asks and pays in the 24 hours from column `first`."""
        return self.community(np.zeros((SIGNALS, HORIZON)), first)

    def community(self, signals: Array, first: int = 0) -> Rates:
        """Eq. 8, with the power component and VAT."""
        grid_buy, grid_sell, local_buy, local_sell, power, vat = self.terms[:, first : first + HORIZON]
        import_share, export_share, net_kwh = signals
        buy = grid_buy + import_share * (local_buy - grid_buy) + power * net_kwh
        return Rates(buy * (1 + vat), grid_sell + export_share * (local_sell - grid_sell) + power * net_kwh)
