"""Reads the members' CSV, as a community has it before it has a chain, into the table."""

import time
from pathlib import Path

from allmend_apps.calendar import DAY_SECONDS
from allmend_chain.errors import InputError
from allmend_chain.keys import is_address
from allmend_node.admin.members import MemberTable
from allmend_node.billing.members import MemberMeter
from allmend_node.common.sentences import sentence
from allmend_node.common.text import code_page_notes
from allmend_node.invoices.tenancies import Tenancy, read_tenancies


def import_members(table: MemberTable, path: Path) -> tuple[int, list[str]]:
    """All rows or none. Rows with the same person make one member. Returns the number of new meters, and notes."""
    added, notes = 0, []
    with table.transaction():
        for tenancy in read_tenancies(path):
            # Dates are on the chain alone, so without an address the table would take this for today's member.
            if tenancy.days.stop <= time.time() // DAY_SECONDS and not tenancy.address:
                notes.append(
                    sentence(
                        "{name} has moved out of {meter}, and is left out",
                        name=tenancy.person.name,
                        meter=tenancy.meter,
                    )
                )
                continue
            try:
                added += _add(table, tenancy)
            except InputError as error:
                raise InputError(f"{path}, meter {tenancy.meter!r:.60}: {error}") from None
    return added, notes + code_page_notes(path.name, path.read_bytes())


def _add(table: MemberTable, tenancy: Tenancy) -> bool:
    if tenancy.address and not is_address(tenancy.address):
        raise InputError("its address has a typing error")
    members, person = table.all(), tenancy.person
    if holders := [member for member in members if member.meters_called(tenancy.address or tenancy.meter)]:
        if person not in (holder.person for holder in holders):
            raise InputError("it is in the table, or in an earlier row, with other details; `admin edit` changes those")
        return False
    same = next((member for member in members if member.person == person), None)
    meters = [*(same.meters if same else ()), MemberMeter(tenancy.meter, tenancy.address)]
    table.set_meters(same.number if same else table.add(person), meters)
    return True
