"""A gateway lies to a real agent about prices, deliveries and rounds."""

import pytest

from allmend_apps.news_pb2 import News
from allmend_apps.reading import Reading
from allmend_apps.tariffs.messages_pb2 import MsgClosePeriod
from allmend_apps.tariffs.state_pb2 import BillList, Postings, TallyList
from allmend_chain.client import Gateway
from allmend_chain.state_pb2 import Receipt
from allmend_node.devnet.fleet import POLL_SECONDS
from allmend_node.meter_node.agent.agent import Agent
from tests.support.community import DAY, SLOTS

pytestmark = pytest.mark.e2e


def connect(fleet, home, *gateways):
    home.agent = Agent(home.key, fleet.devnet.genesis, home.store, gateways, POLL_SECONDS)


class FalsePrices(Gateway):
    """Prices one slot at 1 and the others at 0, so that a bill's amount would be that slot's reading."""

    def query(self, path, kind, **parameters):
        reply = super().query(path, kind, **parameters)
        for index, posting in enumerate(reply.postings if kind is Postings else []):
            posting.prices.buy = int(index == 0)
        return reply

    def broadcast(self, tx):
        raise AssertionError("the meter sent something")


class FalseReceipts(Gateway):
    def broadcast(self, tx):
        return Receipt()

    def query(self, path, kind, **parameters):
        if kind is not News or not parameters.get("tx"):
            return super().query(path, kind, **parameters)
        news = super().query(path, kind)
        news.receipt.height = 1
        return news


class Behind(Gateway):
    """Answers as a validator does that has not caught up yet."""

    def query(self, path, kind, **parameters):
        reply = super().query(path, kind, **parameters)
        return (
            News(meter=reply.meter, receipt=reply.receipt if reply.receipt.height else None) if kind is News else reply
        )


def test_false_prices_get_no_bill(fleet):
    home = fleet.households[0]
    fleet.devnet.administer([MsgClosePeriod(period_end=DAY + 1)])
    connect(fleet, home, FalsePrices(fleet.devnet.gateway.url))
    fleet.run_until(lambda: int(not home.agent.status.problem), "the complaint")
    assert "do not give its statement" in home.agent.status.problem

    connect(fleet, home, fleet.devnet.gateway)
    bills = f"/meters/{home.key.address}/bills"
    fleet.run_until(lambda: 1 - len(fleet.devnet.gateway.query(bills, BillList).bills), "the bill")
    assert fleet.devnet.gateway.query(bills, BillList).bills[0].charges.amount == 42


def test_a_seal_that_a_gateway_only_claimed_to_deliver_is_sent_again(fleet):
    home, slot = fleet.households[1], SLOTS.stop
    connect(fleet, home, FalseReceipts(fleet.devnet.gateway.url))
    home.feed([Reading(slot, 5, 0)])
    fleet.run_until(
        lambda: (
            int(home.agent.status.meter is None or not home.store.rows("SELECT 1 FROM secrets WHERE slot = ?", slot))
            + home.agent.backlog
        ),
        "the lie",
    )

    def on_chain():
        return len(fleet.devnet.gateway.query(f"/meters/{home.key.address}/postings", Postings, start=slot).postings)

    assert on_chain() == 0
    connect(fleet, home, fleet.devnet.gateway)
    fleet.run_until(lambda: 1 - on_chain(), "the seal", patience=60)
    assert on_chain() == 1


def test_a_gateway_that_knows_of_no_round_does_not_make_a_meter_drop_out(fleet):
    slot, gateway = SLOTS.stop + 900, fleet.devnet.gateway
    connect(fleet, fleet.households[2], Behind(gateway.url), gateway)
    for home in fleet.households:
        home.feed([Reading(slot, 7, 0)])
    fleet.run_rounds(range(slot, slot + 900, 900))
    (tally,) = gateway.query("/tallies", TallyList, start=slot).tallies
    assert (tally.import_wh, list(tally.dropouts)) == (21, [])
