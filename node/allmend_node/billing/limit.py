"""Checks each tenant of a Swiss ZEV against the most that local energy and fees may cost."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction

from allmend_apps.tariffs.pricing import BILLIONTHS_PER_CENT, MILLION, divide
from allmend_node.billing.community import Billing
from allmend_node.billing.lines import Item, bill_items
from allmend_node.billing.plan import TenantLimit
from allmend_node.billing.rows import money
from allmend_node.common.sentences import sentence
from allmend_node.readings.plausibility import Doubt

# The grid's energy and peak are passed on at cost, and a one-off charge may be for anything.
_LIMITED = ("community_import", "fees", "power", "surplus", "rebate", "duration_of_use", "bands", "waived")


def limit_doubts(billing: Billing) -> Iterator[Doubt]:
    if (limit := billing.plan.limit) is None:
        return
    by_party: dict[tuple[str, int], list[Item]] = defaultdict(list)
    # The vacancies' items come last, and are the owner's.
    for place, (holding, items) in enumerate(zip(billing.holdings, bill_items(billing), strict=False)):
        if not holding.is_owner and holding.meter not in limit.owners:
            by_party[(holding.party, 0) if holding.party else (holding.meter, place)] += items
    for (party, _), items in by_party.items():
        paid, allowed = sum(item.net for item in items if item.kind in _LIMITED), _allowed(limit, items)
        if _cents(paid - allowed) > 0:
            reason = sentence(
                "{party} pays {currency} {paid} for local energy and fees, but a tenant may be charged {allowed} "
                "at most: lower them, or name the meter under `owners`",
                party=party,
                currency=billing.plan.currency,
                paid=str(money(_cents(paid))),
                allowed=str(money(_cents(allowed))),
            )
            yield Doubt("limit", party, reason)


def _allowed(limit: TenantLimit, items: Sequence[Item]) -> Fraction:
    standard = sum((item.alone for item in items if item.kind != "fees" or limit.with_base_fee), Fraction(0))
    if limit.cost is None:
        return standard * limit.part / MILLION
    cost = limit.cost * sum(item.wh or Fraction(0) for item in items if item.kind == "community_import")
    return min(standard, (cost + standard) / 2)


def _cents(billionths: Fraction | int) -> int:
    return divide(round(billionths), BILLIONTHS_PER_CENT)
