from functools import partial

import pytest

from allmend_apps import codes
from allmend_apps.tariffs import queries
from allmend_apps.tariffs.messages_pb2 import MsgBallot, MsgRecover, MsgSkip
from allmend_apps.tariffs.state_pb2 import Phase, Tally
from allmend_apps.tariffs.tables import ROSTERS, RUNNING, SEATS, WAITING
from allmend_chain.codes import BAD_PROOF, MALFORMED, NO_TICK_DUE
from allmend_chain.modules import clock
from tests.support.community import SLOTS

SLOT = SLOTS[40]
READINGS = [(1000, 0), (3000, 0), (0, 2000), (500, 100), (70, 7)]


@pytest.fixture
def start_chain(start_chain):
    """These are the rules of version 1. test_patient_rounds.py has those of version 2."""
    return partial(start_chain, version=1)


def test_a_round_gives_totals_and_prices_and_leaves_nothing_behind(local):
    tally = local.round(SLOT, READINGS[:3])
    assert (tally.meters, tally.active, tally.import_wh, tally.export_wh) == (3, 3, 4000, 2000)
    assert (tally.prices.buy, tally.prices.sell) == (185_000, 90_000)
    assert local.last.result.outcomes == [tally]
    assert [list(table.values(local.state)) for table in (WAITING, RUNNING, ROSTERS, SEATS)] == [[]] * 4
    assert queries.days(local.state).days[0].shared_wh == 2000


def test_zero_totals_cost_the_grids_prices(local):
    tally = local.round(SLOT, [(0, 0)] * 3)
    assert (tally.void, tally.import_wh, tally.prices.buy, tally.prices.sell) == (Tally.NOT_VOID, 0, 210_000, 60_000)


def test_wide_readings_need_a_wide_genesis(start_chain):
    assert start_chain(reading_bits=32).round(SLOT, [(5_000_000, 0), (1, 2), (3, 4)]).import_wh == 5_000_004


@pytest.mark.parametrize("reading", [(-1, 0), (0, -1), (65536, 0), (0, 65536)])
def test_a_reading_out_of_range_is_refused(local, reading):
    local.refuse(BAD_PROOF, local.meters[0], local.seal(local.meters[0], SLOT, *reading))


def test_a_seal_is_idempotent_and_a_second_one_is_refused(local):
    meter = local.meters[0]
    seal = local.seal(meter, SLOT, 5, 0)
    local.accept(meter, seal, seal)
    assert WAITING.require(local.state, SLOT).seals == 1
    local.refuse(codes.CONFLICT, meter, local.seal(meter, SLOT, 6, 0))
    seal.estimated = True
    local.refuse(codes.CONFLICT, meter, seal)


