"""What `allmend readings --check` reports about each meter."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

from allmend_apps.calendar import SLOT_SECONDS
from allmend_node.readings.clocks import instant_text
from allmend_node.readings.curves import UNKNOWN, Curve, slots_of
from allmend_node.readings.plausibility import OUTLIER_FACTOR as OUTLIER_FACTOR
from allmend_node.readings.plausibility import OUTLIER_FLOOR_WH as OUTLIER_FLOOR_WH
from allmend_node.readings.plausibility import Doubt, find_doubts, outliers
from allmend_node.readings.pool import Findings
from allmend_node.readings.reader import Readings


@dataclass(frozen=True)
class Gap:
    channel: str  # "import", "export" or "both"
    start: str
    end: str
    slots: int


@dataclass(frozen=True)
class Outlier:
    channel: str
    timestamp: str
    wh: int


@dataclass(frozen=True)
class Total:
    """A total over a longer time, beside what the quarter-hours of that time add up to."""

    channel: str
    start: str
    end: str
    wh: int
    curve_wh: int | None  # None unless they are all there


@dataclass(frozen=True)
class MeterCheck:
    meter: str
    first: str | None
    last: str | None
    slots: int
    # Of the quarter-hours, or of the totals where there are none. None for a direction that was not delivered.
    import_wh: int | None
    export_wh: int | None
    missing: int
    estimated: int
    provisional: int
    duplicates: int
    replaced: int
    gaps: list[Gap]
    outliers: list[Outlier]
    totals: list[Total]
    doubts: list[Doubt] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not (self.gaps or self.outliers or self.duplicates or self.provisional or self.doubts)


def check_readings(readings: Readings, zone: str) -> list[MeterCheck]:
    """A meter that starts later or ends earlier than the others has a gap there."""
    slots = slots_of(readings.curves)
    doubts = find_doubts(readings.curves, readings.findings, readings.main, slots, zone)
    findings = readings.findings | {meter: Findings(0, 0, [], {"import": [], "export": []}) for meter in readings.main}
    curves = readings.curves | readings.main
    by_meter: dict[str, list[Doubt]] = {meter: [] for meter in curves}
    for doubt in doubts:
        # One about the whole community stands with its first meter.
        by_meter[doubt.subject if doubt.subject in curves else next(iter(curves))].append(doubt)
    return [_check(meter, curve, findings[meter], by_meter[meter], slots, zone) for meter, curve in curves.items()]


def _check(meter: str, curve: Curve, findings: Findings, doubts: list[Doubt], everyone: range, zone: str) -> MeterCheck:
    channels = curve.channels
    known = {channel: [wh for wh in values if wh != UNKNOWN] for channel, values in channels.items()}
    totals = list(_totals(curve, findings, zone))
    energy = {
        channel: sum(values) if values else sum(spans) if spans else None
        for channel, values in known.items()
        for spans in [[span.wh for span in findings.spans[channel]]]
    }
    gaps = (
        list(_gaps(curve.over(everyone), {channel for channel in known if known[channel]}, zone)) if curve.slots else []
    )
    return MeterCheck(
        meter=meter,
        first=instant_text(curve.slots[0], zone) if curve.slots else None,
        last=instant_text(curve.slots[-1], zone) if curve.slots else None,
        slots=len(curve.slots),
        import_wh=energy["import"],
        export_wh=energy["export"],
        missing=sum(gap.slots for gap in gaps),
        estimated=curve.estimated.count(1),
        provisional=len(findings.provisional),
        duplicates=findings.duplicates,
        replaced=findings.replaced,
        gaps=gaps,
        outliers=[
            Outlier(channel, instant_text(curve.slots[index], zone), values[index])
            for channel, values in channels.items()
            for index in outliers(values)
        ],
        totals=totals,
        doubts=doubts,
    )


def _gaps(curve: Curve, delivered: set[str], zone: str) -> Iterator[Gap]:
    """A direction that never has a value is not metered, rather than missing."""
    start = curve.slots.start
    pairs = zip(map(UNKNOWN.__eq__, curve.imports), map(UNKNOWN.__eq__, curve.exports), strict=True)
    for (no_import, no_export), run in groupby(pairs):
        end = start + len(list(run)) * SLOT_SECONDS
        channel = "both" if no_import and no_export else "import" if no_import else "export" if no_export else ""
        if channel == "both" or channel in delivered:
            yield Gap(channel, instant_text(start, zone), instant_text(end, zone), (end - start) // SLOT_SECONDS)
        start = end


def _totals(curve: Curve, findings: Findings, zone: str) -> Iterator[Total]:
    for channel, spans in findings.spans.items():
        for span in spans:
            part = curve.over(range(span.start - span.start % SLOT_SECONDS, span.end, SLOT_SECONDS))
            values = part.imports if channel == "import" else part.exports
            curve_wh = None if UNKNOWN in values else sum(values)
            yield Total(channel, instant_text(span.start, zone), instant_text(span.end, zone), span.wh, curve_wh)


def check_lines(check: MeterCheck, most: int = 10) -> Iterator[str]:
    span = f"{check.slots} quarter-hours from {check.first} to {check.last}" if check.slots else "no quarter-hours"
    energy = [
        f"{name} {wh} Wh" for name, wh in (("import", check.import_wh), ("export", check.export_wh)) if wh is not None
    ]
    yield f"{check.meter}: {', '.join([span, *energy])}"
    yield (
        f"  gaps {check.missing}, duplicates {check.duplicates}, outliers {len(check.outliers)}, "
        f"estimated {check.estimated}, provisional {check.provisional}, replaced {check.replaced}"
    )
    details = (
        [f"{doubt.kind}: {doubt.reason}" for doubt in check.doubts if doubt.kind != "outlier"],
        [f"gap: {gap.start} to {gap.end} ({gap.slots}, {gap.channel})" for gap in check.gaps],
        [f"outlier: {each.timestamp}, {each.channel} {each.wh} Wh" for each in check.outliers],
        [
            f"total: {total.start} to {total.end}, {total.channel} {total.wh} Wh"
            + ("" if total.curve_wh is None else f"; the quarter-hours give {total.curve_wh} Wh")
            for total in check.totals
        ],
    )
    for lines in details:
        yield from (f"  {line}" for line in lines[:most])
        if len(lines) > most:
            yield f"  and {len(lines) - most} more, which --json lists"
