"""Actions on how rounds wait and split."""

from typing import TYPE_CHECKING

from allmend_node.commands._actions import Actions, Flags
from allmend_node.commands._admin.meters import METER, add_produces_flag
from allmend_node.commands._charter import add_patience_flags, patience_from

if TYPE_CHECKING:
    from allmend_node.admin.office import Office


def configure(actions: Actions) -> None:
    add_patience_flags(actions.add_task("patience", _patience))
    add = actions.add_task("declare", _declare)
    add("meters", nargs="*", metavar="METER", help=f"{METER} (default: all of which it is not known)")
    add_produces_flag(add, required=True)


def _patience(flags: Flags, office: "Office") -> object:
    """Show or change how long rounds wait, and whether some meters vote early."""
    from allmend_node.admin import rounds

    if changed := patience_from(flags, rounds.patience(office)):
        rounds.set_patience(office, changed)
    return rounds.patience_view(rounds.patience(office))


def _declare(flags: Flags, office: "Office") -> object:
    """Say whether meters can export. It is public, and keeps a plant's export from standing alone in a sum."""
    from allmend_node.admin import rounds

    meters = [office.find_meter(who) for who in flags.meters] or rounds.undeclared(office)
    rounds.declare(office, meters, flags.produces)
    return [{"meter": office.label(meter.address), "produces": flags.produces} for meter in meters]
