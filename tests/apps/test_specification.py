"""The rules read as a specification."""

import inspect

import pytest

from allmend_apps.charter import APPS
from allmend_apps.community import community_machine
from tests.support.local_chain import LocalChain


def handlers():
    with LocalChain(0, apps=APPS) as local:
        modules = community_machine(local.genesis).modules
    return [handler for module in modules for handler in module.handlers.values()]


@pytest.mark.parametrize("handler", handlers(), ids=lambda handler: f"{handler.__module__}.{handler.__name__}")
def test_a_handler_says_what_it_does_and_what_it_checks(handler):
    summary, _, checks = (inspect.getdoc(handler) or "").partition("\n\nChecks:\n- ")
    assert summary and checks
