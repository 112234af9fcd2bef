"""How well each forecast method does on the simulated days, every forecast made from the days before it."""

from dataclasses import dataclass

import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.forecast import held_out
from allmend_apps.flexibility.prices import SIGNALS
from allmend_node.meter_node.control.devices import FORECASTS
from allmend_node.simulation.loop import Run


@dataclass(frozen=True)
class Score:
    series: str
    unit: str
    method: str
    rmse: float  # over the 24 hours
    mae: float
    next_slot_rmse: float


def score_forecasts(baseline: Run) -> list[Score]:
    """Load and PV by member, and the prices of the unsteered communities."""
    world, price_unit = baseline.world, f"{baseline.scenario.plan.currency}/kWh"
    loads = [life.load for life in world.lives.values() if life.load.any()]
    pvs = [life.pv for life in world.lives.values() if life.pv.any()]
    # As in the loop, one model learns from all series.
    series = np.vstack([*loads, *pvs, *(site.signals for site in baseline.sites)])
    powers = len(loads) + len(pvs)

    def prices(rows: Array, origin: int) -> Array:
        rates = [
            world.tariff.community(signals, origin) for signals in rows[powers:].reshape(-1, SIGNALS, rows.shape[1])
        ]
        return np.array([each.buy for each in rates] + [each.sell for each in rates])

    kinds = [("load", "kW"), ("PV", "kW"), ("buying price", price_unit), ("selling price", price_unit)]
    scores = []
    for method in FORECASTS:
        sums, count = np.zeros((powers + 2 * len(baseline.sites), 3)), 0
        for origin, forecast, truth in held_out(method, series, world.first):
            errors = np.vstack([(forecast - truth)[:powers], prices(forecast, origin) - prices(truth, origin)])
            sums += np.transpose([(errors**2).mean(axis=1), np.abs(errors).mean(axis=1), errors[:, 0] ** 2])
            count += 1
        if not count:  # one day of 23 hours
            return []
        means = sums / count
        for kind, rows in zip(kinds, np.split(means, [len(loads), powers, powers + len(baseline.sites)]), strict=True):
            if len(rows):
                square, size, first_square = rows.mean(axis=0).tolist()
                scores.append(Score(*kind, method, square**0.5, size, first_square**0.5))
    return scores
