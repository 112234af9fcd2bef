"""Cuts the rise of the energy registers into slots, so that the slots add up to that rise exactly."""

import json
from dataclasses import asdict, dataclass, field, replace

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.reading import Reading
from allmend_node.meter_node.registers import Oddity, Sample, Step, step_between

# A slot's edge counts as measured if a sample is this near.
NEAR_SECONDS = 60
LONGEST_GAP_SECONDS = 62 * DAY_SECONDS
_WITNESSES = 3
_MAX_DOUBTED = 32


@dataclass(frozen=True, slots=True)
class OpenSlot:
    """The slot of the last sample believed, up to that sample. `partial`: some of its energy is unknown."""

    last: Sample
    wh: tuple[int, ...] = (0, 0)
    estimated: bool = False
    partial: bool = False
    # When a very long gap began, in case it was the clock that leapt.
    gap_start: int | None = None

    @property
    def slot(self) -> int:
        return _slot_of(self.last.time)

    def reading(self) -> Reading:
        if self.partial and not any(self.wh):
            return Reading(self.slot, None, None)
        return Reading(self.slot, self.wh[0], self.wh[1], self.estimated or self.partial)

    def cut_short(self) -> "OpenSlot":
        return replace(self, partial=True)

    def dump(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def load(cls, text: str) -> "OpenSlot":
        fields = json.loads(text)
        last = Sample(**fields["last"] | {"channels": tuple(fields["last"]["channels"])})
        return cls(**fields | {"last": last, "wh": tuple(fields["wh"])})


@dataclass
class Cut:
    readings: list[Reading] = field(default_factory=list)
    oddities: list[Oddity] = field(default_factory=list)


class SlotCutter:
    """Pure. Save `open` in one transaction with the readings; an older `open` with no reading since is as good."""

    def __init__(self, max_watts: int, open_slot: OpenSlot | None = None) -> None:
        self._max_watts = max_watts
        self.open = open_slot
        # Samples that agree with each other but not with the last one believed.
        self._doubted: list[Sample] = []

    def add(self, sample: Sample) -> Cut:
        cut = Cut()
        self._add(sample, cut)
        return cut

    def _add(self, sample: Sample, cut: Cut) -> None:
        if self.open and self.open.gap_start and self.open.gap_start < sample.time < self.open.last.time - DAY_SECONDS:
            self.open, self._doubted = None, []
            cut.oddities.append(Oddity.CLOCK_BACK)
        if self.open is None:
            self.open = _begun(sample)
            return
        if sample.time <= (self._doubted[-1] if self._doubted else self.open.last).time:
            return
        step = step_between(self.open.last, sample, self._max_watts)
        if isinstance(step, Step) and not step.sudden:
            cut.oddities += [Oddity.GLITCH] if self._doubted else []
            self._doubted = []
            self.open = _advance(self.open, step, cut)
            return
        self._doubt(sample)
        first, *later = self._doubted
        step = step_between(self.open.last, first, self._max_watts)
        if self._is_confirmed(step):
            self._doubted = []
            self.open = _advance(self.open, step, cut) if isinstance(step, Step) else _skip(self.open, first, step, cut)
            for witness in later:
                self._add(witness, cut)

    def _doubt(self, sample: Sample) -> None:
        doubted = self._doubted
        if doubted and not isinstance(step_between(doubted[-1], sample, self._max_watts), Step):
            doubted.clear()
        elif len(doubted) >= _MAX_DOUBTED:
            del doubted[1]
        elif len(doubted) >= _WITNESSES and doubted[-1].time - doubted[-2].time < NEAR_SECONDS:
            doubted.pop()
        doubted.append(sample)

    def _is_confirmed(self, step: Step | Oddity) -> bool:
        if len(self._doubted) < _WITNESSES:
            return False
        first, last = self._doubted[0], self._doubted[-1]
        # A meter that is starting up may send zeros for a while: take new registers only once they count.
        lasting = last.time - first.time >= SLOT_SECONDS and first.channels != last.channels
        return isinstance(step, Step) or step == Oddity.SWAP or lasting


def _slot_of(time: int) -> int:
    return time - time % SLOT_SECONDS


def _begun(sample: Sample) -> OpenSlot:
    return OpenSlot(sample, partial=sample.time % SLOT_SECONDS > NEAR_SECONDS)


def _advance(current: OpenSlot, step: Step, cut: Cut) -> OpenSlot:
    """Spreads the step evenly over its time. Each slot gets a difference of rounded totals, so no Wh goes astray."""
    start, end = current.last.time, step.reached.time
    if end - start > LONGEST_GAP_SECONDS:
        return _skip(current, step.reached, Oddity.LONG_GAP, cut)
    held = step.oddity == Oddity.STEP_BACK
    if step.oddity and not (held and current.estimated):
        cut.oddities.append(step.oddity)
    given: tuple[int, ...] = (0, 0)
    for edge in range(current.slot + SLOT_SECONDS, end + 1, SLOT_SECONDS):
        due = tuple(wh * (edge - start) // (end - start) for wh in step.wh)
        rough = held or min(edge - start, end - edge) > NEAR_SECONDS
        closed = replace(current, wh=_plus(current.wh, due, given), estimated=current.estimated or rough)
        cut.readings.append(closed.reading())
        current = OpenSlot(replace(step.reached, time=edge), estimated=rough, gap_start=current.gap_start)
        given = due
    return replace(
        current, last=step.reached, wh=_plus(current.wh, step.wh, given), estimated=current.estimated or held
    )


def _skip(current: OpenSlot, sample: Sample, oddity: Oddity, cut: Cut) -> OpenSlot:
    """Goes on from `sample`. What was measured on either side counts; the slots between are gaps."""
    cut.oddities.append(oddity)
    current = current.cut_short()
    if _slot_of(sample.time) == current.slot:
        return replace(current, last=sample)
    cut.readings.append(current.reading())
    if sample.time - current.last.time > LONGEST_GAP_SECONDS:
        return replace(_begun(sample), gap_start=current.slot + SLOT_SECONDS)
    between = range(current.slot + SLOT_SECONDS, _slot_of(sample.time), SLOT_SECONDS)
    cut.readings += [Reading(slot, None, None) for slot in between]
    return OpenSlot(sample, partial=True, gap_start=current.gap_start)


def _plus(base: tuple[int, ...], upto: tuple[int, ...], since: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(wh + more - less for wh, more, less in zip(base, upto, since, strict=True))
