"""The bill at the coupling point, where the community is one customer of the grid."""

from collections import Counter
from collections.abc import Iterable, Sequence

from allmend_apps.tariffs.pricing import Sums, Totals, settle, weights
from allmend_apps.tariffs.tariff_pb2 import Prices, Tariff
from allmend_node.billing.rows import BillRow


def weighted_sum(terms: Iterable[tuple[int, Sums]]) -> Sums:
    total = [0] * len(Sums._fields)
    for factor, sums in terms:
        total = [line + factor * other for line, other in zip(total, sums, strict=True)]
    return Sums(*total)


def net_at_grid(slots: Iterable[tuple[Totals, Prices]]) -> Sums:
    """Each slot's net import or export, at the grid's prices."""
    energy: Counter[tuple[bool, int, int, int]] = Counter()
    for (consumed, produced), prices in slots:
        energy[produced > consumed, prices.grid_buy, prices.grid_sell, prices.vat] += abs(consumed - produced)
    return weighted_sum(
        (wh, weights(Prices(grid_buy=buy, grid_sell=sell, vat=vat), counted=False)[is_export])
        for (is_export, buy, sell, vat), wh in energy.items()
    )


def grid_bill(tariffs: Sequence[Tariff], days: range, sums: Sums) -> BillRow:
    """Adds the fee of one household."""
    terms = [Tariff(first_day=each.first_day, vat=each.vat, monthly_fee=each.grid_monthly_fee) for each in tariffs]
    return BillRow("coupling point", sums, settle(terms, days, sums))
