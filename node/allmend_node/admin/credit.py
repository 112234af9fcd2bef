"""Pre-paid credit."""

from allmend_apps.prepaid.messages_pb2 import MsgPassOn, MsgTopUp
from allmend_apps.prepaid.state_pb2 import Standing
from allmend_apps.registry.state_pb2 import Meter
from allmend_node.admin.office import Office, View


def standing(office: Office, address: str) -> View:
    office.require_app("prepaid")
    found = office.gateway.query(f"/meters/{address}/prepaid", Standing)
    return {"meter": office.label(address), "balance": found.balance, "debt": found.debt}


def top_up(office: Office, meter: Meter, amount: int) -> None:
    office.require_app("prepaid")
    office.send(MsgTopUp(meter=meter.address, amount=amount))


def pass_on(office: Office, meter: Meter) -> None:
    office.require_app("prepaid")
    office.send(MsgPassOn(meter=meter.address))
