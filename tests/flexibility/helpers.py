"""Small inputs, and a checker of blocking limits that shares nothing with the guard."""

import numpy as np

from allmend_apps.flexibility.cost import Rates
from allmend_node.readings.synthetic import synthetic_curves
from allmend_node.readings.tidy import tidy_csv
from tests.support.community import CALENDAR

SLOTS = np.arange(96)
FLAT = Rates(np.full(96, 0.21), np.full(96, 0.06))


def during(start, end, value=1.0, otherwise=0.0):
    return np.where((start <= SLOTS) & (end > SLOTS), value, otherwise)


def blocking(*spans):
    return tuple(any(start <= slot < end for start, end in spans) for slot in range(96))


def offences(limits, past, future):
    """The limits broken in `future`, counted slot by slot."""
    played = "." * 200 + "".join(".#"[bool(blocked)] for blocked in [*past, *future])
    found = set()
    for now in range(len(played) - len(future), len(played)):
        before, change = played[:now], played[now - 1 : now + 1]
        run = len(before) - len(before.rstrip(before[-1]))
        checks = {
            "max_blocked": played[now] == "#" and played[now - 95 : now + 1].count("#") > limits.max_blocked,
            "max_block": played[now] == "#" and (run + 1 if change == "##" else 1) > limits.max_block,
            "min_block": change == "#." and run < limits.min_block,
            "min_release": change == ".#" and run < limits.min_release,
            "max_switchings": change == "#." and played[now - 96 : now + 1].count("#.") > limits.max_switchings,
        }
        found |= {name for name, broken in checks.items() if broken}
    return found


def curves_for(days):
    """Three houses, the first with PV."""
    return synthetic_curves(3, CALENDAR, days)


def write_readings(folder, curves):
    (folder / "readings.csv").write_text("".join(tidy_csv(curves, "Europe/Zurich")))


def scenario_file(folder, text):
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"
