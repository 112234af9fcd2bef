"""Invoices from the kept uploads: which days are next, at which prices, and what they come to."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date

from allmend_apps.calendar import day_date, day_number
from allmend_apps.offline_tariffs.rebate import LOOK_BACK_DAYS, Rebate
from allmend_chain.errors import InputError
from allmend_node.admin.home import AdminHome
from allmend_node.admin.kept_readings import USUAL_DAYS, kept_days, kept_readings
from allmend_node.admin.office import Office
from allmend_node.admin.paperwork import own_plan
from allmend_node.admin.prices import tariffs_from
from allmend_node.admin.uploads import Uploads
from allmend_node.billing.inputs import Inputs, days_of
from allmend_node.billing.plan import Plan, overlap
from allmend_node.common.sentences import sentence
from allmend_node.common.zones import local_calendar
from allmend_node.invoices.book import Book, standing_documents
from allmend_node.invoices.drafts import Draft, draft_from_readings
from allmend_node.invoices.tenancies import tenancies_of
from allmend_node.readings.curves import UNKNOWN, Curve, slots_of
from allmend_node.readings.plausibility import Doubt
from allmend_node.readings.pool import meter_key
from allmend_node.readings.reader import Readings


def rest_of_month(day: int) -> range:
    year, month = day_date(day).year, day_date(day).month
    return range(day, day_number(date(year + month // 12, month % 12 + 1, 1)))


def next_days(home: AdminHome) -> range | None:
    """From the end of the last invoice, or else from the first reading, to the end of that month."""
    if not (kept := kept_days(home)):
        return None
    ends = [document.figures.end_day for document in standing_documents(Book(home.invoice_folder).runs())]
    first = min(days.start for days in kept.values())
    if not ends and home.tariff_file.exists():
        first = max(first, own_plan(home).tariffs[0].first_day)
    return rest_of_month(max(ends, default=first))


def plan_for(office: Office, days: range) -> Plan:
    """The chain's tariffs for days on which there is one, so that files and proofs come to the same."""
    home = office.home
    if not home.has_chain or "tariffs" not in office.charter.apps:
        return own_plan(home)
    charter = office.charter
    if home.tariff_file.exists() and days.start < charter.first_day:
        if days.stop > charter.first_day:
            start = day_date(charter.first_day)
            raise InputError(sentence("the chain's tariffs hold from {day}: invoice the days before apart", day=start))
        return own_plan(home)
    return Plan(charter.name, charter.currency, charter.zone.name, tuple(tariffs_from(office, days.start)))


def draft_from_kept(office: Office, days: range, plan: Plan | None = None) -> Draft:
    """The weeks before are read too: they show what is usual for a meter, and give a rebate its baseline."""
    home, plan = office.home, plan or plan_for(office, days)
    has_rebate = any(isinstance(scheme, Rebate) for term in plan.terms for scheme in term.schemes)
    readings = kept_readings(office, days, LOOK_BACK_DAYS if has_rebate else USUAL_DAYS)
    if not readings.curves:
        raise InputError(sentence("no readings are kept for these days"))
    min_meters = office.charter.min_meters if home.has_chain and days.start >= office.charter.first_day else None
    inputs = Inputs(readings.curves, days, min_meters, {}).with_evidence(readings)
    draft = draft_from_readings(inputs, plan, tenancies_of(office.members.all()))
    draft = replace(draft, notes=(*draft.notes, *readings.notes))
    with Uploads(home) as uploads:
        if uploads.has_erased(local_calendar(plan.zone).slots(days.start, days.stop)):
            reason = sentence("an erased member's readings are missing from these days, which can change all prices")
            return replace(draft, doubts=(*draft.doubts, Doubt("erased", "member", reason)))
    return draft


def changed_after_invoicing(office: Office, new: Readings) -> list[str]:
    """The meters for which new files say something else than the kept ones, on days that are invoiced."""
    zone, figures = (
        office.home.community().zone,
        [each.figures for each in standing_documents(Book(office.home.invoice_folder).runs())],
    )
    if not figures or not slots_of(new.curves):
        return []
    invoiced = range(min(each.first_day for each in figures), max(each.end_day for each in figures))
    if not (days := overlap(invoiced, days_of(new.curves, zone))):
        return []
    kept, slots = kept_readings(office, days), local_calendar(zone).slots(days.start, days.stop)

    def differ(ours: Mapping[str, Curve], theirs: Mapping[str, Curve]) -> Iterator[str]:
        before = {meter_key(meter): curve for meter, curve in ours.items()}
        for meter, curve in theirs.items():
            if old := before.get(meter_key(meter)):
                sides = (each.imports + each.exports for each in (old.over(slots), curve.over(slots)))
                if any(now not in (UNKNOWN, then) for then, now in zip(*sides, strict=True)):
                    yield meter

    return sorted({*differ(kept.curves, new.curves), *differ(kept.shared, new.shared)})
