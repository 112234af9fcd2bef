"""Each meter's shared energy, where the grid operator or a key decides it, and the check of one by the other."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from allmend_apps.calendar import Calendar
from allmend_apps.offline_tariffs.keys import Key, share_slot
from allmend_apps.tariffs.pricing import MILLION
from allmend_chain.errors import InputError
from allmend_node.billing.extras import Account
from allmend_node.billing.plan import Plan, overlap
from allmend_node.common.sentences import sentence
from allmend_node.readings.curves import UNKNOWN, Curve, added, either, known_mask, known_or_zero, unknowns
from allmend_node.readings.notes import quoted, some
from allmend_node.readings.output import csv_text, write_whole
from allmend_node.readings.plausibility import Doubt
from allmend_node.readings.series import REST, SHARED

# Both sides round to the Wh, and so do the readings that ours starts from.
ROUNDING_WH = 2
COLUMNS = ("meter", "direction", "total_wh", "operator_wh", "own_wh", "slots_differing", "first_differing")


@dataclass(frozen=True)
class Comparison:
    """The shared energy of one meter and direction, by the operator and by the tariff's key."""

    meter: str
    direction: str
    total_wh: int
    operator_wh: int
    own_wh: int
    differing: Sequence[int] = field(repr=False)  # slots


@dataclass(frozen=True)
class Allocation:
    shared: Mapping[str, Curve]
    # The rest is there only where the allocation is the operator's.
    comparisons: tuple[Comparison, ...] = ()
    # By meter, the slots with energy that it has not allocated yet.
    missing: Mapping[str, Sequence[int]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @property
    def totals(self) -> list[int]:
        """The shared import of each slot."""
        return _added([curve.imports for curve in self.shared.values()])


def allocate(
    plan: Plan,
    calendar: Calendar,
    days: range,
    accounts: Sequence[Account],
    operator: Mapping[str, Mapping[str, Curve]],
) -> Allocation | None:
    """None where neither the operator nor a key has a say."""
    keyed = any(isinstance(each, Key) for term in plan.terms if overlap(term.days, days) for each in term.schemes)
    if not accounts or not (operator or keyed):
        return None
    curves = _joined(accounts, calendar, calendar.slots(days.start, days.stop))
    own = _by_keys(plan, calendar, days, accounts, curves)
    if not operator:
        return Allocation(own)
    shared, missing = {}, {}
    comparisons: list[Comparison] = []
    for meter, curve in curves.items():
        shared[meter], missing[meter] = _as_given(curve, operator.get(meter, {}))
        comparisons += _compared(meter, curve, shared[meter], own[meter])
    unallocated = [meter for meter in curves if meter not in operator and missing[meter]]
    doubts = [
        Doubt("allocation", meter, sentence("the files hold no allocation for {meter}, unlike others", meter=meter))
        for meter in unallocated
    ]
    doubts += _unbalanced(shared, calendar)
    return Allocation(shared, tuple(comparisons), missing, (_verdict(comparisons, calendar),), tuple(doubts))


def write_comparisons(path: Path, comparisons: Sequence[Comparison], calendar: Calendar) -> None:
    """With none, it removes what an earlier run wrote."""
    if not comparisons:
        if path.is_file() and path.read_bytes().startswith(",".join(COLUMNS).encode()):
            path.unlink()
        return
    rows = [
        (
            *(each.meter, each.direction, each.total_wh, each.operator_wh, each.own_wh, len(each.differing)),
            calendar.local(each.differing[0]).isoformat() if each.differing else "",
        )
        for each in comparisons
    ]
    write_whole(path, csv_text([COLUMNS, *rows]))


def _joined(accounts: Sequence[Account], calendar: Calendar, slots: range) -> dict[str, Curve]:
    """Each meter's readings on the days that it is in the community."""
    curves: dict[str, Curve] = defaultdict(lambda: Curve.of([]).over(slots))
    for account in sorted(accounts, key=lambda each: each.meter):
        part = account.billed(calendar)
        first = slots.index(part.slots.start)
        for direction, values in curves[account.meter].channels.items():
            values[first : first + len(part.slots)] = part.channels[direction]
    return dict(curves)


def _by_keys(
    plan: Plan, calendar: Calendar, days: range, accounts: Sequence[Account], curves: Mapping[str, Curve]
) -> dict[str, Curve]:
    slots = calendar.slots(days.start, days.stop)
    imports = [known_or_zero(curve.imports) for curve in curves.values()]
    exports = [known_or_zero(curve.exports) for curve in curves.values()]
    taken, given = ([array("q", [0]) * len(slots) for _ in curves] for _ in range(2))
    # Judged by all that was read, so that a day's gap or holiday changes nobody's share.
    consumers = {account.meter for account in accounts if _draws(account.history)}
    for day in days:
        key = next((each for each in plan.term_on(day).schemes if isinstance(each, Key)), Key())
        members = {account.meter for account in accounts if day in account.days}
        shares = _shares(plan, key, curves, consumers & members)
        factors = [key.participation.get(meter, MILLION) for meter in curves] if key.participation else None
        for at in map(slots.index, calendar.slots(day, day + 1)):
            if any(fed := [values[at] for values in exports]):
                parts = share_slot([values[at] for values in imports], fed, factors, shares)
                for own_taken, own_given, *both in zip(taken, given, *parts, strict=True):
                    own_taken[at], own_given[at] = both
    by_meter = zip(curves, taken, given, strict=True)
    return {meter: Curve(slots, drawn, supplied, bytes(len(slots))) for meter, drawn, supplied in by_meter}


def _draws(curve: Curve) -> bool:
    """A plant's own meter reads no import, or none but zeros."""
    return max(curve.imports, default=UNKNOWN) > 0 or (1 in known_mask(curve.imports) and max(curve.exports) <= 0)


def _shares(plan: Plan, key: Key, curves: Mapping[str, Curve], consumers: set[str]) -> list[int] | None:
    for meter in sorted({*key.shares, *key.participation, *(key.without or ())} - curves.keys()):
        raise InputError(f"{plan.name}: [tariff.key] names the meter {quoted(meter)}, which is not billed")
    if key.equal:
        # A plant draws a little at night, and an equal share for it would be lost to all others.
        if key.without is None and (both := sorted(each for each in consumers if max(curves[each].exports) > 0)):
            raise InputError(
                f"{plan.name}: {some(both)} both draws and feeds in: in [tariff.key], list the meters that get no "
                "equal share under `without`, or write `without = []`"
            )
        return [int(meter in consumers and meter not in (key.without or ())) for meter in curves]
    if not key.shares:
        return None
    if left_out := sorted(consumers - key.shares.keys()):
        raise InputError(f"{plan.name}: [tariff.key] has no share for {some(left_out)}: give each one, if only 0")
    return [key.shares.get(meter, 0) for meter in curves]


def _as_given(curve: Curve, parts: Mapping[str, Curve]) -> tuple[Curve, list[int]]:
    """The shared part, or else the total less the rest, and the slots whose energy has neither."""
    slots = curve.slots
    shared, rest = (parts.get(product, Curve.of([])).over(slots) for product in (SHARED, REST))
    channels, missing = [], set()
    for direction, totals in curve.channels.items():
        values, left = shared.channels[direction][:], rest.channels[direction]
        if parts and not any(1 in known_mask(part.channels[direction]) for part in parts.values()):
            # Some operators repeat another metering point's total here. The readings' doubts say so.
            channels.append(unknowns(len(slots)))
            continue
        for at, total in enumerate(totals):
            if values[at] == UNKNOWN and total > 0:
                if left[at] == UNKNOWN:
                    missing.add(slots[at])
                else:
                    values[at] = max(total - left[at], 0)
        channels.append(values)
    return Curve(slots, channels[0], channels[1], either(shared.estimated, rest.estimated)), sorted(missing)


def _compared(meter: str, curve: Curve, given: Curve, own: Curve) -> Iterator[Comparison]:
    for direction, totals in curve.channels.items():
        theirs, ours = known_or_zero(given.channels[direction]), own.channels[direction]
        if (total := sum(known_or_zero(totals))) or any(theirs):
            pairs = zip(curve.slots, theirs, ours, strict=True)
            differing = [slot for slot, one, other in pairs if abs(one - other) > ROUNDING_WH]
            yield Comparison(meter, direction, total, sum(theirs), sum(ours), differing)


def _verdict(comparisons: Sequence[Comparison], calendar: Calendar) -> str:
    if not (differing := [each for each in comparisons if each.differing]):
        return sentence("the grid operator's allocation is billed as given, and Allmend's own agrees with it")
    worst = max(differing, key=lambda each: abs(each.operator_wh - each.own_wh))
    return sentence(
        "the grid operator's allocation is billed as given. Allmend's own differs, most for {meter}: {own} Wh instead "
        "of {given}, first at {time}. The operator may use another key than the tariff file",
        meter=worst.meter,
        own=worst.own_wh,
        given=worst.operator_wh,
        time=f"{calendar.local(worst.differing[0]):%Y-%m-%d %H:%M}",
    )


def _unbalanced(shared: Mapping[str, Curve], calendar: Calendar) -> Iterator[Doubt]:
    """Whatever the key, members get what members give."""
    curves = list(shared.values())
    taken, given = _added([each.imports for each in curves]), _added([each.exports for each in curves])
    for slot, one, other in zip(curves[0].slots, taken, given, strict=True):
        if abs(one - other) > len(curves):
            reason = sentence(
                "by the grid operator, members got {taken} Wh at {time} but gave {given} Wh: "
                "a metering point's files may be missing",
                taken=one,
                given=other,
                time=f"{calendar.local(slot):%Y-%m-%d %H:%M}",
            )
            yield Doubt("allocation", "balance", reason)
            return


def _added(channels: Sequence["array[int]"]) -> list[int]:
    return added(channels, len(channels[0])) if channels else []