def test_a_seal_needs_a_past_slot_in_which_the_meter_was_active(local):
    meter = local.meters[0]
    local.refuse(codes.FROM_THE_FUTURE, meter, local.seal(meter, local.time // 900 * 900, 1, 0))
    local.refuse(codes.NOT_ACTIVE, meter, local.seal(meter, SLOTS[0] - 900, 1, 0))
    for slot in (SLOT + 1, -900, 2**62):
        local.refuse(codes.BAD_SLOT, meter, local.seal(meter, slot, 1, 0))
    local.refuse(codes.NOT_A_METER, local.admin, local.seal(local.admin, SLOT, 1, 0, keep=False))
    local.accept(meter, local.seal(meter, local.time // 900 * 900 - 900, 1, 0))


def corruptions(message):
    """The message with one bit changed in each field of bytes in turn, and with its channels swapped."""
    places = [(None, "range_proof")] if hasattr(message, "range_proof") else []
    places += [(index, field.name) for index in (0, 1) for field in message.channels[index].DESCRIPTOR.fields]
    for index, name in places:
        changed = type(message).FromString(message.SerializeToString())
        holder = changed if index is None else changed.channels[index]
        setattr(holder, name, getattr(holder, name)[:-1] + bytes([getattr(holder, name)[-1] ^ 1]))
        yield changed
    swapped = type(message).FromString(message.SerializeToString())
    swapped.channels.reverse()
    yield swapped


def test_the_chain_checks_every_proof_of_every_step(start_chain):
    local = start_chain(4)
    first, second, *_ = local.meters
    later = SLOT + 900

    def check(message):
        for changed in corruptions(message):
            local.refuse(BAD_PROOF, first, changed)
        local.refuse(BAD_PROOF, second, message)
        message.slot = later
        local.refuse(BAD_PROOF, first, message)
        del message.channels[1]
        local.refuse(MALFORMED, first, message)

    check(local.seal(first, SLOT, 9, 9))
    for slot in (SLOT, later):
        local.seal_all(slot, READINGS)
    check(local.ballot(first, SLOT))
    for slot in (SLOT, later):
        local.vote_all(slot, local.meters[:3])
    local.pass_window()
    check(local.recovery(first, SLOT))


def test_the_window_opens_only_with_min_meters(start_chain):
    local = start_chain(4)
    local.seal_all(SLOT, READINGS[:2])
    local.refuse_tx(NO_TICK_DUE, clock.next_tick(local.state))
    assert queries.duties(local.state, local.meters[0].address).waiting
    local.time += 86_400
    local.accept(local.meters[2], local.seal(local.meters[2], SLOT, 1, 1))
    assert RUNNING.require(local.state, SLOT).phase == Phase.SEALING
    local.refuse(codes.WRONG_PHASE, local.meters[0], MsgBallot(slot=SLOT, channels=[{}, {}]))
    local.pass_window()
    local.vote_all(SLOT, local.meters[:3])
    assert (local.tally(SLOT).meters, local.tally(SLOT).active) == (3, 4)


def test_a_skip_spares_the_wait_and_a_seal_may_follow_it(start_chain):
    local = start_chain(5)
    local.accept_all([(meter, MsgSkip(slot=SLOT), MsgSkip(slot=SLOT)) for meter in (local.meters[0], local.meters[4])])
    local.seal_all(SLOT, READINGS[:3])
    assert RUNNING.require(local.state, SLOT).phase == Phase.SEALING
    local.accept(local.meters[3], MsgSkip(slot=SLOT))
    assert [member.meter for member in ROSTERS.require(local.state, SLOT).members] == [
        m.address for m in local.meters[:3]
    ]


def test_a_round_that_cannot_reach_min_meters_is_void_at_once(local):
    local.seal_all(SLOT, READINGS[:2])
    local.accept(local.meters[2], MsgSkip(slot=SLOT))
    tally = local.tally(SLOT)
    assert (tally.void, tally.meters, tally.import_wh, tally.prices.buy) == (Tally.TOO_FEW_SEALS, 0, 0, 210_000)


def test_a_dropout_is_recovered_named_and_billed_at_the_grids_prices(start_chain):
    local = start_chain(4)
    dropout, *rest = local.meters
    local.seal_all(SLOT, READINGS)
    late_ballot = local.ballot(dropout, SLOT)
    local.vote_all(SLOT, rest)
    local.vote_all(SLOT, rest[:1])
    local.pass_window()
    assert queries.duties(local.state, rest[0].address).asked == [SLOT]
    local.refuse(codes.WRONG_PHASE, dropout, late_ballot)
    local.refuse(codes.NOT_ASKED, dropout, MsgRecover(slot=SLOT, channels=[{}, {}]))
    local.recover_all(SLOT, rest)
    tally = local.tally(SLOT)
    assert (tally.meters, tally.import_wh, tally.export_wh, tally.dropouts) == (3, 3500, 2100, [dropout.address])
    assert queries.slot_report(local.state, SLOT).uncounted == [dropout.address]
    local.close()
    assert local.prove_bill(dropout).charges.amount == 21


def test_no_recovery_runs_below_min_meters(local):
    local.seal_all(SLOT, READINGS)
    local.vote_all(SLOT, local.meters[:2])
    local.pass_window()
    assert (local.tally(SLOT).void, local.tally(SLOT).dropouts) == (Tally.TOO_FEW_BALLOTS, [local.meters[2].address])


def test_a_failed_recovery_voids_the_round_and_names_who_failed(start_chain):
    local = start_chain(5)
    local.seal_all(SLOT, READINGS)
    local.vote_all(SLOT, local.meters[:4])
    local.pass_window()
    local.recover_all(SLOT, local.meters[:3])
    local.pass_window()
    tally = local.tally(SLOT)
    assert (tally.void, tally.meters, tally.import_wh) == (Tally.RECOVERY_FAILED, 0, 0)
    assert (tally.failed, tally.dropouts) == ([local.meters[3].address], [local.meters[4].address])
    local.close()
    assert local.prove_bill(local.meters[1]).charges.amount == 63


def test_late_seals_stay_out_of_the_total_and_go_on_the_bill(start_chain):
    local = start_chain(5)
    during, after = local.meters[3:]
    local.seal_all(SLOT, READINGS[:3])
    local.pass_window()
    local.accept(during, local.seal(during, SLOT, 2000, 0))
    local.refuse(codes.NOT_ASKED, during, MsgBallot(slot=SLOT, channels=[{}, {}]))
    local.vote_all(SLOT, local.meters[:3])
    local.accept(after, local.seal(after, SLOT, 0, 1000))
    assert (local.tally(SLOT).import_wh, local.tally(SLOT).export_wh) == (4000, 2000)
    local.close()
    assert [local.prove_bill(meter).charges.amount for meter in (during, after)] == [42, -6]


def test_a_halt_in_mid_round_drops_nobody(local):
    local.seal_all(SLOT, READINGS)
    local.block(seconds=86_400)
    local.block(clock.next_tick(local.state))
    local.vote_all(SLOT)
    assert (local.tally(SLOT).meters, local.tally(SLOT).dropouts) == (3, [])


def test_rounds_run_side_by_side_up_to_the_limit(start_chain):
    local = start_chain(max_open_rounds=2)
    for slot in SLOTS[:2]:
        local.seal_all(slot, READINGS)
    local.seal_all(SLOTS[2], READINGS[:2])
    third = local.seal(local.meters[2], SLOTS[2], 1, 1)
    local.refuse(codes.TOO_MANY_ROUNDS, local.meters[2], third)
    local.vote_all(SLOTS[1])
    local.accept(local.meters[2], third)
    assert [round_.slot for round_ in queries.rounds(local.state).rounds] == [SLOTS[0], SLOTS[2]]


def test_a_total_past_the_search_bound_voids_the_round(local, monkeypatch):
    monkeypatch.setattr("allmend_apps.tariffs.rounds.MAX_TOTAL_WH", 3999)
    assert local.round(SLOT, READINGS).void == Tally.TOTAL_TOO_LARGE
