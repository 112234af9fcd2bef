"""Reads what a billing command's flags name."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from allmend_apps.calendar import DAY_SECONDS, day_date
from allmend_apps.offline_tariffs.events import Segment
from allmend_chain.errors import InputError
from allmend_node.billing.community import Billing, bill_community
from allmend_node.billing.events_file import event_doubts, read_events
from allmend_node.billing.holdings import Holding
from allmend_node.billing.limit import limit_doubts
from allmend_node.billing.plan import Plan, calendar_for, overlap
from allmend_node.common.console import print_notes
from allmend_node.common.sentences import sentence
from allmend_node.common.times import days_from_to
from allmend_node.readings.curves import Curve, slots_of
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.plausibility import Doubt, find_doubts
from allmend_node.readings.pool import Findings
from allmend_node.readings.reader import Readings, read_files

MAX_DAYS = 3660


@dataclass(frozen=True)
class Inputs:
    curves: dict[str, Curve]
    days: range
    min_meters: int | None
    events: dict[str, list[Segment]]
    provisional: Mapping[str, Sequence[int]] = field(default_factory=dict)  # slots
    # What the files held beside each curve: totals, and in `parts` the operator's shared part and rest.
    findings: Mapping[str, Findings] = field(default_factory=dict)
    main: Mapping[str, Curve] = field(default_factory=dict)

    @classmethod
    def choose(
        cls,
        curves: dict[str, Curve],
        zone: str,
        first: date | None,
        last: date | None,
        min_meters: int | None,
        event_files: Sequence[Path],
    ) -> "Inputs":
        """The days default to those of the curves."""
        covered = days_of(curves, zone)
        days = _days_between(first, last, covered)
        if not overlap(days, covered):
            span = f"{day_date(covered[0])} to {day_date(covered[-1])}"
            raise InputError(f"the readings are from {span}: no day is in range")
        events = read_events(event_files)
        for meter in sorted(events.keys() - curves.keys()):
            raise InputError(f"--events names the meter {meter}, which has no readings")
        return cls(curves, days, min_meters, events)

    def with_evidence(self, readings: Readings) -> "Inputs":
        """With all that the files held beside the curves."""
        return replace(self, provisional=readings.provisional, findings=readings.findings, main=readings.main)

    def bill(self, plan: Plan, tenancies: Sequence[Holding | tuple[str, range]] | None = None) -> Billing:
        """Prints the notes. They can name meters, so a server calls `price` instead and keeps them out of its log."""
        billing = self.price(plan, tenancies)
        print_notes([*billing.plan.notes, *billing.notes])
        return billing

    def price(self, plan: Plan, tenancies: Sequence[Holding | tuple[str, range]] | None = None) -> Billing:
        """Every bill from files is made here, so that none misses the check of plausibility."""
        operator = {meter: each.parts for meter, each in self.findings.items() if each.parts and meter in self.curves}
        notes = []
        if operator and plan.is_default:
            plan = plan.for_shared_energy()
            notes.append(sentence("the files hold the grid operator's allocation, so shared energy alone is billed"))
        billing = bill_community(self.curves, plan, self.days, self.min_meters, tenancies, self.events, operator)
        slots = billing.calendar.slots(self.days.start, self.days.stop)
        doubts = (
            *find_doubts(self.curves, self.findings, self.main, slots, plan.zone),
            *event_doubts(self.events, self.curves, slots),
            *billing.doubts,
            *limit_doubts(billing),
            *([_bills_all()] if operator and not plan.shared_only else []),
        )
        return replace(billing, doubts=doubts, notes=(*notes, *billing.notes, *(doubt.text for doubt in doubts)))


def _bills_all() -> Doubt:
    reason = sentence(
        "the files hold the grid operator's allocation, but the tariff bills all energy: "
        'if members keep their suppliers, it needs `bills = "shared"`'
    )
    return Doubt("tariff", "bills", reason)


def read_inputs(flags: argparse.Namespace, zone: str) -> Inputs:
    readings = read_files(flags.readings, ReadOptions.from_flags(flags), zone)
    print_notes(readings.notes)
    inputs = Inputs.choose(readings.curves, zone, flags.first, flags.last, flags.min_meters, flags.events)
    return inputs.with_evidence(readings)


def chosen_days(flags: argparse.Namespace, default: range) -> range:
    return _days_between(flags.first, flags.last, default)


def _days_between(first: date | None, last: date | None, default: range) -> range:
    days = days_from_to(first, last, default)
    if not 0 < len(days) <= MAX_DAYS:
        raise InputError(
            f"cannot bill {day_date(days.start)} to {day_date(days.stop - 1)}: "
            f"choose 1 to {MAX_DAYS} days with --from and --to"
        )
    return days


def days_of(curves: Mapping[str, Curve], zone: str) -> range:
    """The local days that the curves touch."""
    slots = slots_of(curves)
    if not slots:
        raise InputError("the files hold no quarter-hours; --spread estimates them from daily or monthly totals")
    calendar = calendar_for(zone, range(slots.start // DAY_SECONDS, slots.stop // DAY_SECONDS + 1))
    return range(calendar.day_of(slots[0]), calendar.day_of(slots[-1]) + 1)
