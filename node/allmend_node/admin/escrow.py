"""The admin's two steps of billing from escrow: asking the trustee, and submitting the answer."""

from collections.abc import Collection, Iterator, Sequence

from allmend_apps.calendar import DAY_SECONDS
from allmend_apps.tariffs.archive_pb2 import LossList
from allmend_apps.tariffs.messages_pb2 import MsgOpenEscrow
from allmend_apps.tariffs.state_pb2 import BillList, Duties, Escrowed
from allmend_chain.errors import InputError, Refused
from allmend_node.admin.office import Office, View
from allmend_node.admin.periods import period_bills
from allmend_node.admin.rounds import is_patient
from allmend_node.billing.rows import money
from allmend_node.common.times import format_day
from allmend_node.trustee.exchange import Opening, Sum

_ESCROW_OVERDUE_SECONDS = 2 * DAY_SECONDS


def sums_to_open(office: Office, period_end: int, addresses: Collection[str] = ()) -> tuple[list[Sum], list[str]]:
    """For those meters, or for all without a full bill. Also says why any of them is left out."""
    key = office.charter.trustee_key
    if not key:
        raise InputError("this community has no trustee, so there is no escrow: book a correction instead")
    unbilled = {bill.address: bill.unbilled for bill in period_bills(office, period_end) if bill.unbilled}
    sums, left_out = [], []
    for address in addresses or unbilled:
        if address not in unbilled:
            left_out.append(f"{office.label(address)} has no unbilled days in that period")
        elif unbilled[address].false_escrow:
            left_out.append(f"{office.label(address)} has left a false escrow")
        elif (found := office.gateway.query(f"/meters/{address}/escrow/{period_end}", Escrowed)).ciphertexts:
            sums.append(Sum.of(found, key))
        else:
            left_out.append(f"{office.label(address)} has no escrow from {format_day(found.statement.first_day)} on")
    return sums, left_out


def loss_warnings(office: Office) -> Iterator[str]:
    """The meters that will not prove a bill, as far as the chain shows it before the period is closed."""
    first_days: dict[str, int] = {}
    for loss in (office.gateway.find("/losses", LossList) or LossList()).losses:
        first_days.setdefault(loss.meter, loss.day)
    for address, day in first_days.items():
        yield (
            f"{office.label(address)} has lost its readings of {format_day(day)} and cannot prove that period's bill: "
            "once it is closed, bill the days before from escrow and correct the rest"
        )
    # Version 1 takes no such report, so there it shows only in escrows that stay out.
    if office.charter.trustee_key and not is_patient(office):
        for address, meter in office.meters().items():
            for due in office.gateway.query(f"/meters/{address}/duties", Duties).unescrowed[:1]:
                if meter.last_slot > due.end_slot + _ESCROW_OVERDUE_SECONDS:
                    yield (
                        f"{office.label(address)} reports, but has left no escrow for {format_day(due.day)}: "
                        "its node may have lost readings, and need `allmend node recover`"
                    )


def submit_openings(office: Office, openings: Sequence[Opening]) -> list[View]:
    """Each in its own transaction, so that one that is out of date holds up no other."""
    return [
        {"meter": office.label(opening.sum.meter), **opening.sum.days(), **_submit(office, opening)}
        for opening in openings
    ]


def _submit(office: Office, opening: Opening) -> View:
    wanted = opening.sum

    def outcome() -> View | None:
        for bill in office.gateway.query(f"/meters/{wanted.meter}/bills", BillList).bills:
            if bill.first_day == wanted.first_day:
                how = "billed" if bill.from_escrow else "billed by the meter itself"
                return {"result": how, "amount": str(money(bill.charges.amount))}
        return None

    if earlier := outcome():
        return earlier
    message = MsgOpenEscrow(
        meter=wanted.meter,
        period_end=wanted.period_end,
        end_day=wanted.end_day,
        plaintext=opening.plaintext,
        randomness=opening.randomness,
    )
    try:
        office.send(message)
    except Refused as refusal:
        return {"result": f"refused ({refusal})", "amount": None}
    # The chain takes a true decryption, and makes a bill of it unless the meter's escrow was false.
    return outcome() or {"result": "false escrow", "amount": None}
