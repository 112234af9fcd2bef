"""What a meter said at one moment, whatever the protocol."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import TypeAlias

from allmend_node.meters.obis import Obis

_NEAR_SECONDS = 120


@dataclass(frozen=True, slots=True)
class MeterTime:
    """A meter's clock. The deviation is DLMS's: the minutes to add to local time to get UTC."""

    local: datetime
    deviation_minutes: int | None = None
    status: int | None = None
    summer: bool | None = None

    def instant(self, zone: tzinfo, near: float | None = None) -> float:
        """Unix time. `near` is what another clock shows: it tells whether the meter changes to summer time."""
        wall = [self.local.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
        offset, saving = wall[0].utcoffset() or timedelta(), wall[0].dst() or timedelta()
        standard = self.local.replace(tzinfo=timezone(offset - max(saving, timedelta())))
        stated = self._stated([*wall, standard])
        readings = (stated, standard.timestamp(), wall[0].timestamp())
        return next((each for each in readings if near and abs(each - near) <= _NEAR_SECONDS), stated)

    def _stated(self, candidates: list[datetime]) -> float:
        """Makers disagree on the deviation's sign, so it only tells the zone's offsets apart."""
        if self.deviation_minutes == 0:
            return self.local.replace(tzinfo=UTC).timestamp()
        if self.deviation_minutes is None:
            # A printed W means standard time, in July too. DLMS's status bit is often left clear in summer time.
            is_standard = self.summer is False and self.status is None
            return candidates[2 if is_standard else self.summer is False].timestamp()
        deviation = timedelta(minutes=self.deviation_minutes)
        for candidate in candidates:
            if candidate.utcoffset() in (deviation, -deviation):
                return candidate.timestamp()
        return self.local.replace(tzinfo=UTC).timestamp() + deviation.total_seconds()


Content: TypeAlias = "Decimal | str | bool | MeterTime | tuple[Content, ...] | None"


@dataclass(frozen=True, slots=True)
class Value:
    """A number's unit is None where its scaler is unknown: `content` is then the raw number."""

    content: Content
    unit: str | None = None
    raw: Decimal | None = None
    scaler: int | None = None
    scaler_in_frame: bool = False
    time: str | MeterTime | None = None

    @classmethod
    def scaled(cls, raw: Decimal, scaler: int, unit: str, *, in_frame: bool) -> "Value":
        return cls(raw.scaleb(scaler), unit, raw, scaler, in_frame)


@dataclass(frozen=True, slots=True)
class Security:
    system_title: bytes
    control: int
    invocation_counter: int
    tag_verified: bool


@dataclass(frozen=True, slots=True)
class Telegram:
    protocol: str
    values: dict[Obis, Value]
    time: MeterTime | None = None
    unlabelled: tuple[Content, ...] = ()
    header: str | None = None
    profile: str | None = None
    security: Security | None = None
    # The transformers' ratio, by which energy, power and current have been multiplied.
    factor: int = 1
