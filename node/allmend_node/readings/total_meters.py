"""A meter named "Total" beside others would bill their energy a second time."""

from collections.abc import Mapping

from allmend_node.common.sentences import sentence
from allmend_node.readings.curves import Curve, known_or_zero
from allmend_node.readings.notes import Notes, quoted, some
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.questions import Unclear
from allmend_node.readings.tables import Tables
from allmend_node.readings.words import SUM, says


def is_ignored_total(meter: str, tables: Tables, notes: Notes) -> bool:
    if not says(SUM, meter) or _role(meter, tables) != "ignore":
        return False
    reason = sentence("as asked")
    notes.about(meter)(sentence("left out {titles}: {reason} (--column)", titles=quoted(meter), reason=reason))
    return True


def require_no_totals(curves: Mapping[str, Curve], tables: Tables, options: ReadOptions) -> None:
    totals = [meter for meter in curves if says(SUM, meter)]
    if len(totals) in (0, len(curves)):
        return
    own_choice = {options.meter, *(new for _, new in options.rename)}
    if totals := [meter for meter in totals if meter not in own_choice and not _role(meter, tables)]:
        energy = {meter: sum(sum(known_or_zero(own)) for own in curves[meter].channels.values()) for meter in totals}
        names = some([f"{quoted(meter)} ({wh} Wh in all)" for meter, wh in energy.items()])
        advice = "say with --column NAME=ignore or =meter, or pass --main-meter NAME"
        message = f"{names} may be a total of other meters, and would count their energy twice: {advice}"
        raise Unclear(message, "--column", ("ignore", "meter"), totals)


def _role(meter: str, tables: Tables) -> str | None:
    return tables.totals.get(meter) or tables.roles.of(meter)
