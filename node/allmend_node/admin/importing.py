"""Reads the members' CSV into the table."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from allmend_chain.errors import InputError
from allmend_chain.keys import is_address
from allmend_node.admin.members import MemberTable
from allmend_node.billing.member_terms import terms_from
from allmend_node.billing.members import MemberMeter, Person, folded
from allmend_node.common.text import code_page_notes
from allmend_node.invoices.tenancies import (
    EVERY_METER,
    Tenancy,
    other_columns,
    read_tenancies,
    require_one_at_a_time,
    tenancies_of,
)


def import_members(table: MemberTable, path: Path) -> tuple[int, list[str]]:
    """All rows or none. Rows with the same person make one member. Returns the number of new meters, and notes."""
    rows: dict[tuple[Person, str], list[Tenancy]] = defaultdict(list)
    for tenancy in read_tenancies(path):
        rows[tenancy.person, folded(tenancy.meter)].append(tenancy)
    with table.transaction():
        known = {EVERY_METER, *(folded(each.meter) for each in tenancies_of(table.all()))}
        for own in rows.values():
            try:
                _add(table, own)
            except InputError as error:
                raise InputError(f"{path}, meter {own[0].meter!r:.60}: {error}") from None
        try:
            require_no_clash(table, [meter for _, meter in rows])
        except InputError as error:
            raise InputError(f"{path}: {error}. If it is one member with other details, use `admin edit`") from None
    notes, doubts = other_columns(path)
    added = len({meter for _, meter in rows} - known)
    return added, [*notes, *(doubt.text for doubt in doubts), *code_page_notes(path.name, path.read_bytes())]


def _add(table: MemberTable, rows: Sequence[Tenancy]) -> None:
    """One person's rows for one meter. They replace those in the table, unless they tell nothing but the meter."""
    first = rows[0]
    if any(row.address and not is_address(row.address) for row in rows):
        raise InputError("its address has a typing error")
    same = [member for member in table.all() if member.person == first.person]
    member = next((each for each in same if each.meters_called(first.meter)), same[0] if same else None)
    number = member.number if member else table.add(first.person)
    given = {name: text for name, text in asdict(first.terms).items() if text}
    table.set_terms(number, terms_from((asdict(member.terms) if member else {}) | given))
    known = member.meters_called(first.meter) if member else []
    addresses = {meter.address for meter in known} - {""}
    entries = list(dict.fromkeys(row.entry for row in rows))
    if known and all(
        each == MemberMeter(each.serial, each.address) and each.address in {"", *addresses} for each in entries
    ):
        return
    if len(addresses) == 1:
        entries = [replace(each, address=each.address or min(addresses)) for each in entries]
    if lost := addresses - {each.address for each in entries}:
        raise InputError(f"it is on the chain as {min(lost)}, so one of its rows needs that `address`")
    others = [meter for meter in member.meters if meter not in known] if member else []
    table.set_meters(number, [*others, *entries])


def require_no_clash(table: MemberTable, meters: Sequence[str]) -> None:
    rows = [replace(each, meter=folded(each.meter)) for each in tenancies_of(table.all())]
    for meter in sorted(set(map(folded, meters))):
        own = [each for each in rows if each.meter == meter]
        # The chain tells apart those who have an address each.
        if len({each.address for each in own} - {""}) != len(own):
            require_one_at_a_time(own)
