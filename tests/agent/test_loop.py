"""What the agent's loop asks and sends, how often, and what it does when a gateway fails."""

import pytest

from allmend_apps import codes
from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.tariffs.state_pb2 import Duties, TallyList
from allmend_chain.errors import CheckFailed, InputError, Refused, Unreachable
from allmend_chain.state_pb2 import Receipt
from allmend_node.meter_node.agent.agent import MAX_RUNNING, SEAL_DELAY_SECONDS, SLOTS_PER_TX, Agent
from tests.support.community import SLOTS
from tests.support.local_chain import key_of


@pytest.fixture
def node(start_agent):
    return start_agent()


def test_a_database_serves_one_key_on_one_chain(node, start_chain):
    for key, genesis in ((key_of("other"), node.local.genesis), (node.key, start_chain(0, name="Other").genesis)):
        with pytest.raises(InputError, match="another key or another genesis"):
            Agent(key, genesis, node.store, ["unused"])


@pytest.mark.parametrize("apps", [["metering"], ["tariffs"]])
def test_a_meter_that_is_not_enrolled_says_so_and_sends_nothing(start_agent, apps):
    node = start_agent(key=key_of("stranger"), apps=apps)
    node.read(SLOTS[:1])
    assert node.run(3) == []
    assert "has not enrolled" in node.problem and node.agent.status.awaits_enrolment


def test_the_wait_for_the_enrolment_ends_with_it_and_hides_no_other_problem(start_agent):
    node = start_agent(key=key_of("stranger"), apps=("metering",))
    node.run(3)
    node.fail("meter", Unreachable("the admin has not enrolled a gateway"))
    node.run(60)
    assert "a gateway" in node.problem and not node.agent.status.awaits_enrolment
    node.instead.clear()
    node.run(60)
    node.local.accept(node.local.admin, MsgEnrol(meter=node.address, slot=SLOTS[0]))
    assert node.run(60) == []
    assert (node.agent.status.meter.address, node.problem) == (node.address, "")
    assert not node.agent.status.awaits_enrolment


def test_nothing_is_sent_before_the_meters_spans_are_known(node):
    node.fail("meter", RuntimeError("unforeseen"))
    with pytest.raises(RuntimeError):
        node.run()
    node.read(SLOTS[:1], None)
    assert node.run() == []


@pytest.mark.parametrize("error", [Unreachable("down"), Refused(codes.NOT_ASKED, "down"), CheckFailed("down")])
def test_a_failure_is_reported_and_the_next_gateway_is_asked_at_once(node, error):
    node.fail("meter", error)
    node.agent.step()
    assert node.problem.startswith("A: ") and "down" in node.problem
    node.instead.clear()
    node.read(SLOTS[:1], None)
    assert node.run(2) == [["Skip"]]
    assert (node.asked("meter"), node.problem) == ("B", "")


def test_gateways_that_keep_failing_are_left_to_rest_until_one_has_worked(node):
    node.fail("duties", Unreachable("down"))
    node.run(120)
    assert len(node.asked("duties")) < 30
    node.instead.clear()
    node.read(SLOTS[:1], None)
    assert node.run(40) == [["Skip"]]
    worked = node.asked("broadcast")
    node.fail("duties", Unreachable("down"))
    node.look(4)
    assert node.asked("duties").count(worked) > 1


def test_a_problem_is_logged_once(node, caplog):
    node.fail("duties", Unreachable("A and B are down"))
    node.run(5)
    assert len(node.asked("duties")) > 1
    assert caplog.messages == ["A and B are down"]


def test_one_transaction_is_in_flight_and_its_reports_are_kept_until_a_block_has_it(node):
    node.instead["broadcast"] = lambda honest: Receipt()
    node.read(SLOTS[:1], None)
    assert node.run(20) == [["Skip"]]
    assert len(node.asked("receipt")) < 15
    assert node.agent.backlog == 1
    node.instead.clear()
    assert node.run(20) == [["Skip"]]
    assert node.agent.backlog == 0


def test_an_idle_meter_asks_once_in_five_minutes(node):
    node.run(301)
    assert (node.asked("duties"), node.asked("meter")) == ("AA", "AA")


