"""Files that tests hand to a command, or read back."""

import csv

from allmend_node.readings.tidy import tidy_csv


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def write_tidy(path, curves):
    path.write_text("".join(tidy_csv(curves, "Europe/Zurich")))
    return path
