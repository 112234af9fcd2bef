"""What the kept uploads say: of all meters on some days, or of one member."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from allmend_apps.calendar import LAST_DAY, Calendar
from allmend_node.admin.home import AdminHome
from allmend_node.admin.office import Office
from allmend_node.admin.packed_series import ALL_TIME
from allmend_node.admin.uploads import Uploads
from allmend_node.billing.members import Member
from allmend_node.billing.plan import overlap
from allmend_node.common.zones import local_calendar
from allmend_node.invoices.book import Book, is_member, standing_documents
from allmend_node.readings.curves import Curve
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.pool import meter_key
from allmend_node.readings.reader import Readings, merge_series
from allmend_node.readings.series import COMMUNITY_SUMS

# So many days before show what is usual for a meter, and which directions it has.
USUAL_DAYS = 31
_NO_READINGS = Readings({}, {}, ())


class OwnCurves(NamedTuple):
    total: Curve
    # The grid operator's allocation, where the files have it.
    shared: Curve | None


def kept_readings(office: Office, days: range, days_before: int = 0) -> Readings:
    """Of the meters with a value on those days, named as in the member table. A curve may reach beyond the days."""
    return _readings(office.home, office.members.all(), days, days_before)


def _readings(home: AdminHome, members: Sequence[Member], days: range, days_before: int = 0) -> Readings:
    if not home.uploads_file.exists():
        return _NO_READINGS
    community = home.community()
    calendar, left_out = local_calendar(community.zone), set(map(meter_key, community.exclude))
    names = {meter_key(meter.serial): meter.serial for member in members for meter in member.meters}
    with Uploads(home) as uploads:
        touching = uploads.series(_seconds(calendar, range(days.start - days_before, days.stop)))
        kept = (series for series in touching if meter_key(series.meter) not in left_out)
        merged = merge_series(kept, ReadOptions(on_conflict="last", spread=community.spread), community.zone)
    slots = calendar.slots(max(days.start, 1), days.stop)
    found = {
        names.get(meter_key(name), name): name
        for name, curve in merged.curves.items()
        if 1 in curve.over(overlap(curve.slots, slots)).present()
    }
    curves = {own: merged.curves[name] for own, name in sorted(found.items())}
    main = {name: curves.pop(name) for name in list(curves) if meter_key(name) == meter_key(community.main_meter)}
    return Readings(curves, {own: merged.findings[found[own]] for own in curves}, merged.notes, main)


def kept_days(home: AdminHome) -> dict[str, range]:
    """For each meter, from the first day with a value to the last."""
    if not home.uploads_file.exists():
        return {}
    calendar = home.local_calendar()
    with Uploads(home) as uploads:
        return {meter: days_touched(calendar, seconds) for meter, seconds in uploads.meters().items()}


def days_touched(calendar: Calendar, seconds: range) -> range:
    return range(calendar.day_of(seconds.start), calendar.day_of(seconds.stop - 1) + 1)


def unclaimed_meters(office: Office) -> list[str]:
    """Those in the uploads that are no member's, not the main meter, and not left out."""
    community = office.home.community()
    serials = [meter.serial for member in office.members.all() for meter in member.meters]
    known = set(map(meter_key, (*serials, community.main_meter, *community.exclude)))
    return [meter for meter in kept_days(office.home) if meter_key(meter) not in known]


def own_days(home: AdminHome, member: Member) -> dict[str, list[range]]:
    """On which the member's meters have readings that are the member's alone to see.

    Those of a shared meter are its other users' too. An owner's would be the tenants'.
    """
    kept = {meter_key(meter): days for meter, days in kept_days(home).items()}
    found: dict[str, list[range]] = {}
    for meter in member.meters:
        if (
            meter.share == 1
            and not meter.is_owner
            and (days := overlap(meter.days, kept.get(meter_key(meter.serial), range(0))))
        ):
            found.setdefault(meter.serial, []).append(days)
    return found


def own_curves(home: AdminHome, member: Member, days: range) -> dict[str, OwnCurves]:
    """Cut to `own_days`."""
    spans = {
        meter: [part for each in own if (part := overlap(each, days))] for meter, own in own_days(home, member).items()
    }
    every = [span for own in spans.values() for span in own]
    if not every:
        return {}
    calendar = home.local_calendar()
    readings = _readings(home, [member], range(min(each.start for each in every), max(each.stop for each in every)))

    def cut(curve: Curve, own: list[range]) -> Curve:
        parts = [curve.over(calendar.slots(span.start, span.stop)) for span in own]
        return parts[0] if len(parts) == 1 else Curve.of(reading for part in parts for reading in part)

    shared = readings.shared
    return {
        meter: OwnCurves(cut(readings.curves[meter], own), cut(shared[meter], own) if meter in shared else None)
        for meter, own in spans.items()
        if own and meter in readings.curves
    }


def uninvoiced_meters(home: AdminHome, member: Member) -> list[str]:
    """Those with kept readings after the member's last invoice. A meter on a chain is billed there."""
    kept = {meter_key(meter): days for meter, days in kept_days(home).items()}
    if not kept:
        return []
    standing, is_own = standing_documents(Book(home.invoice_folder).runs()), is_member(member)
    ends = [each.figures.end_day for each in standing if each.addressee and is_own(each.addressee)]
    later = range(max(ends, default=0), LAST_DAY)
    return [
        meter.serial
        for meter in member.meters
        if not (meter.address or meter.is_owner)
        and overlap(overlap(meter.days, later), kept.get(meter_key(meter.serial), range(0)))
    ]


def erase_readings(home: AdminHome, member: Member, others: Sequence[Member]) -> None:
    """Of the member's meters: all but the days on which another member has them."""
    if not home.uploads_file.exists():
        return
    community = home.community()
    calendar = local_calendar(community.zone)
    with Uploads(home) as uploads:
        kept = uploads.meters()
        for meter in member.meters:
            rivals = [
                each for other in others for each in other.meters if meter_key(each.serial) == meter_key(meter.serial)
            ]
            # An owner pays only for what no tenant holds, so has no claim to a tenant's days.
            held = [each.days for each in rivals if meter.is_owner or not each.is_owner]
            for seconds in (_seconds(calendar, days) for days in _without(meter.days, held)) if rivals else [ALL_TIME]:
                # Less the others' readings, a sum over the community would give the member's back.
                for own in (
                    overlap(span, seconds) for name, span in kept.items() if meter_key(name) == meter_key(meter.serial)
                ):
                    for name in (COMMUNITY_SUMS, community.main_meter) if own else ():
                        uploads.erase(name, own)
                uploads.erase(meter.serial, seconds)
        uploads.purge()


def _without(days: range, held: Sequence[range]) -> Iterator[range]:
    for is_held, run in groupby(days, lambda day: any(day in each for each in held)):
        if not is_held:
            own = list(run)
            yield range(own[0], own[-1] + 1)


def _seconds(calendar: Calendar, days: range) -> range:
    return range(calendar.first_slot(max(days.start, 1)), calendar.first_slot(days.stop))
