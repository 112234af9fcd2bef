"""Divides meters among those who pay for them, so that every Wh and cent lands with exactly one."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from math import lcm
from typing import NamedTuple

from allmend_apps.calendar import day_date
from allmend_apps.offline_tariffs.apportion import apportion
from allmend_apps.tariffs.pricing import Sums
from allmend_apps.tariffs.tariff_pb2 import Charges
from allmend_chain.errors import InputError
from allmend_node.billing.plan import overlap
from allmend_node.billing.rows import BillRow
from allmend_node.readings.notes import quoted

_MONEY = ("amount", "grid_amount", "fees", "vat", "waived")


@dataclass(frozen=True)
class Holding:
    """A share of a meter, on some days."""

    meter: str
    days: range
    share: Fraction = Fraction(1)
    # Holdings of one party are checked together against the tenants' limit. It does not hold for an owner.
    party: str = ""
    is_owner: bool = False

    def within(self, days: range) -> "Holding":
        return replace(self, days=overlap(self.days, days))


class Portion(NamedTuple):
    place: int  # among the holdings, which the vacancies follow
    share: Fraction


def divide_meters(
    holdings: Sequence[Holding], meters: Iterable[str], days: range, is_read: Callable[[str, range], bool]
) -> tuple[list[tuple[str, range, list[Portion]]], list[Holding]]:
    """Each meter's spans of days with the same parties, and the vacancies.

    A span that nobody holds is a vacancy where it `is_read`, and otherwise no part of the community.
    """
    places: dict[str, list[int]] = defaultdict(list)
    for place, holding in enumerate(holdings):
        if not 0 < holding.share <= 1:
            raise InputError(f"a share of the meter {quoted(holding.meter)} must be above 0 and at most 100%")
        places[holding.meter] += [place] if holding.days else []
    spans = []
    vacant: list[Holding] = []
    for meter in dict.fromkeys([*places, *meters]):
        own = [holdings[place].days for place in places[meter]]
        edges = {days.start, days.stop, *(span.start for span in own), *(span.stop for span in own)}
        for span in (range(*ends) for ends in pairwise(sorted(edges))):
            portions = [Portion(at, holdings[at].share) for at in places[meter] if span.start in holdings[at].days]
            left = Fraction(1) - sum(portion.share for portion in portions)
            if left < 0:
                raise InputError(
                    f"the members of the meter {quoted(meter)} have more than 100% of it on {day_date(span.start)}"
                )
            if left and (portions or is_read(meter, span)):
                portions.append(Portion(len(holdings) + len(vacant), left))
                vacant.append(Holding(meter, span, left, is_owner=True))
            if portions:
                spans.append((meter, span, portions))
    return spans, vacant


def rows_of(
    holdings: Sequence[Holding], rows: Sequence[BillRow], portions: Sequence[Sequence[Portion]]
) -> list[BillRow]:
    """Each holding's part of the spans' rows."""
    parts: list[list[BillRow]] = [[] for _ in holdings]
    for row, own in zip(rows, portions, strict=True):
        for portion, part in zip(own, _split(row, [each.share for each in own]), strict=True):
            parts[portion.place].append(part)
    return [_added(holding.meter, own) for holding, own in zip(holdings, parts, strict=True)]


def _split(row: BillRow, shares: Sequence[Fraction]) -> list[BillRow]:
    if len(shares) == 1:
        return [row]
    common = lcm(*(share.denominator for share in shares))
    weights = [int(share * common) for share in shares]
    sums = [apportion(line, weights) for line in row.sums]
    cents = {name: apportion(getattr(row.charges, name), weights) for name in _MONEY}
    extras = {scheme: apportion(amount, weights) for scheme, amount in row.extras.items()}
    return [
        replace(
            row,
            sums=Sums(*(line[place] for line in sums)),
            charges=Charges(
                uncompared_days=row.charges.uncompared_days, **{name: parts[place] for name, parts in cents.items()}
            ),
            extras={scheme: parts[place] for scheme, parts in extras.items()},
        )
        for place in range(len(shares))
    ]


def _added(meter: str, rows: Sequence[BillRow]) -> BillRow:
    extras: Counter[str] = Counter()
    for row in rows:
        extras.update(row.extras)
    return BillRow(
        meter,
        Sums(*(sum(row.sums[line] for row in rows) for line in range(len(Sums._fields)))),
        Charges(**{name: sum(getattr(row.charges, name) for row in rows) for name in (*_MONEY, "uncompared_days")}),
        gaps=sum(row.gaps for row in rows),
        partial=sum(row.partial for row in rows),
        estimated=sum(row.estimated for row in rows),
        extras=dict(extras),
    )
