"""What a run would invoice, from files of readings or from the chain's bills."""

import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from allmend_apps.calendar import Calendar
from allmend_apps.tariffs.pricing import Totals, weights
from allmend_apps.tariffs.state_pb2 import Tally
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.errors import InputError
from allmend_node.billing.community import Billing
from allmend_node.billing.coupling import grid_bill, net_at_grid, weighted_sum
from allmend_node.billing.holdings import Holding
from allmend_node.billing.inputs import Inputs
from allmend_node.billing.members import MemberBill
from allmend_node.billing.plan import Plan, overlap
from allmend_node.billing.rows import Balance, BillRow
from allmend_node.common.sentences import counted, sentence
from allmend_node.invoices.documents import Addressee, Figures, Proof, Statement
from allmend_node.invoices.figures import Itemiser, correction_alone
from allmend_node.invoices.tenancies import Tenancy, holdings_in
from allmend_node.readings.curves import Curve, known_mask
from allmend_node.readings.notes import quoted, some
from allmend_node.readings.plausibility import Doubt


@dataclass(frozen=True)
class Draft:
    currency: str
    items: tuple[tuple[Addressee, Figures], ...]
    statement: Statement
    # What is missing. A run needs leave to go ahead with any of it, since every reading bears on all members' prices.
    gaps: tuple[str, ...]
    notes: tuple[str, ...] = ()
    # Those of the gaps that have a value, for the time being. Leave for these is none for the others.
    provisional: tuple[str, ...] = ()
    # What is there but probably wrong. Each needs leave of its own.
    doubts: tuple[Doubt, ...] = ()

    @property
    def missing(self) -> list[str]:
        return [gap for gap in self.gaps if gap not in self.provisional]

    @property
    def digest(self) -> str:
        """Ties a run to the preview that the admin saw."""
        return hashlib.sha256(repr((self.currency, self.items, self.statement)).encode()).hexdigest()[:12]

    def only(self, names: Collection[str]) -> "Draft":
        """Of meters, or of members: two who had one meter in turn differ in nothing else."""
        meters = {to.meter for to, _ in self.items}
        people = set(names) - meters
        for name in sorted(people - {to.person.name for to, _ in self.items}):
            raise InputError(f"--only: there is no bill for a meter or member {quoted(name)}")
        return replace(
            self, items=tuple((to, own) for to, own in self.items if to.meter in names or to.person.name in people)
        )

    def with_grid_bill(self, cents: int) -> "Draft":
        return replace(self, statement=replace(self.statement, coupling_point=cents))


def draft_from_readings(inputs: Inputs, plan: Plan, tenancies: Sequence[Tenancy]) -> Draft:
    if unknown := sorted(inputs.curves.keys() - {tenancy.meter for tenancy in tenancies}):
        raise InputError(
            f"no member has the meter {some([quoted(meter) for meter in unknown])}: "
            "add it, or use --rename, --exclude or --main-meter"
        )
    current = holdings_in(tenancies, inputs.days, inputs.curves)
    if not current:
        raise InputError("nobody is a member on these days")
    billing = inputs.bill(
        plan, [Holding(each.meter, each.days, each.share, each.person.name, each.is_owner) for each in current]
    )
    itemiser = Itemiser(plan.tariffs, billing.calendar)
    items, one_way = [], []
    provisional: list[str] = []
    gaps: list[str] = []
    for tenancy, bill in zip(current, billing.bills, strict=True):
        curve = inputs.curves.get(tenancy.meter)
        if curve and not (1 in known_mask(curve.imports) and 1 in known_mask(curve.exports)):
            one_way.append(tenancy.meter)
            bill = replace(bill, partial=0)
        gaps += _gaps(bill)
        slots = billing.calendar.slots(tenancy.days.start, tenancy.days.stop)
        # Utilities send zeros as provisional values when they have nothing yet.
        if count := sum(slot in slots for slot in inputs.provisional.get(tenancy.meter, ())):
            provisional.append(
                counted(
                    "{meter} has {count} quarter-hours with provisional values",
                    "{meter} has {count} quarter-hours with provisional values",
                    count,
                    meter=tenancy.meter,
                )
            )
        items.append((Addressee(tenancy.person, tenancy.meter, tenancy.member), itemiser.figures(bill, tenancy.days)))
    notes: list[str] = []
    if one_way:
        notes.append(
            sentence(
                "only one direction was delivered for {meters}, so the other counts as not metered",
                meters=some(one_way),
            )
        )
    if outside := _read_outside(inputs.curves, current, billing):
        notes.append(
            sentence(
                "readings of {meters} on days without a member are in no bill and not in the statement",
                meters=some(outside),
            )
        )
    statement = _statement(billing.days, billing.bills, 0, billing.coupling_point)
    return Draft(
        plan.currency, tuple(items), statement, (*gaps, *provisional), tuple(notes), tuple(provisional), billing.doubts
    )


