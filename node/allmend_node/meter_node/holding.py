"""Holds samples back while the meter's values contradict each other, or while their scale is only assumed."""

import json
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from typing import Any

from allmend_apps.calendar import SLOT_SECONDS
from allmend_node.meter_node.registers import Sample
from allmend_node.meter_node.shaping import Point
from allmend_node.meter_node.slots import NEAR_SECONDS
from allmend_node.meters.crosscheck import CrossCheck, Evidence, Verdict

_MAX_HELD = 720
_COARSE_WH, _KWH = 100, 1000
_DISAGREEING = (Verdict.DOUBTED, Verdict.CONTRADICTED)


@dataclass(frozen=True)
class Checking:
    """`may_shift`: the profile was detected and not chosen, so the power may correct its unit of energy."""

    enabled: bool = True
    may_shift: bool = True
    exports: bool = True


class Hold:
    """Pure. A seal is for good, so nothing passes that a later telegram is expected to refute."""

    def __init__(self, checking: Checking, saved: str | None = None) -> None:
        self._checking = checking
        self.check = CrossCheck(checking.may_shift)
        self._held: list[tuple[int, Point]] = []
        # What one count of an assumed register is worth, times the factor. It changes with the configuration.
        self._unit: Fraction | None = None
        self._assumed = self._unit_varies = False
        self._steps_seen: dict[float, int] = {}
        if saved:
            self._restore(json.loads(saved))

    @property
    def is_unconfirmed(self) -> bool:
        return self._assumed and not self.check.confirmed

    @property
    def reason(self) -> str | None:
        """Why samples are being held."""
        verdict = self.check.verdict
        if not self._checking.enabled:
            return None
        if verdict in _DISAGREEING:
            return self.check.contradiction or str(verdict)
        if not self.is_unconfirmed or verdict == Verdict.IDLE:
            return None
        if self.check.moved:
            return "the registers' decimals have moved, and the meter's power has not confirmed their unit yet"
        if self._unit_varies or verdict != Verdict.UNCHECKABLE:
            return "the unit of energy is assumed, and the meter's power has not confirmed it yet"
        return None

    @property
    def held_seconds(self) -> int:
        return self._held[-1][1].time - self._held[0][1].time if self._held else 0

    def add(self, time: int, evidence: Evidence, sample: Sample | None) -> list[Point]:
        """The points that may become slots, oldest first."""
        check = self.check
        if not self._checking.exports and evidence.watts[0] is not None:
            evidence = replace(evidence, watts=(evidence.watts[0], 0))
        if sample:
            self._follow_unit(evidence)
        places, epoch, was_contradicted = check.places, check.epoch, check.verdict == Verdict.CONTRADICTED
        is_stale = check.add(time, evidence) and self._checking.enabled
        if check.places != places or (was_contradicted and check.epoch != epoch):
            # Nothing will ever tell the scale of what came before the registers leapt.
            self._held = [held for held in self._held if held[0] == check.epoch]
        imports, exports = check.integrals
        point = Point(time, None, (imports.at(time), exports.at(time)), (imports.run, exports.run))
        if sample and not is_stale:
            point = replace(point, sample=replace(sample, time=time, step_wh=round(self._step(time, evidence))))
        if self.reason:
            self._keep(point)
            return []
        points, self._held = [*(each for _, each in self._held), point], []
        return [self._released(each, evidence.factor) for each in points]

    def dump(self) -> str:
        check = self.check
        return json.dumps(
            {
                "unit": self._unit and str(self._unit),
                "assumed": self._assumed,
                "places": check.places,
                "confirmed": check.confirmed,
                "moved": check.moved,
                "direction": check.has_direction,
                "counted": check.has_counted,
                "hourly": check.is_hourly,
                "disagreed": check.verdict in _DISAGREEING,
                "registers": check.registers,
                "held": [(epoch - check.epoch, asdict(point.sample)) for epoch, point in self._held if point.sample],
            }
        )

    def _restore(self, saved: dict[str, Any]) -> None:
        self._unit, self._assumed = saved["unit"] and Fraction(saved["unit"]), saved["assumed"]
        self.check.resume(saved["places"], saved["confirmed"], saved["disagreed"], saved["registers"])
        self.check.moved, self.check.is_hourly = saved.get("moved", 0), saved.get("hourly", False)
        self.check.has_counted = saved.get("counted", False)
        self.check.has_direction, self._unit_varies = saved.get("direction", False), self._assumed
        for epoch, fields in saved["held"]:
            sample = Sample(**fields | {"channels": tuple(fields["channels"])})
            self._held.append((epoch, Point(sample.time, sample)))

    def _follow_unit(self, evidence: Evidence) -> None:
        """After the operator has set another profile or factor, what is held is read in the new unit."""
        unit = Fraction(evidence.step_wh).limit_denominator() if evidence.assumed else Fraction(evidence.factor)
        if self._unit and unit != self._unit:
            ratio = unit / self._unit
            self._held = [(epoch, _scaled(point, ratio)) for epoch, point in self._held]
            self.check.resume(0, False, self.check.verdict in _DISAGREEING, None)
        self._unit, self._assumed = unit, evidence.assumed
        self._unit_varies = evidence.unit_varies and self._checking.may_shift

    def _step(self, time: int, evidence: Evidence) -> float:
        """The finest step of late. Some meters fill whole kWh up with zeros, and JSON drops zeros that count."""
        registers = evidence.registers or ()
        whole = _KWH * evidence.factor
        is_whole = any(registers) and not any(wh % whole for wh in registers)
        self._steps_seen[max(evidence.step_wh, whole * is_whole)] = time
        self._steps_seen = {step: then for step, then in self._steps_seen.items() if 0 <= time - then <= SLOT_SECONDS}
        return min(self._steps_seen)

    def _keep(self, point: Point) -> None:
        """The longer the wait, the fewer are kept. The registers are totals, so only the timing suffers."""
        held = self._held
        if len(held) > 1 and point.time - held[-2][1].time <= NEAR_SECONDS:
            if held[-1][1].sample and not point.sample:
                if point.time - held[-1][1].time < NEAR_SECONDS // 2:
                    return
            else:
                held.pop()
        if len(held) >= _MAX_HELD:
            self._held = held = [each for index, each in enumerate(held) if not index % 2 or self._is_rare(index)]
        held.append((self.check.epoch, point))

    def _is_rare(self, index: int) -> bool:
        return bool(self._held[index][1].sample) and not self._held[index - 1][1].sample

    def _released(self, point: Point, factor: int) -> Point:
        if self._assumed and self._checking.enabled:
            point = _scaled(point, Fraction(10) ** self.check.places)
        step = point.sample.step_wh if point.sample else 0
        return replace(point, coarse_wh=step if step >= _COARSE_WH * factor else 0)


def _scaled(point: Point, ratio: Fraction) -> Point:
    if not point.sample or ratio == 1:
        return point
    channels = tuple({name: int(wh * ratio) for name, wh in channel.items()} for channel in point.sample.channels)
    return replace(point, sample=replace(point.sample, channels=channels, step_wh=int(point.sample.step_wh * ratio)))
