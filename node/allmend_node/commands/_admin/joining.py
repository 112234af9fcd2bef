"""Actions for a community in which only some homes have a node."""

from typing import TYPE_CHECKING

from allmend_node.commands._actions import Actions, Flags, show, whole
from allmend_node.commands._admin.meters import add_produces_flag
from allmend_node.commands._flags import iso_date
from allmend_node.common.console import print_notes

if TYPE_CHECKING:
    from allmend_node.admin.office import Office

_METER = "its serial, or its member's number or name"


def configure(actions: Actions) -> None:
    add = actions.add_task("invite", _invite)
    add("meter", metavar="METER", help=_METER)
    add("--days", type=whole(1, 60), default=14, metavar="N", help="for how long it can be used (default: 14)")
    add("--at", metavar="TIME", help="when the node starts (default: once it joins; after files, the next midnight)")
    add("--key-lost", action="store_true", help="first void the node that the meter has; escrow must bill its days")
    add_produces_flag(add)
    invitation = actions.group("invitation", "List and withdraw the invitations of nodes.")
    invitation.add_task("list", _list, signs=False)
    invitation.add_task("withdraw", _withdraw)("meter", metavar="METER", help=_METER)
    add = actions.add_task("enrol-from-files", _enrol)
    add("meters", nargs="*", metavar="METER", help=f"{_METER} (default: all that are not on the chain)")
    add("--from", dest="first", type=iso_date, metavar="DATE", help="default: the first day with no final price")
    add = actions.add_task("report", _report)
    add("--check", action="store_true", help="show what would be sealed, and send no reading")
    add("--allow-gaps", action="store_true", help="stop waiting for missing readings, and seal provisional ones")
    add("--allow-estimates", action="store_true", help="seal provisional values, but wait for missing ones")
    add("--accept", action="append", default=[], metavar="DOUBT", help="go ahead in spite of this doubt; repeatable")


def _invite(flags: Flags, office: "Office") -> object:
    """Print the line with which a member's node enrols itself, once. Send it to that member alone."""
    from allmend_node.admin.invitations import invite, void_node
    from allmend_node.common.times import format_slot, parse_slot

    slot = parse_slot(flags.at, office.calendar) if flags.at else 0
    if flags.key_lost:
        void_node(office, flags.meter)
    invited = invite(office, flags.meter, flags.days, slot, flags.produces)
    print_notes(invited.notes)
    expires = format_slot(invited.expires_at, office.calendar)
    return {"name": invited.name, "serial": invited.serial, "expires_at": expires, "invitation": invited.line}


def _list(_: Flags, office: "Office") -> object:
    """List those that nobody has used yet."""
    from allmend_node.admin.invitations import list_invitations
    from allmend_node.common.times import format_slot

    return [
        each._asdict() | {"expires_at": format_slot(each.expires_at, office.calendar)}
        for each in list_invitations(office)
    ]


def _withdraw(flags: Flags, office: "Office") -> object:
    """Make a meter's invitation void."""
    from allmend_node.admin.invitations import withdraw

    withdraw(office, flags.meter)
    return _list(flags, office)


def _enrol(flags: Flags, office: "Office") -> object:
    """Bring members without a node into the pool. From then on, prices wait for `report`."""
    from allmend_apps.calendar import day_number
    from allmend_node.admin import meters
    from allmend_node.admin.from_files import enrol_from_files
    from allmend_node.admin.invitations import find_row

    serials = [find_row(office, who)[1].serial for who in flags.meters] or None
    print_notes(enrol_from_files(office, serials, day_number(flags.first) if flags.first else None))
    return [meters.describe(office, one) for one in meters.listing(office) if one.meter and one.meter.from_files]


def _report(flags: Flags, office: "Office") -> object:
    """For members without a node: seal the readings that this folder keeps, vote, and prove their bills.

    It sends only what is new, so it can run at any time. What is sealed never changes.
    """
    from allmend_chain.errors import CheckFailed
    from allmend_node.admin.reporting import Leave, take_readings
    from allmend_node.admin.stand_ins import attend
    from allmend_node.common.progress import progress_bar

    done = take_readings(office, Leave(flags.allow_gaps, flags.allow_estimates, flags.accept), flags.check)
    print_notes(done.notes)
    if not flags.check:
        with progress_bar("report") as progress:
            attend(office, progress)
    if done.doubts:
        show(flags, done.meters)
        doubts = "; ".join(doubt.text for doubt in done.doubts)
        raise CheckFailed(f"no reading is sent: {doubts}: mend each, or pass --accept with the name in brackets")
    return done.meters
