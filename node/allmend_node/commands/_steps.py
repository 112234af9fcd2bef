"""What every contract subcommand has in common: its flags, its connection and its output."""

import argparse
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from allmend_apps.contracts import values
from allmend_apps.contracts.community import Community
from allmend_apps.contracts.deployment import Deployment
from allmend_chain.errors import InputError
from allmend_node.commands._subcommands import Subcommands

Step = Callable[[argparse.Namespace, Community], object]
T = TypeVar("T")


class Steps(Subcommands):
    def __init__(self, parser: argparse.ArgumentParser, metavar: str = "STEP") -> None:
        super().__init__(parser, metavar)

    def group(self, name: str, summary: str) -> argparse.ArgumentParser:
        return self.parser(name, summary)

    def add(self, name: str, step: Step, *, on: str = "", signs: bool = True) -> argparse.ArgumentParser:
        """A subcommand that prints what `step` returns, with its docstring as help. It acts `on` a numbered thing."""
        parser = self.printing(name, step.__doc__, lambda flags: step(flags, _attach(flags, signs)))
        if on:
            parser.add_argument("id", type=count, metavar=on.upper(), help=f"the {on}'s number")
        group = parser.add_argument_group("connection")
        for flag, metavar, what in (
            ("rpc", "URL", "the Ethereum node"),
            ("deployment", "FILE", "the addresses that the deployment wrote"),
            *([("keystore", "FILE", "the key that signs")] if signs else []),
        ):
            variable = f"ALLMEND_{flag.upper()}"
            default = os.environ.get(variable) or None
            group.add_argument(
                f"--{flag}", default=default, required=not default, metavar=metavar, help=f"{what} (or ${variable})"
            )
        if signs:
            add_passphrase_flag(group)
        return parser


def add_passphrase_flag(parser: "argparse._ActionsContainer") -> None:
    summary = "its first line is the keystore's passphrase (or $ALLMEND_KEYSTORE_PASSPHRASE, or a prompt)"
    parser.add_argument("--passphrase-file", type=Path, metavar="FILE", help=summary)


def add_record_flags(
    parser: argparse.ArgumentParser, summary: str, choice: "argparse._ActionsContainer | None"
) -> None:
    """`--record` is one of a `choice` of sources, or else required."""
    (choice or parser).add_argument("--record", type=Path, required=not choice, metavar="RECORD", help=summary)
    summary = "refuse a record of any other sidechain than the one with this genesis hash"
    parser.add_argument("--genesis", type=flag_type(_parse_hash), metavar="HASH", help=summary)
    parser.add_argument("--resume", type=Path, metavar="FILE", help="keep the audit's state here, as `audit` does")


def flag_type(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Makes argparse name the flag whose value is wrong."""

    def checked(text: str) -> T:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


def _parse_hash(text: str) -> str:
    if not re.fullmatch(r"(0x)?[0-9a-fA-F]{64}", text):
        raise InputError("a hash is 64 hex digits")
    return text.removeprefix("0x").lower()


def _attach(flags: argparse.Namespace, signs: bool) -> Community:
    from allmend_apps.contracts.connection import Connection
    from allmend_node.ethereum.keystore import passphrase_from, unlock

    deployment = Deployment.read(Path(flags.deployment))
    signer = unlock(Path(flags.keystore), passphrase_from(flags.passphrase_file)) if signs else None
    connection = Connection(flags.rpc, signer, on_sent=lambda sent: print("sent", sent, file=sys.stderr))
    return Community.attach(connection, deployment)


address = flag_type(values.parse_address)
count = flag_type(values.parse_count)
duration = flag_type(values.parse_duration)
watts = flag_type(values.parse_kw)
