import argparse
import subprocess
import sys

import pytest

from allmend_node.cli import build_parser, main
from allmend_node.commands import audit
from allmend_node.common.console import EXTRA_OF_MODULE


def parsers(parser):
    yield parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for child in action.choices.values():
                yield from parsers(child)


def test_every_command_and_flag_has_help():
    for parser in parsers(build_parser()):
        assert parser.format_help()
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                assert len([choice for choice in action._choices_actions if choice.help]) == len(action.choices)
            else:
                assert action.help, f"{parser.prog}: {action.dest}"


def test_the_main_help_describes_each_command_by_its_docstring():
    listed = " ".join(build_parser(["--help"]).format_help().split())
    assert listed == " ".join(build_parser().format_help().split())
    assert f"audit {audit.__doc__.splitlines()[0]}" in listed


def test_help_loads_no_extra_and_no_server():
    code = "import sys; from allmend_node.cli import build_parser; build_parser(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not set(loaded) & {*EXTRA_OF_MODULE, "coincurve", "cosmpy", "fastapi"}


@pytest.mark.parametrize("arguments", [[], ["nonsense"], ["audit"], ["audit", "missing"], ["audit", "."], ["admin"]])
def test_a_wrong_call_gets_one_line(arguments, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)


def test_a_missing_extra_is_named_in_one_line(tmp_path):
    code = "import sys; sys.modules['numpy'] = None; from allmend_node.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "simulate", "pilot", "--out", str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert "needs the `flexibility` extra: run `pip install '.[flexibility]'`" in line


@pytest.mark.e2e
@pytest.mark.parametrize(
    ("service", "unneeded"),
    [("node", {"allmend_node.readings", "allmend_chain.abci", "cryptography"}), ("validator", {"cryptography"})],
)
def test_a_service_starts_without_the_large_modules_that_it_does_not_need(service, unneeded):
    code = f"import sys, allmend_node.services.{service}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "fastapi" in loaded and not unneeded & set(loaded)
