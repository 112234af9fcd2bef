"""A meter's life on the chain: enrolled, suspended, resumed, replaced and retired."""

import dataclasses
import time
from collections.abc import Sequence
from dataclasses import dataclass

from google.protobuf.message import Message

from allmend_apps.calendar import DAY_SECONDS, LAST_DAY, SLOT_SECONDS
from allmend_apps.prepaid.messages_pb2 import MsgPassOn
from allmend_apps.registry.messages_pb2 import MsgEnrol, MsgResume, MsgRetire, MsgSuspend
from allmend_apps.registry.rules import active_slots, is_active
from allmend_apps.registry.state_pb2 import Invitation, Meter
from allmend_chain.errors import InputError, Refused
from allmend_chain.state import NO_END
from allmend_node.admin.office import Office, View
from allmend_node.admin.rounds import require_patient
from allmend_node.billing.members import Member, MemberMeter, Person, folded
from allmend_node.billing.plan import overlap
from allmend_node.common.times import format_slot, next_slot
from allmend_node.meter_node.enrolment_request import Request

SILENT_SECONDS = 2 * 3600


@dataclass(frozen=True)
class Listed:
    """A meter as the table and the chain know it. Either may lack it, and a member may have no meter."""

    member: Member | None
    entry: MemberMeter | None
    meter: Meter | None

    def state(self, now: int, silent_seconds: int = SILENT_SECONDS) -> str:
        meter = self.meter
        if meter is None:
            return "not enrolled"
        if is_active(meter, now):
            if meter.from_files:
                return "from files"
            return "silent" if active_slots(meter, reported_until(meter), now - silent_seconds) else "active"
        if active_slots(meter, now, NO_END):
            return "starts later"
        return "retired" if meter.retired else "suspended"


def listing(office: Office) -> list[Listed]:
    meters = office.meters() if office.home.has_chain else {}
    known = [
        Listed(member, entry, meters.get(entry.address) if entry else None)
        for member in office.members.all()
        for entry in member.meters or (None,)
    ]
    named = {one.meter.address for one in known if one.meter}
    return known + [Listed(None, None, meter) for meter in meters.values() if meter.address not in named]


def describe(office: Office, listed: Listed, silent_seconds: int = SILENT_SECONDS) -> View:
    member, entry, meter = listed.member, listed.entry, listed.meter

    def local(slot: int | None) -> str | None:
        return format_slot(slot, office.calendar) if slot else None

    return {
        "member": member and member.number,
        "name": member and member.person.name,
        "serial": entry and entry.serial,
        "state": listed.state(int(time.time()), silent_seconds),
        "from": local(meter.spans[-1].first_slot if meter else None),
        "until": local(meter.spans[-1].end_slot if meter else None),
        "reported_until": local(reported_until(meter) if meter else None),
        "address": meter.address if meter else None,
    }


def view_of(office: Office, address: str) -> View:
    return describe(office, next(one for one in listing(office) if one.meter and one.meter.address == address))


def reported_until(meter: Meter) -> int:
    """The end of the last slot that the meter has reported on, or 0."""
    return meter.last_slot and meter.last_slot + SLOT_SECONDS


def enrol(
    office: Office,
    request: Request,
    serial: str,
    slot: int,
    owner: Member | Person | None = None,
    produces: bool | None = None,
) -> None:
    """Without an owner, the meter goes to the member who is in the table with that serial and no address.

    It can run again after a failure, and to give a name to a meter that only the chain knows.
    """
    _check_request(office, request)
    meters, named = office.meters(), office.members.by_address()
    if request.address in meters and request.address in named:
        raise InputError(f"this request is enrolled already, as {office.label(request.address)}")
    if request.address not in meters:
        _require_free(office, serial, slot)
    if produces is not None:
        require_patient(office)
    messages = [] if request.address in meters else [_enrolment(request, slot, produces)]
    earlier = [entry for member in office.members.all() for entry in member.meters_called(serial) if entry.address]
    first_day = office.calendar.day_of(slot) if any(each.address != request.address for each in earlier) else 0
    _name_and_send(office, owner, MemberMeter(serial.strip(), request.address, range(first_day, LAST_DAY)), messages)


def replace(office: Office, old: Meter, request: Request, serial: str | None, slot: int, key_lost: bool) -> None:
    """One transaction, so that no slot has both meters or neither. Credit follows unless the old one goes on."""
    _check_request(office, request)
    if old.address not in (named := office.members.by_address()):
        raise InputError(f"{old.address} has no member: give it one with `allmend admin enrol` and its request")
    if request.address in office.meters():
        raise InputError(
            f"this request is enrolled already, as {office.label(request.address)}: a new node needs a new key"
        )
    member, entry = named[old.address]
    _require_unreported(office, old, slot)
    _require_free(office, serial or entry.serial, slot, leaving=old.address)
    messages: list[Message] = [
        _enrolment(request, slot, old.produces if old.HasField("produces") else None),
        MsgRetire(meter=old.address, slot=slot, key_lost=key_lost, successor=request.address),
    ]
    if "prepaid" in office.charter.apps and (key_lost or slot <= next_slot()):
        messages.append(MsgPassOn(meter=old.address))
    day = min(max(office.calendar.day_of(slot), entry.days.start), entry.days.stop)
    successor = dataclasses.replace(
        entry, serial=(serial or entry.serial).strip(), address=request.address, days=range(day, entry.days.stop)
    )
    _name_and_send(office, member, successor, messages)
    _end_days(office, [old.address], slot)


