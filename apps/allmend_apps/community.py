"""Puts the apps on the chain."""

from allmend_apps.metering.module import MODULE as METERING
from allmend_apps.prepaid.module import MODULE as PREPAID
from allmend_apps.registry.module import MODULE as REGISTRY
from allmend_apps.tariffs.module import MODULE as TARIFFS
from allmend_chain.errors import InputError
from allmend_chain.genesis import Genesis
from allmend_chain.machine import Machine
from allmend_chain.module import Verdicts
from allmend_chain.state import Draft, Entries


def community_machine(genesis: Genesis, verdicts: Verdicts | None = None) -> Machine:
    if "registry" not in genesis.document["app_state"]:
        raise InputError("genesis lacks the section 'registry'")
    return Machine(genesis, [REGISTRY, METERING, PREPAID, TARIFFS], verdicts)


def check_genesis(genesis: Genesis) -> None:
    """Raises InputError where a chain could not start from it."""
    community_machine(genesis).load_genesis(Draft(Entries({})))
