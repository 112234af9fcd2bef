"""Patient rounds, as the admin sees and steers them: who is waited for, for how long, and who produces."""

from collections.abc import Iterator, Sequence

from allmend_apps.registry.messages_pb2 import MsgDeclare
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.messages_pb2 import MsgSetPatience, Patience
from allmend_apps.tariffs.state_pb2 import ClosedPeriod, PeriodList, RoundList, SlotReport
from allmend_chain.errors import InputError
from allmend_chain.limits import MAX_MESSAGES
from allmend_chain.state_pb2 import Protocol
from allmend_node.admin.office import Office, View
from allmend_node.common.times import format_day, format_slot

HOUR_MS = 3_600_000


def is_patient(office: Office) -> bool:
    return (office.gateway.find("/protocol", Protocol) or Protocol()).version >= 2


def require_patient(office: Office) -> None:
    if not is_patient(office):
        raise InputError("this needs protocol version 2: see `allmend admin upgrade`")


def patience(office: Office) -> Patience:
    office.require_app("tariffs")
    require_patient(office)
    return office.gateway.query("/patience", Patience)


def set_patience(office: Office, settings: Patience) -> None:
    office.send(MsgSetPatience(patience=settings))


def patience_view(settings: Patience) -> View:
    return {
        "patience_hours": settings.seal_ms / HOUR_MS,
        "ballot_hours": settings.ballot_ms / HOUR_MS,
        "reserve": settings.reserve,
        "early_rosters": settings.early_rosters,
        "missed_wh": settings.missed_wh,
    }


def undeclared(office: Office) -> list[Meter]:
    """A meter that is retired from a later day on still takes part until then."""
    now = office.calendar.first_slot(office.today())
    return [
        meter
        for meter in office.meters().values()
        if not meter.HasField("produces") and not (meter.retired and meter.spans[-1].end_slot <= now)
    ]


def declare(office: Office, meters: Sequence[Meter], produces: bool) -> None:
    require_patient(office)
    messages = [MsgDeclare(meter=meter.address, produces=produces) for meter in meters]
    for first in range(0, len(messages), MAX_MESSAGES):
        office.send(*messages[first : first + MAX_MESSAGES])


def closing_period(office: Office) -> ClosedPeriod | None:
    """The period that the admin has closed, while its last rosters still vote."""
    periods = office.gateway.query("/periods", PeriodList)
    return periods.closing if periods.HasField("closing") else None


def round_warnings(office: Office) -> Iterator[str]:
    if not is_patient(office):
        return
    if count := len(undeclared(office)):
        yield f"no round is split until it is known whether {count} meter(s) produce: see `allmend admin declare`"
    if period := closing_period(office):
        yield f"the period up to {format_day(period.period_end - 1)} closes once its last rosters have voted"
    rounds = office.gateway.query("/rounds", RoundList).rounds
    if waiting := [round_.slot for round_ in rounds if round_.patient and not round_.deadline_ms]:
        missing = office.gateway.query(f"/slots/{min(waiting)}", SlotReport).missing
        whom = ", ".join(map(office.label, missing[:5])) + (" and others" if missing[5:] else "") or "ballots"
        since = format_slot(min(waiting), office.calendar)
        yield f"{len(waiting)} quarter-hour(s) are not final; the first, {since}, waits for {whom}"
