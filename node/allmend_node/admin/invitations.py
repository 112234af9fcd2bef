"""Invitations for members' nodes. The line that a member gets holds a one-time key, of which no copy is kept."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

from google.protobuf.message import Message

from allmend_apps.calendar import DAY_SECONDS, LAST_DAY, SLOT_SECONDS
from allmend_apps.registry.messages_pb2 import MsgInvite, MsgWithdrawInvitation
from allmend_chain.errors import InputError, Refused
from allmend_chain.keys import Key
from allmend_node.admin.from_files import enrol_from_files, follow_moves, open_invitations
from allmend_node.admin.governance import gateways_for_newcomers, reach_notes
from allmend_node.admin.members import Newcomer
from allmend_node.admin.meters import reported_until, retire
from allmend_node.admin.newcomers import Row, chain_meters
from allmend_node.admin.office import Office
from allmend_node.admin.rounds import require_patient
from allmend_node.billing.members import folded
from allmend_node.billing.plan import overlap
from allmend_node.common.invitation import Invitation
from allmend_node.common.times import format_slot, next_slot
from allmend_node.invoices.tenancies import EVERY_METER

DAYS = 14


@dataclass(frozen=True)
class Invited:
    name: str
    serial: str
    line: str
    expires_at: int
    notes: tuple[str, ...]


class Unused(NamedTuple):
    name: str
    serial: str
    expires_at: int
    expired: bool


def invite(office: Office, who: str, days: int = DAYS, slot: int = 0, produces: bool | None = None) -> Invited:
    """It makes earlier ones for that meter void. Without a `slot`, the node starts no sooner than it joins."""
    require_patient(office)
    find_row(office, who)
    notes = follow_moves(office)
    if office.home.began_without_chain and not office.charter.in_clear:
        # Once the nodes have a total of their own, it is too late for the others to be in it.
        notes += enrol_from_files(office)
    member, row = find_row(office, who)
    own, now = chain_meters(office.members, office.meters())[folded(row.serial)], int(time.time())
    present = next((meter for meter in own if not meter.retired), None)
    if present and not present.from_files:
        raise InputError(f"{office.label(present.address)} has a node: move it out, or give --key-lost")
    if present and present.address not in member.addresses:
        raise InputError(f"{office.label(present.address)} has this meter now: invite the next once they have moved in")
    ends = [reported_until(meter) if meter is present else meter.spans[-1].end_slot for meter in own]
    free_from = max([office.calendar.first_slot(row.days.start) if row.days.start else 0, *ends])
    if 0 < slot < free_from:
        raise InputError(f"the node cannot start before {format_slot(free_from, office.calendar)}")
    key = Key()
    message = MsgInvite(
        invitation=key.address,
        # The chain's clock may be a little behind.
        expires_at=(now + days * DAY_SECONDS) // SLOT_SECONDS * SLOT_SECONDS - SLOT_SECONDS,
        slot=slot or (free_from if free_from > now else 0),
        predecessor=present.address if present else "",
    )
    if produces is not None:
        message.produces = produces
    elif present and present.HasField("produces"):
        message.produces = present.produces
    office.admin_key()
    earlier = [each.key for each, _ in open_invitations(office, row.serial)]
    office.members.add_newcomer(Newcomer(key.address, member.number, row.serial))
    try:
        _send(office, earlier, message)
    except Refused:
        office.members.drop_newcomer(key.address)
        raise
    made = Invitation(
        office.genesis.hash, gateways_for_newcomers(office), key, invoices_url=office.home.community().links_url
    )
    return Invited(member.person.name, row.serial, made.line(), message.expires_at, (*notes, *reach_notes(made)))


def void_node(office: Office, who: str) -> None:
    """For a node whose key is lost or in the wrong hands. Unlike after a move, its members keep the meter."""
    meter, slot = office.find_meter(find_row(office, who)[1].serial), next_slot()
    if meter.from_files or meter.retired:
        raise InputError(f"{office.label(meter.address)} has no node whose key could be lost")
    slot = max(slot, meter.spans[0].first_slot)
    onward, before = range(office.calendar.day_of(slot), LAST_DAY), office.members.all()
    retire(office, meter, slot, key_lost=True)
    for member in before:
        held = [row for row in member.meters if row.address == meter.address and not row.is_owner]
        if rest := [replace(row, address="", days=days) for row in held if (days := overlap(row.days, onward))]:
            ended = office.members.find(str(member.number)).meters
            office.members.set_meters(member.number, [*ended, *rest])


def withdraw(office: Office, who: str) -> None:
    office.meters()
    serial = find_row(office, who)[1].serial
    if not (keys := [each.key for each, _ in open_invitations(office, serial)]):
        raise InputError(f"{serial} has no open invitation")
    _send(office, keys)


def list_invitations(office: Office) -> list[Unused]:
    office.meters()
    return [
        Unused(member.person.name, each.serial, invitation.terms.expires_at, invitation.terms.expires_at <= time.time())
        for each, invitation in open_invitations(office)
        if (member := office.members.get(each.member))
    ]


def invitable(office: Office) -> list[Row]:
    """Each meter that has a member and no node."""
    meters = office.meters()
    known, today = chain_meters(office.members, meters), office.today()
    rows = [
        (member, row)
        for member in office.members.all()
        for row in member.meters
        if row.serial != EVERY_METER and row.days.stop > today
    ]
    first = {folded(row.serial): (member, row) for member, row in sorted(rows, key=_precedence, reverse=True)}
    free = {serial for serial, own in known.items() if all(meter.retired or meter.from_files for meter in own)}
    return [pair for pair in rows if (serial := folded(pair[1].serial)) in free and first[serial] == pair]


def _precedence(pair: Row) -> tuple[bool, int]:
    return pair[1].is_owner, pair[1].days.start


def find_row(office: Office, who: str) -> Row:
    """By serial, or by its member's number or name. Of several people, whoever has it now or will have it next."""
    rows = [
        (member, row)
        for member in office.members.all()
        for row in (member.meters if member.is_called(who) else member.meters_called(who))
        if row.serial != EVERY_METER and row.days.stop > office.today()
    ]
    if not rows:
        raise InputError(f"no member has a meter called {who!r} from today on: add or import it first")
    if len(serials := {folded(row.serial): row.serial for _, row in rows}) > 1:
        raise InputError(f"{who!r} fits several meters: use {' or '.join(serials.values())}")
    return min(rows, key=_precedence)


def _send(office: Office, withdrawn: list[str], *messages: Message) -> None:
    office.send(*(MsgWithdrawInvitation(invitation=key) for key in withdrawn), *messages)
    for key in withdrawn:
        office.members.drop_newcomer(key)
