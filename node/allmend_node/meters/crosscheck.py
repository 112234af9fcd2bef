"""Checks a meter's values against each other: registers against the integral of power, power against V times I."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC
from enum import StrEnum

from allmend_chain.errors import InputError
from allmend_node.meters.corrections import is_assumed, shifted, step_of, volt_amperes
from allmend_node.meters.profiles import built_in
from allmend_node.meters.signals import EXPORT, IMPORT, active_power, energy_registers, energy_values, present_value
from allmend_node.meters.spotcheck import REGISTERS_SECONDS, SpotCheck, is_an_hour, moved_decimals
from allmend_node.meters.telegram import Telegram

# Power that comes less often than this says nothing about the energy in between.
POWER_SECONDS = 330
_AGREEING, _CONTRADICTING, _SAME_DIGITS = 1.5, 2.5, 1.25
_LEAST_WH, _LEAST_STEPS, _LEAST_POWERS = 20, 10, 12
# Meters show small loads as no power at all.
_UNSEEN_WATTS = 15
# Over so many powers and seconds, short loads between them even out.
_MANY_POWERS, _DOUBT_SECONDS, _LONG_SECONDS = 36, 600, 3 * 3600
_FROZEN_WH = 200
_IDLE_SECONDS = 900
_MAX_PLACES = 3
_SMALL_STEP_BACK_WH = 1000

Pair = tuple[float | None, float | None]


class Verdict(StrEnum):
    OPEN = "not yet checked"
    UNCHECKABLE = "the meter sends no power, or too seldom"
    IDLE = "no energy flows"
    AGREED = "registers and power agree"
    DOUBTED = "registers and power seem to disagree"
    CONTRADICTED = "the meter's values contradict each other"


@dataclass(frozen=True, slots=True)
class Evidence:
    """What one telegram says, for import and export. None is what it leaves out."""

    watts: Pair = (None, None)
    registers: tuple[int, int] | None = None
    step_wh: float = 1
    # Whether the registers' scale comes from a profile.
    assumed: bool = False
    # True if the power's unit was sent or voltage times current bears it out, False if they rule it out.
    power_holds: bool | None = None
    factor: int = 1
    has_phases: bool = False
    # Whether meters with this profile are known to count in other units too.
    unit_varies: bool = False
    # A power without a sign reads as import, whichever way it flows.
    has_direction: bool = False

    @classmethod
    def of(cls, telegram: Telegram) -> "Evidence":
        watts, sent, registers = active_power(telegram), energy_values(telegram).values(), None
        with suppress(InputError):
            if imports := energy_registers(telegram, IMPORT):
                registers = sum(imports.values()), sum(energy_registers(telegram, EXPORT).values())
        step = float(min((step_of(value, telegram.factor) for value in sent), default=1))
        phases, assumed = volt_amperes(telegram), any(map(is_assumed, sent))
        holds, profile = _power_holds(telegram, watts, phases), built_in().get(telegram.profile or "")
        varies = assumed and profile is not None and profile.unit_varies
        has_direction = bool(watts[1] or present_value(telegram, EXPORT))
        return cls(watts, registers, step, assumed, holds, telegram.factor, bool(phases), varies, has_direction)


class Integral:
    """Wh so far on one channel, with each power held until the next. Only differences within one `run` hold."""

    def __init__(self) -> None:
        self.run = self.count = 0
        self.is_dense = False
        self._wh = self._watts = 0.0
        self._time = -math.inf

    def add(self, time: float, watts: float) -> None:
        if time == self._time:
            return
        if (wh := self.at(time)) is None:
            self.run += 1
        else:
            self._wh, self.is_dense = wh, True
        self._time, self._watts, self.count = time, max(watts, 0), self.count + 1

    def at(self, time: float) -> float | None:
        seconds = time - self._time
        return self._wh + self._watts * seconds / 3600 if 0 <= seconds <= POWER_SECONDS else None


@dataclass(frozen=True, slots=True)
class _Mark:
    time: float
    registers: tuple[int, int]
    drawn: Pair
    run: tuple[int, int]
    powers: int


class CrossCheck:
    """Pure. It judges stretches from one change of the registers to another, each as short as proves something.

    `places` is the power of ten by which the power has shown assumed registers to be off. With `may_shift` off,
    or once a scale is `confirmed`, that is a contradiction instead. `epoch` counts the registers' leaps, and `moved`
    the decimals by which they have moved since the scale was last confirmed.
    """

    def __init__(self, may_shift: bool = True) -> None:
        self.integrals = Integral(), Integral()
        self.places, self.confirmed, self.epoch = 0, False, 0
        self.registers: tuple[int, int] | None = None
        self.moved, self.is_hourly, self.has_direction = 0, False, False
        # Whether the registers have risen at a scale that was not confirmed.
        self.has_counted = False
        self._spots = SpotCheck()
        self._last_change = -math.inf
        self._may_shift = may_shift
        self._verdict, self._reason = Verdict.OPEN, ""
        self._start: _Mark | None = None
        self._first: _Mark | None = None
        self._changed: _Mark | None = None
        self._start_is_stale = self._power_holds = False
        self._impossible_powers = 0

    @property
    def verdict(self) -> Verdict:
        return Verdict.CONTRADICTED if self._impossible_powers >= _LEAST_POWERS else self._verdict

    @property
    def contradiction(self) -> str | None:
        """It names no energy, so it may go into a log."""
        if self._impossible_powers >= _LEAST_POWERS:
            return "the meter's power is more than its voltage times its current"
        return self._reason if self._verdict == Verdict.CONTRADICTED else None

    def resume(self, places: int, confirmed: bool, disagreed: bool, registers: Sequence[int] | None) -> None:
        """Goes on from what an earlier run found. Only an agreement ends a disagreement."""
        self.places, self.confirmed, self._start = places, confirmed, None
        self.moved, self._spots = 0, SpotCheck()
        self.registers = (registers[0], registers[1]) if registers else None
        self._verdict, self._reason = Verdict.CONTRADICTED if disagreed else Verdict.OPEN, str(Verdict.CONTRADICTED)

    def add(self, time: float, evidence: Evidence) -> bool:
        """Whether the registers are stale: the same as before, though the power says that they should have moved."""
        for integral, watts in zip(self.integrals, evidence.watts, strict=True):
            if watts is not None:
                integral.add(time, watts)
        if evidence.watts[0] is not None:
            self._spots.see_power(sum(abs(watts or 0) for watts in evidence.watts))
        self.has_direction |= evidence.has_direction
        if evidence.power_holds is not None:
            self._power_holds = evidence.power_holds
        if evidence.has_phases:
            self._impossible_powers = self._impossible_powers + 1 if evidence.power_holds is False else 0
        if evidence.registers is None:
            return False
        imports, exports = self.integrals
        drawn = imports.at(time), exports.at(time)
        mark = _Mark(time, evidence.registers, drawn, (imports.run, exports.run), imports.count)
        before, self.registers = self.registers, mark.registers
        if before and before != mark.registers:
            self.has_counted = not self.confirmed
        if before and _leaps(before, mark.registers):
            self.epoch, self.confirmed, self._start = self.epoch + 1, False, None
            self.moved, self._spots = self.moved + moved_decimals(sum(before), sum(mark.registers)), SpotCheck()
            if self._verdict != Verdict.CONTRADICTED:
                self._verdict = Verdict.OPEN
        if self._start is None or self._changed is None:
            self._first = self._start = self._changed = mark
            self._start_is_stale = False
            return self.is_hourly and mark.registers == before
        if self._verdict in (Verdict.OPEN, Verdict.UNCHECKABLE):
            # Power may come in messages of its own, so its first values get some time.
            is_overdue = time - self._start.time > POWER_SECONDS
            self._verdict = Verdict.UNCHECKABLE if is_overdue and not imports.is_dense else Verdict.OPEN
        if mark.registers == before:
            is_due = self._last_change > -math.inf and time - self._last_change > REGISTERS_SECONDS
            return self._stand(self._changed, mark, evidence) or (self.is_hourly and not is_due)
        if self._last_change > -math.inf and time - self._last_change <= REGISTERS_SECONDS:
            self.is_hourly = is_an_hour(time - self._last_change)
        self._changed, self._last_change = mark, time
        if self._verdict == Verdict.IDLE:
            self._verdict = Verdict.OPEN
        if _drawn(self._start, mark) is None:
            self._spot_check(mark, evidence)
        if not imports.is_dense:
            return False
        if self._start_is_stale or _drawn(self._start, mark) is None or self._judge(self._start, mark, evidence):
            self._start, self._start_is_stale = mark, False
        return False

    def _spot_check(self, mark: _Mark, evidence: Evidence) -> None:
        scale = 10.0**self.places
        self._spots.see_registers(mark.time, sum(mark.registers) * scale, _least_wh(evidence, scale))
        if self._spots.agrees:
            self._verdict, self.confirmed, self.moved = Verdict.AGREED, True, 0
        elif ratio := self._spots.contradicting_ratio:
            self._contradict(f"count {ratio:.2g} times what its power adds up to")

    def _contradict(self, finding: str) -> None:
        self._verdict, self._reason = Verdict.CONTRADICTED, f"the meter's registers {finding}"

    def _stand(self, changed: _Mark, mark: _Mark, evidence: Evidence) -> bool:
        # Registers that are repeated may have been old already when we first saw them.
        self._start_is_stale |= self._start is self._first and changed is self._first and mark.time > changed.time
        drawn, seconds = _drawn(changed, mark), mark.time - changed.time
        if drawn is None:
            self._changed = mark
            return False
        unseen = 2 * evidence.step_wh * 10.0**self.places + _UNSEEN_WATTS * evidence.factor * seconds / 3600
        excess = (sum(drawn) - unseen) / evidence.factor
        if seconds > REGISTERS_SECONDS and excess > _FROZEN_WH:
            self._verdict, self._reason = Verdict.CONTRADICTED, "the registers stand still while the meter shows power"
        elif seconds >= _IDLE_SECONDS and excess <= 0 and self._verdict == Verdict.OPEN and not self.has_counted:
            self._verdict = Verdict.IDLE
        return excess > _LEAST_WH

    def _judge(self, start: _Mark, end: _Mark, evidence: Evidence) -> bool:
        """Whether the stretch was enough for a verdict."""
        drawn = _drawn(start, end) or ()
        rises = [
            (after - before) * 10.0**self.places for before, after in zip(start.registers, end.registers, strict=True)
        ]
        step, by_power = evidence.step_wh * 10**self.places, sum(drawn)
        # Some meters net the phases in their power and not in their registers, and some leave out its sign.
        least = abs(rises[0] - rises[1]) if len(drawn) == 2 else rises[0]
        most = sum(rises)
        if max(most, by_power) < _least_wh(evidence, 10.0**self.places):
            return False
        seconds, powers = end.time - start.time, end.powers - start.powers
        unseen = 2 * step + _UNSEEN_WATTS * evidence.factor * seconds / 3600
        direction = _same_direction(rises, drawn) if self.has_direction and len(drawn) == 2 else True
        is_reversed = direction is False
        if not is_reversed:
            if least / _AGREEING <= by_power <= most * _AGREEING:
                if direction is None and self._verdict in (Verdict.DOUBTED, Verdict.CONTRADICTED):
                    return True
                self._verdict = Verdict.AGREED
                if by_power >= most / _CONTRADICTING:
                    self.confirmed, self.moved = True, 0
                return True
            margin = _AGREEING if powers >= _MANY_POWERS and seconds >= _DOUBT_SECONDS else _CONTRADICTING
            if least / margin - unseen <= by_power <= most * margin + unseen:
                return False
        is_far = is_reversed or not least / _CONTRADICTING - unseen <= by_power <= most * _CONTRADICTING + unseen
        if powers < _LEAST_POWERS or not (is_far or seconds >= _LONG_SECONDS):
            if self._verdict != Verdict.CONTRADICTED:
                self._verdict = Verdict.DOUBTED
            return False
        places = round(math.log10(by_power / most)) if by_power and most else 0
        fits = places and 1 / _SAME_DIGITS < by_power / (most * 10**places) < _SAME_DIGITS
        may_shift = self._may_shift and evidence.assumed and self._power_holds and not self.confirmed
        if fits and may_shift and abs(self.places + places) <= _MAX_PLACES:
            self.places, self.confirmed, self.moved, self._verdict = self.places + places, True, 0, Verdict.AGREED
        elif is_reversed and not places:
            self._contradict("count one direction while its power shows the other")
        elif by_power:
            self._contradict(f"count {most / by_power:.2g} times what its power adds up to")
        else:
            self._contradict("count energy, but it shows no power")
        return True


def checked(telegrams: Sequence[Telegram], may_shift: bool = True) -> tuple[list[Telegram], list[str]]:
    """A capture's telegrams with assumed registers at the scale that their power shows, and what was found."""
    check, epochs, places, notes = CrossCheck(may_shift), [], {}, []
    for telegram in telegrams:
        if telegram.time:
            check.add(telegram.time.instant(UTC), Evidence.of(telegram))
        epochs.append(check.epoch)
        if check.confirmed:
            places[check.epoch] = check.places
        notes.append(check.contradiction)
    found = [shifted(each, ["energy"], places.get(epoch, 0)) for each, epoch in zip(telegrams, epochs, strict=True)]
    notes += [
        f"the power shows that the registers count {10.0**it:g} times the profile's unit"
        for it in places.values()
        if it
    ]
    if not check.confirmed and any(is_assumed(value) for each in telegrams for value in energy_values(each).values()):
        notes.append("the unit of energy is assumed, and nothing here confirms it: compare it with the meter's display")
    return found, list(dict.fromkeys(filter(None, notes)))


