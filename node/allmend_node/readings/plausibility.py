"""The one gate before billing: readings that are well-formed, but probably wrong."""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import sub
from statistics import median_low

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_node.common.sentences import counted, sentence
from allmend_node.readings.clocks import instant_text
from allmend_node.readings.curves import UNKNOWN, Curve, added, known_mask, known_or_zero, totals_of
from allmend_node.readings.notes import direction_word
from allmend_node.readings.pieces import Span
from allmend_node.readings.pool import Findings
from allmend_node.readings.series import REST, SHARED, TOTAL
from allmend_node.readings.workers import each_of

# A value is an outlier at this many times the meter's high values, unless any household could draw it (16 kW).
OUTLIER_FACTOR = 10
OUTLIER_FLOOR_WH = 4000
# Or above 4 MW, since a meter with few values or many wrong ones has no usual size.
OUTLIER_CEILING_WH = 1_000_000
# Half of a hundredfold, as days differ anyway. Seasons differ as much, but leave no step between the sizes.
_SIZE_FACTOR, _SIZE_STEP = 50, 6
_REGISTER_PERCENT = 2
# Lines lose some energy, and meters of class A may err by 2%.
_MAIN_PERCENT = 5
_DAY_SLOTS = DAY_SECONDS // SLOT_SECONDS


@dataclass(frozen=True)
class Doubt:
    kind: str
    subject: str  # a meter, or a column
    reason: str

    @property
    def name(self) -> str:
        """What the admin accepts it by."""
        return f"{self.kind}:{self.subject}"

    @property
    def text(self) -> str:
        return sentence("{reason} [{name}]", reason=self.reason, name=self.name)


def find_doubts(
    curves: Mapping[str, Curve], findings: Mapping[str, Findings], main: Mapping[str, Curve], slots: range, zone: str
) -> list[Doubt]:
    """About `slots`. Readings outside them show what is usual. A meter has at most one doubt of each kind."""
    billed = {meter: curve.within(slots) for meter, curve in curves.items()}

    def about(meter: str) -> list[Doubt]:
        curve, found = curves[meter], findings.get(meter)
        reasons = {
            "outlier": _outlier(meter, curve, slots, zone),
            "size": _size(meter, curve, zone),
            "zero": _zero(meter, billed[meter]),
            "register": _register(meter, curve, found.spans if found else {}, slots, zone),
            "allocation": _allocation(meter, billed[meter], found.parts if found else {}, zone),
        }
        return [Doubt(kind, meter, reason) for kind, own in reasons.items() if (reason := next(own, None))]

    meters = [meter for meter in curves if billed[meter].slots]
    doubts = [doubt for own in each_of(about, meters, len(meters) * len(slots)) for doubt in own]
    for meter, curve in main.items():
        doubts += [Doubt("main", meter, reason) for reason in _against_main(meter, curve, billed, slots, zone)]
    if reason := next(_against_sums(billed, findings, slots, zone), None):
        doubts.append(Doubt("sums", "E31", reason))
    return doubts + [Doubt("main", meter, reason) for meter, reason in _main_among_members(billed, slots)]


