"""Actions on meters."""

from argparse import BooleanOptionalAction
from pathlib import Path
from typing import TYPE_CHECKING

from allmend_node.commands._actions import Actions, AddArgument, Flags
from allmend_node.commands._admin.members import WHO, add_person_flags, person_texts
from allmend_node.common.console import print_notes

if TYPE_CHECKING:
    from allmend_node.admin.office import Office

METER = "its serial or address, or its member's number or name"
_LOST = "close its account at once, so that nobody can use the key; its bill must then come from escrow"


def configure(actions: Actions) -> None:
    add = _dated(actions.add_task("enrol", _enrol))
    add("request", type=Path, metavar="REQUEST", help="enrolment-request.json, from `allmend node init`")
    add("--serial", required=True, help="the meter's serial number or metering point")
    add("--member", metavar="WHO", help=f"a member who is in the table: {WHO}")
    add_produces_flag(add)
    add_person_flags(add)
    for name, task in (("suspend", _suspend), ("resume", _resume), ("retire", _retire), ("replace", _replace)):
        add = _dated(actions.add_task(name, task))
        add("meter", metavar="METER", help=METER)
        if task in (_retire, _replace):
            add("--key-lost", action="store_true", help=_LOST)
    add("request", type=Path, metavar="REQUEST", help="the new node's enrolment request")
    add("--serial", help="the new meter's serial (default: the old one's)")
    _dated(actions.add_task("move-out", _move_out))("member", metavar="WHO", help=WHO)


def add_produces_flag(add: AddArgument, required: bool = False) -> None:
    add("--produces", action=BooleanOptionalAction, required=required, help="whether it can export; this is public")


def _dated(add: AddArgument) -> AddArgument:
    add("--at", metavar="TIME", help="local, as 2025-01-31 or 2025-01-31T14:15 (default: the next quarter-hour)")
    return add


def _slot(flags: Flags, office: "Office") -> int:
    from allmend_node.common.times import parse_slot

    return parse_slot(flags.at, office.calendar)


def _enrol(flags: Flags, office: "Office") -> object:
    """Enrol a meter from its request; this is also how someone moves in.

    Give --name and the postal address for a new member, --member for a known one, or neither for an imported serial.
    """
    from allmend_chain.errors import InputError
    from allmend_node.admin import meters
    from allmend_node.billing.members import person_from
    from allmend_node.meter_node.enrolment_request import read_request

    texts, request = person_texts(flags), read_request(flags.request)
    if texts and flags.member:
        raise InputError("--member takes no name or address: change those with `allmend admin edit`")
    owner = office.members.find(flags.member) if flags.member else person_from(texts) if texts else None
    meters.enrol(office, request, flags.serial, _slot(flags, office), owner, flags.produces)
    return meters.view_of(office, request.address)


def _suspend(flags: Flags, office: "Office") -> object:
    """Take a meter out of the rounds for a while. It is not billed for that time."""
    from allmend_node.admin import meters

    meter = office.find_meter(flags.meter)
    meters.suspend(office, meter, _slot(flags, office))
    return meters.view_of(office, meter.address)


def _resume(flags: Flags, office: "Office") -> object:
    """Bring a suspended meter back."""
    from allmend_node.admin import meters

    meter = office.find_meter(flags.meter)
    meters.resume(office, meter, _slot(flags, office))
    return meters.view_of(office, meter.address)


def _retire(flags: Flags, office: "Office") -> object:
    """End a meter's part for good. Its node can still prove its last bill."""
    from allmend_node.admin import meters

    meter = office.find_meter(flags.meter)
    meters.retire(office, meter, _slot(flags, office), flags.key_lost)
    return meters.view_of(office, meter.address)


def _replace(flags: Flags, office: "Office") -> object:
    """Give a member a new meter, node or key in place of the old one."""
    from allmend_node.admin import meters
    from allmend_node.meter_node.enrolment_request import read_request

    request, old = read_request(flags.request), office.find_meter(flags.meter)
    meters.replace(office, old, request, flags.serial, _slot(flags, office), flags.key_lost)
    if "prepaid" in office.charter.apps and not flags.key_lost:
        print_notes([f"once the old meter has sent its last reading, run `allmend admin pass-on {old.address}`"])
    return [meters.view_of(office, address) for address in (old.address, request.address)]


def _move_out(flags: Flags, office: "Office") -> object:
    """Retire all of a member's meters. Their name stays until `forget`."""
    from allmend_node.admin import meters

    retired = meters.move_out(office, office.members.find(flags.member), _slot(flags, office))
    return [meters.view_of(office, address) for address in retired]
