"""Actions on the member table."""

from pathlib import Path
from typing import TYPE_CHECKING

from allmend_node.commands._actions import Actions, AddArgument, Flags, show, whole
from allmend_node.common.console import print_notes

if TYPE_CHECKING:
    from allmend_node.admin.office import Office

WHO = "the member's number or name, or a meter's serial or address"
_PERSON = {
    "name": "as on an invoice",
    "street": "without the number",
    "house_number": "such as 12a",
    "postcode": "such as 6953",
    "town": "without the postcode",
    "country": "two letters, such as CH",
    "language": "of invoices: de, fr, it or en",
    "email": "for your own use",
}
_TERMS = {
    "iban": "for payments to the member, and direct debits",
    "mandate": "the reference of a direct debit mandate",
    "mandate_date": "the day it was signed",
    "vat_status": "as a producer: none, registered, flat-rate or reverse-charge",
    "vat_percent": "on what the member sells",
    "vat_id": "the member's VAT number",
    "note": "printed on the member's invoices",
}


def configure(actions: Actions) -> None:
    add = actions.add_task("members", _members, signs=False)
    add("--silent", action="store_true", help="only the silent meters; exit with 1 if there is one")
    add("--hours", type=whole(1, 10_000), default=2, metavar="N", help="silent means no word for so long (default: 2)")
    add = actions.add_task("edit", _edit, signs=False)
    add("member", metavar="WHO", help=WHO)
    add_person_flags(add)
    for name, meaning in _TERMS.items():
        add(f"--{name.replace('_', '-')}", help=meaning)
    add = actions.add_task("import", _import, signs=False)
    add("file", type=Path, metavar="FILE", help="the members' CSV, as for invoices; meter and name are enough")
    add = actions.add_task("export", _export, signs=False)
    add("member", metavar="WHO", help=WHO)
    add("--out", type=Path, required=True, metavar="FILE", help="the ZIP file to write")
    add = actions.add_task("link", _link, signs=False)
    add("member", metavar="WHO", help=WHO)
    add("--days", type=whole(1, 400), default=60, metavar="N", help="for how long it works (default: 60)")
    add("--revoke", action="store_true", help="end all of the member's links instead")
    add = actions.add_task("forget", _forget, signs=False)
    add("number", type=whole(0, 10**9), metavar="NUMBER", help="the member's number, as `members` shows it")
    add("--force", action="store_true", help="even with an active meter or a missing bill")
    add("--gone", action="store_true", help="you have destroyed the files that it could not reach")


def add_person_flags(add: AddArgument) -> None:
    for name, meaning in _PERSON.items():
        add(f"--{name.replace('_', '-')}", help=meaning)


def person_texts(flags: Flags) -> dict[str, str]:
    return {name: getattr(flags, name) for name in _PERSON if getattr(flags, name) is not None}


def _members(flags: Flags, office: "Office") -> object:
    """List the members and their meters, and which of them are silent."""
    from allmend_chain.errors import CheckFailed
    from allmend_node.admin.meters import describe, listing

    rows = [describe(office, one, 3600 * flags.hours) for one in listing(office)]
    silent = [row for row in rows if row["state"] == "silent"]
    if flags.silent and silent:
        show(flags, silent)
        raise CheckFailed(f"{len(silent)} meter(s) have been silent for more than {flags.hours} h")
    return silent if flags.silent else rows


def _edit(flags: Flags, office: "Office") -> object:
    """Show a member's details, and change those that are given."""
    import time
    from dataclasses import asdict

    from allmend_apps.calendar import DAY_SECONDS
    from allmend_node.billing.member_terms import terms_from
    from allmend_node.billing.members import person_from

    table = office.members
    member = table.find(flags.member, int(time.time()) // DAY_SECONDS)
    person = person_from(asdict(member.person) | person_texts(flags))
    given = {name: getattr(flags, name) for name in _TERMS if getattr(flags, name) is not None}
    terms = terms_from(asdict(member.terms) | given)
    with table.transaction():
        table.update(member.number, person)
        table.set_terms(member.number, terms)
    return {
        "member": member.number,
        **asdict(person),
        **asdict(terms),
        "meters": [each.view() for each in member.meters],
    }


def _import(flags: Flags, office: "Office") -> object:
    """Add members from a CSV file, or update their dates, shares and terms."""
    from allmend_node.admin.importing import import_members

    added, notes = import_members(office.members, flags.file)
    print_notes(notes)
    return {"new_meters": added}


def _export(flags: Flags, office: "Office") -> object:
    """Write all that is held about one member into a file for them."""
    from allmend_node.admin.export import export_member

    member = office.members.find(flags.member)
    export_member(office, member, flags.out)
    return {"member": member.number, "file": str(flags.out)}


def _link(flags: Flags, office: "Office") -> object:
    """Make a private link to a member's invoices and curves. `allmend portal` serves it."""
    import time

    from allmend_node.admin.links import new_link, revoke_links

    number = office.members.find(flags.member).number
    if flags.revoke:
        return {"member": number, "revoked": revoke_links(office.home, number)}
    return {"member": number, "link": new_link(office.home, number, time.time(), flags.days)}


def _forget(flags: Flags, office: "Office") -> object:
    """Erase a member for good: from the table, the invoices, the uploads, and every bills.csv, export and backup.

    It exits with 1 if it could not reach one of those files. Run it again when it can.
    """
    from allmend_chain.errors import CheckFailed
    from allmend_node.admin.erasure import forget

    erasure = forget(office, flags.number, flags.force, flags.gone)
    unreached = [{"file": str(path), "reason": reason} for path, reason in erasure.unreached.items()]
    result = {"forgotten": flags.number, "cleaned": list(map(str, erasure.cleaned)), "unreached": unreached}
    if unreached:
        show(flags, result)
        raise CheckFailed(
            f"{len(unreached)} file(s) may still name the member: make them reachable and run this again, "
            "or destroy them and run it with --gone"
        )
    return result
