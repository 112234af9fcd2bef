"""What one client, account or proposer cannot do to a validator."""

import pytest
from cosmpy.protos.tendermint.abci import types_pb2 as abci

from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.prepaid.messages_pb2 import MsgSetFactors
from allmend_apps.tariffs.messages_pb2 import MsgBallot, MsgPublishTariff, MsgRecover
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain import codes
from allmend_chain.abci.application import Application
from allmend_chain.abci.snapshots import Snapshots
from allmend_chain.blocks import delimited
from allmend_chain.limits import MAX_MESSAGES
from allmend_chain.messages_pb2 import MsgAcceptAdmin, MsgOfferAdmin
from allmend_chain.modules import quota
from allmend_chain.modules.accounts import PARAMS
from allmend_chain.state_pb2 import Account
from tests.chain.test_abci import connect
from tests.support.community import DAY, SLOTS
from tests.support.local_chain import key_of

OVER_QUOTA = codes.OVER_QUOTA.number


@pytest.fixture
def serve(monkeypatch):
    """The application of a chain. Its wall clock is the chain's `time`."""

    def serve(local):
        monkeypatch.setattr("time.time_ns", lambda: local.time * 10**9)
        return Application(local.ledger, Snapshots(local.folder / "snapshots", local.state, 0))

    return serve


def finalize(application, local, *txs):
    request = abci.RequestFinalizeBlock(height=local.state.height + 1, txs=txs, time={"seconds": local.time})
    reply = abci.ResponseFinalizeBlock(**application.finalize_block(request))
    application.commit(abci.RequestCommit())
    return reply


def test_a_query_whose_path_is_no_text_is_refused(serve, local):
    connection, written, faults = connect(serve(local))
    connection.data_received(delimited(b"\x32\x03\x12\x01\xff"))
    assert faults == []
    assert abci.Response.FromString(bytes(written[1:])).query.code == codes.MALFORMED.number


@pytest.mark.parametrize("kind", ["query", "check_tx"])
def test_a_fault_in_a_query_or_check_refuses_that_request_alone(serve, local, monkeypatch, caplog, kind):
    application = serve(local)
    monkeypatch.setattr(application, kind, lambda request: 1 / 0)
    connection, written, faults = connect(application)
    connection.data_received(delimited(abci.Request(**{kind: {}}).SerializeToString()))
    assert (faults, getattr(abci.Response.FromString(bytes(written[1:])), kind).code) == ([], 1)
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("messages_per_hour", "passing"), [(200, 1), (600, 3)], ids=["proofs", "bytes"])
def test_repeats_use_up_the_quota(serve, start_chain, version, messages_per_hour, passing):
    """64 seals are 192 proof checks and 61 kB. The count of messages would allow 3 and 9 such transactions."""
    local = start_chain(version=version, messages_per_hour=messages_per_hour)
    application, (meter, other, _) = serve(local), local.meters
    seals = [local.seal(meter, SLOTS[0], 1, 1)] * MAX_MESSAGES
    for _ in range(passing):
        assert application.mempool.check(tx := local.tx(meter, *seals)).code == 0
        assert finalize(application, local, tx).tx_results[0].code == 0
    refusal = application.mempool.check(tx := local.tx(meter, *seals))
    assert (refusal.code, ("proof" if passing == 1 else "bytes") in refusal.log) == (OVER_QUOTA, True)
    assert finalize(application, local, tx).tx_results[0].code == (0 if version == 1 else OVER_QUOTA)
    assert application.mempool.check(local.tx(other, local.seal(other, SLOTS[0], 1, 1))).code == 0
    local.time += 3600
    assert application.mempool.check(local.tx(meter, *seals)).code == 0


def test_two_weeks_of_backlog_fit_in_the_quota_of_an_hour(start_chain):
    """At its dearest: 32 bits, a recovery in every round, and a transaction for each message."""
    local = start_chain(4, apps=("tariffs", "metering"), reading_bits=32)
    meter = local.meters[0]
    seal = local.seal(meter, SLOTS[0], 1, 1, registers=bytes(40))
    ballot, recovery = ({"point": bytes(33), "proof": bytes(32 * scalars)} for scalars in (4, 2))
    messages = [
        seal,
        MsgBallot(slot=SLOTS[0], channels=[ballot] * 2),
        MsgRecover(slot=SLOTS[0], channels=[recovery] * 2),
        MsgReading(slot=SLOTS[0], import_wh=2**31, export_wh=2**31),
    ]
    size, slots, account = sum(len(local.tx(meter, message)) for message in messages), 14 * 96, Account()
    quota.count(account, local.time, messages=4 * slots, size=size * slots, proofs=(3 + 2 + 2) * slots)
    quota.require_within(account, PARAMS.require(local.state))


def vote(application, time, *txs, block_hash=b"block"):
    request = abci.RequestProcessProposal(txs=txs, time={"seconds": time}, hash=block_hash)
    return application.process_proposal(request)["status"]


def tariff_from(day):
    return MsgPublishTariff(tariff=Tariff(first_day=day, grid_buy=900_000, local_buy=900_000))


@pytest.mark.parametrize("version", [1, 2])
def test_a_proposer_cannot_backdate_with_the_time_from_before_a_pause(serve, start_chain, version):
    local, successor = start_chain(apps=("tariffs", "prepaid"), version=version), key_of("successor")
    local.accept(local.admin, MsgOfferAdmin(successor=successor.address))
    application, stale = serve(local), local.time
    finalize(application, local)
    backdated = [
        local.tx(local.admin, tariff_from(DAY + 41)),
        local.tx(local.admin, MsgSetFactors(factors={"first_day": DAY + 41, "consumption": 1})),
        local.tx(successor, MsgAcceptAdmin(), tariff_from(DAY + 41)),
    ]
    assert [vote(application, stale, tx) for tx in backdated] == ["ACCEPT"] * 3
    local.time += 30 * 3600
    assert [vote(application, stale, b"noise", tx) for tx in backdated] == ["REJECT"] * 3
    proposal = abci.RequestPrepareProposal(txs=backdated[:1], max_tx_bytes=10_000, time={"seconds": stale})
    assert not application.prepare_proposal(proposal).get("txs")
    harmless = local.tx(local.admin, tariff_from(DAY + 42)), local.tx(local.meters[0], MsgReading(slot=SLOTS[0]))
    assert vote(application, stale, *harmless) == vote(application, stale) == "ACCEPT"


def test_a_block_that_others_locked_on_before_a_halt_does_not_stop_the_chain_for_ever(serve, local):
    application, stale, tx = serve(local), local.time, local.tx(local.admin, tariff_from(DAY + 41))
    local.time += 30 * 3600
    assert [vote(application, stale, tx) for _ in range(11)] == ["REJECT"] * 10 + ["ACCEPT"]
    assert vote(application, stale, tx, block_hash=b"another") == "REJECT"


def test_tallies_and_bills_are_events(serve, local):
    application, meter = serve(local), local.meters[0]

    def events(*txs):
        found = finalize(application, local, *txs).events
        return [(event.type, {each.key: each.value for each in event.attributes}) for event in found]

    local.seal_all(SLOTS[0], [(1000, 0)] * 3)
    ((kind, tally),) = events(*(local.tx(each, local.ballot(each, SLOTS[0])) for each in local.meters))
    assert (kind, tally["slot"], tally["import_wh"]) == ("tally", str(SLOTS[0]), "3000")
    assert tally["prices.buy"] == "210000"
    local.close()
    ((kind, bill),) = events(local.tx(meter, local.bill(meter)))
    assert (kind, bill["meter"], bill["charges.amount"]) == ("bill", meter.address, "21")
