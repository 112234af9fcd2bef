"""The rules read as a specification, and one list names the apps."""

import ast
import inspect
from pathlib import Path

import pytest

from allmend_apps import APPS
from allmend_apps.community import MODULES, community_machine
from tests.support.local_chain import LocalChain

ROOT = Path(__file__).parents[2]


def handlers():
    with LocalChain(0, apps=APPS) as local:
        modules = community_machine(local.genesis).modules
    return [handler for module in modules for handler in module.handlers.values()]


@pytest.mark.parametrize("handler", handlers(), ids=lambda handler: f"{handler.__module__}.{handler.__name__}")
def test_a_handler_says_what_it_does_and_what_it_checks(handler):
    summary, _, checks = (inspect.getdoc(handler) or "").partition("\n\nChecks:\n- ")
    assert summary and checks


def test_a_bills_lines_and_the_claims_are_built_by_keyword():
    """`Sums(*lines)` is fine: the chain stores the lines in the order of the fields."""
    sources = {path: path.read_text() for top in ("apps", "node", "scripts") for path in (ROOT / top).rglob("*.py")}
    calls = [
        (f"{path.relative_to(ROOT)}:{node.lineno}", node.args)
        for path, text in sources.items()
        if "allmend_apps.tariffs" in text and ("Sums(" in text or "Claim(" in text)
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("Sums", "Claim"))
    ]
    assert calls
    assert [place for place, args in calls if [type(arg) for arg in args] not in ([], [ast.Starred])] == []


def test_every_app_is_listed_under_the_name_of_its_section():
    folders = {path.parent.name for path in (ROOT / "apps/allmend_apps").glob("*/module.py")}
    assert [module.genesis[0] for module in MODULES] == ["registry", *APPS]
    assert folders == {"registry", *APPS}
