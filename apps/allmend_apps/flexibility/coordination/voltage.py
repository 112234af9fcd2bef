"""Steering by the voltage at one's own socket, with no communication (Rudel et al. 2014, 5.2 and 9.2).

A high voltage means sun or little load nearby, so it is turned into a discount too small to outweigh the tariff.
"""

import numpy as np

from allmend_apps.flexibility.cost import Array, Rates
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.seasonal import seasonal

DAYS = 5
# In price spreads for one standard deviation of the voltage.
DISCOUNT = 0.02
# Neighbours see nearly the same voltage. This much noise, in standard deviations, keeps them from acting as one.
NOISE = 0.15


def own_drop(volts: Array, meter_kw: Array) -> float:
    """By how many volts one kW at this meter lowers its voltage, by regression on the changes from slot to slot."""
    rises, steps = np.diff(volts), np.diff(meter_kw)
    return max(-float(rises @ steps / (steps @ steps)), 0.0) if steps.any() else 0.0


def rates_from_voltage(
    rates: Rates, volts: Array, meter_kw: Array, steered_kw: Array, noise: np.random.Generator
) -> Rates:
    """The tariff, shaded by the voltage forecast. The arrays are the past; `steered_kw` is the devices' part."""
    volts, meter_kw, steered_kw = (past[-DAYS * HORIZON :] for past in (volts, meter_kw, steered_kw))
    # Left in, the dip that a load causes would drive it away from its own best hours.
    unsteered = volts + own_drop(volts, meter_kw) * steered_kw
    if unsteered.std() < 1e-6:
        return rates
    expected = (seasonal(unsteered[None])[0] - unsteered.mean()) / unsteered.std() + noise.normal(0, NOISE, HORIZON)
    discount = DISCOUNT * rates.spread * expected
    return Rates(rates.buy - discount, rates.sell - discount)
