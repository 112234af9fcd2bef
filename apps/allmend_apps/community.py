"""Puts the apps on the chain."""

from importlib import import_module

from allmend_apps import APPS
from allmend_chain.errors import InputError
from allmend_chain.genesis import Genesis
from allmend_chain.machine import Machine
from allmend_chain.module import Module, Verdicts
from allmend_chain.state import Draft, Entries

MODULES: list[Module] = [import_module(f"allmend_apps.{app}.module").MODULE for app in ("registry", *APPS)]


def community_machine(genesis: Genesis, verdicts: Verdicts | None = None) -> Machine:
    if "registry" not in genesis.document["app_state"]:
        raise InputError("genesis lacks the section 'registry'")
    return Machine(genesis, MODULES, verdicts)


def check_genesis(genesis: Genesis) -> None:
    """Raises InputError where a chain could not start from it."""
    community_machine(genesis).load_genesis(Draft(Entries({})))
