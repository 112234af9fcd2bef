"""Decides which of the operator's readings go on the chain for members without a node. A seal is for good."""

import hashlib
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.offline_tariffs.rebate import LOOK_BACK_DAYS
from allmend_apps.reading import Reading
from allmend_apps.registry.rules import is_active
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.state_pb2 import TallyList
from allmend_chain.errors import InputError
from allmend_chain.limits import MAX_PAGE
from allmend_node.admin import rounds
from allmend_node.admin.from_files import enrol_from_files, follow_moves, nodes_at
from allmend_node.admin.kept_readings import kept_readings
from allmend_node.admin.newcomers import chain_meters
from allmend_node.admin.office import Office, View
from allmend_node.admin.stand_ins import StandIn, locked, stand_ins
from allmend_node.billing.members import folded
from allmend_node.common.sentences import sentence
from allmend_node.common.times import format_day
from allmend_node.readings.curves import Curve, known_mask, slots_of
from allmend_node.readings.notes import quoted, some
from allmend_node.readings.plausibility import Doubt, find_doubts
from allmend_node.readings.reader import Readings


@dataclass(frozen=True)
class Leave:
    """What the admin lets go on the chain that would otherwise wait for better files."""

    gaps: bool = False
    estimates: bool = False
    doubts: Collection[str] = ()


@dataclass
class Batch:
    """What the files give for one meter."""

    serial: str
    stand_in: StandIn
    ready: list[Reading] = field(default_factory=list)
    # The slots with a value that the stand-in lacks, whether or not they are ready.
    unsealed: list[int] = field(default_factory=list)
    missing: int = 0
    provisional: int = 0
    # Against what is sealed already: quarter-hours, and Wh of import and of export.
    changed: tuple[int, int, int] = (0, 0, 0)

    def view(self) -> View:
        return {
            "meter": self.serial,
            "new": sum(not reading.is_gap for reading in self.ready),
            "import_wh": sum(reading.import_wh or 0 for reading in self.ready),
            "export_wh": sum(reading.export_wh or 0 for reading in self.ready),
            "missing": self.missing,
            "provisional": self.provisional,
        }


@dataclass(frozen=True)
class Report:
    meters: list[View]
    notes: list[str]
    # Those without leave. While there is one, nothing new is sent.
    doubts: list[Doubt]
    # Ties a report to the rehearsal that the admin saw.
    digest: str


def take_readings(office: Office, leave: Leave, rehearse: bool = False) -> Report:
    """Hand the kept readings that are new in the open period to the stand-ins, for `attend` to seal.

    A rehearsal hands over nothing, but it too brings the chain's meters in line with the table.
    """
    office.require_app("tariffs")
    with locked(office):
        notes = follow_moves(office)
        readings = kept_readings(office, range(office.community().first_open_day, office.today() + 1), LOOK_BACK_DAYS)
        if not (slots := _open_slots(office, readings)):
            return Report([], notes, [], "")
        notes += _enrol_those_read(office, readings, slots)
        with stand_ins(office) as agents:
            batches, remarks = _batches(office, readings, slots, agents, leave)
            doubts = [doubt for doubt in _doubts(office, readings, batches) if doubt.name not in leave.doubts]
            if not (rehearse or doubts):
                _declare(office, batches)
                for batch in batches:
                    batch.stand_in.store.add_readings(batch.ready)
    digest = hashlib.sha256(repr([(batch.view(), batch.ready) for batch in batches]).encode()).hexdigest()
    return Report([batch.view() for batch in batches], notes + remarks, doubts, digest)


