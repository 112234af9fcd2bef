"""One gateway's word about a meter's seals and duties changes no bill, ends no node, and tells it nothing."""

import pytest

from allmend_apps import codes
from allmend_apps.tariffs.accounts import commitments_hash
from allmend_apps.tariffs.crypto.group import G, Point
from allmend_apps.tariffs.messages_pb2 import MsgSeal
from allmend_apps.tariffs.state_pb2 import Duties
from allmend_node.meter_node.agent.agent import RECONCILE_SECONDS
from allmend_node.meter_node.agent.recovery import REVIEW_SECONDS
from allmend_node.meter_node.recover import _seals_in
from tests.agent.test_recovery import EDGES, Home

SLOT = EDGES[0]


def shift(wh, keep_registers=True):
    """Anyone can add to a commitment. It then opens to another value under the same blinding."""

    def change(found):
        for seal in found.seals:
            seal.commitments[0] = (Point.decode(seal.commitments[0]) + wh * G).encode()
            seal.digest = commitments_hash(seal.commitments)
            seal.registers = seal.registers if keep_registers else b""

    return change


def lie_at(node, url, request, change):
    def altered(honest):
        answer = honest()
        if node.requests[-1][0] == url:
            change(answer)
        return answer

    node.instead[request] = altered


def others_seal_and_all_vote(node):
    local = node.local
    local.accept_all([(meter, local.seal(meter, SLOT, 1, 0)) for meter in local.meters[1:]])
    assert ["Ballot"] in node.look(3)
    local.vote_all(SLOT, local.meters[1:])
    return local.tally(SLOT).meters, local.tally(SLOT).import_wh


@pytest.fixture
def waiting(start_agent):
    """Its seal of 100 Wh waits for two others."""
    home = Home(start_agent(3))
    home.hear(0, 1)
    assert home.node.run(3) == [["Seal"]]
    return home


def test_a_seal_that_a_gateway_kept_back_and_raised_is_not_billed(start_agent):
    home = Home(start_agent())
    node = home.node
    home.hear(0, 1)
    node.refuse(codes.CONFLICT)
    assert node.run() == [["Seal"]]
    sent = MsgSeal.FromString(node.store.rows("SELECT message FROM outbox")[0][0])

    def raised(found):
        commitments, keys = zip(*((each.commitment, each.round_key) for each in sent.channels), strict=True)
        found.seals.add(slot=SLOT, commitments=commitments, round_keys=keys, registers=sent.registers, posted=True)
        shift(5000)(found)

    node.alter("seals", raised)
    node.look(3)
    node.instead.clear()
    home.hear(2, 3, 4, 5, 6)
    node.local.time += REVIEW_SECONDS
    assert home.bill().sums[:2] == [2601, 60]


@pytest.mark.parametrize("keep_registers", [True, False])
def test_a_lowered_seal_does_not_show_whether_the_reading_is_above_that(waiting, keep_registers):
    node, before, seen = waiting.node, waiting.copy(), []
    for guess in (100, 101):
        waiting.go_back_to(before)
        node.alter("seals", shift(-guess, keep_registers))
        node.agent.recovery.note_conflict(SLOT)
        seen.append((node.run(3), node.requests, waiting.imports()))
    assert seen[0] == seen[1]
    assert waiting.imports() == [(100, False)]


def test_a_true_seal_under_a_false_digest_keeps_its_round_key(waiting):
    def disguise(found):
        found.seals[0].digest, found.seals[0].posted = bytes(32), True

    waiting.node.alter("seals", disguise)
    waiting.node.agent.recovery.note_conflict(SLOT)
    waiting.node.run(3)
    waiting.node.instead.clear()
    assert others_seal_and_all_vote(waiting.node) == (3, 102)


