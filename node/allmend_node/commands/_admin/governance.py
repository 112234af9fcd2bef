"""Actions on the validators, the admin role and the protocol version."""

from typing import TYPE_CHECKING

from allmend_chain.limits import MAX_POWER
from allmend_node.commands._actions import Actions, Flags, whole
from allmend_node.common.console import print_notes

if TYPE_CHECKING:
    from allmend_node.admin.office import Office

_FORCE = "even if the chain would seem to halt"


def configure(actions: Actions) -> None:
    validator = actions.group("validator", "Add, remove and list validators.")
    validator.add_task("invite", _invite, signs=False)
    add = validator.add_task("add", _add)
    add("descriptor", metavar="DESCRIPTOR", help="the line that `allmend validator join` prints, or descriptor.json")
    add("--power", type=whole(1, MAX_POWER), metavar="N", help="its voting power (default: 10, as at genesis)")
    add("--force", action="store_true", help=_FORCE)
    add = validator.add_task("remove", _remove)
    add("id", metavar="ID", help="as `validator list` shows it")
    add("--force", action="store_true", help=_FORCE)
    validator.add_task("list", _list, signs=False)
    handover = actions.group("handover", "Hand the admin role to another key.")
    handover.add_task("offer", _offer)("successor", metavar="ADDRESS", help="as `restore --new-key` has printed it")
    handover.add_task("withdraw", _withdraw)
    handover.add_task("accept", _accept)
    upgrade = actions.group("upgrade", "Move the chain to its next protocol version.")
    upgrade.add_task("status", _upgrade_status, signs=False)
    add = upgrade.add_task("schedule", _schedule)
    add("version", type=whole(2, 2**32 - 1), metavar="VERSION", help="the one after the chain's")
    add("--height", type=whole(1, 2**63 - 1), metavar="N", help="the first block under it (default: the earliest)")
    add("--force", action="store_true", help="even if a node cannot be seen to have that version")
    upgrade.add_task("cancel", _cancel)


def _invite(_: Flags, office: "Office") -> object:
    """Print the line with which a new validator joins. It is public, and gives no voting power."""
    from allmend_node.admin.governance import invite_validator, reach_notes

    invitation = invite_validator(office)
    print_notes(reach_notes(invitation))
    return {"invitation": invitation.line()}


def _add(flags: Flags, office: "Office") -> object:
    """Let a node sign blocks, or change its power. Start it first."""
    from allmend_node.admin.governance import add_validator, list_validators
    from allmend_node.validator.descriptor import POWER, Descriptor

    add_validator(office, Descriptor.read(flags.descriptor), flags.power or POWER, flags.force)
    return list_validators(office)


def _remove(flags: Flags, office: "Office") -> object:
    """Take a validator's power away. Keep it running until it has stopped signing."""
    from allmend_node.admin.governance import list_validators, remove_validator

    remove_validator(office, flags.id, flags.force)
    return list_validators(office)


def _list(_: Flags, office: "Office") -> object:
    """List the validators, and whether each has signed a recent block."""
    from allmend_node.admin.governance import list_validators

    return list_validators(office)


def _offer(flags: Flags, office: "Office") -> object:
    """Offer the role. You stay the admin until the successor accepts."""
    from allmend_node.admin.governance import offer_role

    offer_role(office, flags.successor)
    return _authority(office)


def _withdraw(_: Flags, office: "Office") -> object:
    """Take an offer back. The key that it was made to can never get another."""
    from allmend_node.admin.governance import withdraw_offer

    withdraw_offer(office)
    return _authority(office)


def _accept(_: Flags, office: "Office") -> object:
    """Take the role that was offered to this folder's key. The former admin's key is then void."""
    from allmend_node.admin.governance import accept_role

    accept_role(office)
    return _authority(office)


def _upgrade_status(_: Flags, office: "Office") -> object:
    """Show the protocol version, a scheduled upgrade, and which nodes are not ready for the next version."""
    from allmend_node.admin.upgrades import upgrade_status

    return upgrade_status(office)


def _schedule(flags: Flags, office: "Office") -> object:
    """Schedule the upgrade. Install the new release on every validator and meter node first."""
    from allmend_node.admin.upgrades import schedule_upgrade, upgrade_status

    schedule_upgrade(office, flags.version, flags.height or 0, flags.force)
    return upgrade_status(office)


def _cancel(_: Flags, office: "Office") -> object:
    """Withdraw the upgrade that is scheduled."""
    from allmend_node.admin.upgrades import cancel_upgrade, upgrade_status

    cancel_upgrade(office)
    return upgrade_status(office)


def _authority(office: "Office") -> object:
    authority = office.authority()
    return {"admin": authority.admin, "offered_to": authority.offered_to or None}
