"""Makes one invoice of all that a member has, and a credit note of what a producer sells."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from allmend_apps.calendar import day_date
from allmend_apps.tariffs.pricing import MILLION, divide
from allmend_node.billing.member_terms import MemberTerms
from allmend_node.billing.plan import overlap
from allmend_node.common.sentences import sentence
from allmend_node.invoices.documents import Addressee, DayUse, Figures, Line, Subtotal, Supply
from allmend_node.invoices.tenancies import Tenancy
from allmend_node.readings.plausibility import Doubt

SALES = ("community_export", "grid_export", "export", "power_export")
_ADDED = ("total", "vat", "vat_base", "gaps", "partial", "estimated", "unbilled_days")


@dataclass(frozen=True)
class Entry:
    """One member's bill for one meter."""

    tenancy: Tenancy
    supply: Supply
    figures: Figures
    usage: Sequence[DayUse] = ()


def combined(entries: Sequence[Entry], tenancies: Sequence[Tenancy], days: range) -> list[tuple[Addressee, Figures]]:
    by_party = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: (entry.supply.meter, entry.supply.first_day)):
        by_party[entry.tenancy.party].append(entry)
    advances: Counter[object] = Counter()
    for row in tenancies:
        advances[row.party] += advances_of(row, days)
    items = []
    for party, own in by_party.items():
        to, whole = _addressee(own), replace(_added([entry.figures for entry in own]), advances=advances[party])
        is_apart = bool(to.terms.vat_status) or whole.shared_only
        items += [(to, figures) for figures in (_apart(whole, to.terms) if is_apart else [whole])]
    return items


def advances_of(row: Tenancy, days: range) -> int:
    return row.advance and row.advance * sum(day_date(day).day == 1 for day in overlap(row.days, days))


def advance_doubts(tenancies: Sequence[Tenancy], days: range) -> list[Doubt]:
    """A member's details are repeated in each row, and an advance that is copied along would be deducted twice."""
    rows = defaultdict(list)
    for row in tenancies:
        if advances_of(row, days):
            rows[row.party, row.advance].append(replace(row, days=overlap(row.days, days)))
    names = {
        one.person.name for own in rows.values() for one, other in combinations(own, 2) if advances_of(one, other.days)
    }
    return [
        Doubt(
            "advance",
            name,
            sentence("{name} has the same advance in several rows, and each is deducted: put it in one row", name=name),
        )
        for name in sorted(names)
    ]


def _addressee(entries: Sequence[Entry]) -> Addressee:
    tenancy, supplies = entries[0].tenancy, tuple(entry.supply for entry in entries)
    by_day = defaultdict(list)
    for use in (use for entry in entries for use in entry.usage):
        by_day[use.day].append(use[1:])
    return Addressee(
        tenancy.person,
        ", ".join(dict.fromkeys(supply.meter for supply in supplies)),
        tenancy.member,
        supplies[0].proof,
        terms=tenancy.terms,
        supplies=supplies,
        usage=tuple(DayUse(day, *map(sum, zip(*by_day[day], strict=True))) for day in sorted(by_day)),
    )


def _added(parts: Sequence[Figures]) -> Figures:
    energy: Counter[str] = Counter()
    by_rate = defaultdict(list)
    for part in parts:
        energy.update(part.energy)
        for subtotal in part.subtotals:
            by_rate[subtotal.rate].append(subtotal[1:])
    if any(part.vat and not part.subtotals for part in parts):
        by_rate.clear()
    alone = [part.grid_amount for part in parts if part.grid_amount is not None]
    return Figures(
        first_day=min(part.first_day for part in parts),
        end_day=max(part.end_day for part in parts),
        lines=tuple(replace(line, supply=place) for place, part in enumerate(parts) for line in part.lines),
        vat_rates=tuple(sorted({rate for part in parts for rate in part.vat_rates})),
        grid_amount=sum(alone) if alone else None,
        escrow_end_day=max(part.escrow_end_day for part in parts),
        energy=dict(energy),
        subtotals=tuple(Subtotal(rate, *map(sum, zip(*by_rate[rate], strict=True))) for rate in sorted(by_rate)),
        is_compared=all(part.is_compared for part in parts),
        is_exempt=all(part.is_exempt for part in parts),
        shared_only=all(part.shared_only for part in parts if part.is_metered) and bool(alone),
        **{name: sum(getattr(part, name) for part in parts) for name in _ADDED},
    )


def _apart(whole: Figures, terms: MemberTerms) -> Iterator[Figures]:
    """The invoice, unless nothing is left for it, and the credit note. The first of them tells the saving."""
    sales = [line for line in whole.lines if line.key in SALES]
    if not sales:
        yield whole
        return
    rest = [line for line in whole.lines if line.key not in SALES and (line.cents or line.wh)]
    has_invoice = bool(whole.advances or whole.vat) or any(line.key != "rounding" for line in rest)
    sales += [] if has_invoice else rest
    net, alone = sum(line.cents or 0 for line in sales), whole.grid_amount or 0
    sold = {key: wh for key, wh in whole.energy.items() if key in SALES or not has_invoice}
    if has_invoice:
        bought = {key: wh for key, wh in whole.energy.items() if key not in sold}
        yield replace(
            whole, lines=tuple(rest), total=whole.total - net, grid_amount=alone - net, energy=bought, is_part=True
        )
    tax = divide(-net * terms.vat_rate, MILLION)
    vat = 0 if terms.vat_status == "reverse-charge" else -tax
    if vat:
        sales.append(Line("producer_vat", vat, vat_rate=terms.vat_rate, supply=sales[-1].supply))
    yield replace(
        whole,
        lines=tuple(sales),
        total=net + vat,
        vat=vat,
        vat_base=net if vat else 0,
        vat_rates=(terms.vat_rate,) if vat else (),
        subtotals=(Subtotal(terms.vat_rate, net, vat),) if vat else (),
        reverse_vat=tax + vat,
        grid_amount=(net if has_invoice else alone) + vat,
        is_compared=whole.is_compared and not has_invoice,
        energy=sold,
        advances=0,
        is_payout=True,
        is_part=True,
    )
