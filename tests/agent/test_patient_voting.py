"""How the agent waits in a patient round, and how it keeps at a ballot."""

import pytest

from allmend_apps.tariffs.messages_pb2 import MsgClosePeriod
from allmend_apps.tariffs.tables import ROSTERS
from allmend_chain.messages_pb2 import MsgOfferAdmin
from allmend_chain.state_pb2 import Receipt
from allmend_node.meter_node.agent.agent import Agent
from tests.agent.test_voting import BALLOT, SLOT, ask
from tests.support.community import DAY, SLOTS
from tests.support.local_agent import LocalGateway

HOUR = 3600


@pytest.fixture
def node(start_agent):
    """Asked for a ballot."""
    return ask(start_agent(2, min_meters=2), [SLOT])


def connect(node, gateways):
    """A new agent, which knows that its seal has arrived."""
    node.store.rows("DELETE FROM outbox")
    node.agent = Agent(node.key, node.local.genesis, node.store, gateways)


def live(local, hours):
    for _ in range(4 * hours):
        local.block(local.tx(local.admin, MsgOfferAdmin()), seconds=900)


def test_a_meter_that_is_back_after_two_days_still_votes(node):
    live(node.local, 48)
    assert node.run() == BALLOT
    node.local.vote_all(SLOT, node.local.meters[1:])
    assert node.local.tally(SLOT).import_wh == 107


@pytest.mark.parametrize(("hours", "sent"), [(17, BALLOT), (18, [])])
def test_an_old_proof_gets_no_ballot_since_the_deadline_may_have_moved(node, hours, sent):
    node.local.time += hours * HOUR
    assert node.run() == sent


@pytest.mark.parametrize(("hours", "sent"), [(17, BALLOT), (18, [])])
def test_no_ballot_leaves_in_the_last_quarter_of_the_wait(node, hours, sent):
    node.local.pass_window()
    node.local.accept(node.local.admin, MsgClosePeriod(period_end=DAY + 1))
    live(node.local, hours)
    assert node.run() == sent


def test_a_roster_whose_deadline_has_moved_gets_the_same_ballot_again(node):
    node.instead["broadcast"] = lambda honest: Receipt()
    assert node.run() == BALLOT
    before = ROSTERS.require(node.local.state, SLOT).deadline_ms
    node.local.pass_window()
    node.local.accept(node.local.admin, MsgClosePeriod(period_end=DAY + 1))
    assert ROSTERS.require(node.local.state, SLOT).deadline_ms < before
    node.instead.clear()
    assert node.run(5)[:2] == BALLOT


def test_a_ballot_that_stays_out_goes_through_every_gateway_ever_more_seldom_and_is_overdue(node):
    connect(node, [LocalGateway(url, node) for url in "ABCD"])
    node.instead["broadcast"] = lambda honest: Receipt()
    node.run(10)
    assert node.asked("broadcast") == "AB"
    node.run(30)
    assert (set(node.asked("broadcast")), node.agent.ballot_overdue) == (set("ABCD"), False)
    node.run(HOUR)
    assert node.agent.ballot_overdue
    node.run(HOUR)
    assert 6 <= len(node.asked("proof")) <= 12
    node.instead.clear()
    node.run(700)
    node.local.vote_all(SLOT, node.local.meters[1:])
    assert (node.agent.ballot_overdue, node.local.tally(SLOT).import_wh) == (False, 107)


def test_a_seal_that_waits_is_not_watched_and_holds_back_no_others(start_agent):
    node = start_agent(3)
    node.read(SLOTS[:33], 5)
    assert sum(map(len, node.run(100))) == 33
    node.run(900)
    assert (len(node.asked("duties")), node.agent.waiting_since, node.problem) == (3, SLOTS[0], "")


def test_a_gateway_that_hides_a_roster_is_left_within_an_hour(node):
    honest_query = LocalGateway.query

    class Hiding(LocalGateway):
        def query(self, path, kind, **parameters):
            return kind() if path.endswith("/duties") else honest_query(self, path, kind, **parameters)

    connect(node, [Hiding("A", node), LocalGateway("B", node)])
    assert node.run(HOUR - 300) == []
    assert node.run(601) == BALLOT


def test_rosters_that_it_cannot_answer_do_not_hide_one_that_it_can(node):
    def lost_first(duties):
        duties.asked[:], duties.rosters[:] = [*SLOTS[1:65], *duties.asked], [0] * 65

    node.alter("duties", lost_first)
    assert node.run(3) == BALLOT