@dataclass(frozen=True)
class ChainPeriod:
    """A closed period, from an audited record or a gateway."""

    genesis_hash: str
    currency: str
    calendar: Calendar
    days: range
    tariffs: Sequence[Tariff]
    tallies: Sequence[Tally]
    bills: Sequence[MemberBill]
    # The days on which each address was a member.
    active_days: Mapping[str, range]


def draft_from_chain(period: ChainPeriod, tenancies: Sequence[Tenancy]) -> Draft:
    by_address = {tenancy.address: tenancy for tenancy in tenancies}
    itemiser = Itemiser(period.tariffs, period.calendar)
    items, rows = [], []
    gaps: list[str] = []
    for bill in period.bills:
        tenancy, row = by_address.get(bill.address), bill.row
        meter = tenancy.meter if tenancy else bill.address
        active, unbilled_days = period.active_days[bill.address], 0
        if bill.unbilled is not None:
            unbilled = range(bill.unbilled.first_day, bill.unbilled.period_end)
            unbilled_days = len(overlap(unbilled, active) or unbilled)
            gaps.append(
                counted(
                    "{meter} has proved no bill for {count} day",
                    "{meter} has proved no bill for {count} days",
                    unbilled_days,
                    meter=meter,
                )
            )
        if row is not None:
            rows.append(row)
            gaps += _gaps(replace(row, meter=meter))
            billed = range(min(each.first_day for each in bill.bills), max(each.end_day for each in bill.bills))
            figures = itemiser.figures(row, overlap(billed, active) or billed, bill.correction)
        elif bill.correction:
            figures = correction_alone(bill.correction, active or period.days)
        else:
            continue
        if tenancy is None:
            gaps.append(sentence("{meter} has a bill but no member", meter=meter))
            continue
        escrow_end_day = max((each.end_day for each in bill.bills if each.from_escrow), default=0)
        heights = [each.height for each in bill.bills] or [each.height for each in bill.corrections]
        to = Addressee(tenancy.person, meter, tenancy.member, Proof(period.genesis_hash, bill.address, tuple(heights)))
        items.append((to, replace(figures, escrow_end_day=escrow_end_day, unbilled_days=unbilled_days)))
    if not items:
        raise InputError("no member has a proved bill for this period; a members file needs the column `address`")
    items.sort(key=lambda item: (item[0].meter, item[1].first_day))
    corrections = sum(bill.correction for bill in period.bills)
    statement = _statement(period.days, rows, corrections, _coupling_point(period, rows))
    return Draft(period.currency, tuple(items), statement, tuple(gaps))


def _coupling_point(period: ChainPeriod, rows: Sequence[BillRow]) -> BillRow:
    """Energy that missed its round is known only from the bills, so it cannot be netted and counts as the grid's."""
    tallied = [(Totals(each.import_wh, each.export_wh), each.prices) for each in period.tallies if not each.void]
    terms = [(1, net_at_grid(tallied))]
    # While bills are missing, what they hold beyond the totals is unknown.
    if all(bill.unbilled is None for bill in period.bills):
        terms += [(1, row.sums) for row in rows]
        terms += [
            (-wh, each) for totals, prices in tallied for wh, each in zip(totals, weights(prices, True), strict=True)
        ]
    return grid_bill(period.tariffs, period.days, weighted_sum(terms))


def _gaps(bill: BillRow) -> Iterator[str]:
    if bill.gaps:
        yield counted(
            "{meter} has {count} quarter-hour with no reading",
            "{meter} has {count} quarter-hours with no reading",
            bill.gaps,
            meter=bill.meter,
        )
    if bill.partial:
        yield counted(
            "{meter} has {count} quarter-hour with one direction only",
            "{meter} has {count} quarter-hours with one direction only",
            bill.partial,
            meter=bill.meter,
        )


def _read_outside(curves: Mapping[str, Curve], tenancies: Sequence[Tenancy], billing: Billing) -> list[str]:
    def read(meter: str, days: range) -> int:
        return curves[meter].over(billing.calendar.slots(days.start, days.stop)).present().count(1)

    return [
        meter
        for meter in curves
        if read(meter, billing.days) > sum(read(meter, each.days) for each in tenancies if each.meter == meter)
    ]


def _statement(days: range, bills: Sequence[BillRow], corrections: int, coupling_point: BillRow) -> Statement:
    balance = Balance.of(bills, coupling_point)
    return Statement(
        first_day=days.start,
        end_day=days.stop,
        members=balance.members + corrections,
        coupling_point=balance.coupling_point,
        computed_coupling_point=balance.coupling_point,
        vat_due=balance.vat_due,
        import_wh=sum(bill.sums.import_wh for bill in bills),
        export_wh=sum(bill.sums.export_wh for bill in bills),
        grid_import_wh=coupling_point.sums.import_wh,
        grid_export_wh=coupling_point.sums.export_wh,
    )
