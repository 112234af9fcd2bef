"""Planning alone at the community's forecast prices (Medici et al. 2021, 3.1.4).

A price holds only for as much energy as the neighbours want. Batteries that took it as given would all sell at once,
into the grid, see the price fall, and all stop. So each claims only a part of what the community had left to trade,
and plans by the prices of the last days, never by those of the last slots, which it has caused itself.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from allmend_apps.flexibility.battery import BatteryProgram
from allmend_apps.flexibility.cost import Array, Cost, Rates
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.household import Household, Plan, plan_alone
from allmend_apps.flexibility.prices import price_signals
from allmend_apps.flexibility.seasonal import by_day, daily_profile, known_mean

DAYS = 3
_USUAL_DAYS = 7
_SMOOTHED_SLOTS = 5


class Room(NamedTuple):
    """The kW that a battery may expect to trade with the neighbours in each slot."""

    draw_kw: Array
    feed_kw: Array


def trading_room(meter_kw: Array, battery_kw: Array, import_kw: Array, export_kw: Array) -> Room:
    """From the past of one meter, of its battery, and of the community's totals.

    It is what the battery traded on the last days, plus its part of what then still crossed the coupling point, or
    less its part of what went too far. A member's part is its part of the energy that all meters counted in that
    direction. The parts add up to one, so all members together cannot claim more than there was.
    """
    meter, battery, drawn, fed = by_day(np.array([meter_kw, battery_kw, import_kw, export_kw]), DAYS)
    known = np.isfinite(meter + battery + drawn + fed)

    def room(sign: int, total: Array) -> Array:
        own = np.maximum(sign * meter, 0)
        part = own[known].sum() / max(total[known].sum(), 1e-9)
        # A battery that has never traded this way must be able to begin.
        least = np.abs(meter[known]).sum() / max((drawn + fed)[known].sum(), 1e-9) / 4
        wanted = np.clip(sign * battery, 0, own) + min(max(part, least), 1) * sign * (fed - drawn)
        mean_day = np.nan_to_num(known_mean(wanted, axis=0))
        return np.asarray(uniform_filter1d(np.maximum(mean_day, 0), _SMOOTHED_SLOTS, mode="wrap").clip(0))

    return Room(room(1, drawn), room(-1, fed))


def settled_signals(totals_kwh: Array) -> Array:
    """The past price signals, without the last hour's. Loads that followed those would chase their own effect."""
    signals = price_signals(*totals_kwh)
    signals[:, -_SMOOTHED_SLOTS:] = np.nan
    return signals


def usual_signals(totals_kwh: Array) -> Array:
    """The price signals of the mean day, from the community's past import and export. They ignore the latest slots."""
    mean_day = daily_profile(by_day(price_signals(*totals_kwh), _USUAL_DAYS))
    return np.asarray(uniform_filter1d(mean_day, 2 * _SMOOTHED_SLOTS - 1, mode="wrap"))


@dataclass(frozen=True)
class Outlook:
    """All that a household expects of the next 24 hours."""

    household: Household
    expected: Rates
    grid: Rates
    # Only a battery needs these two.
    room: Room | None = None
    usual: Rates | None = None

    def plan(self) -> Plan:
        if not (task := self.household.battery) or not self.room:
            return plan_alone(self.household, self.expected)
        plan, rates = plan_alone(replace(self.household, battery=None), self.expected), self.usual or self.expected
        # What the battery trades beyond its room, it trades with the grid.
        less = np.maximum(np.minimum(rates.sell, rates.buy) - self.grid.sell, 0)
        more = np.maximum(self.grid.buy - rates.buy, 0)
        knots = [np.minimum(plan.house_kw, 0) - self.room.feed_kw, np.maximum(plan.house_kw, 0) + self.room.draw_kw]
        cost = rates.cost + Cost(np.zeros(HORIZON) - less, np.array(knots), np.array([less, more]))
        return replace(
            plan, battery_kw=BatteryProgram(task, plan.house_kw, cost.beside(plan.house_kw), rates).cheapest()
        )
