"""An invoice or a credit note, with all that is personal kept apart from its figures."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from allmend_apps.calendar import day_date
from allmend_node.billing.member_terms import NO_TERMS, MemberTerms
from allmend_node.billing.members import Person


@dataclass(frozen=True)
class Proof:
    """Where the chain holds a bill, or a correction that has none beside it."""

    genesis_hash: str
    address: str
    heights: tuple[int, ...]
    # The admin proved it, for a meter without a node.
    from_files: bool = False

    @classmethod
    def from_json(cls, data: dict[str, Any] | None) -> "Proof | None":
        return cls(**data | {"heights": tuple(data["heights"])}) if data else None


@dataclass(frozen=True)
class Supply:
    """A meter, or a share of one, on some days."""

    meter: str
    first_day: int
    end_day: int
    share: str = "1"  # a fraction
    proof: Proof | None = None
    # Those of its one-off charges, in order. They may name somebody.
    texts: tuple[str, ...] = ()
    escrow_end_day: int = 0

    @property
    def days(self) -> range:
        return range(self.first_day, self.end_day)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Supply":
        return cls(**data | {"proof": Proof.from_json(data["proof"]), "texts": tuple(data["texts"])})


class DayUse(NamedTuple):
    """In Wh."""

    day: int
    community_import: int
    grid_import: int
    community_export: int
    grid_export: int


class Subtotal(NamedTuple):
    rate: int  # in millionths
    base: int
    vat: int


@dataclass(frozen=True)
class Addressee:
    person: Person
    meter: str  # several are joined by commas
    member: int | None = None  # the number in the admin's table
    proof: Proof | None = None  # of the first meter
    reason: str = ""  # of a credit note: free text, so it may name somebody
    terms: MemberTerms = NO_TERMS
    supplies: tuple[Supply, ...] = ()
    usage: tuple[DayUse, ...] = ()

    def supplied(self, figures: "Figures") -> tuple[Supply, ...]:
        """The first format had one meter to a document."""
        days = figures.first_day, figures.end_day
        return self.supplies or (Supply(self.meter, *days, proof=self.proof, escrow_end_day=figures.escrow_end_day),)

    @property
    def meters(self) -> list[str]:
        return [supply.meter for supply in self.supplies] or [self.meter]

    @property
    def addresses(self) -> list[str]:
        return [proof.address for proof in [each.proof for each in self.supplies] or [self.proof] if proof]

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Addressee":
        parsed = {
            "person": Person(**data["person"]),
            "proof": Proof.from_json(data["proof"]),
            "terms": MemberTerms(**data.get("terms", {})),
            "supplies": tuple(map(Supply.from_json, data.get("supplies", ()))),
            "usage": tuple(map(DayUse._make, data.get("usage", ()))),
        }
        return cls(**data | parsed)


@dataclass(frozen=True)
class Line:
    key: str  # in texts.toml
    cents: int | None  # None where the next line holds the amount
    wh: int | None = None
    price: int | None = None  # millionths per kWh, with VAT
    is_mean: bool = False
    # The price band and the part of the grid's price, in the tariff file's words.
    band: str = ""
    part: str = ""
    vat_rate: int = 0
    supply: int = 0  # its place among the addressee's


@dataclass(frozen=True)
class Figures:
    """Money is in cents, with VAT. The member pays a positive total."""

    first_day: int
    end_day: int
    lines: tuple[Line, ...]
    total: int
    vat: int
    vat_base: int  # what the VAT is due on, without it
    vat_rates: tuple[int, ...]  # in millionths
    grid_amount: int | None = None
    gaps: int = 0
    partial: int = 0
    estimated: int = 0
    # The days before this one are billed from escrow.
    escrow_end_day: int = 0
    # Days of membership in the period that no bill covers.
    unbilled_days: int = 0
    # Wh by source and direction. The lines repeat them for each part of a price.
    energy: Mapping[str, int] = field(default_factory=dict)
    # Empty where a bill on the chain spans two rates: it holds one sum of VAT.
    subtotals: tuple[Subtotal, ...] = ()
    advances: int = 0
    # False without the prices that `grid_amount` needs.
    is_compared: bool = True
    shared_only: bool = False
    is_exempt: bool = False  # the community is not registered for VAT
    # A producer's credit note, and either of the two documents that a producer's bill was parted into.
    is_payout: bool = False
    is_part: bool = False
    # What the community owes the tax office in the producer's place.
    reverse_vat: int = 0

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Figures":
        lines = tuple(Line(**line) for line in data["lines"])
        subtotals = tuple(map(Subtotal._make, data.get("subtotals", ())))
        return cls(**data | {"lines": lines, "vat_rates": tuple(data["vat_rates"]), "subtotals": subtotals})

    @property
    def payable(self) -> int:
        return self.total - self.advances

    @property
    def is_metered(self) -> bool:
        """False for a credit note, and for an invoice that holds only a correction."""
        return self.grid_amount is not None

    @property
    def saving(self) -> int | None:
        """A correction is no part of it."""
        corrections = sum(line.cents or 0 for line in self.lines if line.key == "correction")
        return None if self.grid_amount is None or not self.is_compared else self.grid_amount - self.total + corrections

    @property
    def period(self) -> tuple[str, str]:
        return str(day_date(self.first_day)), str(day_date(self.end_day - 1))

    def wh(self, key: str) -> int:
        if self.energy:
            return self.energy.get(key, 0)
        return sum(line.wh or 0 for line in self.lines if line.key == key)


@dataclass(frozen=True)
class Document:
    number: str  # empty in a preview
    date: int
    currency: str
    figures: Figures
    addressee: Addressee | None  # None once erased
    credits: str = ""  # the number of the invoice, if this is a credit note
    due: int = 0  # the day by which either side pays
    reference: str = ""  # for the payment

    @property
    def kind(self) -> str:
        return "correction" if self.credits else "payout" if self.figures.is_payout else "invoice"


@dataclass(frozen=True)
class Statement:
    """The admin's side of a period, over all members. Money is in cents, with VAT."""

    first_day: int
    end_day: int
    members: int
    coupling_point: int
    computed_coupling_point: int  # differs where the admin gave the grid's real bill
    vat_due: int
    import_wh: int
    export_wh: int
    grid_import_wh: int
    grid_export_wh: int

    @property
    def margin(self) -> int:
        return self.members - self.coupling_point