def _power_holds(telegram: Telegram, watts: Pair, phases: list[tuple[float, float]]) -> bool | None:
    if watts[0] is None:
        return None
    power = max(watts[0], watts[1] or 0)
    most = sum(most for _, most in phases)
    # With a phase missing, the others need not carry the power.
    if len(phases) == 3 and most and power > _CONTRADICTING * most + _UNSEEN_WATTS * telegram.factor:
        return False
    value = present_value(telegram, IMPORT)
    is_borne_out = bool(phases) and sum(sent for sent, _ in phases) / _CONTRADICTING <= power <= _AGREEING * most
    return True if is_borne_out or not value or not is_assumed(value) else None


def _least_wh(evidence: Evidence, scale: float) -> float:
    """Less than this proves nothing."""
    return max(_LEAST_WH * evidence.factor, _LEAST_STEPS * evidence.step_wh * scale)


def _same_direction(rises: Sequence[float], drawn: Sequence[float]) -> bool | None:
    """None where import and export are too mixed to tell."""
    by_registers, by_power = rises[0] - rises[1], drawn[0] - drawn[1]
    is_clear = 2 * abs(by_registers) > sum(rises) and 2 * abs(by_power) > sum(drawn)
    return by_registers * by_power > 0 if is_clear else None


def _leaps(before: tuple[int, int], after: tuple[int, int]) -> bool:
    """As when the meter is swapped, or its decimals are changed."""
    return (
        any(old - new > min(_SMALL_STEP_BACK_WH, old / 2) for old, new in zip(before, after, strict=True))
        or sum(after) > 5 * sum(before) > 0
    )


def _drawn(start: _Mark, end: _Mark) -> list[float] | None:
    """Wh by the power: import and, where it is known, export."""
    known = []
    for channel, (before, after) in enumerate(zip(start.drawn, end.drawn, strict=True)):
        if before is None or after is None or start.run[channel] != end.run[channel]:
            break
        known.append(after - before)
    return known or None
