"""When the agent's loop proves a bill, escrows a day, erases secrets or sends a seal again."""

import pytest

from allmend_apps.registry.messages_pb2 import MsgResume, MsgSuspend
from allmend_apps.tariffs.packing import KEY_BYTES
from allmend_apps.tariffs.pricing import MAX_PRICE, Sums
from allmend_apps.tariffs.tables import BILLS, STATEMENTS
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.codes import BAD_PROOF
from allmend_chain.errors import CheckFailed
from allmend_chain.state import Entries
from allmend_chain.state_pb2 import Receipt
from allmend_node.meter_node.agent.agent import RECONCILE_SECONDS
from allmend_node.meter_node.agent.bookkeeper import PATIENCE_SECONDS
from allmend_node.meter_node.agent.outbox import GIVEN_UP
from tests.support.community import DAY, SLOTS
from tests.support.local_agent import LocalGateway

FIRST, LAST = SLOTS[0], SLOTS[-1]
# Nothing is decrypted here, so any number of the right length will do that has no small factor.
TRUSTEE = ((2**64 - 59) ** (KEY_BYTES // 8)).to_bytes(KEY_BYTES)


@pytest.fixture
def node(start_agent):
    return start_agent()


def seal(node, slots, wh=100):
    node.read(slots, wh)
    assert node.run(2) == [["Seal"] * len(slots)]


def lose(node, slot):
    """A gateway confirms a seal that never reaches the chain."""
    node.instead |= {"broadcast": lambda honest: Receipt(), "receipt": lambda honest: Receipt(height=1)}
    seal(node, [slot])
    node.instead.clear()


def give_up(node, slot):
    """Gateways refuse a seal until it no longer counts as backlog."""
    node.read([slot])
    (item,) = node.agent.outbox.take(node.agent.status.meter, 1, node.local.time)
    for _ in range(GIVEN_UP):
        node.agent.outbox.refused(item, "made up", node.local.time)


def billed_wh(node):
    return Sums(*BILLS.require(node.local.state, node.address, DAY + 1, DAY).sums).import_wh


def test_a_bill_waits_for_readings_that_may_still_come_but_not_for_ever(node):
    seal(node, [FIRST])
    node.local.close()
    assert node.look() == []
    node.local.time += PATIENCE_SECONDS - 2
    assert node.look() == []
    assert node.look() == [["Bill"]]
    assert billed_wh(node) == 100


def test_a_bill_does_not_wait_for_slots_in_which_the_meter_was_suspended(node):
    seal(node, [FIRST])
    node.local.accept(node.local.admin, MsgSuspend(meter=node.address, slot=SLOTS[1]))
    node.local.close()
    assert node.look() == [["Bill"]]


def test_a_false_suspension_gets_no_bill_over_one_slot(node):
    node.alter("meter", lambda meter: setattr(meter.spans[0], "end_slot", SLOTS[1]))
    node.read([LAST])
    node.read([FIRST])
    node.local.close()
    assert node.run(5) == [["Seal"]]
    node.instead.clear()
    assert node.look(5) == [["Seal"], ["Bill"]]
    assert billed_wh(node) == 200


def test_a_bill_waits_for_a_refused_seal_and_does_not_make_it_anew(node):
    seal(node, [LAST])
    give_up(node, FIRST)
    node.local.close()
    assert node.look(3) == []
    assert node.agent.backlog == 0


def test_a_lost_seal_is_sent_again_before_the_bill(node):
    seal(node, [LAST])
    lose(node, FIRST)
    node.local.close()
    assert node.look(6)[-2:] == [["Seal"], ["Bill"]]
    assert billed_wh(node) == 200


def test_a_lost_seal_from_a_true_suspension_does_not_hold_up_the_bill(node):
    lose(node, LAST)
    node.local.accept(node.local.admin, MsgSuspend(meter=node.address, slot=LAST))
    node.local.accept(node.local.admin, MsgResume(meter=node.address, slot=SLOTS.stop))
    node.local.close()
    assert node.look() == [["Bill"]]


def test_a_statement_that_the_proof_leaves_out_gets_no_bill(node):
    node.local.close()
    node.instead["proof"] = lambda honest: (Entries({}), honest()[1])
    assert (node.run(), node.asked("proof"), node.problem) == ([], "A", "")


@pytest.fixture
def closed(node):
    """Its statement is ready to be proved."""
    seal(node, [LAST])
    node.local.close()
    return node


def test_made_up_prices_get_no_bill_and_another_gateway_is_asked_later(closed):
    closed.alter("postings", lambda found: setattr(found.postings[0].prices, "grid_buy", 1))
    assert closed.look(200) == []
    assert "do not give its statement" in closed.problem
    (liar,) = closed.asked("postings")
    closed.instead.clear()
    assert closed.run(120) == [["Bill"]]
    assert liar not in closed.asked("postings")


def test_a_refused_bill_is_put_off(closed):
    closed.refuse(BAD_PROOF)
    assert closed.look(200) == [["Bill"]]


def test_a_statement_that_is_a_seal_behind_is_waited_for_without_alarm(closed):
    old = LocalGateway("A", closed).proof([STATEMENTS.key(closed.address, DAY + 1)])
    closed.instead["proof"] = lambda honest: old
    seal(closed, [FIRST])
    assert (closed.look(), closed.problem) == ([], "")


def test_a_period_is_never_opened_over_a_second_set_of_slots(closed):
    closed.vault.open_once(SLOTS.start, SLOTS.stop, [])
    assert closed.look() == []
    assert "other slots" in closed.problem


def test_a_bill_is_noted_before_it_leaves_so_no_later_reading_is_sealed(closed):
    closed.refuse(BAD_PROOF)
    assert closed.look() == [["Bill"]]
    closed.read([FIRST])
    assert closed.run(3) == []


def test_a_seal_that_missed_an_opened_bill_neither_holds_it_up_nor_keeps_its_secrets(closed):
    lose(closed, FIRST)
    closed.vault.open_once(SLOTS.start, SLOTS.stop, [LAST])
    closed.restart()
    assert closed.run() == [["Bill"]]
    assert closed.vault.unsettled() == []


def test_a_bill_too_large_for_the_chain_is_reported(start_agent):
    dear = Tariff(grid_buy=MAX_PRICE, local_buy=MAX_PRICE)
    node = start_agent(reading_bits=32, tariffs=[dear])
    seal(node, [LAST], 2**32 - 1)
    node.local.close()
    assert node.look() == []
    assert "too large" in node.problem


def test_a_day_is_escrowed_once_it_is_complete_and_priced(start_agent):
    node = start_agent(trustee_key=TRUSTEE)
    node.read([FIRST])
    assert node.run(5) == [["Seal"]]
    node.alter("postings", lambda found: setattr(found.postings[0].sealed, "posted", False))
    node.read([LAST], None)
    assert node.run(5) == [["Skip"]]
    node.instead.clear()
    assert node.look(3) == [["Escrow"]]


def test_a_bill_that_fails_does_not_hold_up_an_escrow(start_agent):
    node = start_agent(trustee_key=TRUSTEE)
    node.local.close()
    node.fail("proof", CheckFailed("not signed"))
    node.read([LAST])
    assert node.run(2) == [["Seal"], ["Escrow"]]


def test_the_books_are_looked_at_once_a_poll(node):
    node.local.close()
    node.run(30)
    assert len(node.asked("proof")) == len(node.asked("duties")) < 30


def test_secrets_are_erased_once_an_hour_and_never_while_a_round_runs(node):
    node.run()
    seal(node, [FIRST])
    node.look()
    assert node.vault.unsettled() == [FIRST]
    node.local.time += RECONCILE_SECONDS
    node.alter("duties", lambda duties: duties.running.append(FIRST))
    node.look()
    assert node.vault.unsettled() == [FIRST]
    node.instead.clear()
    node.look()
    assert node.vault.unsettled() == []


def test_a_seal_that_waits_for_others_keeps_its_secrets_and_is_not_sent_again(start_agent):
    node = start_agent(3)
    seal(node, [FIRST])
    node.restart()
    assert node.run(3) == []
    assert (node.asked("postings"), node.vault.unsettled()) == ("A", [FIRST])


def test_a_lost_seal_is_sent_again_within_the_hour(node):
    node.run()
    lose(node, FIRST)
    node.local.time += RECONCILE_SECONDS
    assert node.run(2)[-1:] == [["Seal"]]


def test_a_seal_that_is_still_to_be_sent_keeps_its_secrets_whatever_a_gateway_says(node):
    node.run()
    give_up(node, FIRST)
    node.alter("postings", lambda found: found.postings.add(sealed={"slot": FIRST, "posted": True}))
    node.restart()
    assert (node.run(), node.vault.unsettled()) == ([], [FIRST])