def outliers(values: "array[int]") -> list[int]:
    """Their places."""
    if max(values, default=0) <= OUTLIER_FLOOR_WH:
        return []
    used = sorted(filter(None, known_or_zero(values)))
    limit = min(max(OUTLIER_FACTOR * used[(len(used) - 1) * 95 // 100], OUTLIER_FLOOR_WH), OUTLIER_CEILING_WH)
    return [index for index, wh in enumerate(values) if wh > limit] if used[-1] > limit else []


def _outlier(meter: str, curve: Curve, slots: range, zone: str) -> Iterator[str]:
    high = [
        (values[index], curve.slots[index])
        for values in curve.channels.values()
        for index in outliers(values)
        if curve.slots[index] in slots
    ]
    if high:
        wh, slot = max(high)
        yield counted(
            "{meter} has {count} outlier: {energy} Wh in the quarter-hour at {time}",
            "{meter} has {count} outliers, up to {energy} Wh in the quarter-hour at {time}",
            len(high),
            meter=meter,
            energy=wh,
            time=instant_text(slot, zone),
        )


def _size(meter: str, curve: Curve, zone: str) -> Iterator[str]:
    """Days fall into two sizes with nothing between them, as after a change of unit or of a transformer's factor."""
    # A long curve is sampled, which keeps a large community's year quick.
    step = 1 if len(curve.slots) <= 62 * _DAY_SLOTS else 4
    for direction, values in curve.channels.items():
        sizes, known = [], known_or_zero(values)
        for first in range(0, len(known), _DAY_SLOTS):
            used = sorted(filter(None, known[first : first + _DAY_SLOTS : step]))
            if len(used) * step >= 8:
                sizes.append((used[len(used) * 3 // 4], curve.slots[first]))
        sizes.sort()
        for cut, ((below, _), (above, _)) in enumerate(pairwise(sizes), 1):
            if above < _SIZE_STEP * below:
                continue
            small, large = (median_low(size for size, _ in side) for side in (sizes[:cut], sizes[cut:]))
            if large >= _SIZE_FACTOR * small:
                change = max(min(slot for _, slot in side) for side in (sizes[:cut], sizes[cut:]))
                yield sentence(
                    "the {direction} of {meter} changes its size {factor}-fold around {day}: check the unit",
                    direction=direction_word(direction),
                    meter=meter,
                    factor=large // small,
                    day=instant_text(change, zone)[:10],
                )


def _zero(meter: str, curve: Curve) -> Iterator[str]:
    if 1 in curve.present() and not any(wh > 0 for values in curve.channels.values() for wh in values):
        yield sentence("{meter} reads zero all the time", meter=meter)


def _register(meter: str, curve: Curve, spans: Mapping[str, Sequence[Span]], slots: range, zone: str) -> Iterator[str]:
    for direction, own in spans.items():
        compared: list[tuple[Span, int]] = []
        for span in own:
            if span.start < slots.stop and span.end > slots.start:
                times = range(span.start - span.start % SLOT_SECONDS, span.end, SLOT_SECONDS)
                values = curve.within(times).channels[direction]
                wh = sum(known_or_zero(values))
                # With gaps, the curve can only be shown to hold too much.
                if known_mask(values).count(1) == len(times) or wh > span.wh:
                    compared.append((span, wh))
        if not compared:
            continue
        # A register that shows whole kWh may be one behind. That hides an error in a day, but not in their sum.
        digit = max(size for size in (10, 100, 1000) if size == 10 or not any(span.wh % size for span in own))
        whole = Span(compared[0][0].start, compared[-1][0].end, sum(span.wh for span, _ in compared))
        for span, wh in [(whole, sum(wh for _, wh in compared)), *compared]:
            if abs(wh - span.wh) > digit + span.wh * _REGISTER_PERCENT // 100:
                yield sentence(
                    "the {direction} of {meter} from {start} to {end} is {total} Wh by its register or total, "
                    "but {energy} Wh by its quarter-hours",
                    direction=direction_word(direction),
                    meter=meter,
                    start=instant_text(span.start, zone),
                    end=instant_text(span.end, zone),
                    total=span.wh,
                    energy=wh,
                )


def _allocation(meter: str, curve: Curve, parts: Mapping[str, Curve], zone: str) -> Iterator[str]:
    if not parts:
        return
    shared, rest = (parts.get(product, Curve.of([])).over(curve.slots).channels for product in (SHARED, REST))
    for direction, totals in curve.channels.items():
        if max(totals) > 0 and not any(1 in known_mask(part.channels[direction]) for part in parts.values()):
            yield sentence(
                "the operator has not allocated the {direction} of {meter}: it may repeat another metering point's",
                direction=direction_word(direction),
                meter=meter,
            )
        for slot, total, *both in zip(curve.slots, totals, shared[direction], rest[direction], strict=True):
            excess = sum(wh for wh in both if wh != UNKNOWN) - total
            # Each of the three is rounded.
            if total != UNKNOWN and (excess > 2 or (excess < -2 and UNKNOWN not in both)):
                yield sentence(
                    "the operator's shared part and rest of {meter} come to {energy} Wh at {time}, "
                    "but its total is {total} Wh",
                    meter=meter,
                    energy=total + excess,
                    time=instant_text(slot, zone),
                    total=total,
                )


def _against_sums(
    curves: Mapping[str, Curve], findings: Mapping[str, Findings], slots: range, zone: str
) -> Iterator[str]:
    """Of the shared part, which is what is billed, or else of the total."""
    sums = next((each.community for each in findings.values() if each.community), {})
    for direction in ("import", "export") if sums else ():
        stated = {product: curve.over(slots).channels[direction] for product, curve in sums.items()}
        product = SHARED if SHARED in stated and 1 in known_mask(stated[SHARED]) else TOTAL
        shared = (findings[meter].parts.get(SHARED) for meter in curves if meter in findings)
        members = filter(None, shared) if product == SHARED else curves.values()
        ours = added((curve.over(slots).channels[direction] for curve in members), len(slots))
        for slot, theirs, wh in zip(slots, stated[product], ours, strict=True):
            # Each curve is rounded.
            if theirs != UNKNOWN and abs(theirs - wh) > len(curves):
                yield sentence(
                    "the operator's sum of {direction} at {time} is {total} Wh, but the members come to {energy}: "
                    "a metering point's files may be missing",
                    direction=direction_word(direction),
                    time=instant_text(slot, zone),
                    total=theirs,
                    energy=wh,
                )


def _net(curve: Curve, slots: range) -> list[int]:
    imports, exports = map(known_or_zero, curve.over(slots).channels.values())
    return [imported - exported for imported, exported in zip(imports, exports, strict=True)]


def _net_of_all(curves: Mapping[str, Curve], slots: range) -> list[int]:
    return list(map(sub, *totals_of(curves.values(), slots)))


def _against_main(meter: str, main: Curve, curves: Mapping[str, Curve], slots: range, zone: str) -> Iterator[str]:
    """Day by day, so that clocks which differ a little do not matter, and errors of two days do not cancel."""
    main = main.over(slots)
    present, members, measured = main.present(), _net_of_all(curves, slots), _net(main, slots)
    if 1 not in present:
        yield sentence("the main meter {meter} has no readings on these days", meter=meter)
    # A main meter that counts one direction says nothing about the other.
    signs = [sign for sign, values in zip((1, -1), main.channels.values(), strict=True) if 1 in known_mask(values)]
    for first in range(0, len(slots), _DAY_SLOTS):
        day = [index for index in range(first, min(first + _DAY_SLOTS, len(slots))) if present[index]]
        moved = sum(abs(measured[index]) for index in day)
        for sign in signs:
            ours, theirs = (sum(max(sign * net[index], 0) for index in day) for net in (members, measured))
            if abs(ours - theirs) > len(day) + moved * _MAIN_PERCENT // 100:
                yield sentence(
                    "on {day} the main meter {meter} has {total} Wh of {direction}, but the members come to {energy}",
                    day=instant_text(slots[first + len(day) // 2], zone)[:10],
                    meter=meter,
                    total=theirs,
                    direction=direction_word("import" if sign > 0 else "export"),
                    energy=ours,
                )
                return


def _main_among_members(curves: Mapping[str, Curve], slots: range) -> Iterator[tuple[str, str]]:
    """Billed as a member, it would count all energy twice."""
    if len(curves) < 3:
        return
    first = max(curve.slots.start for curve in curves.values())
    week = range(first, min(first + 7 * DAY_SECONDS, slots.stop), SLOT_SECONDS)
    everyone = _net_of_all(curves, week)
    for meter, curve in curves.items():
        own = _net(curve, week)
        apart = sum(abs(total - 2 * wh) for total, wh in zip(everyone, own, strict=True))
        if len(set(own)) > 10 and apart * 100 <= sum(map(abs, own)) * _MAIN_PERCENT:
            yield meter, sentence("{meter} is the sum of the other meters: name it with --main-meter", meter=meter)
