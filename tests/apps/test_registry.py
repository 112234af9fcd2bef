from datetime import date

import pytest

from allmend_apps import codes
from allmend_apps.calendar import Calendar, day_number
from allmend_apps.calendar_pb2 import Zone
from allmend_apps.community import check_genesis
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.prepaid.messages_pb2 import MsgPassOn, MsgSetFactors, MsgTopUp
from allmend_apps.registry.messages_pb2 import (
    MsgDeclare,
    MsgEnrol,
    MsgInvite,
    MsgResume,
    MsgRetire,
    MsgSetZone,
    MsgSuspend,
    MsgWithdrawInvitation,
)
from allmend_apps.registry.rules import METERS, active_slots, calendar
from allmend_apps.tariffs.messages_pb2 import (
    MsgClosePeriod,
    MsgCorrect,
    MsgOpenEscrow,
    MsgPublishTariff,
    MsgSetPatience,
)
from allmend_chain import codes as chain_codes
from allmend_chain.errors import InputError
from allmend_chain.messages_pb2 import (
    MsgAcceptAdmin,
    MsgCancelUpgrade,
    MsgOfferAdmin,
    MsgScheduleUpgrade,
    MsgSetValidator,
)
from allmend_node.common.zones import zone_table
from tests.support.community import DAY, SLOTS, ZONE
from tests.support.local_chain import LocalChain, key_of

ADMIN_MESSAGES = [
    *(MsgEnrol, MsgSuspend, MsgResume, MsgRetire, MsgSetZone, MsgSetFactors, MsgTopUp, MsgPassOn),
    *(MsgPublishTariff, MsgClosePeriod, MsgCorrect, MsgOpenEscrow, MsgOfferAdmin, MsgAcceptAdmin, MsgSetValidator),
    *(MsgDeclare, MsgSetPatience, MsgScheduleUpgrade, MsgCancelUpgrade, MsgInvite, MsgWithdrawInvitation),
]


def reading(slot):
    return MsgReading(slot=slot, import_wh=1, export_wh=0)


def test_every_admin_message_is_refused_from_a_meter(local):
    for kind in ADMIN_MESSAGES:
        local.refuse(chain_codes.UNAUTHORIZED, local.meters[0], kind())
    others = {kind.__name__ for module in local.ledger.machine.modules for kind in module.handlers} - {
        kind.__name__ for kind in ADMIN_MESSAGES
    }
    assert others == {
        *("MsgSend", "MsgReading", "MsgSeal", "MsgSkip", "MsgRekey", "MsgBallot", "MsgRecover"),
        *("MsgBill", "MsgEscrow", "MsgReportLoss", "MsgJoin"),
    }


def test_enrolment_needs_a_new_and_well_spelt_address(local):
    new = key_of("new").address
    local.refuse(chain_codes.ALREADY_EXISTS, local.admin, MsgEnrol(meter=local.meters[0].address, slot=SLOTS[0]))
    for address in ("", "Anna Muster", new.upper(), new[:-1], "cosmos1" + new[8:]):
        local.refuse(chain_codes.INVALID_ADDRESS, local.admin, MsgEnrol(meter=address, slot=SLOTS[0]))
    local.refuse(codes.BACKDATED, local.admin, MsgEnrol(meter=new, slot=SLOTS[0] - 900))


def test_a_suspension_has_dates_and_cannot_undo_a_reading(local):
    meter = local.meters[0]
    local.accept(meter, reading(SLOTS[9]))
    local.refuse(codes.BACKDATED, local.admin, MsgSuspend(meter=meter.address, slot=SLOTS[9]))
    local.refuse(chain_codes.INVALID_REQUEST, local.admin, MsgResume(meter=meter.address, slot=SLOTS[20]))
    local.accept(
        local.admin, MsgSuspend(meter=meter.address, slot=SLOTS[10]), MsgResume(meter=meter.address, slot=SLOTS[20])
    )
    for slot in (SLOTS[10], SLOTS[19]):
        local.refuse(codes.NOT_ACTIVE, meter, reading(slot))
    local.accept(meter, reading(SLOTS[8]), reading(SLOTS[20]))
    assert active_slots(METERS.require(local.state, meter.address), SLOTS.start, SLOTS.stop) == 86


def test_retiring_cuts_every_later_span(local):
    address = local.meters[0].address
    local.accept(local.admin, MsgSuspend(meter=address, slot=SLOTS[10]), MsgResume(meter=address, slot=SLOTS[20]))
    local.accept(local.admin, MsgRetire(meter=address, slot=SLOTS[5]))
    assert active_slots(METERS.require(local.state, address), SLOTS.start, SLOTS.stop) == 5
    local.refuse(chain_codes.INVALID_REQUEST, local.admin, MsgResume(meter=address, slot=SLOTS[30]))


def test_a_lost_key_can_send_nothing(local):
    meter = local.meters[0]
    local.accept(local.admin, MsgRetire(meter=meter.address, slot=SLOTS[5]))
    local.accept(meter, reading(SLOTS[0]))
    local.accept(local.admin, MsgRetire(meter=meter.address, key_lost=True))
    local.refuse(chain_codes.UNKNOWN_ACCOUNT, meter, reading(SLOTS[1]))


def test_the_zone_changes_only_for_the_future(local):
    abolished = Zone(name=ZONE.name, offsets=[offset for offset in ZONE.offsets if offset.since < local.time])
    local.refuse(codes.BACKDATED, local.admin, MsgSetZone(zone=zone_table("Europe/London", DAY - 2000)))
    local.accept(local.admin, MsgSetZone(zone=abolished))
    assert calendar(local.state).offset(local.time + 180 * 86_400) == 7200


@pytest.mark.parametrize(
    ("zone", "day", "slots"),
    [
        ("Europe/Zurich", date(2019, 10, 27), 100),
        ("Europe/Zurich", date(2019, 3, 31), 92),
        ("America/Havana", date(2024, 3, 10), 92),
        ("America/Havana", date(2024, 11, 3), 100),
        ("America/Santiago", date(2024, 4, 6), 100),
        ("Australia/Lord_Howe", date(2024, 10, 6), 94),
        ("Asia/Kathmandu", date(2024, 1, 1), 96),
    ],
)
def test_days_have_the_slots_of_their_zone(zone, day, slots):
    local = Calendar(zone_table(zone, day_number(day) - 400))
    found = local.slots(day_number(day), day_number(day) + 1)
    assert len(found) == slots
    assert {local.local(slot).date() for slot in found} == {day}


@pytest.mark.parametrize(
    "change",
    [
        {"reading_bits": 24},
        {"min_meters": 1},
        {"tariffs": []},
        {"currency": "francs"},
        {"zone": Zone()},
        {"trustee_key": b"\xff" * 128},
        {"apps": ("prepaid",), "factors": []},
    ],
)
def test_a_faulty_genesis_says_so(change):
    with pytest.raises(InputError, match="genesis is not valid"):
        LocalChain(**change)


def test_a_new_community_takes_no_reading_in_clear(start_chain):
    local = start_chain()
    check_genesis(local.genesis)
    local.refuse(chain_codes.UNKNOWN_MESSAGE, local.meters[0], reading(SLOTS[0]))


def test_a_zone_takes_no_free_text(local):
    local.refuse(chain_codes.INVALID_REQUEST, local.admin, MsgSetZone(zone=Zone(name="Anna", offsets=ZONE.offsets)))
