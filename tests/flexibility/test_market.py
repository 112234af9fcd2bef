"""What the control loop makes of totals that are not final."""

from types import SimpleNamespace

import pytest

from allmend_chain.errors import Unreachable
from allmend_node.meter_node.control import market
from tests.support.community import CALENDAR, SLOTS
from tests.support.local_agent import LocalGateway
from tests.support.street import Street


@pytest.fixture
def market_of(monkeypatch):
    def connect(chain):
        gateway = LocalGateway("A", SimpleNamespace(local=chain, requests=[], instead={}, address=""))
        gateway.close = lambda: None
        monkeypatch.setattr(market, "Gateway", lambda url, timeout: gateway)
        return market.Market(["A"], 1, CALENDAR, patience_seconds=1800)

    return connect


def test_an_early_total_is_an_estimate_until_the_final_one_replaces_it(market_of):
    with Street(9) as chain:
        known = market_of(chain)
        for slot in SLOTS[:6]:
            chain.send(slot, range(8))
        chain.pass_window()
        chain.answer()
        known.update(SLOTS[6])
        assert (known.totals[SLOTS[0]], known.provisional) == ((3 * 224, 0), set(SLOTS[:6]))
        for slot in SLOTS[:6]:
            chain.send(slot, [8])
        chain.answer()
        known.update(SLOTS[6])
        assert (set(known.totals.values()), known.provisional) == ({(511, 0)}, set())


def test_a_small_community_steers_by_its_history_while_its_rounds_wait(market_of):
    with Street(4) as chain:
        known = market_of(chain)
        chain.send(SLOTS[0], range(4))
        chain.answer()
        chain.send(SLOTS[9], range(3))
        chain.tick()
        known.update(SLOTS[10])
        assert list(known.totals) == [SLOTS[0]]
        with pytest.raises(Unreachable, match="no prices"):
            known.update(SLOTS[20])
