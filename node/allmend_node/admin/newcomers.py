"""Gives a meter that has appeared on the chain to the members for whom it was expected."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from allmend_apps.calendar import LAST_DAY, Calendar
from allmend_apps.registry.state_pb2 import Meter
from allmend_node.admin.members import MemberTable, Newcomer
from allmend_node.billing.members import Member, MemberMeter, folded
from allmend_node.billing.plan import overlap
from allmend_node.invoices.tenancies import EVERY_METER

Row = tuple[Member, MemberMeter]


def arrivals(table: MemberTable, meters: Mapping[str, Meter]) -> list[tuple[Newcomer, Meter]]:
    by_key = {meter.invitation or address: meter for address, meter in meters.items()}
    found = [(each, by_key[each.key]) for each in table.newcomers() if each.key in by_key]
    return sorted(found, key=lambda pair: pair[1].spans[0].first_slot)


def name_arrivals(table: MemberTable, meters: Mapping[str, Meter], calendar: Calendar) -> None:
    """The table changes only once the chain has, so a refusal or a crash leaves nothing to undo."""
    with table.transaction():
        for newcomer, meter in arrivals(table, meters):
            former = next((address for address, each in meters.items() if each.successor == meter.address), "")
            if member := table.get(newcomer.member):
                _name(table, member, newcomer.serial, meter.address, former, calendar.day_of(meter.spans[0].first_slot))
            table.drop_newcomer(newcomer.key)


def _name(table: MemberTable, member: Member, serial: str, address: str, former: str, day: int) -> None:
    """Rows that had the `former` address keep it for the days before `day`."""
    members, onward = table.all(), range(day, LAST_DAY)
    free = [(one, row) for one in members for row in one.meters_called(serial) if row.address in ("", former)]
    present = [(one, row) for one, row in free if day in row.days]
    # An owner's row has no address while there is a tenant, whose bills and readings are not the owner's data.
    holders = [(one, row) for one, row in present if not row.is_owner] or present
    added: list[Row] = []
    if not holders:
        added = [
            (one, replace(row, serial=serial, address=address, days=overlap(row.days, onward)))
            for one in members
            for row in one.meters
            if row.serial == EVERY_METER and day in row.days
        ]
    if member not in (one for one, _ in (*holders, *added)):
        # The member has left since the invitation. The node is theirs all the same, and not the next tenant's.
        holders, added = [], [(member, MemberMeter(serial, address, range(day, day)))]

    def changed(one: Member, row: MemberMeter) -> Iterator[MemberMeter]:
        holds = (one, row) in holders
        if holds and not (row.address or row.is_owner):
            yield replace(row, address=address)
        elif holds or (former and row.address == former and row.is_owner and day in row.days):
            if before := overlap(row.days, range(day)):
                yield replace(row, days=before)
            if holds or not any(each.serial == EVERY_METER for each in one.meters):
                yield replace(row, address=address if holds else "", days=overlap(row.days, onward))
        else:
            yield row

    for one in members:
        rows = [new for row in one.meters for new in changed(one, row)] + [row for who, row in added if who == one]
        if rows != list(one.meters):
            table.set_meters(one.number, rows)


def chain_meters(table: MemberTable, meters: Mapping[str, Meter]) -> dict[str, list[Meter]]:
    """For each serial in the table, folded, what it is and has been on the chain."""
    found: dict[str, dict[str, Meter]] = {}
    for row in (row for member in table.all() for row in member.meters if row.serial != EVERY_METER):
        own = found.setdefault(folded(row.serial), {})
        if row.address in meters:
            own[row.address] = meters[row.address]
    return {serial: list(own.values()) for serial, own in found.items()}
