"""What a run would invoice, from files of readings or from the chain's bills."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import lcm

from allmend_apps.calendar import Calendar
from allmend_apps.offline_tariffs.apportion import apportion
from allmend_apps.tariffs.pricing import Totals, weights
from allmend_apps.tariffs.state_pb2 import Tally
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.errors import InputError
from allmend_node.billing.community import Billing
from allmend_node.billing.coupling import grid_bill, net_at_grid, weighted_sum
from allmend_node.billing.holdings import Holding, Portion, rows_of
from allmend_node.billing.inputs import Inputs
from allmend_node.billing.lines import bill_lines
from allmend_node.billing.members import MemberBill
from allmend_node.billing.plan import Plan, overlap
from allmend_node.billing.rows import Balance, BillRow
from allmend_node.common.sentences import counted, sentence
from allmend_node.invoices.combining import Entry, advance_doubts, advances_of, combined
from allmend_node.invoices.documents import Addressee, Figures, Proof, Statement, Supply
from allmend_node.invoices.figures import Itemiser, correction_alone, figures_from_lines
from allmend_node.invoices.tenancies import EVERY_METER, Tenancy, holdings_in
from allmend_node.invoices.usage import daily_usage
from allmend_node.readings.curves import Curve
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
    # What pricing has noted, without the doubts.
    pricing_notes: tuple[str, ...] = ()

    @property
    def missing(self) -> list[str]:
        return [gap for gap in self.gaps if gap not in self.provisional]

    @property
    def digest(self) -> str:
        """Ties a run to the preview that the admin saw."""
        return hashlib.sha256(repr((self.currency, self.items, self.statement)).encode()).hexdigest()[:12]

    def only(self, names: Collection[str]) -> "Draft":
        """Of meters, or of members. Either way a member's documents stay whole."""
        meters = {meter for to, _ in self.items for meter in to.meters}
        people = set(names) - meters
        for name in sorted(people - {to.person.name for to, _ in self.items}):
            raise InputError(f"--only: there is no bill for a meter or member {quoted(name)}")
        return replace(
            self,
            items=tuple((to, own) for to, own in self.items if set(to.meters) & set(names) or to.person.name in people),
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
    billing = inputs.price(
        plan, [Holding(each.meter, each.days, each.share, each.person.name, each.is_owner) for each in current]
    )
    entries, one_way = [], []
    provisional: list[str] = []
    gaps: list[str] = []
    for tenancy, bill, lines in zip(current, billing.bills, bill_lines(billing)[: len(current)], strict=True):
        curve = inputs.curves.get(tenancy.meter)
        if curve and curve.is_one_way:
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
        days, texts = tenancy.days, tuple(line.text for line in lines if line.kind == "charge")
        supply = Supply(tenancy.meter, days.start, days.stop, str(tenancy.share), texts=texts)
        figures = figures_from_lines(bill, days, lines, billing.plan.shared_only)
        figures = replace(figures, is_exempt=all(plan.term_on(day).is_exempt for day in days))
        entries.append(Entry(tenancy, supply, figures, list(daily_usage(billing, tenancy, curve)) if curve else ()))
    for holding, row in billing.vacancies:
        # An empty flat's readings bear on the prices too. Its meter may have been fitted late, or taken out.
        if holding.share == 1:
            curve = inputs.curves[holding.meter]
            read = curve.within(billing.calendar.slots(holding.days.start, holding.days.stop))
            gaps += _gaps(replace(row, gaps=read.missing()[0], partial=0))
    items = combined(entries, tenancies, inputs.days)
    doubts = advance_doubts(tenancies, inputs.days)
    notes = _member_notes(items, tenancies, inputs.days)
    if one_way:
        notes.append(
            sentence(
                "only one direction was delivered for {meters}, so the other counts as not metered",
                meters=some(one_way),
            )
        )
    if vacant := list(dict.fromkeys(holding.meter for holding, _ in billing.vacancies)):
        notes.append(
            sentence(
                "part of {meters} has no member, so the margin bears it: to invoice it, add a row with the role owner",
                meters=some(vacant),
            )
        )
    if outside := [meter for meter in _read_outside(inputs.curves, current, billing) if meter not in vacant]:
        notes.append(
            sentence(
                "readings of {meters} on days without a member are in no bill and not in the statement",
                meters=some(outside),
            )
        )
    statement = _statement(billing.days, billing.bills, 0, billing.coupling_point, items)
    lacking = tuple(dict.fromkeys((*gaps, *provisional)))
    doubted = {doubt.text for doubt in billing.doubts}
    priced = tuple(note for note in (*plan.notes, *billing.notes) if note not in doubted)
    return Draft(
        plan.currency,
        tuple(items),
        statement,
        lacking,
        tuple(notes),
        tuple(provisional),
        (*billing.doubts, *doubts),
        priced,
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
    # The addresses for which the admin reports.
    from_files: Collection[str] = ()


def draft_from_chain(period: ChainPeriod, tenancies: Sequence[Tenancy]) -> Draft:
    by_address = defaultdict(list)
    for tenancy in tenancies:
        by_address[tenancy.address].append(tenancy)
    itemiser = Itemiser(period.tariffs, period.calendar)
    entries, rows, doubts = [], [], []
    gaps: list[str] = []
    for bill in period.bills:
        named, row = by_address[bill.address], bill.row
        meter = named[-1].meter if named else bill.address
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
            days = overlap(billed, active) or billed
        elif bill.correction:
            days = active or period.days
        else:
            continue
        owners = [each for each in by_address[""] if each.is_owner and each.meter in (meter, EVERY_METER)]
        by_day = _payers(named, owners if named else [], meter, days)
        payers = next(filter(None, by_day), [])
        if any(own and _shares(own) != _shares(payers) for own in by_day):
            gaps.append(
                sentence(
                    "{meter} has one bill but its members change within it, so it gets no invoice: "
                    "bill these days from files",
                    meter=meter,
                )
            )
            continue
        if sum(each.share for each in payers) < 1:
            gaps.append(sentence("{meter} has a bill but no member", meter=meter))
        if payers and not all(by_day):
            reason = sentence(
                "the bill of {meter} holds days on which {name} was not its member",
                meter=meter,
                name=payers[0].person.name,
            )
            doubts.append(Doubt("dates", meter, reason))
        escrow_end_day = max((each.end_day for each in bill.bills if each.from_escrow), default=0)
        heights = [each.height for each in bill.bills] or [each.height for each in bill.corrections]
        proof = Proof(period.genesis_hash, bill.address, tuple(heights), bill.address in period.from_files)
        for payer, (own, correction) in zip(payers, _portions(bill, days, payers), strict=False):
            figures = itemiser.figures(own, days, correction) if own else correction_alone(correction, days)
            figures = replace(figures, escrow_end_day=escrow_end_day, unbilled_days=unbilled_days)
            supply = Supply(meter, days.start, days.stop, str(payer.share), proof, escrow_end_day=escrow_end_day)
            entries.append(Entry(payer, supply, figures))
    items = combined(entries, tenancies, period.days)
    if not items:
        raise InputError("no member has a proved bill for this period; a members file needs the column `address`")
    corrections = sum(bill.correction for bill in period.bills)
    statement = _statement(period.days, rows, corrections, _coupling_point(period, rows), items)
    doubts += advance_doubts(tenancies, period.days)
    notes = tuple(_member_notes(items, tenancies, period.days))
    return Draft(period.currency, tuple(items), statement, tuple(gaps), notes, doubts=tuple(doubts))


def _payers(named: Sequence[Tenancy], owners: Sequence[Tenancy], meter: str, days: range) -> list[list[Tenancy]]:
    """For each day of a bill on the chain, who pays for it."""
    last = days[-1]
    if not any(last in each.days for each in named if not each.is_owner):
        # Whoever leaves during a day has a bill for a part of it, though the table gives that day to the next.
        named = [
            replace(each, days=range(each.days.start, days.stop)) if each.days.stop == last else each for each in named
        ]
    held = holdings_in([*(replace(each, meter=meter) for each in named), *owners], days)
    return [[each for each in held if day in each.days] for day in days]


def _shares(payers: Sequence[Tenancy]) -> set[tuple[object, Fraction]]:
    return {(each.party, each.share) for each in payers}


def _portions(bill: MemberBill, days: range, payers: Sequence[Tenancy]) -> list[tuple[BillRow | None, int]]:
    """Each payer's part of the bill and of its corrections, and last what nobody pays."""
    shares = [each.share for each in payers]
    shares += [left] if (left := Fraction(1) - sum(shares)) else []
    common, row = lcm(*(share.denominator for share in shares)), bill.row
    corrections = apportion(bill.correction, [int(share * common) for share in shares])
    if row is None:
        return [(None, correction) for correction in corrections]
    holdings = [Holding(bill.meter, days, share) for share in shares]
    rows = rows_of(holdings, [row], [[Portion(*each) for each in enumerate(shares)]])
    return list(zip(rows, corrections, strict=True))


def _member_notes(items: Sequence[tuple[Addressee, Figures]], tenancies: Sequence[Tenancy], days: range) -> list[str]:
    notes: list[str] = []
    people = list(dict.fromkeys(to.person for to, _ in items))
    untaxed = [
        to.person.name
        for to, figures in items
        if not to.terms.vat_status and (figures.wh("community_export") or figures.wh("grid_export"))
    ]
    if untaxed:
        notes.append(
            sentence(
                "{names}: feed-in is paid without VAT; with a `vat_status` it gets a credit note that states why",
                names=some(list(dict.fromkeys(untaxed))),
            )
        )
    if twice := [name for name, count in Counter(person.name for person in people).items() if count > 1]:
        notes.append(
            sentence(
                "{names}: rows with different details get separate invoices; for one member, make them the same",
                names=some(twice),
            )
        )
    if unsettled := [each.person.name for each in tenancies if advances_of(each, days) and each.person not in people]:
        notes.append(sentence("{names}: there is no invoice that settles the advance payments", names=some(unsettled)))
    return notes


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
    free = {meter: set(billing.days) for meter in curves}
    for each in tenancies:
        free.get(each.meter, set()).difference_update(each.days)
    return [
        meter
        for meter, curve in curves.items()
        if any(1 in curve.over(billing.calendar.slots(day, day + 1)).present() for day in free[meter])
    ]


def _statement(
    days: range,
    bills: Sequence[BillRow],
    corrections: int,
    coupling_point: BillRow,
    items: Sequence[tuple[Addressee, Figures]],
) -> Statement:
    payouts = [figures for _, figures in items if figures.is_payout]
    paid_vat = sum(figures.vat for figures in payouts)
    # A community that charges VAT reclaims what it pays, or owes, on its producers' energy. Any other bears it.
    is_registered = any(bill.charges.vat for bill in bills)
    owed_vat = paid_vat if is_registered else sum(figures.reverse_vat for figures in payouts)
    balance = Balance.of(bills, coupling_point)
    return Statement(
        first_day=days.start,
        end_day=days.stop,
        members=balance.members + corrections + paid_vat,
        coupling_point=balance.coupling_point,
        computed_coupling_point=balance.coupling_point,
        vat_due=balance.vat_due + owed_vat,
        import_wh=sum(bill.sums.import_wh for bill in bills),
        export_wh=sum(bill.sums.export_wh for bill in bills),
        grid_import_wh=coupling_point.sums.import_wh,
        grid_export_wh=coupling_point.sums.export_wh,
    )
