"""What two looks at a meter's energy registers say about the energy in between."""

from dataclasses import dataclass, replace
from enum import StrEnum

from allmend_apps.calendar import SLOT_SECONDS

# A meter that lost its last write in a power cut falls back by less than this.
SMALL_STEP_BACK_WH = 1000
_JITTER_SECONDS = 30
# Where registers wrap: after 5 to 9 digits of kWh, or after 32 bits of Wh times a scaler.
_WRAPS = sorted([10**digits for digits in range(8, 13)] + [2**32 * 10**scaler for scaler in range(4)])


class Oddity(StrEnum):
    SWAP = "the meter was swapped"
    STEP_BACK = "a register stepped back"
    JUMP = "a register jumped by more than the connection can carry"
    ROLLOVER = "a register rolled over"
    GLITCH = "a reading that the next ones contradict was passed over"
    LONG_GAP = "the meter was not read for too long to estimate the time between"
    CLOCK_BACK = "the clock came back from a wrong date"


@dataclass(frozen=True, slots=True)
class Sample:
    """`channels` has import and export, each as Wh by tariff register. `identity` has digests of serial numbers."""

    time: int
    channels: tuple[dict[str, int], ...]
    identity: dict[str, str]
    # What one count of the registers' last digit is worth.
    step_wh: int = 1


@dataclass(frozen=True, slots=True)
class Step:
    """`reached` is what to count on from. A `sudden` step is possible, but too large to believe at one look."""

    wh: tuple[int, ...]
    reached: Sample
    sudden: bool
    oddity: Oddity | None


def step_between(before: Sample, after: Sample, max_watts: int) -> Step | Oddity:
    """The step, or why there is no telling what was used in between."""
    if any(before.identity.get(name, digest) != digest for name, digest in after.identity.items()):
        return Oddity.SWAP
    used, reached, oddity = [], [], None
    for old, new in zip(before.channels, after.channels, strict=True):
        if old.keys() != new.keys():  # A total in one message, its tariffs in the next.
            old, new = {"0": sum(old.values())}, {"0": sum(new.values())}
        wh, marks = 0, dict(new)
        for name, value in new.items():
            if value >= old[name]:
                wh += value - old[name]
            elif wrap := _wrap_between(old[name], value):
                wh, oddity = wh + value + wrap - old[name], oddity or Oddity.ROLLOVER
            elif old[name] - value <= SMALL_STEP_BACK_WH:
                # Nothing counts until it is past its old mark, or those Wh would count twice.
                marks[name], oddity = old[name], Oddity.STEP_BACK
            else:
                return Oddity.STEP_BACK
        used.append(wh)
        reached.append(marks)
    seconds = after.time - before.time
    # Some meters update their registers only once a slot, so a slot's worth is always possible.
    surely = max(used) - after.step_wh + 1
    if surely * 3600 > max_watts * (max(seconds, SLOT_SECONDS) + _JITTER_SECONDS):
        return Oddity.JUMP
    sudden = surely * 3600 > max_watts * (min(seconds, SLOT_SECONDS) + _JITTER_SECONDS)
    merged = replace(after, channels=tuple(reached), identity=before.identity | after.identity)
    return Step(tuple(used), merged, sudden, oddity)


def _wrap_between(old: int, new: int) -> int | None:
    return next((wrap for wrap in _WRAPS if 0.99 * wrap <= old < wrap and new <= 0.01 * wrap), None)
