"""What the command line and the pages that take its flags both need."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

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
    _action: tuple[str, "Parser"] | None = None

    def add_action(self, word: str, description: str) -> "Parser":
        """For a command that begins with files. If one has that name, it is meant unless --out or --help follows."""
        self._action = word, Parser(prog=f"{self.prog} {word}", description=description)
        return self._action[1]

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self._action and args and args[0] == self._action[0]:
            flags = {each.partition("=")[0] for each in args}
            if flags & {"--out", "--help", "-h"} or not Path(args[0]).exists():
                return self._action[1].parse_known_args(args[1:], namespace)
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print("note:", note, file=sys.stderr)
