"""Turns functions into a command's subcommands, and prints what they return."""

import argparse
from collections.abc import Callable

from allmend_node.commands._printing import print_result

Flags = argparse.Namespace


class Subcommands:
    def __init__(self, parser: argparse.ArgumentParser, metavar: str = "ACTION") -> None:
        self._subparsers = parser.add_subparsers(title=f"{metavar.lower()}s", metavar=metavar, required=True)

    def parser(self, name: str, description: str | None) -> argparse.ArgumentParser:
        """The first line of `description`, which is mostly a docstring, is listed in the command's help."""
        return self._subparsers.add_parser(name, help=(description or "").partition("\n")[0], description=description)

    def printing(
        self, name: str, description: str | None, action: Callable[[Flags], object]
    ) -> argparse.ArgumentParser:
        """A subcommand whose result is printed, as text or as JSON."""
        parser = self.parser(name, description)
        parser.add_argument("--json", action="store_true", help="print the result as JSON")
        parser.set_defaults(run=lambda flags: print_result(action(flags), as_json=flags.json))
        return parser
