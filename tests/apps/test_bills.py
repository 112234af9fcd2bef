import pytest

from allmend_apps import codes
from allmend_apps.registry.messages_pb2 import MsgEnrol, MsgRetire
from allmend_apps.tariffs import queries
from allmend_apps.tariffs.messages_pb2 import MsgClosePeriod, MsgCorrect, MsgPublishTariff
from allmend_apps.tariffs.state_pb2 import Tally
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.codes import BAD_PROOF, INVALID_REQUEST
from tests.support.community import CALENDAR, DAY, SLOTS
from tests.support.local_chain import key_of
from tests.support.reference import exact_bills

READINGS = [[(9000, 0), (30_000, 0), (0, 20_000)], [(100, 50_000), (7000, 0), (333, 0)]]


@pytest.fixture
def closed(local):
    for slot, readings in zip(SLOTS, READINGS, strict=False):
        local.round(slot, readings)
    local.close()
    return local


def test_bills_match_exact_fractions(closed):
    bills = [closed.prove_bill(meter) for meter in closed.meters]
    expected = exact_bills([dict(enumerate(readings)) for readings in READINGS])
    assert {n: (bill.charges.amount, bill.charges.grid_amount) for n, bill in enumerate(bills)} == expected
    assert (bills[0].sums[:2], bills[0].lines.seals, bills[0].gaps) == ([9100, 50_000], 2, 94)


def test_no_line_of_a_bill_can_be_changed(closed):
    meter = closed.meters[0]
    for line in range(len(closed.bill(meter).sums)):
        bill = closed.bill(meter)
        bill.sums[line] -= 1
        closed.refuse(BAD_PROOF, meter, bill)
    short = closed.bill(meter)
    del short.sums[-1]
    closed.refuse(BAD_PROOF, meter, short)
    closed.refuse(BAD_PROOF, closed.meters[1], closed.bill(meter))


def test_a_period_shows_who_has_not_proved_a_bill(closed):
    bill = closed.bill(closed.meters[0])
    closed.accept(closed.meters[0], bill)
    closed.refuse(codes.BAD_PERIOD, closed.meters[0], bill)
    report = queries.period_report(closed.state, DAY + 1)
    assert [bill.meter for bill in report.bills] == [closed.meters[0].address]
    assert [statement.meter for statement in report.unbilled] == [meter.address for meter in closed.meters[1:]]


def test_a_meter_that_was_offline_at_the_close_can_seal_until_it_is_billed(closed):
    meter = closed.meters[1]
    before = closed.openings(meter, SLOTS.start, SLOTS.stop).values[2]
    closed.accept(meter, closed.seal(meter, SLOTS[50], 1000, 0, estimated=True))
    assert closed.tally(SLOTS[50]).void == Tally.TOO_FEW_SEALS
    bill = closed.prove_bill(meter)
    assert (bill.sums[2] - before, bill.gaps, bill.lines.estimated) == (210_000 * 1000, 93, 1)
    closed.refuse(codes.ALREADY_BILLED, meter, closed.seal(meter, SLOTS[51], 1, 0))


def test_an_open_later_period_does_not_reopen_a_billed_one(closed):
    meter = closed.meters[0]
    closed.close(DAY + 2)
    closed.prove_bill(meter)
    closed.refuse(codes.ALREADY_BILLED, meter, closed.seal(meter, SLOTS[51], 1, 0))
    assert closed.prove_bill(meter, DAY + 2).gaps == 96


def test_closing_voids_rounds_that_never_started_and_waits_for_running_ones(local):
    local.seal_all(SLOTS[0], [(1000, 0)])
    local.seal_all(SLOTS[1], [(0, 0)] * 3)
    local.refuse(codes.BAD_PERIOD, local.admin, MsgClosePeriod(period_end=DAY + 1))
    local.vote_all(SLOTS[1])
    local.close()
    assert local.tally(SLOTS[0]).void == Tally.TOO_FEW_SEALS
    assert local.prove_bill(local.meters[0]).charges.amount == 21


def test_a_period_is_over_and_long_enough_to_hide_single_days(start_chain):
    local = start_chain(min_period_days=7)
    for end, code in ((DAY + 6, codes.BAD_PERIOD), (DAY + 41, codes.FROM_THE_FUTURE), (2**60, codes.BAD_PERIOD)):
        local.refuse(code, local.admin, MsgClosePeriod(period_end=end))
    local.close(DAY + 7)
    local.refuse(codes.BAD_PERIOD, local.admin, MsgClosePeriod(period_end=DAY + 7))
    local.refuse(codes.BACKDATED, local.admin, MsgEnrol(meter=key_of("new").address, slot=SLOTS[0]))


def test_a_move_in_mid_month_splits_slots_and_fees(start_chain):
    tariff = Tariff(grid_buy=210_000, local_buy=210_000, monthly_fee=30_000_000)
    local = start_chain(tariffs=[tariff])
    leaver, newcomer, moved = local.meters[0], key_of("new"), CALENDAR.first_slot(DAY + 4)
    local.secrets[newcomer.address] = {}
    local.accept(local.admin, MsgRetire(meter=leaver.address, slot=moved), MsgEnrol(meter=newcomer.address, slot=moved))
    local.close(DAY + 10)
    bills = [local.prove_bill(meter, DAY + 10) for meter in (leaver, newcomer)]
    assert [(bill.gaps, bill.charges.amount) for bill in bills] == [(4 * 96, 400), (6 * 96, 600)]
    local.close(DAY + 20)
    assert not queries.duties(local.state, leaver.address).statements


def test_a_tariff_holds_from_its_day_and_is_never_backdated(local):
    dearer = Tariff(first_day=DAY + 40, grid_buy=300_000, local_buy=300_000)
    local.refuse(codes.BACKDATED, local.admin, MsgPublishTariff(tariff=dearer))
    local.refuse(codes.BAD_TARIFF, local.admin, MsgPublishTariff(tariff=Tariff(first_day=DAY + 41, local_buy=1)))
    dearer.first_day += 1
    local.accept(local.admin, MsgPublishTariff(tariff=dearer))
    midnight = CALENDAR.first_slot(DAY + 41)
    local.time = midnight + 900
    assert [local.round(slot, [(1, 0)] * 3).prices.buy for slot in (midnight - 900, midnight)] == [210_000, 300_000]


def test_a_correction_stands_beside_the_bill(closed):
    meter = closed.meters[0].address
    bill = closed.prove_bill(closed.meters[0])
    correction = MsgCorrect(meter=meter, period_end=DAY + 1, amount=-150, reason=MsgCorrect.METER_FAULT)
    closed.accept(closed.admin, correction, correction)
    listed = queries.bills(closed.state, meter)
    assert (list(listed.bills), [entry.amount for entry in listed.corrections]) == ([bill], [-150, -150])
    closed.refuse(codes.BAD_PERIOD, closed.admin, MsgCorrect(meter=meter, period_end=DAY + 2, amount=1))
    closed.refuse(INVALID_REQUEST, closed.admin, MsgCorrect(meter=meter, period_end=DAY + 1))
