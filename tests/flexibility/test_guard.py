import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allmend_apps.flexibility.guard import RELEASED, Limits, broken_limit, correct
from tests.flexibility.helpers import blocking, offences

HEAT_PUMP = Limits(max_blocked=16, max_block=8, min_block=4, min_release=8)


@st.composite
def any_limits(draw):
    shortest = draw(st.sampled_from([1, 2, 4, 8, 30]))
    longest = st.integers(shortest, 95)
    return Limits(
        draw(longest), draw(longest), shortest, draw(st.integers(1, 12)), draw(st.sampled_from([1, 2, 3, 96]))
    )


spans = st.tuples(st.integers(-10, 95), st.integers(1, 12) | st.integers(1, 110))
schedules = st.lists(spans, max_size=8).map(lambda found: blocking(*((at, at + length) for at, length in found)))


@given(any_limits(), schedules, schedules)
def test_the_check_agrees_with_counting_slot_by_slot(limits, past, schedule):
    found = offences(limits, past, schedule * 4)
    assert broken_limit(limits, past, schedule) in (found or {None})


@pytest.mark.e2e
@given(any_limits(), schedules, schedules)
def test_after_any_past_a_corrected_schedule_is_valid_or_releases_the_load(limits, past, wanted):
    guarded = correct(limits, past, wanted)
    found = offences(limits, past, guarded * 3)
    assert not found or (guarded == RELEASED and past[-1] and found <= {"min_block", "max_switchings"})
    if not offences(limits, past, wanted * 3):
        assert guarded == wanted
    if not past[-1]:
        assert all(asked or not blocked for asked, blocked in zip(wanted, guarded, strict=True))


def obeyed(limits, orders):
    past = []
    for wanted, slots in orders:
        for _ in range(slots):
            guarded = correct(limits, past, wanted)
            assert not offences(limits, past[-110:], guarded * 2)
            past.append(guarded[0])
            wanted = (*guarded[1:], guarded[0])
    return past


@pytest.mark.e2e
@settings(max_examples=20)
@given(any_limits(), st.lists(st.tuples(schedules, st.integers(1, 25)), min_size=8, max_size=16))
def test_no_sequence_of_orders_breaks_a_limit(limits, orders):
    assert not offences(limits, [], obeyed(limits, orders))


def test_a_scheduler_that_always_blocks_gets_the_allowance_and_no_more():
    past = obeyed(HEAT_PUMP, [((True,) * 96, 1)] * 100)
    assert tuple(past[:96]) == blocking((0, 8), (16, 24))


@pytest.mark.parametrize(
    ("past", "wanted", "limit", "corrected"),
    [
        ([], [(10, 30)], "max_block", [(10, 18), (26, 30)]),
        ([], [(10, 12)], "min_block", []),
        ([(88, 94)], [(2, 10)], "min_release", [(6, 10)]),
        ([(40, 48), (60, 68)], [(10, 14), (70, 74)], "max_blocked", [(70, 74)]),
        # Valid once, but in a loop the two blocks join.
        ([], [(0, 6), (90, 96)], "max_block", [(0, 6), (95, 96)]),
        # The running block is finished, and in a loop its rest is long enough too.
        ([(95, 96)], [], "min_block", [(0, 3), (95, 96)]),
    ],
)
def test_corrections(past, wanted, limit, corrected):
    assert broken_limit(HEAT_PUMP, blocking(*past), blocking(*wanted)) == limit
    assert correct(HEAT_PUMP, blocking(*past), blocking(*wanted)) == blocking(*corrected)


def test_a_release_waits_for_a_free_switching():
    limits, past = Limits(max_switchings=1), blocking((0, 5), (90, 96))
    assert correct(limits, past, RELEASED) == blocking((0, 5))


@pytest.mark.parametrize("fields", [{"min_block": 0}, {"min_block": 9, "max_block": 8}, {"max_blocked": 96}])
def test_limits_that_contradict_themselves_are_refused(fields):
    with pytest.raises(ValueError, match="block"):
        Limits(**fields)


def test_the_guard_and_the_loop_load_no_solver():
    solvers = {"numpy", "scipy", "highspy", "osqp"}
    code = f"import sys, allmend_node.meter_node.control.loop; print({solvers} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