@pytest.mark.parametrize("duty", [{"running": [1]}, {"waiting": True}], ids=["running", "waiting"])
def test_a_meter_in_a_round_never_sleeps_through_a_quarter_of_a_window(node, duty):
    node.instead["duties"] = lambda honest: Duties(**duty)
    node.run(600)
    node.run(90)
    assert len(node.asked("duties")) == 3


@pytest.mark.parametrize("duty", [{"statements": [1]}, {"unescrowed": [{"day": 1}]}], ids=["bill", "escrow"])
def test_news_of_a_duty_makes_a_meter_ask_often_again(node, duty):
    node.fail("postings", CheckFailed("not yet"))
    node.run(299)
    node.instead["duties"] = lambda honest: Duties(**duty)
    node.run(6)
    assert len(node.asked("duties")) >= 4


@pytest.mark.parametrize(("learnt_from", "tallies"), [("its seal", []), ("the duties", [{"slot": SLOTS[0] - 900}])])
def test_a_gateway_that_knows_of_no_round_does_not_send_the_meter_to_sleep(node, learnt_from, tallies):
    node.instead["latest"] = lambda honest: TallyList(tallies=tallies)
    if learnt_from == "its seal":
        node.read(SLOTS[:1])
    else:
        node.alter("duties", lambda duties: duties.running.append(SLOTS[0]))
    node.run()
    node.instead.pop("duties", None)
    node.run(150)
    node.run(80)
    assert set(node.asked("duties")) == set(node.asked("latest")) == {"A", "B"}
    node.run(60)
    node.run(100)
    assert node.asked("duties") == ""


def test_the_end_of_a_round_brings_its_tally_and_rest(node):
    node.alter("duties", lambda duties: duties.running.append(SLOTS[0]))
    node.run()
    node.local.seal_all(SLOTS[0], [(1, 0)])
    node.instead.clear()
    node.run(30)
    assert (node.agent.status.tally.slot, node.asked("duties")) == (SLOTS[0], "A")


def test_an_app_that_is_off_is_not_asked_and_a_report_still_updates_the_status(start_agent):
    node = start_agent(apps=("metering",))
    node.read(SLOTS[:1])
    node.vault.draw(*node.store.readings())
    assert node.run(3) == [["Reading"]]
    assert {request for _, request in node.requests} == {"news", "meter", "account", "broadcast", "receipt"}
    assert node.agent.status.meter.last_slot == SLOTS[0]


@pytest.mark.parametrize(("running", "room"), [(0, SLOTS_PER_TX), (MAX_RUNNING - 2, 2), (MAX_RUNNING + 1, 0)])
def test_catching_up_opens_only_so_many_rounds(node, running, room):
    node.alter("duties", lambda duties: duties.running.extend(range(running)))
    node.read(SLOTS[:20], None)
    assert sum(map(len, node.run())) == room


def test_a_report_waits_a_little_after_its_slot(node):
    node.read([node.local.time // SLOT_SECONDS * SLOT_SECONDS], None)
    node.local.time += SLOT_SECONDS - node.local.time % SLOT_SECONDS
    assert node.run(SEAL_DELAY_SECONDS) == []
    assert node.run() == [["Skip"]]


@pytest.mark.parametrize(
    ("code", "pause"), [(codes.FROM_THE_FUTURE, 10), (codes.TOO_MANY_ROUNDS, 10), (codes.CONFLICT, 30)]
)
def test_a_refused_report_is_sent_again_after_a_pause_and_to_another_gateway(node, code, pause):
    node.refuse(code)
    node.read(SLOTS[:1], None)
    assert node.run(pause) == [["Skip"]]
    assert "made up" in node.problem
    node.instead.clear()
    assert node.run(1 + SEAL_DELAY_SECONDS * (code is codes.CONFLICT)) == [["Skip"]]
    assert node.asked("broadcast") == "B"


def test_a_meter_that_is_told_it_is_not_active_looks_up_its_spans_and_tries_again(node):
    node.refuse(codes.NOT_ACTIVE)
    node.read(SLOTS[:1], None)
    assert node.agent.step() and not node.agent.step()
    assert node.asked("meter") == "AB"
    node.local.time += 1
    assert node.run() == [["Skip"]]
