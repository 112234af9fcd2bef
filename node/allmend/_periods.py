"""A period's results, the same whether they come from files, a devnet or an audit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal

from allmend_apps.calendar import Calendar, day_date
from allmend_apps.tariffs import state_pb2 as chain
from allmend_chain.errors import InputError
from allmend_node.billing.rows import BillRow, TallyRow, money, money_if_known, per_kwh


@dataclass(frozen=True, kw_only=True)
class Bill:
    """A row of bills.csv, with its days. The member pays a positive amount."""

    meter: str
    first_day: date
    last_day: date
    import_wh: int
    export_wh: int
    amount: Decimal
    # None where only shared energy is billed, and the tariff lacks the prices for a comparison.
    grid_amount: Decimal | None
    community_import_wh: int
    community_export_wh: int
    fees: Decimal
    vat: Decimal
    # Counts of quarter-hours: with no reading, with one channel only, and with an estimate.
    gaps: int
    partial: int
    estimated: int


@dataclass(frozen=True, kw_only=True)
class Tally:
    """A row of tallies.csv: the totals of one quarter-hour, and its prices per kWh."""

    start: datetime
    meters: int
    import_wh: int
    export_wh: int
    buy_price: Decimal
    sell_price: Decimal
    # Meters in the totals that missed the first window. Tallies that differ in nothing else are equal.
    late: int = field(default=0, compare=False)
    # Only from `Devnet.tallies`: the quarter-hour waits for more meters, and nothing is billed from these figures.
    provisional: bool = False


@dataclass(frozen=True, kw_only=True)
class Allocated:
    """A row of allocation.csv: a meter's shared energy by the grid operator, which is billed, and by Allmend."""

    meter: str
    direction: str
    total_wh: int
    operator_wh: int
    own_wh: int
    # The starts of the quarter-hours in which the two differ.
    differing: tuple[datetime, ...] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Period:
    first_day: date
    last_day: date
    currency: str
    # In the order of the meters' names. One whose bill was partly opened from escrow has several.
    bills: tuple[Bill, ...]
    # A quarter-hour without totals has none.
    tallies: tuple[Tally, ...] = field(repr=False)
    # The meters that still owe a bill.
    unbilled: tuple[str, ...] = ()
    # By meter, what the admin has booked on top of the bills.
    corrections: Mapping[str, Decimal] = field(default_factory=dict)
    # Only from `bill`: what the grid charges the community, and what the members' bills leave beyond that.
    coupling_point: Decimal | None = None
    margin: Decimal | None = None
    notes: tuple[str, ...] = ()
    # Only from `bill`, where it billed the grid operator's allocation.
    allocation: tuple[Allocated, ...] = ()

    def bill_of(self, meter: str) -> Bill:
        """The one bill that covers all that the meter owes for the period, corrections aside."""
        found = [bill for bill in self.bills if bill.meter == meter]
        if meter in self.unbilled:
            raise InputError(f"{meter} has not proved its bill up to {self.last_day} yet")
        if len(found) != 1:
            raise InputError(f"{meter} has {len(found)} bills from {self.first_day} to {self.last_day}")
        return found[0]


def bills_of(rows: Iterable[tuple[BillRow, range]]) -> tuple[Bill, ...]:
    """From each row with its days."""
    return tuple(
        Bill(
            meter=row.meter,
            first_day=day_date(days[0]),
            last_day=day_date(days[-1]),
            import_wh=row.sums.import_wh,
            export_wh=row.sums.export_wh,
            amount=money(row.charges.amount),
            grid_amount=money_if_known(row.grid_amount),
            community_import_wh=row.community_import_wh,
            community_export_wh=row.community_export_wh,
            fees=money(row.charges.fees),
            vat=money(row.charges.vat),
            gaps=row.gaps,
            partial=row.partial,
            estimated=row.estimated,
        )
        for row, days in sorted(rows, key=lambda each: (each[0].meter, each[1].start))
    )


def tallies_of(rows: Iterable[TallyRow], calendar: Calendar) -> tuple[Tally, ...]:
    return tuple(
        Tally(
            start=calendar.local(row.slot),
            meters=row.meters,
            import_wh=row.totals.import_wh,
            export_wh=row.totals.export_wh,
            buy_price=per_kwh(row.prices.buy),
            sell_price=per_kwh(row.prices.sell),
            late=row.late,
        )
        for row in rows
    )


def proved_period(
    report: chain.PeriodReport,
    tallies: Iterable[chain.Tally],
    calendar: Calendar,
    currency: str,
    addresses: Mapping[str, str],
) -> Period:
    """`addresses` has each meter's pseudonym. A pseudonym that it lacks stands for itself."""
    names = {address: meter for meter, address in addresses.items()}

    def name(address: str) -> str:
        return names.get(address, address)

    rounds = list(tallies)
    outcomes = {
        "are void, and cost the grid's prices": sum(bool(tally.void) for tally in rounds),
        "lost a meter, which pays the grid's prices there": sum(bool(tally.dropouts) for tally in rounds),
    }
    corrections: dict[str, Decimal] = {}
    for correction in report.corrections:
        meter = name(correction.meter)
        corrections[meter] = corrections.get(meter, 0) + money(correction.amount)
    return Period(
        first_day=day_date(report.period.first_day),
        last_day=day_date(report.period.period_end - 1),
        currency=currency,
        bills=bills_of(
            (BillRow.proved(name(bill.meter), bill), range(bill.first_day, bill.end_day)) for bill in report.bills
        ),
        tallies=tallies_of(TallyRow.with_totals(rounds), calendar),
        unbilled=tuple(sorted(name(statement.meter) for statement in report.unbilled)),
        corrections=corrections,
        notes=tuple(f"{count} rounds {outcome}" for outcome, count in outcomes.items() if count),
    )