def test_one_gateway_that_calls_a_round_over_costs_no_vote(waiting):
    node = waiting.node
    lie_at(node, "A", "postings", lambda found: setattr(found.postings[0].sealed, "posted", True))
    for _ in range(2):
        node.local.time += RECONCILE_SECONDS
        node.look()
        assert node.vault.unsettled() == [SLOT]
    assert others_seal_and_all_vote(node) == (3, 102)


def test_a_recovered_seal_that_a_gateway_calls_posted_gets_its_new_key_all_the_same(waiting):
    waiting.go_back_to(waiting.empty)
    waiting.node.alter("seals", lambda found: setattr(found.seals[0], "posted", True))
    waiting.node.run(3)
    assert others_seal_and_all_vote(waiting.node) == (3, 102)


def test_a_copy_from_before_a_new_key_votes(waiting):
    node, old = waiting.node, waiting.copy()
    waiting.go_back_to(waiting.empty)
    assert node.run(3) == [["Rekey"]]
    waiting.go_back_to(old)
    node.run(3)
    assert others_seal_and_all_vote(node) == (3, 102)


def test_a_vote_whose_key_is_gone_is_not_left_out_in_silence(waiting):
    node, local = waiting.node, waiting.node.local
    node.vault.settle(SLOT)
    local.accept_all([(meter, local.seal(meter, SLOT, 1, 0)) for meter in local.meters[1:]])
    assert node.look() == []
    assert "round key" in node.problem


@pytest.mark.parametrize("lie", [shift(1), lambda found: found.ClearField("seals")], ids=["altered", "hidden"])
def test_seals_that_one_gateway_withholds_from_a_recovery_come_from_the_next(waiting, lie):
    node = waiting.node
    waiting.hear(2)
    node.run(3)
    waiting.go_back_to(waiting.empty)
    node.alter("seals", lie)
    node.alter("seats", lambda found: found.ClearField("seats"))
    node.run(3)
    node.instead.clear()
    node.local.time += REVIEW_SECONDS
    node.run(5)
    assert waiting.imports() == [(100, False), (1900, False)]
    assert others_seal_and_all_vote(node) == (3, 102)


def test_a_record_gives_no_seal_that_was_altered(start_chain):
    local = start_chain()
    meter = local.meters[0]
    seal = local.seal(meter, SLOT, 100, 0)
    assert len(_seals_in(local.tx(meter, seal), local.genesis.chain_id, meter.address)) == 1
    seal.channels[0].commitment = (Point.decode(seal.channels[0].commitment) + G).encode()
    assert _seals_in(local.tx(meter, seal), local.genesis.chain_id, meter.address) == []


@pytest.mark.parametrize("number", [2**63 - 1, -(2**63)])
@pytest.mark.parametrize(
    "made_up",
    [
        lambda n: Duties(asked=[n]),
        lambda n: Duties(statements=[n]),
        lambda n: Duties(unescrowed=[{"day": n, "first_slot": SLOT, "end_slot": SLOT + 900}]),
        lambda n: Duties(unescrowed=[{"day": 1, "first_slot": n, "end_slot": n}]),
    ],
)
def test_a_duty_beyond_the_calendar_ends_no_node_and_the_next_gateway_is_asked(start_agent, made_up, number):
    node = start_agent()
    lie_at(node, "A", "duties", lambda found: found.MergeFrom(made_up(number)))
    node.run(5)
    assert node.asked("duties").endswith("B") and "no slot or day" in node.problem


@pytest.mark.parametrize("number", [2**63 - 1, -(2**63)])
def test_a_span_beyond_the_calendar_ends_no_node(start_agent, number):
    node = start_agent()
    lie_at(node, "A", "meter", lambda found: setattr(found.spans[0], "first_slot", number))
    node.run(5)
    assert node.asked("meter").endswith("B") and "no slot or day" in node.problem


def test_an_escrow_that_is_asked_for_without_a_trustee_ends_no_node(start_agent):
    node = start_agent()
    node.alter("duties", lambda found: found.unescrowed.add(day=1, first_slot=900, end_slot=1800))
    assert node.run(2) == []
