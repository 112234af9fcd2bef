"""The `allmend` command: finds the subcommands, and turns errors into one line and an exit code."""

import argparse
import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from allmend_chain.errors import AllmendError, InputError
from allmend_node import commands
from allmend_node.common.console import EXTRA_OF_MODULE as EXTRA_OF_MODULE
from allmend_node.common.console import Parser as Parser


class ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        from importlib.metadata import version

        print(f"allmend {version('allmend')}")
        parser.exit()


def build_parser(arguments: Sequence[str] | None = None) -> Parser:
    """The parser for all commands. Given `arguments`, it loads only the command that they name."""
    parser = Parser(prog="allmend", description="Run an energy community with private readings and provable bills.")
    parser.add_argument("--version", action=ShowVersion, nargs=0, help="print the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    names = command_names()
    loaded = names if arguments is None else [word for word in arguments if word in names][:1]
    for name in names:
        description = _description(name)
        command = subparsers.add_parser(name, help=description.partition("\n")[0], description=description)
        if name in loaded:
            importlib.import_module(f"{commands.__name__}.{name}").configure(command)
    return parser


def command_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(commands.__path__) if not module.name.startswith("_")]


def _description(command: str) -> str:
    """The docstring that opens its module. Importing every command would make `--help` slow."""
    return Path(commands.__path__[0], f"{command}.py").read_text("utf-8").split('"""')[1]


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not end a command.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = build_parser(arguments).parse_args(arguments)
        return int(options.run(options))
    except AllmendError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except ModuleNotFoundError as error:
        extra = EXTRA_OF_MODULE.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        how = f"run `pip install '.[{extra}]'` in Allmend's source folder, or add [{extra}] to its wheel's name"
        return _fail(f"this needs the `{extra}` extra: {how}", 2)
    except BrokenPipeError:
        # The reader of our output has left. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)


def _fail(message: str, exit_code: int) -> int:
    print("allmend:", " ".join(message.splitlines()), file=sys.stderr)
    return exit_code
