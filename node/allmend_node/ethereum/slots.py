"""What one tally says about a market's peak."""

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.tariffs.state_pb2 import Tally

SLOTS_PER_HOUR = 3600 // SLOT_SECONDS


def net_watts(tally: Tally) -> int:
    """The mean of import less export, or zero."""
    return max(tally.import_wh - tally.export_wh, 0) * SLOTS_PER_HOUR


def fault_of(tally: Tally | None) -> str | None:
    """Why a slot is incomplete, if it is."""
    if tally is None:
        return "no tally"
    if tally.void:
        return "void"
    if tally.meters < tally.active:
        return f"{tally.active - tally.meters} of {tally.active} meters missing"
    return f"{tally.partial} of {tally.active} meters lacking import or export" if tally.partial else None
