"""What every contract subcommand has in common: its flags, its connection and its output."""

import argparse
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from allmend_apps.contracts import values
from allmend_apps.contracts.community import Community
from allmend_apps.contracts.deployment import Deployment
from allmend_apps.contracts.journal import Journal
from allmend_apps.contracts.origin import Origin
from allmend_apps.contracts.sending import Limits
from allmend_chain.errors import AllmendError, CheckFailed, InputError
from allmend_node.commands._printing import print_result
from allmend_node.commands._subcommands import Subcommands
from allmend_node.common.console import print_notes
from allmend_node.ethereum.journals import journal_of
from allmend_node.ethereum.views import View, receipt_view

if TYPE_CHECKING:
    from allmend_apps.contracts.connection import Connection

Step = Callable[[argparse.Namespace, Community], object]
T = TypeVar("T")
FORMAT_1_FAULTS = (
    "these contracts are of format 1. A ruling can pay a party for a harmless error of the other, unclaimed revenue "
    "goes to the other holders, abstentions can carry a motion, and terms name no sidechain. To move, deploy anew "
    "with `allmend contracts deploy --token`: see 'Contracts of format 1' in docs/contracts.md"
)
_MOST_DECIMALS = 60
# These say how a step is taken, and not which step it is.
_MEANS = {
    *("run", "json", "rpc", "deployment", "keystore", "passphrase_file", "any_code", "yes", "expect"),
    *("max_fee_gwei", "confirmations", "wait", "journal", "once", "resume", "record"),
}


class Steps(Subcommands):
    def __init__(self, parser: argparse.ArgumentParser, metavar: str = "STEP") -> None:
        super().__init__(parser, metavar)

    def group(self, name: str, summary: str) -> argparse.ArgumentParser:
        return self.parser(name, summary)

    def add(self, name: str, step: Step, *, on: str = "", signs: bool = True) -> argparse.ArgumentParser:
        """A subcommand that prints what `step` returns, with its docstring as help. It acts `on` a numbered thing."""
        parser = self.parser(name, step.__doc__)
        parser.add_argument("--json", action="store_true", help="print the result as JSON")
        parser.set_defaults(run=lambda flags: _run(parser.prog, step, flags, signs))
        if on:
            parser.add_argument("id", type=count, metavar=on.upper(), help=f"the {on}'s number")
        group = parser.add_argument_group("connection")
        add_setting(group, "rpc", "URL", "the Ethereum node")
        add_setting(group, "deployment", "FILE", "the addresses that the deployment wrote")
        group.add_argument("--any-code", action="store_true", help="work with contracts whose code is not Allmend's")
        if signs:
            summary = "a name of your choice: under it the step is taken only once, even after a success"
            add_signing_flags(parser).add_argument("--once", default="", metavar="LABEL", help=summary)
        return parser


def add_setting(parser: "argparse._ActionsContainer", flag: str, metavar: str, what: str) -> None:
    variable = f"ALLMEND_{flag.upper()}"
    default = os.environ.get(variable) or None
    parser.add_argument(
        f"--{flag}", default=default, required=not default, metavar=metavar, help=f"{what} (or ${variable})"
    )


def add_signing_flags(parser: argparse.ArgumentParser) -> "argparse._ActionsContainer":
    group = parser.add_argument_group("sending")
    add_setting(group, "keystore", "FILE", "the key that signs")
    add_passphrase_flag(group)
    for flag, parse, default, metavar, summary in (
        (
            "--max-fee-gwei",
            flag_type(values.parse_gwei),
            "100",
            "N",
            "the most to pay for a unit of gas (default: 100)",
        ),
        ("--confirmations", count, None, "N", "blocks to wait for, its own included (default: 3; on a dev chain, 1)"),
        ("--wait", duration, "5m", "DURATION", "for each transaction (default: 5m)"),
        ("--journal", Path, None, "FILE", "where the account's transactions are noted (default: in ~/.local/state)"),
    ):
        group.add_argument(flag, type=parse, default=default, metavar=metavar, help=summary)
    return group


def add_expect_flags(parser: argparse.ArgumentParser, what: str) -> None:
    summary = f"refuse unless this is the hash {what}"
    parser.add_argument("--expect", type=hash_text, metavar="HASH", help=summary)
    parser.add_argument("--yes", action="store_true", help="do not ask")


