"""An invoice or a credit note, with all that is personal kept apart from its figures."""

from dataclasses import dataclass
from typing import Any

from allmend_apps.calendar import day_date
from allmend_node.billing.members import Person


@dataclass(frozen=True)
class Proof:
    """Where the chain holds a bill, or a correction that has none beside it."""

    genesis_hash: str
    address: str
    heights: tuple[int, ...]


@dataclass(frozen=True)
class Addressee:
    person: Person
    meter: str
    member: int | None = None  # the number in the admin's table
    proof: Proof | None = None
    reason: str = ""  # of a credit note: free text, so it may name somebody

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Addressee":
        proof = data["proof"] and Proof(**data["proof"] | {"heights": tuple(data["proof"]["heights"])})
        return cls(**data | {"person": Person(**data["person"]), "proof": proof})


@dataclass(frozen=True)
class Line:
    key: str  # in texts.toml
    cents: int | None  # None where the next line holds the amount
    wh: int | None = None
    price: int | None = None  # millionths per kWh, with VAT
    is_mean: bool = False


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

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Figures":
        lines = tuple(Line(**line) for line in data["lines"])
        return cls(**data | {"lines": lines, "vat_rates": tuple(data["vat_rates"])})

    @property
    def is_metered(self) -> bool:
        """False for a credit note, and for an invoice that holds only a correction."""
        return self.grid_amount is not None

    @property
    def saving(self) -> int | None:
        """A correction is no part of it."""
        corrections = sum(line.cents or 0 for line in self.lines if line.key == "correction")
        return None if self.grid_amount is None else self.grid_amount - self.total + corrections

    @property
    def period(self) -> tuple[str, str]:
        return str(day_date(self.first_day)), str(day_date(self.end_day - 1))

    def wh(self, key: str) -> int:
        return sum(line.wh or 0 for line in self.lines if line.key == key)


@dataclass(frozen=True)
class Document:
    number: str  # empty in a preview
    date: int
    currency: str
    figures: Figures
    addressee: Addressee | None  # None once erased
    credits: str = ""  # the number of the invoice, if this is a credit note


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
