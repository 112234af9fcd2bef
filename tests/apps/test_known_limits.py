"""What docs/security.md says the rules do not hide or prevent."""

from allmend_apps.codes import FROM_THE_FUTURE
from allmend_apps.tariffs.messages_pb2 import MsgClosePeriod, MsgSkip
from allmend_apps.tariffs.pricing import MILLION, Sums
from allmend_apps.tariffs.tariff_pb2 import Tariff
from tests.support.community import DAY, SLOTS, TARIFF


def tariff(**changes):
    changed = Tariff(**changes)
    changed.MergeFrom(TARIFF)
    return changed


def test_a_bill_gives_away_the_only_slot_with_sharing(local):
    for slot, used, fed in zip(SLOTS, (300, 1234, 77), (0, 5000, 0), strict=False):
        local.round(slot, [(used, 0), (10, 0), (0, fed)])
    local.close()
    share = local.tally(SLOTS[1]).prices.import_share
    assert Sums(*local.prove_bill(local.meters[0]).sums).community_import == 1234 * share


def test_a_bill_gives_away_the_slot_that_a_tariff_singles_out(start_chain):
    period = {"months": 4095, "weekdays": 127, "first_quarter": 1, "end_quarter": 2, "grid_buy": 1}
    local = start_chain(tariffs=[tariff(reference={"periods": [period]})])
    for slot, used in zip(SLOTS, (300, 1234, 77), strict=False):
        local.round(slot, [(used, 0)] * 3)
    local.close()
    assert Sums(*local.prove_bill(local.meters[0]).sums).grid_amount == 1234


def test_a_late_seal_escapes_its_own_part_of_the_power_component(start_chain):
    local = start_chain(4, version=1, tariffs=[tariff(power=MILLION // 100)])
    late = local.meters[3]
    in_time = local.round(SLOTS[0], [(1000, 0)] * 3 + [(5000, 0)])
    local.seal_all(SLOTS[1], [(1000, 0)] * 3)
    local.pass_window()
    local.vote_all(SLOTS[1], local.meters[:3])
    local.accept(late, local.seal(late, SLOTS[1], 5000, 0))
    local.close()
    paid = Sums(*local.prove_bill(late).sums).amount
    assert (in_time.prices.buy, paid) == (290_000, 5000 * (290_000 + 240_000))


def test_one_meter_can_single_out_a_slot_of_a_period_without_sharing(local):
    for slot, used, fed in zip(SLOTS, (300, 1234, 77), (0, 1, 0), strict=False):
        local.round(slot, [(used, 0), (10, 0), (0, fed)])
    local.close()
    share = local.tally(SLOTS[1]).prices.import_share
    assert Sums(*local.prove_bill(local.meters[0]).sums).community_import == 1234 * share > 0


def test_a_producers_one_uncounted_slot_shows_on_its_bill(start_chain):
    local = start_chain(4)
    plant = local.meters[3]
    for slot in SLOTS[:2]:
        local.round(slot, [(5000, 0)] * 3 + [(0, 700)])
    local.accept(plant, MsgSkip(slot=SLOTS[2]))
    local.seal_all(SLOTS[2], [(5000, 0)] * 3)
    local.vote_all(SLOTS[2], local.meters[:3])
    local.accept(plant, local.seal(plant, SLOTS[2], 0, 1234))
    local.close()
    sums = Sums(*local.prove_bill(plant).sums)
    assert sums.export_wh - sums.community_export // MILLION == 1234


def test_all_bills_less_all_tallies_give_the_one_uncounted_reading(start_chain):
    local = start_chain(4)
    late = local.meters[3]
    tallies = [local.round(SLOTS[0], [(500, 0), (20, 0), (7, 0), (90, 0)])]
    local.accept(late, MsgSkip(slot=SLOTS[1]))
    local.seal_all(SLOTS[1], [(300, 0)] * 3)
    local.vote_all(SLOTS[1], local.meters[:3])
    tallies.append(local.tally(SLOTS[1]))
    local.accept(late, local.seal(late, SLOTS[1], 1234, 0))
    local.close()
    billed = sum(Sums(*local.prove_bill(meter).sums).import_wh for meter in local.meters)
    assert billed - sum(tally.import_wh for tally in tallies) == 1234


def test_anyone_can_send_a_refused_transaction_again(local):
    early = local.tx(local.admin, MsgClosePeriod(period_end=DAY + 41))
    local.refuse_tx(FROM_THE_FUTURE, early)
    assert [result.code for result in local.block(early, seconds=86_400)] == [0]
