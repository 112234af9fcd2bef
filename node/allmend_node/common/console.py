"""What the command line and the pages that take its flags both need."""

import argparse
import sys
from collections.abc import Iterable
from typing import NoReturn

from allmend_chain.errors import InputError

EXTRA_OF_MODULE = {
    module: extra
    for extra, modules in {
        "billing": ("PIL", "anyascii", "openpyxl", "polars", "pydifact", "python_calamine", "qrbill", "reportlab"),
        "contracts": ("eth_abi", "eth_account", "eth_typing", "eth_utils", "hexbytes", "solcx", "web3"),
        "flexibility": (
            "highspy",
            "lightgbm",
            "numpy",
            "osqp",
            "pandas",
            "power_grid_model",
            "pvlib",
            "pymodbus",
            "scipy",
        ),
        "learning": ("gymnasium",),
    }.items()
    for module in modules
}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print("note:", note, file=sys.stderr)
