import time

import pytest

from allmend_apps.reading import Reading
from allmend_apps.registry.state_pb2 import Meter
from allmend_chain.client import Gateway
from allmend_chain.errors import InputError
from allmend_node.common.processes import free_ports
from allmend_node.meter_node.agent.agent import Agent
from allmend_node.meter_node.agent.key_file import create_key, load_key
from allmend_node.meter_node.agent.outbox import GIVEN_UP, Outbox
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.vault import Vault
from tests.support.community import SLOTS, charter

METER = Meter(spans=[{"first_slot": SLOTS[1]}])
NOW = SLOTS.stop


@pytest.fixture
def store(tmp_path):
    store = NodeStore(tmp_path / "node.sqlite", durable=False)
    yield store
    store.close()


def outbox(store, *readings, apps=("tariffs",)):
    for reading in readings:
        store.add_reading(reading)
    return Outbox(store, charter(apps=apps), "chain", "me")


def kinds(items):
    return [(SLOTS.index(item.slot), item.kind) for item in items]


def test_only_a_gap_is_ever_replaced(store):
    added = [store.add_reading(Reading(SLOTS[0], *energy)) for energy in ((None, None), (1, 2), (3, 4), (None, None))]
    assert (added, store.readings()) == ([True, True, False, False], [Reading(SLOTS[0], 1, 2)])


def test_only_ended_slots_of_an_active_meter_go_out_and_in_clear_only_if_genesis_says_so(store):
    box = outbox(store, *(Reading(slot, 1, 0) for slot in SLOTS[:3]))
    assert kinds(box.take(METER, 16, SLOTS[2] + 899)) == [(1, "seal")]
    assert kinds(outbox(store, apps=("tariffs", "prepaid")).take(METER, 16, NOW)) == [
        (1, "seal"),
        (2, "reading"),
        (2, "seal"),
    ]


def test_the_same_message_is_offered_until_it_is_delivered(store):
    box = outbox(store, *(Reading(slot, 1, 0) for slot in SLOTS[1:4]))
    first = box.take(METER, 2, NOW)
    assert outbox(store).take(METER, 2, NOW) == first
    box.delivered(first)
    assert (box.backlog(METER), kinds(box.take(METER, 2, NOW))) == (1, [(3, "seal")])


def test_a_gap_and_an_oversized_reading_are_skipped_and_a_filled_gap_is_sealed(store):
    box = outbox(store, Reading(SLOTS[1], None, None), Reading(SLOTS[2], 65536, 0))
    items = box.take(METER, 16, NOW)
    assert kinds(items) == [(1, "skip"), (2, "skip")]
    box.delivered(items)
    store.add_reading(Reading(SLOTS[1], 7, None, estimated=True))
    (item,) = box.take(METER, 16, NOW)
    assert (item.kind, item.message.estimated, item.message.partial) == ("seal", True, True)


def test_a_refused_message_waits_and_does_not_block_the_next(store):
    box = outbox(store, Reading(SLOTS[1], 1, 0), Reading(SLOTS[2], 1, 0))
    (item,) = box.take(METER, 1, NOW)
    for _ in range(GIVEN_UP):
        box.refused(item, "conflict", NOW)
    assert (kinds(box.take(METER, 1, NOW)), box.backlog(METER)) == ([(2, "seal")], 1)
    assert store.rows("SELECT slot, refusal FROM outbox WHERE refusal IS NOT NULL") == [(SLOTS[1], "conflict")]
    assert box.take(METER, 1, NOW + 3600) == [item]


def test_nothing_is_sealed_into_a_period_that_was_opened(store):
    Vault(store).open_once(SLOTS.start, SLOTS.stop, [])
    assert outbox(store, Reading(SLOTS[1], 1, 0)).take(METER, 16, NOW) == []


def test_a_key_file_is_private_and_never_overwritten(tmp_path):
    key = create_key(tmp_path / "key")
    assert (load_key(tmp_path / "key").address, (tmp_path / "key").stat().st_mode & 0o777) == (key.address, 0o600)
    with pytest.raises(InputError, match="never overwritten"):
        create_key(tmp_path / "key")
    (tmp_path / "key").write_text((tmp_path / "key").read_text().replace(key.secret.hex()[:8], "0" * 8))
    with pytest.raises(InputError, match="damaged"):
        load_key(tmp_path / "key")


def test_an_agent_without_a_chain_says_why_and_its_store_fits_no_other_key(store, local):
    gateways = [Gateway(f"http://127.0.0.1:{free_ports(1)[0]}")]
    agent = Agent(local.meters[0], local.genesis, store, gateways)
    store.add_reading(Reading(int(time.time()) // 900 * 900 - 900, 1, 0))
    assert (agent.step(), agent.backlog) == (False, 1)
    assert "does not answer" in agent.status.problem
    with pytest.raises(InputError, match="another key"):
        Agent(local.meters[1], local.genesis, store, gateways)
