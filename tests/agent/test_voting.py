"""When the agent's loop lets a ballot out, and when it must not."""

from functools import partial

import pytest

from allmend_apps.tariffs.crypto.group import G
from allmend_apps.tariffs.state_pb2 import Phase
from allmend_apps.tariffs.tables import ROSTERS
from allmend_chain.errors import CheckFailed
from allmend_chain.state import Draft
from allmend_chain.state_pb2 import Receipt
from allmend_node.meter_node.agent.agent import MAX_RUNNING
from tests.support.community import SLOTS

SLOT = SLOTS[0]
# It goes to both gateways.
BALLOT = [["Ballot"]] * 2


@pytest.fixture
def start_chain(start_chain):
    """These are the rules of version 1. test_patient_voting.py has those of version 2."""
    return partial(start_chain, version=1)


def ask(node, slots):
    """The other meter seals, and then this one. It does not know yet that the roster is fixed."""
    local, other = node.local, node.local.meters[1]
    local.accept(other, *(local.seal(other, slot, 7, 0) for slot in slots))
    node.read(slots)
    assert node.run() == [["Seal"] * len(slots)]
    return node


@pytest.fixture
def node(start_agent):
    """Asked for a ballot, with 119 of the window's 120 seconds left."""
    return ask(start_agent(2, min_meters=2), [SLOT])


def prove_roster(node, change):
    """As if the validators had signed another roster."""

    def forged(honest):
        entries, header = honest()
        state, roster = Draft(entries), ROSTERS.require(entries, SLOT)
        change(roster)
        ROSTERS.put(state, roster, SLOT)
        return state, header

    node.instead["proof"] = forged


def test_a_ballot_in_time_goes_to_two_gateways_and_is_counted(node):
    node.local.time += 88
    assert node.run() == BALLOT
    assert node.asked("broadcast") == "AB"
    node.local.vote_all(SLOT, node.local.meters[1:])
    assert node.local.tally(SLOT).import_wh == 107


@pytest.mark.parametrize("seconds", [89, 10_000])
def test_no_ballot_leaves_in_the_last_quarter_of_the_window_or_on_an_old_proof(node, seconds):
    node.local.time += seconds
    assert node.run(3) == []
    assert node.asked("proof")


def test_time_that_passes_while_the_proof_comes_counts(node):
    node.alter("proof", lambda _: setattr(node.local, "time", node.local.time + 100))
    assert node.run() == []


def test_no_request_comes_between_the_proof_and_the_ballot(node):
    node.restart()
    assert node.run() == BALLOT
    requests = [request for _, request in node.requests]
    assert requests[requests.index("proof") + 1] == "broadcast"


def test_a_host_clock_that_is_behind_does_not_make_an_old_proof_look_fresh(node):
    node.skew = -3600
    node.instead["broadcast"] = lambda honest: Receipt()
    assert node.run() == BALLOT
    node.local.time += 100
    assert node.run(3) == []
    assert node.asked("proof")


def test_a_late_roster_is_reported_after_a_short_wait_and_another_gateway_is_asked(node):
    node.local.time += 100
    node.run(20)
    assert (node.problem, set(node.asked("proof"))) == ("", {"A"})
    node.run(20)
    assert "deadline is safely ahead" in node.problem
    assert node.asked("proof").endswith("BB")


def test_the_short_wait_starts_anew_for_each_roster(node):
    node.skew = 100
    node.run()
    node.alter("duties", lambda duties: duties.ClearField("asked"))
    node.run(30)
    del node.instead["duties"]
    assert (node.look(), node.problem) == ([], "")


def test_the_short_wait_starts_anew_after_a_ballot(node):
    node.skew = 100
    node.run()
    node.skew, node.instead["broadcast"] = 0, lambda honest: Receipt()
    assert node.run() == BALLOT
    node.skew = 100
    node.local.time += 30
    assert (node.run(), node.asked("proof"), node.problem) == ([], "B", "")


