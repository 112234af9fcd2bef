"""Estimate a feeder's voltages and loadings from few sensors."""

import argparse

from allmend_node.commands._grid import configure_estimate
from allmend_node.commands._subcommands import Subcommands

_ESTIMATE = """every voltage and loading, suspect sensors, alarms, and a cap for `allmend tariff policies`

READINGS are the homes' past, which stands in where there is no sensor. It exits with 1 on an alarm.
"""


def configure(parser: argparse.ArgumentParser) -> None:
    configure_estimate(Subcommands(parser).parser("estimate", _ESTIMATE))
