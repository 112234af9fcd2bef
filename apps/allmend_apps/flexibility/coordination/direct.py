"""Direct load control: all relays are switched so that the transformer's load is flat (Kreft et al. 2023, 3.3.4).

The paper solves one integer quadratic program, for minutes. Here each relay in turn gets its best schedule given all
the others, until none can do better. Every step lowers the objective, so it can be stopped after any round.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from allmend_apps.flexibility.cost import FREE, Array, Rates
from allmend_apps.flexibility.guard import RELEASED, Schedule, correct
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.relay import RelayTask

# The objective is in kW squared. The relays' tie-breaks are scaled by a spread of prices, which is thus 1.
UNIT_RATES = Rates(np.ones(HORIZON), np.zeros(HORIZON))
ROUNDS = 10
_SQUARE = replace(FREE, square=2.0)


def plan_directly(
    inflexible_kw: Array, relays: Sequence[RelayTask], start: Sequence[Schedule] = (), rounds: int = ROUNDS
) -> list[Schedule]:
    """Schedules that the guard accepts as they are. `start` has one to begin from for each relay."""
    schedules = [
        correct(relay.limits, relay.past, schedule)
        for relay, schedule in zip(relays, start or [RELEASED] * len(relays), strict=True)
    ]
    powers = [relay.power(schedule) for relay, schedule in zip(relays, schedules, strict=True)]
    reference = (inflexible_kw + sum(relay.power(RELEASED) for relay in relays)).mean()
    deviation = inflexible_kw + sum(powers) - reference

    def objective(relay: RelayTask, schedule: Schedule, others: Array) -> float:
        return float(((others + relay.power(schedule)) ** 2).sum()) * SLOT_HOURS + relay.own_cost(schedule, UNIT_RATES)

    for _ in range(rounds):
        improved = False
        for index, relay in enumerate(relays):
            others, kept = deviation - powers[index], schedules[index]
            offer = relay.plan(_SQUARE.beside(others), UNIT_RATES)
            offer = correct(relay.limits, relay.past, offer)
            if objective(relay, offer, others) < objective(relay, kept, others) - 1e-6:
                schedules[index], powers[index], improved = offer, relay.power(offer), True
                deviation = others + powers[index]
        if not improved:
            break
    return schedules
