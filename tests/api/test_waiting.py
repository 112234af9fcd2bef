"""An agent that waits says for what, and a fleet does not wait for readings that it will never get."""

import pytest

from allmend_apps.reading import Reading
from allmend_apps.tariffs.messages_pb2 import MsgClosePeriod
from allmend_chain.errors import AllmendError
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import Devnet
from tests.support.community import DAY, SLOTS, charter

pytestmark = pytest.mark.e2e


def test_a_bill_that_waits_for_readings_says_so_until_it_is_proved(tmp_path):
    with Devnet.create(tmp_path, charter(), 1) as devnet, Fleet(devnet, "abc") as fleet:
        fleet.enrol(SLOTS[0])
        for home in fleet.households:
            home.feed([Reading(SLOTS[0], 1000, 0)])
        fleet.catch_up()
        with pytest.raises(AllmendError, match="No meter that is online has anything left to send"):
            fleet.run_until(lambda: 1, "the rounds", patience=0)

        devnet.administer([MsgClosePeriod(period_end=DAY + 1)])
        agent = fleet.households[0].agent
        agent.wake()
        fleet.run_until(lambda: int("readings" not in (agent.waiting or "")), "a reason", patience=60)
        reason = "the bill up to 2024-06-03 waits for 95 readings, from 2024-06-03T00:15+02:00 on"
        assert (agent.waiting, agent.status.problem) == (reason, None)
        with pytest.raises(AllmendError) as stalled:
            fleet.run_until(lambda: 1, "the bills", patience=0)
        assert f"a: {reason}" in str(stalled.value)

        fleet.prove_bills()
        fleet.run_until(lambda: int(bool(agent.waiting)), "the reason's end", patience=60)
        report = fleet.close_period(DAY + 2)
        assert [bill.gaps for bill in report.bills] == [96] * 3
