"""bills.csv and tallies.csv, the same whether the numbers come from the chain or from files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

from allmend_apps.calendar import Calendar
from allmend_apps.tariffs.pricing import MILLION, Sums, Totals, divide
from allmend_apps.tariffs.state_pb2 import Bill, Tally
from allmend_apps.tariffs.tariff_pb2 import Charges, Prices
from allmend_node.readings.output import Cell, csv_text, write_whole

BILL_COLUMNS = (
    *("meter", "import_wh", "export_wh", "amount", "grid_amount", "community_import_wh", "community_export_wh"),
    *("fees", "vat", "gaps", "partial", "estimated"),
)
TALLY_COLUMNS = ("timestamp", "meters", "import_wh", "export_wh", "buy_price", "sell_price", "late")


@dataclass(frozen=True)
class TallyRow:
    """A slot that has totals. One with too few meters, or a void round, has no row."""

    slot: int
    meters: int
    totals: Totals
    prices: Prices
    # Meters in the totals that missed the first window. From files there are none.
    late: int = 0

    @property
    def shared_wh(self) -> int:
        """Under a key it may be less than could be shared."""
        allocated = divide(self.totals.import_wh * self.prices.import_share, MILLION)
        return allocated if self.prices.shared_only else min(self.totals)

    @classmethod
    def with_totals(cls, tallies: Iterable[Tally]) -> list["TallyRow"]:
        """The rows for a chain's tallies."""
        return [
            cls(tally.slot, tally.meters, Totals(tally.import_wh, tally.export_wh), tally.prices, tally.late)
            for tally in tallies
            if not tally.void
        ]


@dataclass(frozen=True)
class BillRow:
    meter: str
    sums: Sums
    charges: Charges
    # Counts of slots: with no reading, with one channel only, and with an estimate.
    gaps: int = 0
    partial: int = 0
    estimated: int = 0
    # What each scheme that needs clear readings added to `sums.amount`.
    extras: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def proved(cls, meter: str, bill: Bill) -> "BillRow":
        return cls(meter, Sums(*bill.sums), bill.charges, bill.gaps, bill.lines.partial, bill.lines.estimated)

    @property
    def grid_amount(self) -> int | None:
        """None where the tariff lacks the prices for a comparison."""
        return None if self.charges.uncompared_days else self.charges.grid_amount

    @property
    def community_import_wh(self) -> int:
        return divide(self.sums.community_import, MILLION)

    @property
    def community_export_wh(self) -> int:
        return divide(self.sums.community_export, MILLION)


@dataclass(frozen=True)
class Balance:
    """The admin's side, in cents."""

    members: int
    coupling_point: int
    # What the members paid as VAT, less that in the bill at the coupling point.
    vat_due: int

    @classmethod
    def of(cls, bills: Sequence[BillRow], coupling_point: BillRow) -> "Balance":
        vat_due = sum(bill.charges.vat for bill in bills) - coupling_point.charges.vat
        return cls(sum(bill.charges.amount for bill in bills), coupling_point.charges.amount, vat_due)

    @property
    def margin(self) -> int:
        return self.members - self.coupling_point

    @property
    def net_margin(self) -> int:
        return self.margin - self.vat_due


def money(cents: int) -> Decimal:
    return Decimal(cents).scaleb(-2)


def money_if_known(cents: int | None) -> Decimal | None:
    return None if cents is None else money(cents)


def total_grid_amount(bills: Iterable[BillRow]) -> int | None:
    amounts = [bill.grid_amount for bill in bills]
    return None if None in amounts else sum(filter(None, amounts))


def per_kwh(price: int) -> Decimal:
    return Decimal(price).scaleb(-6)


def bill_cells(bill: BillRow) -> list[Cell]:
    sums, charges = bill.sums, bill.charges
    return [
        *(bill.meter, sums.import_wh, sums.export_wh, money(charges.amount), money_if_known(bill.grid_amount)),
        *(bill.community_import_wh, bill.community_export_wh, money(charges.fees), money(charges.vat)),
        *(bill.gaps, bill.partial, bill.estimated),
    ]


def write_bills(path: Path, bills: Iterable[BillRow]) -> None:
    write_whole(path, csv_text([BILL_COLUMNS, *map(bill_cells, sorted(bills, key=lambda bill: bill.meter))]))


def write_tallies(path: Path, tallies: Iterable[TallyRow], calendar: Calendar) -> None:
    def cells(tally: TallyRow) -> list[Cell]:
        stamp = calendar.local(tally.slot).isoformat()
        prices = per_kwh(tally.prices.buy), per_kwh(tally.prices.sell)
        return [stamp, tally.meters, *tally.totals, *prices, tally.late]

    write_whole(path, csv_text([TALLY_COLUMNS, *map(cells, sorted(tallies, key=lambda tally: tally.slot))]))