def _open_slots(office: Office, readings: Readings) -> range:
    """From the start of the open period to the end of the last day in the files, as far as that has passed."""
    read, calendar = slots_of(readings.curves), office.calendar
    if not read:
        return range(0)
    end = min(calendar.first_slot(calendar.day_of(read[-1]) + 1), int(time.time()) // SLOT_SECONDS * SLOT_SECONDS)
    return range(calendar.first_slot(office.community().first_open_day), end, SLOT_SECONDS)


def _enrol_those_read(office: Office, readings: Readings, slots: range) -> list[str]:
    known = chain_meters(office.members, office.meters())
    read = {name: curve.over(slots) for name, curve in readings.curves.items() if 1 in curve.over(slots).present()}
    if unknown := [quoted(name) for name in read if folded(name) not in known]:
        raise InputError(f"no member has the meter {some(unknown)}: give it to one, or leave it out")

    def goes_on(name: str) -> bool:
        last = slots[read[name].present().rindex(1)]
        return all(meter.retired and meter.spans[-1].end_slot <= last for meter in known[folded(name)])

    absent = list(filter(goes_on, read))
    return enrol_from_files(office, absent) if absent else []


def _batches(
    office: Office, readings: Readings, slots: range, agents: Sequence[StandIn], leave: Leave
) -> tuple[list[Batch], list[str]]:
    meters, least = office.meters(), office.charter.min_meters
    known, by_address = chain_meters(office.members, meters), {each.meter.address: each for each in agents}
    nodes = [meter for meter in meters.values() if not meter.from_files]
    thin = {slot for slot in slots if nodes_at(nodes, slot) < least}
    names, final = {folded(name): name for name in readings.curves}, _final_slots(office, slots)
    serials = {folded(row.serial): row.serial for member in office.members.all() for row in member.meters}
    batches, notes = [], list[str]()
    for serial, own in known.items():
        name = names.get(serial, serials[serial])
        curve, provisional = readings.curves.get(name, Curve.of([])), set(readings.provisional.get(name, ()))
        for stand_in in (by_address[meter.address] for meter in own if meter.address in by_address):
            if due := [slot for slot in slots if slot not in thin and is_active(stand_in.meter, slot)]:
                batch = Batch(name, stand_in)
                notes += _fill(batch, curve, due, provisional, leave, office.charter.reading_bits)
                notes += _remarks(batch, final, leave)
                batches.append(batch)
        if outside := [slot for slot in slots if not (curve.at(slot).is_gap or _is_covered(own, slot))]:
            notes.append(
                sentence(
                    "{meter} is not on the chain on {days}, so no proved bill has those readings",
                    meter=name,
                    days=_days(office, outside),
                )
            )
    if thin:
        notes.append(
            sentence(
                "there are fewer than {least} nodes on {days}, and so no totals: invoice that period from the files",
                least=least,
                days=_days(office, thin),
            )
        )
    return batches, notes


def _fill(
    batch: Batch, curve: Curve, slots: Sequence[int], provisional: Collection[int], leave: Leave, bits: int
) -> Iterator[str]:
    stored = batch.stand_in.store.readings()
    held, skipped = (
        {each.slot: each for each in stored if not each.is_gap},
        {each.slot for each in stored if each.is_gap},
    )
    # A direction that no file has is not metered, unless this meter is known to have it.
    no_import = 1 not in known_mask(curve.imports) and not any(each.import_wh for each in held.values())
    no_export = 1 not in known_mask(curve.exports) and not batch.stand_in.meter.produces
    if no_import != no_export:
        yield sentence(
            "only one direction was delivered for {meters}, so the other counts as not metered", meters=batch.serial
        )
    for slot in slots:
        reading = curve.at(slot)
        if not reading.is_gap:
            imported, exported = 0 if no_import else reading.import_wh, 0 if no_export else reading.export_wh
            reading = replace(reading, import_wh=imported, export_wh=exported)
        if max(reading.import_wh or 0, reading.export_wh or 0) >> bits:
            raise InputError(f"{batch.serial} has a quarter-hour above the {2**bits - 1} Wh that the chain takes")
        if reading.is_gap and slot in skipped:
            continue
        if sealed := held.get(slot):
            pairs = (reading.import_wh, sealed.import_wh), (reading.export_wh, sealed.export_wh)
            more = [0 if new is None else new - (old or 0) for new, old in pairs]
            if any(more) and slot not in provisional:
                batch.changed = batch.changed[0] + 1, batch.changed[1] + more[0], batch.changed[2] + more[1]
            continue
        if not reading.is_gap:
            batch.unsealed.append(slot)
        if is_missing := reading.is_gap or reading.is_partial:
            batch.missing += 1
        elif slot in provisional:
            batch.provisional += 1
        if leave.gaps or not (is_missing or (slot in provisional and not leave.estimates)):
            batch.ready.append(replace(reading, estimated=reading.estimated or slot in provisional))


def _remarks(batch: Batch, final: Collection[int], leave: Leave) -> Iterator[str]:
    if waiting := 0 if leave.gaps else batch.missing + (0 if leave.estimates else batch.provisional):
        yield sentence(
            "{meter}: {count} quarter-hours are missing or provisional, and everyone's prices wait for them",
            meter=batch.serial,
            count=waiting,
        )
    if late := sum(reading.slot in final for reading in batch.ready if not reading.is_gap):
        yield sentence(
            "{meter}: {count} quarter-hours come after their prices are final, and get no share of local energy",
            meter=batch.serial,
            count=late,
        )
    count, imported, exported = batch.changed
    if count:
        yield sentence(
            "{meter}: {count} sealed quarter-hours now differ, by {imported} Wh of import and {exported} Wh of export: "
            "book a correction",
            meter=batch.serial,
            count=count,
            imported=f"{imported:+}",
            exported=f"{exported:+}",
        )


def _doubts(office: Office, readings: Readings, batches: Sequence[Batch]) -> list[Doubt]:
    """About all that is not sealed yet, so that they do not depend on the leave for gaps."""
    new = [slot for batch in batches for slot in batch.unsealed]
    if not new:
        return []
    slots, ours = (
        range(min(new), max(new) + SLOT_SECONDS, SLOT_SECONDS),
        {each.serial for each in batches if each.unsealed},
    )
    found = find_doubts(readings.curves, readings.findings, readings.main, slots, office.charter.zone.name)
    return [doubt for doubt in found if doubt.subject in ours or doubt.kind == "main"]


def _declare(office: Office, batches: Sequence[Batch]) -> None:
    """Before the seals, which take the meter's kind with them into the rosters."""
    exports = {each.stand_in.meter.address for each in batches if any(reading.export_wh for reading in each.ready)}
    fed = [batch.stand_in.meter for batch in batches if batch.ready]
    if plants := [meter for meter in fed if meter.address in exports and not meter.produces]:
        rounds.declare(office, plants, True)
    if others := [meter for meter in fed if meter.address not in exports and not meter.HasField("produces")]:
        rounds.declare(office, others, False)


def _final_slots(office: Office, slots: range) -> set[int]:
    found: set[int] = set()
    for part in (slots[first : first + MAX_PAGE] for first in range(0, len(slots), MAX_PAGE)):
        page = office.gateway.query("/tallies", TallyList, start=part.start, end=part.stop).tallies
        found.update(tally.slot for tally in page)
    return found


def _is_covered(meters: Sequence[Meter], slot: int) -> bool:
    return any(is_active(meter, slot) for meter in meters)


def _days(office: Office, slots: Collection[int]) -> str:
    first, last = (format_day(office.calendar.day_of(slot)) for slot in (min(slots), max(slots)))
    return first if first == last else f"{first} … {last}"
