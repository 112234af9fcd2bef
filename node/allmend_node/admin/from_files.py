"""Members without a node, on the chain: the admin holds a key for each, and a new one whenever the payers change."""

import shutil
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from google.protobuf.message import Message

from allmend_apps.calendar import LAST_DAY, SLOT_SECONDS
from allmend_apps.registry.messages_pb2 import MsgEnrol, MsgRetire
from allmend_apps.registry.rules import is_active
from allmend_apps.registry.state_pb2 import Invitation, Meter
from allmend_apps.tariffs.patience import DEFAULT, LONGEST_MS
from allmend_apps.tariffs.state_pb2 import Duties, TallyList
from allmend_chain.errors import InputError, Refused
from allmend_chain.keys import Key
from allmend_chain.limits import MAX_MESSAGES
from allmend_node.admin import rounds
from allmend_node.admin.members import Newcomer
from allmend_node.admin.meters import reported_until
from allmend_node.admin.newcomers import chain_meters
from allmend_node.admin.office import Office
from allmend_node.billing.members import folded
from allmend_node.common.sentences import sentence
from allmend_node.common.times import format_day
from allmend_node.invoices.tenancies import EVERY_METER, Tenancy, holdings_in, tenancies_of
from allmend_node.meter_node.agent.key_file import create_key
from allmend_node.meter_node.config import KEY_FILE
from allmend_node.readings.notes import some


def enrol_from_files(office: Office, serials: Collection[str] | None = None, day: int | None = None) -> list[str]:
    """Those serials, or all, that have a member and are not on the chain. Returns notes.

    They start on `day`, or else on the first for which no price is final, since a later seal gets no share.
    """
    office.require_app("tariffs")
    rounds.require_patient(office)
    if office.charter.in_clear:
        raise InputError("this community publishes every reading in clear, which only a member's own node may do")
    notes: list[str] = []
    listed = []
    for payer, since in _starts(office, serials, day):
        if open_invitations(office, payer.meter):
            notes.append(sentence("{meter} is invited, so it is not reported from files", meter=payer.meter))
        else:
            listed.append((payer, since))
    if not listed:
        return notes
    if (patience := rounds.patience(office)).seal_ms == DEFAULT.seal_ms:
        patience.seal_ms = LONGEST_MS
        rounds.set_patience(office, patience)
        notes.append(sentence("a quarter-hour now waits up to 60 days, so that monthly files come in time"))
    for first in range(0, len(listed), MAX_MESSAGES):
        _enrol(office, listed[first : first + MAX_MESSAGES])
    names = some([payer.meter for payer, _ in listed])
    return [sentence("enrolled, to be reported from files: {meters}", meters=names), *notes]


def absent_meters(office: Office) -> list[str]:
    """The serials that `enrol_from_files` would take."""
    if "tariffs" not in office.charter.apps or office.charter.in_clear:
        return []
    return [payer.meter for payer, _ in _starts(office, None, None) if not open_invitations(office, payer.meter)]


def follow_moves(office: Office) -> list[str]:
    """End each meter from files whose payers have changed in the table, and enrol the next. Returns notes."""
    notes: list[str] = []
    while move := next(_moves(office), None):
        meter, due, day, payers = move
        label = office.label(meter.address)
        if payers:
            _enrol(office, [(payers[0], day)], meter)
        else:
            office.send(MsgRetire(meter=meter.address, slot=office.calendar.first_slot(day)))
        notes.append(sentence("{meter} ends before {day}, as its members do", meter=label, day=format_day(day)))
        if day > due:
            notes.append(
                sentence(
                    "{meter} changed on {day}, but later days are reported or closed: invoice that period from files",
                    meter=label,
                    day=format_day(due),
                )
            )
    return notes


def open_invitations(office: Office, serial: str | None = None) -> list[tuple[Newcomer, Invitation]]:
    """Those that are neither used nor withdrawn. They may have expired."""
    expected = [each for each in office.members.newcomers() if serial is None or folded(each.serial) == folded(serial)]
    found = [(each, office.gateway.find(f"/invitations/{each.key}", Invitation)) for each in expected]
    return [(each, invitation) for each, invitation in found if invitation and not invitation.meter]


def nodes_at(meters: Collection[Meter], slot: int) -> int:
    return sum(is_active(meter, slot) for meter in meters if not meter.from_files)


