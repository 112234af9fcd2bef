from contextlib import closing

import pytest

from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.config import PrepaidPolicy
from allmend_node.meter_node.relays import Relays
from allmend_node.meters.errors import MeterRefuses, MeterUnreachable


@pytest.fixture
def start(tmp_path):
    """Starts the node anew, with one store and one list of switchings."""
    with closing(NodeStore(tmp_path / "node.sqlite", durable=False)) as store:

        def start(cut_relay, switch=lambda *switching: start.switched.append(switching)):
            return Relays(switch, store, PrepaidPolicy(0, cut_relay, cut_above_debt=100))

        start.switched = []
        yield start


def test_debt_cuts_nothing_unless_configured(start):
    start(None).follow_debt(10**9)
    assert start.switched == []


@pytest.mark.parametrize("later", [100, None])
def test_a_relay_is_cut_once_and_comes_back_when_the_debt_is_paid_or_unknown(start, later):
    relays = start(2)
    for debt in (0, 100, 101, 500):
        relays.follow_debt(debt)
    with pytest.raises(MeterRefuses, match="debt"):
        relays.switch(2, True)
    relays.follow_debt(later)
    relays.follow_debt(later)
    assert start.switched == [(2, False), (2, True)]


def test_a_cut_is_undone_after_a_restart_even_if_it_was_never_confirmed_and_the_rule_is_gone(start):
    def silent(*_):
        raise MeterUnreachable("no answer")

    start(1, silent).follow_debt(500)
    start(None, silent).follow_debt(500)
    start(None).follow_debt(500)
    assert start.switched == [(1, True)]
