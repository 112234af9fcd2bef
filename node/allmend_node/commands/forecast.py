"""Forecast each meter's next day from the most similar past one.

Writes forecast.csv, which a real-time tariff takes, and scores the method beside the others.
"""

import argparse

from allmend_node.commands._grid import configure_forecast


def configure(parser: argparse.ArgumentParser) -> None:
    configure_forecast(parser)