def file_warnings(office: Office, now: int) -> Iterator[str]:
    meters = office.meters()
    filed = [meter for meter in meters.values() if meter.from_files]
    if not filed:
        return
    if (nodes := nodes_at(meters.values(), now)) < office.charter.min_meters:
        yield sentence(
            "a total needs {least} nodes, and the community has {nodes}: until then, invoice from the files",
            least=office.charter.min_meters,
            nodes=nodes,
        )
    if absent := absent_meters(office):
        yield sentence("{meters}: in no total until enrolled, with a node or from files", meters=some(absent))
    duties = (office.gateway.query(f"/meters/{meter.address}/duties", Duties) for meter in filed)
    if any(each.asked or each.statements for each in duties):
        yield sentence("meters without a node owe ballots or bills: run `allmend admin report`")


def _starts(office: Office, serials: Collection[str] | None, day: int | None) -> Iterator[tuple[Tenancy, int]]:
    """Each meter that is not on the chain, with its first payer and day."""
    known = chain_meters(office.members, office.meters())
    earliest = _first_unpriced_day(office) if day is None else day
    rows = [row for member in office.members.all() for row in member.meters if not row.address]
    for serial in known if serials is None else dict.fromkeys(map(folded, serials)):
        if not all(meter.retired for meter in known[serial]):
            continue
        first = max([earliest, *(_day_from(office, meter.spans[-1].end_slot) for meter in known[serial])])
        # The owner of all meters is no sign that this one still exists, and rounds would wait for it.
        if serials is None and not any(folded(row.serial) == serial and row.days.stop > first for row in rows):
            continue
        yield from islice(((payers[0], since) for since, payers in _payers(office, serial, "", first) if payers), 1)


def _moves(office: Office) -> Iterator[tuple[Meter, int, int, list[Tenancy]]]:
    """Each meter with the day of its next change, the first day on which the chain can follow, and who pays then."""
    first_open_day = office.community().first_open_day
    for serial, own in chain_meters(office.members, office.meters()).items():
        for meter in (meter for meter in own if meter.from_files and not meter.retired):
            first = office.calendar.day_of(meter.spans[0].first_slot)
            changes = list(_payers(office, serial, meter.address, first))
            has_left = not any(payer.address == meter.address for payer in changes[0][1])
            if (due := first if has_left else changes[1][0] if changes[1:] else LAST_DAY) <= office.today():
                day = max(due, first_open_day, _day_from(office, reported_until(meter)))
                yield meter, due, day, next(_payers(office, serial, meter.address, day))[1]


def _payers(office: Office, serial: str, address: str, first_day: int) -> Iterator[tuple[int, list[Tenancy]]]:
    """From that day on, each day on which other people pay than the day before, and who they are."""
    rows = [
        each
        for each in tenancies_of(office.members.all())
        if each.meter == EVERY_METER or (folded(each.meter) == serial and each.address in ("", address))
    ]
    name = next((each.meter for each in rows if each.meter != EVERY_METER), serial)
    rows = [each if each.meter == EVERY_METER else replace(each, meter=name) for each in rows]
    edges = {day for each in rows for day in (each.days.start, each.days.stop) if first_day < day < LAST_DAY}
    before = None
    for day in sorted({first_day, *edges}):
        payers = sorted(holdings_in(rows, range(day, day + 1), [name]), key=lambda each: each.is_owner)
        if (shares := {(each.member, each.share) for each in payers}) != before:
            yield day, payers
        before = shares


def _enrol(office: Office, starts: Sequence[tuple[Tenancy, int]], former: Meter | None = None) -> None:
    office.admin_key()
    office.home.reported_folder.mkdir(mode=0o700, exist_ok=True)
    messages: list[Message] = []
    keys = [Key() for _ in starts]
    for key, (payer, day) in zip(keys, starts, strict=True):
        assert payer.member
        folder, slot = office.home.reported_folder / key.address, office.calendar.first_slot(day)
        folder.mkdir(mode=0o700)
        create_key(folder / KEY_FILE, key)
        office.members.add_newcomer(Newcomer(key.address, payer.member, payer.meter))
        messages.append(enrolment := MsgEnrol(meter=key.address, slot=slot, from_files=True))
        if former:
            if former.HasField("produces"):
                enrolment.produces = former.produces
            messages.append(MsgRetire(meter=former.address, slot=slot, successor=key.address))
    try:
        office.send(*messages)
    except Refused:
        for key in keys:
            office.members.drop_newcomer(key.address)
            shutil.rmtree(office.home.reported_folder / key.address)
        raise
    office.meters()


def _first_unpriced_day(office: Office) -> int:
    latest = office.gateway.query("/tallies/latest", TallyList).tallies
    return max([office.community().first_open_day, *(office.calendar.day_of(tally.slot) + 1 for tally in latest)])


def _day_from(office: Office, slot: int) -> int:
    """The first day that starts at that slot or later."""
    return office.calendar.day_of(slot - SLOT_SECONDS) + 1 if slot else 0