def show_first(flags: argparse.Namespace, view: View, question: str) -> None:
    """Shows what a step is about. At a terminal it asks, unless the user has named that by its hash."""
    with redirect_stdout(sys.stderr):
        print_result(view, as_json=False)
    if sys.stdin and sys.stdin.isatty() and not (flags.yes or flags.expect):
        print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise CheckFailed("nothing was sent")


def add_passphrase_flag(parser: "argparse._ActionsContainer") -> None:
    summary = "its first line is the keystore's passphrase (or $ALLMEND_KEYSTORE_PASSPHRASE, or a prompt)"
    parser.add_argument("--passphrase-file", type=Path, metavar="FILE", help=summary)


def add_record_flags(
    parser: argparse.ArgumentParser, summary: str, choice: "argparse._ActionsContainer | None"
) -> None:
    """`--record` is one of a `choice` of sources, or else required."""
    (choice or parser).add_argument("--record", type=Path, required=not choice, metavar="RECORD", help=summary)
    summary = "refuse a record of any other sidechain (default: that of the terms or the deployment)"
    parser.add_argument("--genesis", type=hash_text, metavar="HASH", help=summary)
    parser.add_argument("--resume", type=Path, metavar="FILE", help="keep the audit's state here, as `audit` does")


def flag_type(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Makes argparse name the flag whose value is wrong."""

    def checked(text: str) -> T:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


def sidechain_of(flags: argparse.Namespace, agreed: str) -> str:
    """The genesis hash of `--genesis`, which must not differ from one that is `agreed` on."""
    if agreed and flags.genesis not in (None, agreed):
        raise InputError(f"--genesis names another sidechain than the agreed one, {agreed}")
    return agreed or flags.genesis or ""


@contextmanager
def signing(flags: argparse.Namespace) -> Iterator[tuple["Connection", Journal]]:
    from allmend_apps.contracts.connection import Connection
    from allmend_node.ethereum.keystore import passphrase_from, unlock

    key = unlock(Path(flags.keystore), passphrase_from(flags.passphrase_file))
    limits = Limits(flags.max_fee_gwei, flags.confirmations, flags.wait)
    connection = Connection(flags.rpc, key, lambda sent: print("sent", sent, file=sys.stderr), limits, note)
    with journal_of(connection, flags.journal) as journal:
        yield connection, journal


def note(text: str) -> None:
    print_notes([text])


def _run(command: str, step: Step, flags: argparse.Namespace, signs: bool) -> int:
    from allmend_apps.contracts.connection import Connection

    deployment = Deployment.read(Path(flags.deployment))
    if not signs:
        return print_result(step(flags, _attach(flags, Connection(flags.rpc), deployment)), as_json=flags.json)
    with signing(flags) as (connection, journal):
        sender, result = connection.sender, None
        if earlier := sender.begin(journal, _identity(command, flags, deployment), flags.once):
            again = "" if flags.once else ". Run it once more if you mean a new one"
            note(f"an earlier try of this step was mined in block {earlier['blockNumber']}, so nothing is sent{again}")
        else:
            try:
                result = step(flags, _attach(flags, connection, deployment))
            except AllmendError as error:
                if not sender.outcome:
                    raise
                note(f"the step has been mined, but its result could not be read: {error}")
        if result is None and sender.outcome:
            result = receipt_view(sender.outcome, connection)
        print_result(result, as_json=flags.json)
        sys.stdout.flush()
        try:
            sender.finish()
        except OSError as error:
            note(f"the step is done, but the journal does not say so: {error}")
    return 0


def _identity(command: str, flags: argparse.Namespace, deployment: Deployment) -> str:
    """The same for a command that is repeated. Amounts count by their value: 5.0 is 5."""
    given = {name: _plain(value) for name, value in sorted(vars(flags).items()) if name not in _MEANS}
    return hashlib.sha256(repr((command, deployment.market, given)).encode()).hexdigest()


def _plain(value: object) -> object:
    with suppress(InputError):
        return values.parse_units(value, _MOST_DECIMALS) if isinstance(value, str) else value
    return value


def _attach(flags: argparse.Namespace, connection: "Connection", deployment: Deployment) -> Community:
    community = Community.attach(connection, deployment, flags.any_code)
    if Origin.FORMAT_1 in community.origins:
        note(FORMAT_1_FAULTS)
    if Origin.FOREIGN in community.origins:
        note("the code of these contracts is not Allmend's")
    return community


hash_text = flag_type(values.parse_hash)
address = flag_type(values.parse_address)
count = flag_type(values.parse_count)
duration = flag_type(values.parse_duration)
watts = flag_type(values.parse_kw)
