"""The auditor's pages: every slot, every bill, the record, and an audit of it."""

from fastapi import APIRouter, Response

from allmend_apps.registry.rules import METERS, is_active
from allmend_apps.tariffs import queries
from allmend_apps.tariffs.rules import tariffs_between
from allmend_apps.tariffs.state_pb2 import SlotReport
from allmend_apps.tariffs.tables import BILLS, CORRECTIONS, PERIODS, ROSTERS, RUNNING, WAITING, roster_key
from allmend_chain.transport import API
from allmend_node.billing.bill_links import read_bill_code
from allmend_node.portal.bill_checks import public_checks, sums_of
from allmend_node.portal.public.facts import Chain, Facts
from allmend_node.portal.spans import Span
from allmend_node.portal.visit import Problem, Visitor

routes = APIRouter(prefix="/audit")
short_links = APIRouter()


@short_links.get("/v/{code}")
async def bill_of_invoice(visit: Visitor, chain: Chain, code: str) -> Response:
    """Where the link on an invoice leads: to the bill, or to all of the meter's if the period has not just one."""
    start, day = read_bill_code(code) or ("", 0)
    found = [meter.address for meter in METERS.values(chain.state) if start and meter.address.startswith(start)]
    ends = [each.period_end for each in PERIODS.values(chain.state) if each.first_day <= day < each.period_end]
    if len(found) != 1 or not ends:
        raise Problem(404)
    bills = list(BILLS.values(chain.state, found[0], ends[0]))
    if len(bills) == 1:
        return visit.redirect(f"/audit/bills/{found[0]}/{ends[0]}/{bills[0].first_day}")
    return visit.redirect(f"/audit/bills?meter={found[0]}" if bills else f"/audit/periods/{ends[0]}")


@routes.get("")
async def overview(visit: Visitor, chain: Chain) -> Response:
    return visit.page(
        "public/audit.html",
        chain=chain,
        record=f"{API}/record",
        last_day=Span.around("day", chain.known_days()[-1]),
        periods=queries.periods(chain.state).periods[::-1],
    )


@routes.post("")
async def start_audit(visit: Visitor, chain: Chain) -> Response:
    if chain.audits:
        chain.audits.start()
    return visit.redirect("/audit")


@routes.get("/slots")
async def slots(visit: Visitor, chain: Chain, at: str = "") -> Response:
    span = Span.named(at, chain.known_days()[-1])
    if span.kind != "day":
        raise Problem(404)
    within = visit.t.calendar.slots(span.days.start, span.days.stop)
    rounds = [
        r for table in (RUNNING, WAITING) for r in table.between(chain.state, start=within.start, end=within.stop)
    ]
    tallies = chain.tallies(span.days.start)
    return visit.page("public/slots.html", span=span, known=chain.known_days(), rounds=rounds, tallies=tallies)


@routes.get("/slots/{slot}")
async def slot_report(visit: Visitor, chain: Chain, slot: int) -> Response:
    report = queries.slot_report(chain.state, slot)
    return visit.page(
        "public/slot.html",
        slot=slot,
        day=Span.around("day", visit.t.calendar.day_of(slot)),
        round=report.round if report.HasField("round") else None,
        tally=report.tally if report.HasField("tally") else None,
        early=report.provisional if report.HasField("provisional") else None,
        parts=_parts_played(chain, slot, report),
        from_files={meter.address for meter in METERS.values(chain.state) if meter.from_files},
    )


@routes.get("/periods/{period_end}")
async def period(visit: Visitor, chain: Chain, period_end: int) -> Response:
    if not any(period.period_end == period_end for period in PERIODS.values(chain.state)):
        raise Problem(404)
    return visit.page("public/period.html", report=queries.period_report(chain.state, period_end), sums_of=sums_of)


@routes.get("/bills")
async def bills_of_meter(visit: Visitor, chain: Chain, meter: str = "") -> Response:
    address = METERS.require(chain.state, meter.strip().lower()).address
    bills = queries.bills(chain.state, address).bills[::-1]
    return visit.page("public/meter.html", address=address, bills=bills, sums_of=sums_of)


@routes.get("/bills/{address}/{period_end}/{first_day}")
async def bill(visit: Visitor, chain: Chain, address: str, period_end: int, first_day: int) -> Response:
    meter = METERS.require(chain.state, address)
    found = BILLS.require(chain.state, address, period_end, first_day)
    tariffs = tariffs_between(chain.state, found.first_day, found.end_day)
    return visit.page(
        "public/bill.html",
        bill=found,
        from_files=meter.from_files,
        sums=sums_of(found),
        corrections=list(CORRECTIONS.values(chain.state, address, period_end)),
        checks=public_checks(found, meter, tariffs, visit.t.calendar, chain.genesis.chain_id),
    )


def _parts_played(chain: Facts, slot: int, report: SlotReport) -> dict[str, str]:
    """For each meter that was active, the key of the text that says what it did in the round."""
    keys = [roster_key(slot, number) for number in range(max(len(report.round.rosters), 1))]
    roster = [member for key in keys for member in ROSTERS.get_or_empty(chain.state, *key).members]
    parts = {meter.address: "absent" for meter in METERS.values(chain.state) if is_active(meter, slot)}
    for part, meters in (
        ("sealed" if report.HasField("round") else "uncounted", report.uncounted),
        ("awaited", report.missing if report.round.patient and not report.round.all_drawn else ()),
        ("listed", [member.meter for member in roster]),
        ("counted", report.counted),
        ("dropout", [*report.tally.dropouts, *(member.meter for member in roster if member.missing)]),
        ("failed", report.tally.failed),
    ):
        parts |= dict.fromkeys(meters, part)
    return parts
