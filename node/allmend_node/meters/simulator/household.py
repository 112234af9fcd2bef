"""The made-up household behind a simulated meter."""

import math
import random
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from itertools import accumulate

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS

_SLOTS_A_DAY = DAY_SECONDS // SLOT_SECONDS
_INSTALLED = int(datetime(2020, 1, 1, tzinfo=UTC).timestamp())


@dataclass(frozen=True)
class Household:
    """Its registers depend on the time alone, so a simulator that is restarted goes on where a real meter would."""

    seed: int = 1
    solar_kw: float = 0
    zone: tzinfo = UTC
    relays: dict[int, bool] = field(default_factory=lambda: {1: True, 2: True})

    @property
    def serial_number(self) -> str:
        return f"{self.seed % 10**8:08d}"

    def registers(self, instant: float) -> tuple[int, int]:
        """Wh imported and exported so far."""
        days, second = divmod(max(int(instant) - _INSTALLED, 0), DAY_SECONDS)
        slot, into = divmod(second, SLOT_SECONDS)
        imported, exported = (
            days * sums[-1] + sums[slot] + (sums[slot + 1] - sums[slot]) * into // SLOT_SECONDS for sums in self._sums
        )
        return imported, exported

    def signals(self, instant: float) -> dict[str, float]:
        """A value for each of the names in SIGNALS."""
        net = self._net_wh[int(instant) % DAY_SECONDS // SLOT_SECONDS] * 3600 / SLOT_SECONDS
        imported, exported = self.registers(instant)
        apparent = math.hypot(net, net / 5)
        values = {
            "power_import": max(net, 0),
            "power_export": max(-net, 0),
            "reactive_power_import": max(net, 0) / 5,
            "reactive_power_export": max(-net, 0) / 5,
            "apparent_power": apparent,
            "power_factor": abs(net) / apparent if apparent else 1,
            "frequency": 50 + math.sin(instant / 97) / 25,
            "current_neutral": 0,
            "current_total": apparent / 230,
            "angle_u1_u2": 120,
            "angle_u1_u3": 240,
            "angle_u2_u3": 120,
            "energy_import": imported,
            "energy_export": exported,
            "reactive_energy_import": imported // 5,
            "reactive_energy_export": exported // 5,
        }
        for phase in (1, 2, 3):
            values[f"voltage_l{phase}"] = 230 - net / 1500 + math.sin(instant / 61 + phase)
            values[f"current_l{phase}"] = apparent / 690
            values[f"angle_u{phase}_i{phase}"] = 11 if net >= 0 else 191
        return values

    def local(self, instant: float) -> datetime:
        return datetime.fromtimestamp(int(instant), self.zone)

    @cached_property
    def _net_wh(self) -> list[int]:
        chance, slots = random.Random(self.seed), []
        for slot in range(_SLOTS_A_DAY):
            hour = slot / 4
            load_w = chance.uniform(150, 450) + chance.uniform(600, 1800) * math.exp(-((hour - 18) ** 2) / 4)
            solar_w = self.solar_kw * 800 * max(math.cos((hour - 11.5) * math.pi / 12), 0) ** 2
            slots.append(round((load_w - solar_w) / 4))
        return slots

    @cached_property
    def _sums(self) -> list[list[int]]:
        return [list(accumulate((max(sign * wh, 0) for wh in self._net_wh), initial=0)) for sign in (1, -1)]
