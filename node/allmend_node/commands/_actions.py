"""The subcommands of a role that has a folder, and the flags that they share."""

import argparse
import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

from allmend_node.commands._printing import print_result
from allmend_node.commands._subcommands import Flags as Flags
from allmend_node.commands._subcommands import Subcommands
from allmend_node.common.passphrase import PassphraseSource

if TYPE_CHECKING:
    from allmend_node.admin.office import Office

AddArgument = Callable[..., argparse.Action]


class Actions(Subcommands):
    def __init__(self, parser: argparse.ArgumentParser, home: str) -> None:
        super().__init__(parser)
        self._home = home

    def group(self, name: str, title: str) -> "Actions":
        return Actions(self.parser(name, title), self._home)

    def add(
        self, name: str, action: Callable[[Flags], object], unlocks: bool = False, prints: bool = True
    ) -> AddArgument:
        """Returns the action's `add_argument`."""

        def run_silently(flags: Flags) -> int:
            action(flags)
            return 0

        if prints:
            parser = self.printing(name, action.__doc__, action)
        else:
            parser = self.parser(name, action.__doc__)
            parser.set_defaults(run=run_silently)
        shared = parser.add_argument_group("common options").add_argument
        shared("--home", type=Path, default=Path(self._home), metavar="DIR", help=f"the folder (default: {self._home})")
        if unlocks:
            shared("--passphrase-file", type=Path, metavar="FILE", help="else $ALLMEND_PASSPHRASE, else a prompt")
        parser.set_defaults(passphrase_file=None)
        return parser.add_argument

    def add_task(self, name: str, task: Callable[[Flags, "Office"], object], signs: bool = True) -> AddArgument:
        """An action of the admin that may talk to the chain."""

        def action(flags: Flags) -> object:
            from allmend_node.admin.office import Office

            with Office(flags.home, passphrase(flags).existing, flags.gateway) as office:
                return task(flags, office)

        action.__doc__ = task.__doc__
        add = self.add(name, action, unlocks=signs)
        add("--gateway", action="append", default=[], metavar="URL", help="in place of those in admin.toml")
        return add


def show(flags: Flags, result: object) -> int:
    return print_result(result, as_json=flags.json)


def passphrase(flags: Flags) -> PassphraseSource:
    return PassphraseSource(flags.passphrase_file)


def add_new_passphrase_flag(add: AddArgument) -> None:
    add("--new-passphrase-file", type=Path, metavar="FILE", help="else $ALLMEND_NEW_PASSPHRASE, else a prompt")


def new_passphrase(flags: Flags) -> str:
    return PassphraseSource(flags.new_passphrase_file, "ALLMEND_NEW_PASSPHRASE", "--new-passphrase-file").new()


def add_genesis_flags(add: AddArgument) -> None:
    add("--genesis", required=True, metavar="FILE", help="genesis.json, or the URL of a gateway")
    add("--genesis-hash", required=True, metavar="HASH", help="as the admin has told you, apart from the file")


def whole(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch("[0-9]{1,19}", text) or not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return int(text)

    return parse


def scaled(places: int, signed: bool = False) -> Callable[[str], int]:
    """Parses a decimal number, and multiplies it by ten to the power of `places`."""

    def parse(text: str) -> int:
        if not re.fullmatch(rf"{'[+-]?' if signed else ''}[0-9]{{1,12}}(\.[0-9]{{1,{places}}})?", text):
            raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 12.5, with {places} decimals at most")
        return int(Decimal(text).scaleb(places))

    return parse
