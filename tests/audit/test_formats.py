"""What users stored in format 1 still opens, whole."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from allmend_apps.community import community_machine
from allmend_apps.reading import Reading
from allmend_apps.registry.rules import METERS
from allmend_apps.tariffs import queries
from allmend_chain.client import Gateway
from allmend_chain.ledger import Ledger
from allmend_chain.modules.accounts import ACCOUNTS
from allmend_chain.modules.clock import CLOCK
from allmend_chain.state import KEY_END
from allmend_chain.store import Store
from allmend_chain.tx import sign_tx
from allmend_node.audit import audited
from allmend_node.meter_node.agent.agent import Agent
from allmend_node.meter_node.agent.key_file import load_key
from allmend_node.meter_node.agent.opening import open_lines
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.vault import Vault
from tests.support.community import SLOTS

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "copy")


def test_the_record_replays_to_the_store(folder):
    with audited(folder / "record") as record, closing(Store(folder / "state.sqlite")) as store:
        assert record.summary() == json.loads((folder / "audit.json").read_text())
        assert (record.height, record.app_hash) == (store.height, store.hash.app_hash)
        assert list(record.state.scan("", KEY_END)) == list(store.scan("", KEY_END))
        assert sorted(bill.from_escrow for bill in record.bills()) == [False, False, False, True]


def test_the_node_database_opens_its_bill_and_the_store_accepts_its_outbox(folder):
    key = load_key(folder / "meter.key")
    with audited(folder / "record") as record:
        genesis = record.genesis
    with closing(NodeStore(folder / "node.sqlite")) as node, closing(Store(folder / "state.sqlite")) as store:
        assert node.readings()[0] == Reading(SLOTS[-4], 1000, 0)
        openings = open_lines(queries.postings(store, key.address).postings, Vault(node).between(SLOTS[0], SLOTS.stop))
        (bill,) = queries.bills(store, key.address).bills
        assert openings.commitments() == bill.lines.commitments

        now, account = CLOCK.require(store).time_ms, ACCOUNTS.require(store, key.address)
        agent = Agent(key, genesis, node, [Gateway("http://127.0.0.1")])
        messages = [item.message for item in agent.outbox.take(METERS.require(store, key.address), 1, now / 1000)]
        tx = sign_tx(key, messages, genesis.chain_id, account.number, account.sequence)
        (result,) = Ledger(community_machine(genesis), store).execute(now, [tx]).result.results
        assert (len(messages), result.code) == (2, 0)
