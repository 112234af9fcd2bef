"""What anyone can check about a bill, without the meter's secrets."""

from collections.abc import Sequence

from allmend_apps.calendar import Calendar
from allmend_apps.registry.rules import active_slots
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.accounts import LINE_COUNT
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.pricing import Sums, settle
from allmend_apps.tariffs.proofs import OpeningClaim
from allmend_apps.tariffs.state_pb2 import Bill
from allmend_apps.tariffs.tariff_pb2 import Charges, Tariff

# Each check's name, and whether it passed.
Checks = dict[str, bool]


def public_checks(bill: Bill, meter: Meter, tariffs: Sequence[Tariff], calendar: Calendar, chain_id: str) -> Checks:
    """A bill from escrow has no proof: its openings are in the admin's transaction, which an audit checks."""
    days = range(bill.first_day, bill.end_day)
    checks = {"amount": charges_for(meter, tariffs, calendar, days, sums_of(bill)) == bill.charges}
    if not bill.from_escrow:
        slots = calendar.slots(days.start, days.stop)
        origin = Origin(chain_id, slots.start, meter.address)
        claim = OpeningClaim(
            origin=origin,
            end_slot=slots.stop,
            commitments=tuple(bill.lines.commitments),
            values=tuple(bill.sums),
            proof=bill.proof,
        )
        checks["proof"] = claim.holds()
    return checks


def charges_for(meter: Meter, tariffs: Sequence[Tariff], calendar: Calendar, days: range, sums: Sums) -> Charges:
    return settle(tariffs, active_days(meter, calendar, days), sums)


def active_days(meter: Meter, calendar: Calendar, days: range) -> list[int]:
    return [day for day in days if active_slots(meter, calendar.first_slot(day), calendar.first_slot(day + 1))]


def sums_of(bill: Bill) -> Sums:
    """A bill with too few or too many lines is shown as far as it goes, and fails its checks."""
    return Sums(*[*bill.sums, *[0] * LINE_COUNT][:LINE_COUNT])
