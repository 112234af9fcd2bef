"""The admin's two steps of billing from escrow: asking the trustee, and submitting the answer."""

from collections.abc import Collection, Sequence

from allmend_apps.tariffs.messages_pb2 import MsgOpenEscrow
from allmend_apps.tariffs.state_pb2 import BillList, Escrowed
from allmend_chain.errors import InputError, Refused
from allmend_node.admin.office import Office, View
from allmend_node.admin.periods import period_bills
from allmend_node.billing.rows import money
from allmend_node.common.times import format_day
from allmend_node.trustee.exchange import Opening, Sum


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
