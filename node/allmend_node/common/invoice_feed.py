"""What passes when a member's node asks the admin's machine for its invoices. None of it touches the chain."""

import re
from dataclasses import dataclass, fields
from typing import Any, Self

from allmend_apps.calendar import LAST_DAY
from allmend_chain.keys import Key, address_of, signature_holds
from allmend_node.common.documents import Kind

# Below the address of the members' private links.
PATH = "/own/node/invoices"
LISTING = Kind("allmend-own-invoices", "a list of invoices")
MAX_INVOICES = 36
_SCHEME = "Allmend-Meter"
_CLOCKS_APART_SECONDS = 300


@dataclass(frozen=True)
class InvoiceSummary:
    """Dates are day numbers. Money is in cents, and positive where the member pays."""

    number: str
    first_day: int
    end_day: int
    due: int
    currency: str
    amount: int
    # After credit notes and the payments that the admin knows of.
    open: int
    reference: str
    # The last day of the admin's bank statements; 0 without any.
    known_until: int
    is_correction: bool
    is_cancelled: bool
    is_debited: bool

    @classmethod
    def read(cls, data: dict[str, Any]) -> Self:
        """Raises what `Kind.reading` takes for damage. The number becomes a file's name."""
        summary = cls(**{each.name: data[each.name] for each in fields(cls)})
        days = summary.first_day, summary.end_day, summary.due, summary.known_until
        if (
            any(type(getattr(summary, each.name)) is not each.type for each in fields(cls))
            or not re.fullmatch(r"[A-Z0-9-]{1,32}", summary.number)
            or not all(0 <= day <= LAST_DAY for day in days)
        ):
            raise ValueError
        return summary

    @property
    def state(self) -> str:
        if self.is_correction or self.is_cancelled:
            return "correction" if self.is_correction else "cancelled"
        if self.open <= 0:
            return "to_receive" if self.open else "settled"
        if self.is_debited:
            return "debited"
        return "overdue" if self.known_until > self.due else "due"


def authorization(key: Key, genesis_hash: str, now: float) -> str:
    return f"{_SCHEME} {key.public_key.hex()}.{int(now)}.{key.sign(_signed(genesis_hash, int(now))).hex()}"


def asking_meter(header: str, genesis_hash: str, now: float) -> str | None:
    """The address whose key has just signed that header."""
    match = re.fullmatch(_SCHEME + r" ([0-9a-f]{66})\.([0-9]{1,12})\.([0-9a-f]{128})", header)
    if not match or abs(now - int(match[2])) > _CLOCKS_APART_SECONDS:
        return None
    public_key, signature = bytes.fromhex(match[1]), bytes.fromhex(match[3])
    holds = signature_holds(public_key, _signed(genesis_hash, int(match[2])), signature)
    return address_of(public_key) if holds else None


def _signed(genesis_hash: str, time: int) -> bytes:
    # No transaction starts like this, so the signature serves for nothing else.
    return f"allmend/own-invoices/1\n{genesis_hash}\n{time}".encode()
