"""The last check before a relay. It trusts no scheduler, and needs nothing but the standard library.

A schedule is valid if it keeps the limits when it follows the past 24 hours and is then repeated for ever, as a
load control device does once it hears nothing new (Kreft et al. 2023, 3.3.5).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby

from allmend_apps.flexibility.horizon import HORIZON

# One entry a slot, true where the load is blocked.
Schedule = tuple[bool, ...]
RELEASED: Schedule = (False,) * HORIZON


@dataclass(frozen=True)
class Limits:
    """How a load may be blocked. Durations are in slots."""

    max_blocked: int = HORIZON - 1  # in any 24 hours
    max_block: int = HORIZON - 1
    min_block: int = 1
    min_release: int = 1
    max_switchings: int = HORIZON  # from blocked to released, in any 24 hours

    def __post_init__(self) -> None:
        if min(self.min_block, self.min_release, self.max_switchings) < 1:
            raise ValueError("the shortest block, the shortest release and the switchings must be above zero")
        if self.min_block > min(self.max_block, self.max_blocked):
            raise ValueError("the shortest block is longer than the longest, or than the time blocked in a day")
        if max(self.max_block, self.max_blocked) >= HORIZON or self.min_block + self.min_release > HORIZON:
            raise ValueError("a block and a release must fit into 24 hours")


def last_day(past: Sequence[bool]) -> Schedule:
    """The past 24 hours. Before its record begins, a load was released."""
    return (*RELEASED, *past[-HORIZON:])[-HORIZON:]


def blocks(schedule: Sequence[bool]) -> Iterator[tuple[int, int]]:
    """Each block's first slot, and the slot that releases it."""
    start = 0
    for blocked, run in groupby(schedule):
        end = start + len(list(run))
        if blocked:
            yield start, end
        start = end


def broken_limit(limits: Limits, past: Sequence[bool], schedule: Schedule) -> str | None:
    """The name of a limit that the schedule breaks, if any. What the past broke by itself is not held against it."""
    if len(schedule) != HORIZON:
        raise ValueError(f"a schedule has {HORIZON} slots, not {len(schedule)}")
    # Two rounds hold every window and every junction that further rounds would.
    played = last_day(past) + schedule + schedule
    blocked_before = [0, *accumulate(played)]
    releases: list[int] = []
    for start, end in blocks(played):
        if start >= HORIZON and releases and start - releases[-1] < limits.min_release:
            return "min_release"
        releases.append(end)
        if end > HORIZON and end - start > limits.max_block:
            return "max_block"
        # While a block lasts the count cannot fall, so its last slot decides.
        if end > HORIZON and blocked_before[end] - blocked_before[end - HORIZON] > limits.max_blocked:
            return "max_blocked"
        if HORIZON <= end < len(played):
            if end - start < limits.min_block:
                return "min_block"
            if len(releases) > limits.max_switchings and end - releases[-limits.max_switchings - 1] < HORIZON:
                return "max_switchings"
    return None


def correct(limits: Limits, past: Sequence[bool], wanted: Schedule) -> Schedule:
    """`wanted` if it is valid, else a valid schedule that keeps what it can of it, earliest blocks first.

    Where the past leaves no valid schedule, as when the limits were tightened during a block, the load is released.
    """

    def valid(schedule: Schedule) -> bool:
        return broken_limit(limits, past, schedule) is None

    if valid(wanted):
        return wanted
    kept = next(filter(valid, _endings(limits, past, wanted)), None)
    if kept is None:
        return RELEASED
    for start, end in blocks(wanted):
        if valid(whole := _with_block(kept, start, end)):
            kept = whole
            continue
        for slot in range(start, end):
            longer = (_with_block(kept, slot, stop) for stop in (slot + 1, slot + limits.min_block) if stop <= end)
            kept = next(filter(valid, longer), kept)
    return kept


def _endings(limits: Limits, past: Sequence[bool], wanted: Schedule) -> Iterator[Schedule]:
    """Schedules that do no more than end the running block: when wanted, else sooner, else later."""
    if not last_day(past)[-1]:
        yield RELEASED
        return
    asked = (*wanted, False).index(False)
    for rest in (*range(asked, -1, -1), *range(asked + 1, limits.max_block)):
        # In a loop a short rest would be a block of its own, so the end of the day leads up to it.
        lead = max(limits.min_block - rest, 0) if rest else 0
        yield _with_block(_with_block(RELEASED, 0, rest), HORIZON - lead, HORIZON)


def _with_block(schedule: Schedule, start: int, end: int) -> Schedule:
    return schedule[:start] + (True,) * (end - start) + schedule[end:]
