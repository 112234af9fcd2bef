"""A gateway that lies must not choose what a bill reveals, nor keep a ballot to itself with a false account."""

import pytest

from allmend_apps.reading import Reading
from allmend_apps.registry.messages_pb2 import MsgResume, MsgSuspend
from allmend_apps.registry.rules import METERS
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs import queries
from allmend_apps.tariffs.tables import SEATS
from allmend_chain.modules.accounts import ACCOUNTS
from allmend_chain.state_pb2 import Receipt
from allmend_chain.tx import tx_hash
from allmend_node.meter_node.agent.bookkeeper import Bookkeeper
from allmend_node.meter_node.agent.link import Link
from allmend_node.meter_node.agent.outbox import GIVEN_UP, Outbox
from allmend_node.meter_node.agent.sender import Parcel, Sender
from allmend_node.meter_node.agent.store import NodeStore
from tests.support.community import DAY, SLOTS
from tests.support.local_chain import CHAIN_ID

USED = {SLOTS[0]: 1234, SLOTS[1]: 50, SLOTS[-1]: 7}


class Honest:
    """A gateway to a chain in this process."""

    url = "local"

    def __init__(self, local):
        self.local = local

    def query(self, path, kind, start, end):
        return queries.postings(self.local.state, path.split("/")[2], start, end)

    def account(self, address):
        account = ACCOUNTS.require(self.local.state, address)
        return account.number, account.sequence

    def broadcast(self, tx):
        (result,) = self.local.block(tx)
        return Receipt(code=result.code, log=result.log)

    def receipt(self, tx):
        receipt = self.local.state.receipt(tx_hash(tx))
        return receipt if receipt and not receipt.code else None


class Node:
    """The first meter, with three readings."""

    def __init__(self, local, store):
        self.local, self.key = local, local.meters[0]
        for slot, used in USED.items():
            store.add_reading(Reading(slot, used, 0))
        link = Link([Honest(local)], local.genesis, store, 1)
        link.proved = lambda keys: local.state
        self.outbox = Outbox(store, local.charter, CHAIN_ID, self.key.address)
        self.books = Bookkeeper(store, self.outbox, link, local.charter, CHAIN_ID, self.key.address)

    def due(self, told=None):
        return self.outbox.take(told or METERS.require(self.local.state, self.key.address), 16, self.local.time)

    def deliver(self, items):
        self.local.accept(self.key, *(item.message for item in items))
        self.outbox.delivered(items)

    def bill(self):
        return self.books.bill(DAY + 1)

    def billed_wh(self):
        self.local.accept(self.key, self.bill())
        return self.local.last.result.outcomes[-1].sums[0]


@pytest.fixture
def store(tmp_path):
    store = NodeStore(tmp_path / "node.sqlite", durable=False)
    yield store
    store.close()


@pytest.fixture
def node(start_chain, store):
    return Node(start_chain(), store)


def test_a_false_suspension_gets_no_bill_over_one_slot(node):
    told = Meter(spans=[{"first_slot": SLOTS[0], "end_slot": SLOTS[1]}])
    node.deliver(node.due(told))
    node.local.close()
    assert node.bill() is None
    node.deliver(node.due())
    assert node.billed_wh() == sum(USED.values())


def test_false_refusals_get_no_bill_over_one_slot(node):
    first, *rest = node.due()
    node.deliver([first])
    for item in rest * GIVEN_UP:
        node.outbox.refused(item, "made up", node.local.time)
    node.local.close()
    assert node.bill() is None
    node.deliver(rest)
    assert node.billed_wh() == sum(USED.values())


@pytest.mark.parametrize("confirmed", [False, True])
def test_a_seal_from_a_true_suspension_does_not_hold_up_the_bill(node, confirmed):
    local, address = node.local, node.key.address
    first, suspended, last = node.due()
    local.accept(local.admin, MsgSuspend(meter=address, slot=SLOTS[1]), MsgResume(meter=address, slot=SLOTS[2]))
    node.deliver([first, last])
    node.outbox.delivered([suspended] * confirmed)
    local.close()
    assert node.billed_wh() == 1234 + 7


@pytest.mark.parametrize("account", [(99, 1), (1, 99)], ids=["number", "sequence"])
def test_a_ballot_signed_for_a_false_account_is_signed_anew_for_the_second_gateway(local, store, account):
    meter, liar = local.meters[0], Honest(local)
    liar.account, liar.broadcast = lambda address: account, lambda tx: Receipt()
    local.seal_all(SLOTS[0], [(1, 0)] * 3)
    sender = Sender(meter, CHAIN_ID, Link([liar, Honest(local)], local.genesis, store, 1), timeout=1)
    sender.send(Parcel([local.ballot(meter, SLOTS[0])], lambda *_: None, is_vote=True))
    assert SEATS.require(local.state, SLOTS[0], meter.address).ballots


def test_a_ballot_that_is_in_a_block_is_not_signed_anew(local, store):
    meter = local.meters[0]
    local.seal_all(SLOTS[0], [(1, 0)] * 3)
    sender = Sender(meter, CHAIN_ID, Link([Honest(local), Honest(local)], local.genesis, store, 1), timeout=1)
    sender.send(Parcel([local.ballot(meter, SLOTS[0])], lambda *_: None, is_vote=True))
    assert ACCOUNTS.require(local.state, meter.address).sequence == 2
