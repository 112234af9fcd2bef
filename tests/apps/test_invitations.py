"""Joining by invitation, and meters that the admin reports from files."""

import pytest

from allmend_apps import codes
from allmend_apps.registry import invitations
from allmend_apps.registry.messages_pb2 import MsgEnrol, MsgInvite, MsgJoin, MsgRetire, MsgWithdrawInvitation
from allmend_apps.registry.rules import METERS
from allmend_apps.tariffs import rosters
from allmend_apps.tariffs.state_pb2 import Roster, Tally
from allmend_chain import codes as chain_codes
from allmend_chain.messages_pb2 import MsgAcceptAdmin, MsgOfferAdmin
from allmend_chain.tx import TxBody, TxRaw, pack
from tests.support.community import CALENDAR, SLOTS
from tests.support.local_chain import CHAIN_ID, key_of
from tests.support.street import Street

TICKET, NODE, THIEF, FILED = map(key_of, ("ticket", "node", "thief", "filed"))
SLOT = SLOTS[40]


def invitation(chain, **terms):
    return MsgInvite(**{"invitation": TICKET.address, "expires_at": chain.time + 3600} | terms)


def joining(key=NODE, ticket=TICKET):
    return MsgJoin(public_key=key.public_key, signature=key.sign(invitations.consent(CHAIN_ID, ticket.address)))


def test_an_invitation_enrols_one_meter_from_the_next_quarter_hour(local):
    local.accept(local.admin, invitation(local, produces=True))
    local.accept(TICKET, joining())
    meter = METERS.require(local.state, NODE.address)
    assert (meter.spans[0].first_slot, meter.produces) == (local.time // 900 * 900 + 900, True)
    assert (meter.invitation, invitations.invitation(local.state, TICKET.address).meter) == (
        TICKET.address,
        NODE.address,
    )
    local.refuse(chain_codes.UNKNOWN_ACCOUNT, TICKET, joining(THIEF))
    local.refuse(codes.BAD_INVITATION, local.admin, MsgWithdrawInvitation(invitation=TICKET.address))


def test_one_transaction_cannot_use_it_twice(local):
    local.accept(local.admin, invitation(local))
    local.refuse(codes.BAD_INVITATION, TICKET, joining(), joining(THIEF))


def test_whoever_sees_the_transaction_cannot_put_in_another_meter(local):
    local.accept(local.admin, invitation(local))
    seen = TxRaw.FromString(local.tx(TICKET, joining()))
    seen.body_bytes = TxBody(messages=[pack(joining(THIEF))]).SerializeToString()
    local.refuse_tx(chain_codes.BAD_SIGNATURE, seen.SerializeToString())
    local.refuse(codes.BAD_INVITATION, local.meters[0], joining(THIEF))
    local.refuse(chain_codes.BAD_SIGNATURE, TICKET, joining(NODE, ticket=THIEF))
    local.refuse(chain_codes.ALREADY_EXISTS, TICKET, joining(local.meters[0]))
    local.accept(TICKET, joining())


def test_only_the_admin_invites_and_not_for_ever(local):
    local.refuse(chain_codes.UNAUTHORIZED, local.meters[0], invitation(local))
    for expires_at in (local.time, local.time + 61 * 86_400):
        local.refuse(chain_codes.INVALID_REQUEST, local.admin, invitation(local, expires_at=expires_at))
    local.refuse(codes.BAD_INVITATION, local.admin, invitation(local, predecessor=local.meters[0].address))


@pytest.mark.parametrize("end", ["expiry", "withdrawal", "handover"])
def test_an_invitation_ends(local, end):
    local.accept(local.admin, invitation(local))
    if end == "expiry":
        local.time += 3600
    elif end == "withdrawal":
        local.accept(local.admin, MsgWithdrawInvitation(invitation=TICKET.address))
    else:
        local.accept(local.admin, MsgOfferAdmin(successor=THIEF.address))
        local.accept(THIEF, MsgAcceptAdmin())
    local.refuse(chain_codes.UNKNOWN_ACCOUNT if end == "withdrawal" else codes.BAD_INVITATION, TICKET, joining())


def test_a_node_takes_over_from_the_files_at_midnight(local):
    local.accept(local.admin, MsgEnrol(meter=FILED.address, slot=SLOTS[0], from_files=True))
    local.accept(local.admin, invitation(local, predecessor=FILED.address))
    local.accept(TICKET, joining())
    old, new = (METERS.require(local.state, key.address) for key in (FILED, NODE))
    midnight = CALENDAR.first_slot(CALENDAR.day_of(local.time) + 1)
    assert (old.spans[0].end_slot, new.spans[0].first_slot) == (midnight, midnight)
    assert (old.retired, old.successor, new.from_files) == (True, NODE.address, False)


def test_version_1_knows_none_of_it(start_chain):
    chain = start_chain(version=1)
    chain.refuse(chain_codes.UNKNOWN_MESSAGE, chain.admin, invitation(chain))
    chain.refuse(chain_codes.MALFORMED, chain.admin, MsgEnrol(meter=FILED.address, slot=SLOTS[0], from_files=True))


def add_from_files(chain, count, produces=False):
    for _ in range(count):
        key = key_of(f"files {len(chain.meters)}")
        chain.accept(chain.admin, MsgEnrol(meter=key.address, slot=SLOTS[0], produces=produces, from_files=True))
        chain.meters.append(key)
        chain.secrets[key.address] = {}
    chain.everyone = range(len(chain.meters))


@pytest.mark.parametrize(("nodes", "meters", "void"), [(2, 0, Tally.TOO_FEW_SEALS), (3, 7, Tally.NOT_VOID)])
def test_meters_from_files_are_in_the_total_and_not_in_the_minimum(nodes, meters, void):
    with Street(nodes) as chain:
        add_from_files(chain, 4)
        chain.send(SLOT, chain.everyone)
        chain.answer()
        tally = chain.tally(SLOT)
        assert (tally.meters, tally.import_wh, tally.void) == (meters, 2**meters - 1, void)


def test_a_plant_from_files_keeps_the_plants_with_nodes_in_the_reserve_and_is_awaited_after_a_move():
    with Street(10, producers=(8, 9)) as chain:
        add_from_files(chain, 1, produces=True)
        add_from_files(chain, 1)
        chain.send(SLOT, range(11))
        chain.tick()
        assert chain.rosters(SLOT) == [[3, 4, 5, 6, 7]]
        chain.accept(chain.admin, MsgRetire(meter=chain.meters[11].address, slot=SLOT + 900))
        chain.tick()
        chain.send(SLOT, [11])
        chain.answer()
        assert [part.meters for part in chain.tally(SLOT).sums] == [5, 7]


def test_plants_from_files_hide_no_export():
    plants = [Roster.Member(produces=True, from_files=place > 1) for place in range(6)]
    assert not rosters.hides_export(plants, min_meters=3)