def suspend(office: Office, meter: Meter, slot: int) -> None:
    _require_unreported(office, meter, slot)
    office.send(MsgSuspend(meter=meter.address, slot=slot))


def resume(office: Office, meter: Meter, slot: int) -> None:
    office.send(MsgResume(meter=meter.address, slot=slot))


def retire(office: Office, meter: Meter, slot: int, key_lost: bool = False) -> None:
    _require_unreported(office, meter, slot)
    office.send(MsgRetire(meter=meter.address, slot=slot, key_lost=key_lost))
    _end_days(office, [meter.address], slot)


def move_out(office: Office, member: Member, slot: int) -> list[str]:
    """Retire all of a member's meters, and return their addresses."""
    leaving = [meter for meter in office.meters().values() if meter.address in member.addresses and not meter.retired]
    if not leaving:
        raise InputError(f"{member.person.name} has no meter left to retire")
    for meter in leaving:
        _require_unreported(office, meter, slot)
    office.send(*(MsgRetire(meter=meter.address, slot=slot) for meter in leaving))
    addresses = [meter.address for meter in leaving]
    _end_days(office, addresses, slot)
    return addresses


def _end_days(office: Office, addresses: Sequence[str], slot: int) -> None:
    """So that bills from files go to the same member as the chain's. They give the day of a change to the next."""
    day = office.calendar.day_of(slot)

    def ended(entry: MemberMeter) -> MemberMeter:
        if entry.address not in addresses or entry.is_owner:
            return entry
        return dataclasses.replace(entry, days=overlap(entry.days, range(day)))

    for member in office.members.all():
        if set(addresses) & set(member.addresses):
            office.members.set_meters(member.number, map(ended, member.meters))


def _enrolment(request: Request, slot: int, produces: bool | None) -> MsgEnrol:
    message = MsgEnrol(meter=request.address, slot=slot)
    if produces is not None:
        message.produces = produces
    return message


def _check_request(office: Office, request: Request) -> None:
    if request.genesis_hash not in ("", office.genesis.hash):
        raise InputError("the request is from a node that has another community's genesis")


def _require_unreported(office: Office, meter: Meter, slot: int) -> None:
    if slot < reported_until(meter):
        until = format_slot(reported_until(meter), office.calendar)
        raise InputError(f"{office.label(meter.address)} has reported until {until}: name that time or a later one")


def _require_free(office: Office, serial: str, slot: int, leaving: str = "") -> None:
    """Two keys on one meter would have its energy billed twice."""
    office.meters()
    for newcomer in office.members.newcomers():
        invited = office.gateway.find(f"/invitations/{newcomer.key}", Invitation)
        if invited and folded(newcomer.serial) == folded(serial) and not invited.terms.predecessor:
            raise InputError(f"{serial} is invited: first run `allmend admin invitation withdraw`")
    for one in listing(office):
        if not (one.member and one.meter and one.entry in one.member.meters_called(serial)):
            continue
        if one.meter.address != leaving and (not one.meter.retired or active_slots(one.meter, slot, NO_END)):
            raise InputError(
                f"{office.label(one.meter.address)} is not retired at that time: move it out or replace it"
            )


def _name_and_send(
    office: Office, owner: Member | Person | None, entry: MemberMeter, messages: Sequence[Message]
) -> None:
    """The table comes first, so that a crash leaves no meter on the chain without a name."""
    table = office.members
    if messages:
        office.admin_key()
    waiting = [
        (member, meter)
        for member in table.all()
        for meter in member.meters
        if meter.address == entry.address or (not meter.address and meter in member.meters_called(entry.serial))
    ]
    today = int(time.time()) // DAY_SECONDS
    present = [(member, meter) for member, meter in waiting if today in meter.days and not meter.is_owner]
    holder = _holder(owner, entry, present or waiting)
    with table.transaction():
        member = holder if isinstance(holder, Member) else Member(table.add(holder), holder)
        others = [meter for meter in member.meters if (member, meter) not in waiting]
        # Rows that were imported ahead keep their dates and shares.
        own = [dataclasses.replace(meter, address=entry.address) for each, meter in waiting if each == member]
        table.set_meters(member.number, [*others, *(own or [entry])])
    try:
        if messages:
            office.send(*messages)
    except Refused:
        if isinstance(holder, Member):
            table.set_meters(member.number, member.meters)
        else:
            table.erase(member.number)
        raise


def _holder(
    owner: Member | Person | None, entry: MemberMeter, waiting: Sequence[tuple[Member, MemberMeter]]
) -> Member | Person:
    """`waiting` has the rows of the table that already stand for this meter."""
    members = [member for member, _ in waiting]
    if owner is None and len(members) != 1:
        raise InputError(f"say whose meter {entry.serial} is: give --name for a new member, or --member")
    if isinstance(owner, Person):
        namesake = next((member for member in members if member.is_called(owner.name)), None)
        if namesake and namesake.person != owner:
            raise InputError(f"{owner.name} is in the table with this meter already: leave the name and address out")
        return namesake or owner
    return owner or members[0]
