"""Each house alone, with ties broken by its own voltage (Rudel et al. 2014, 5.2 and 9.2)."""

import numpy as np

from allmend_apps.flexibility.coordination.voltage import rates_from_voltage
from allmend_apps.flexibility.cost import Rates
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.strategies.none import Alone
from allmend_node.simulation.strategy import View


class ByVoltage(Alone):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._noise = np.random.default_rng(scenario.seed)

    def rates(self, view: View, member: int) -> Rates:
        past = view.volts[member], view.meter_kw[member], view.steered_kw[member]
        return rates_from_voltage(view.grid_rates, *past, self._noise)


STRATEGY = ByVoltage
