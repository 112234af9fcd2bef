"""Metering and Pre-paid."""

import pytest
from cosmpy.protos.cosmos.bank.v1beta1.tx_pb2 import MsgSend

from allmend_apps import codes
from allmend_apps.calendar_pb2 import Zone
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.metering.queries import readings
from allmend_apps.prepaid.messages_pb2 import Factors, MsgPassOn, MsgSetFactors, MsgTopUp
from allmend_apps.prepaid.queries import standing
from allmend_apps.registry.messages_pb2 import MsgEnrol, MsgRetire, MsgSetZone
from allmend_chain.codes import INVALID_COINS, INVALID_REQUEST
from allmend_chain.modules import bank
from tests.support.community import CALENDAR, DAY, SLOTS, ZONE
from tests.support.local_chain import key_of


def net(local, meter):
    found = standing(local.state, meter.address)
    return found.balance, found.debt


def test_a_gap_and_an_unknown_channel_stay_unknown(local):
    sent = [MsgReading(slot=SLOTS[0], import_wh=0, export_wh=5), MsgReading(slot=SLOTS[2], import_wh=7, estimated=True)]
    local.accept(local.meters[0], *sent)
    stored = readings(local.state, local.meters[0].address).readings
    assert list(stored) == sent
    assert (stored[0].HasField("import_wh"), stored[1].HasField("export_wh")) == (True, False)


@pytest.mark.parametrize(
    "energy", [{"import_wh": -1}, {"export_wh": -1}, {"import_wh": 65536}, {"export_wh": 2**62}, {}]
)
def test_a_reading_out_of_range_is_refused(local, energy):
    local.refuse(codes.OUT_OF_RANGE, local.meters[0], MsgReading(slot=SLOTS[0], **energy))


def test_a_reading_from_the_future_is_refused(local):
    local.refuse(codes.FROM_THE_FUTURE, local.meters[0], MsgReading(slot=local.time // 900 * 900, import_wh=1))


def test_a_reading_counts_once_and_a_different_one_is_refused(local):
    meter, reading = local.meters[0], MsgReading(slot=SLOTS[0], import_wh=0, export_wh=1000)
    local.accept(meter, reading, reading)
    assert net(local, meter) == (60, 0)
    local.refuse(codes.CONFLICT, meter, MsgReading(slot=SLOTS[0], import_wh=0, export_wh=1001))


def test_fractions_of_a_token_are_carried(local):
    local.accept(local.meters[0], *(MsgReading(slot=slot, import_wh=1, export_wh=0) for slot in SLOTS[:50]))
    assert net(local, local.meters[0]) == (0, 10)


def test_debt_is_paid_from_any_credit(local):
    debtor, friend, _ = local.meters
    local.accept(debtor, MsgReading(slot=SLOTS[0], import_wh=1000))
    local.accept(debtor, MsgReading(slot=SLOTS[1], export_wh=1000))
    assert net(local, debtor) == (0, 150)
    local.accept(local.admin, MsgTopUp(meter=debtor.address, amount=50), MsgTopUp(meter=friend.address, amount=500))
    coins = [{"denom": bank.DENOM, "amount": "130"}]
    local.accept(friend, MsgSend(from_address=friend.address, to_address=debtor.address, amount=coins))
    assert (net(local, debtor), net(local, friend), bank.supply(local.state)) == ((30, 0), (370, 0), 400)


def test_the_supply_cannot_overflow(local):
    local.accept(local.admin, MsgTopUp(meter=local.meters[0].address, amount=2**63 - 1))
    local.refuse(INVALID_COINS, local.admin, MsgTopUp(meter=local.meters[1].address, amount=1))


def test_factors_hold_from_their_day_and_are_never_backdated(local):
    local.refuse(codes.BACKDATED, local.admin, MsgSetFactors(factors=Factors(first_day=DAY + 40)))
    local.accept(local.admin, MsgSetFactors(factors=Factors(first_day=DAY + 41, production=2_000_000)))
    midnight = CALENDAR.first_slot(DAY + 41)
    local.time = midnight + 900
    local.accept(local.meters[0], *(MsgReading(slot=slot, export_wh=100) for slot in (midnight, midnight - 900)))
    assert net(local, local.meters[0]) == (206, 0)


def test_a_successor_inherits_balance_or_debt(local):
    old, new, _ = local.meters
    local.accept(old, MsgReading(slot=SLOTS[0], import_wh=1000))
    local.refuse(INVALID_REQUEST, local.admin, MsgPassOn(meter=old.address))
    retire = MsgRetire(meter=old.address, slot=SLOTS[1], key_lost=True, successor=new.address)
    local.accept(local.admin, MsgTopUp(meter=new.address, amount=10), retire, MsgPassOn(meter=old.address))
    assert (net(local, old), net(local, new)) == ((0, 0), (0, 200))


def test_a_slot_that_a_new_zone_moves_before_the_first_day_is_refused(start_chain):
    first_day, meter = DAY + 50, key_of("early")
    factors, midnight = [Factors(first_day=first_day, consumption=1)], CALENDAR.first_slot(first_day)
    local = start_chain(0, apps=("prepaid",), first_day=first_day, factors=factors)
    kept = [offset for offset in ZONE.offsets if offset.since < midnight]
    zone = Zone(name=ZONE.name, offsets=[*kept, {"since": midnight - 86_400, "seconds": 3600}])
    local.accept(local.admin, MsgEnrol(meter=meter.address, slot=midnight), MsgSetZone(zone=zone))
    local.time = midnight + 900
    local.refuse(codes.BAD_SLOT, meter, MsgReading(slot=midnight, import_wh=1))