def test_a_recovery_gives_the_total_of_those_who_voted(start_agent):
    node = start_agent(3, min_meters=2)
    local, (_, voter, dropout) = node.local, node.local.meters
    local.accept(dropout, local.seal(dropout, SLOT, 1000, 0))
    assert ask(node, [SLOT]).run() == BALLOT
    local.vote_all(SLOT, [voter])
    local.pass_window()
    assert node.run() == [["Recover"]] * 2
    local.recover_all(SLOT, [voter])
    assert local.tally(SLOT).import_wh == 107


def test_a_false_proof_gets_no_ballot(node):
    node.fail("proof", CheckFailed("not signed"))
    assert node.run() == []
    assert "the roster is not proved" in node.problem


def test_a_roster_that_the_proof_leaves_out_gets_no_ballot(node):
    node.instead["proof"] = lambda honest: (without_roster(honest()[0]), honest()[1])
    assert (node.run(), node.problem) == ([], "")


def without_roster(entries):
    state = Draft(entries)
    ROSTERS.delete(state, SLOT)
    return state


def alone(roster):
    del roster.members[1]


def alone_in_a_recovery(roster):
    roster.phase, roster.members[1].missing = Phase.RECOVERING, True


def without_me(roster):
    roster.members[0].meter = "another"


def with_other_keys(roster):
    roster.members[0].round_keys[1] = G.encode()


def with_keys_that_cancel(roster):
    roster.members[1].round_keys[:] = [G.encode()] * 2
    roster.members.add(meter="another", round_keys=[(-G).encode()] * 2)


def with_keys_that_cancel_in_a_recovery(roster):
    with_keys_that_cancel(roster)
    roster.phase = Phase.RECOVERING
    roster.members.add(meter="gone", round_keys=[G.encode()] * 2, missing=True)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (alone, "fewer than 2"),
        (alone_in_a_recovery, "fewer than 2"),
        (without_me, "does not hold this meter's keys"),
        (with_other_keys, "does not hold this meter's keys"),
        (with_keys_that_cancel, "cancel"),
        (with_keys_that_cancel_in_a_recovery, "cancel"),
    ],
)
def test_an_unsafe_roster_gets_no_answer(node, change, reason):
    prove_roster(node, change)
    assert node.run() == []
    assert reason in node.problem


def test_an_unsafe_roster_does_not_hold_up_another_round(start_agent):
    node = ask(start_agent(2, min_meters=2), SLOTS[:2])
    prove_roster(node, alone)
    assert node.run() == BALLOT


def test_a_second_roster_gets_no_ballot_even_after_a_restart(node):
    node.instead["broadcast"] = lambda honest: Receipt()
    assert node.run() == BALLOT
    prove_roster(node, lambda roster: roster.members.add(meter="another", round_keys=[G.encode()] * 2))
    node.restart()
    assert node.run() == []
    assert "another roster" in node.problem


def test_no_proof_is_fetched_for_a_slot_whose_secrets_are_erased_or_unknown(node):
    node.vault.settle(SLOT)
    node.alter("duties", lambda duties: duties.asked.append(SLOTS[1]))
    assert (node.run(), node.asked("proof")) == ([], "")


def test_a_gateway_cannot_make_the_agent_look_up_any_number_of_slots(node):
    def flood(duties):
        duties.asked[:] = [*SLOTS[1 : 1 + 2 * MAX_RUNNING], SLOT]

    node.alter("duties", flood)
    assert (node.run(), node.asked("proof")) == ([], "")


def test_a_ballot_goes_before_new_reports(node):
    node.read(SLOTS[1:2], None)
    assert node.run() == BALLOT


def test_a_roster_that_is_not_answered_is_looked_at_once_a_poll_and_holds_back_the_books(node):
    node.local.time += 100
    node.alter("duties", lambda duties: duties.unescrowed.add(first_slot=SLOT, end_slot=SLOTS[1]))
    node.run(15)
    assert len(node.asked("proof")) == len(node.asked("duties")) < 15
    assert node.asked("postings") == ""
