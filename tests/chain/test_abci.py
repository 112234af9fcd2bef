"""The application as the engine sees it: framing, the mempool's guards, proposals and snapshots."""

import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from cosmpy.protos.tendermint.abci import types_pb2 as abci

from allmend_apps.community import community_machine
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_chain import codes
from allmend_chain.abci.application import Application
from allmend_chain.abci.server import AbciConnection
from allmend_chain.abci.snapshots import Snapshots
from allmend_chain.blocks import delimited
from allmend_chain.ledger import Ledger
from allmend_chain.limits import MAX_PENDING_TXS, WASTED_PROOF_BURST
from allmend_chain.modules import clock
from allmend_chain.modules.accounts import ACCOUNTS
from allmend_chain.state import KEY_END
from allmend_chain.store import Store
from allmend_chain.tx import sign_tx
from tests.support.community import SLOTS
from tests.support.local_chain import CHAIN_ID

READING = MsgReading(slot=SLOTS[0], import_wh=1)


@pytest.fixture
def application(local):
    return Application(local.ledger, Snapshots(local.folder / "snapshots", local.state, 0))


def connect(application):
    written, faults = bytearray(), []
    connection = AbciConnection(application, faults.append)
    connection.connection_made(SimpleNamespace(write=written.extend, close=lambda: None))
    return connection, written, faults


def test_requests_may_arrive_split_anywhere(application):
    requests = [abci.Request(echo={"message": "x" * 300}), abci.Request(flush={}), abci.Request(list_snapshots={})]
    replies = [abci.Response(echo={"message": "x" * 300}), abci.Response(flush={}), abci.Response(list_snapshots={})]
    connection, written, faults = connect(application)
    for byte in b"".join(delimited(request.SerializeToString()) for request in requests):
        connection.data_received(bytes([byte]))
    assert (written, faults) == (b"".join(delimited(reply.SerializeToString()) for reply in replies), [])


def test_a_block_out_of_step_stops_the_node(application):
    connection, written, faults = connect(application)
    connection.data_received(delimited(abci.Request(finalize_block={"height": 99}).SerializeToString()))
    assert not written
    assert "at block 99" in str(faults[0])


def test_every_transaction_gets_a_result(application, local):
    txs = [b"", b"\xff" * 50, local.tx(local.meters[0], READING)]
    reply = application.finalize_block(abci.RequestFinalizeBlock(height=2, txs=txs, time={"seconds": local.time}))
    assert [result.code for result in abci.ResponseFinalizeBlock(**reply).tx_results] == [2, 2, 0]


def test_the_first_block_after_an_idle_spell_stays_empty(application):
    def proposal(age, size=1000):
        request = abci.RequestPrepareProposal(
            txs=[b"a" * 50] * 3, max_tx_bytes=size, time={"seconds": int(time.time()) - age}
        )
        return len(application.prepare_proposal(request).get("txs", []))

    assert (proposal(600), proposal(0), proposal(0, size=110)) == (0, 3, 2)
    # Just after a commit, an old time means slow blocks or a wrong clock. Waiting would not mend that.
    application.finalize_block(abci.RequestFinalizeBlock(height=2))
    application.commit(abci.RequestCommit())
    assert proposal(600) == 3


def test_an_account_can_fill_only_its_share_of_the_mempool(application, local):
    meter = local.meters[0]
    number = ACCOUNTS.require(local.state, meter.address).number
    txs = [sign_tx(meter, [READING], CHAIN_ID, number, sequence) for sequence in range(MAX_PENDING_TXS + 1)]
    assert [application.mempool.check(tx).code for tx in txs] == [0] * MAX_PENDING_TXS + [codes.OVER_QUOTA.number]
    assert application.mempool.check(local.tx(local.meters[1], READING)).code == 0


def test_a_flood_of_bad_proofs_stops_costing_verifications(application, local, monkeypatch):
    # The budget comes back with time.
    monkeypatch.setattr(time, "monotonic", lambda: 1000.0)
    flooder, honest, _ = local.meters
    seal, verdicts = local.seal(flooder, SLOTS[0], 1, 1), local.ledger.machine.verdicts
    found = []
    for attempt in range(3 * WASTED_PROOF_BURST):
        seal.channels[0].key_proof = attempt.to_bytes(64)
        found.append(application.mempool.check(local.tx(flooder, seal)).code)
    assert (found[0], found[-1]) == (codes.BAD_PROOF.number, codes.OVER_QUOTA.number)
    assert verdicts.computed < 1.5 * WASTED_PROOF_BURST
    assert application.mempool.check(local.tx(honest, local.seal(honest, SLOTS[0], 1, 1))).code == 0


def test_replaying_a_meters_refused_transaction_does_not_lock_it_out(application, local):
    meter = local.meters[0]
    refused = local.tx(meter, local.seal(meter, SLOTS[0], 1, 1), MsgReading(slot=1))
    assert all(application.mempool.check(refused).code for _ in range(2 * WASTED_PROOF_BURST))
    assert application.mempool.check(local.tx(meter, READING)).code == 0


def test_a_tick_gets_in_only_when_it_is_due(application, local):
    assert application.mempool.due_tick() is None
    local.time = int(time.time())
    local.seal_all(SLOTS[0], [(1, 1)] * 3)
    assert application.mempool.check(clock.next_tick(local.state)).code == codes.NO_TICK_DUE.number
    assert application.mempool.due_tick(early_ms=32_000) == clock.next_tick(local.state)


@pytest.fixture
def snapshot(local, monkeypatch):
    monkeypatch.setattr("allmend_chain.abci.snapshots.CHUNK_BYTES", 2000)
    local.seal_all(SLOTS[0], [(1, 1)] * 3)
    source = Snapshots(local.folder / "snapshots", local.state, 1)
    expected = local.state.hash.app_hash, list(local.state.scan("", KEY_END))
    source.after_commit()
    # It is written in the background, while the chain goes on.
    local.vote_all(SLOTS[0])
    while not source.available():
        time.sleep(0.01)
    (manifest,) = source.available()
    store = Store(local.folder / "joining")
    Ledger(community_machine(local.genesis), store)
    yield manifest, [source.chunk(manifest.height, n) for n in range(manifest.chunks)], store, *expected
    store.close()


def restore(manifest, chunks, store, app_hash):
    target = Snapshots(store.path.with_name("received"), store, 0)
    assert target.offer(abci.RequestOfferSnapshot(snapshot=manifest, app_hash=app_hash)) == "ACCEPT"
    return [target.apply(abci.RequestApplySnapshotChunk(index=n, chunk=c))["result"] for n, c in enumerate(chunks)]


def test_a_snapshot_restores_the_state_of_its_height(snapshot):
    manifest, chunks, store, app_hash, entries = snapshot
    assert restore(manifest, chunks, store, app_hash) == ["ACCEPT"] * len(chunks) != ["ACCEPT"]
    assert (store.height, store.hash.app_hash, list(store.scan("", KEY_END))) == (manifest.height, app_hash, entries)


def test_a_snapshot_that_is_removed_while_they_are_listed_is_left_out(snapshot, local, monkeypatch):
    listed = [local.folder / "snapshots" / str(height) / "manifest" for height in (1, snapshot[0].height)]
    monkeypatch.setattr(Path, "glob", lambda *_: listed)
    assert Snapshots(local.folder / "snapshots", local.state, 1).available() == [snapshot[0]]


def test_a_false_snapshot_changes_nothing(snapshot):
    manifest, chunks, store, app_hash, _ = snapshot
    before = list(store.scan("", KEY_END))
    assert restore(manifest, [b"noise"], store, app_hash) == ["RETRY"]
    assert restore(manifest, chunks, store, bytes(32))[-1] == "REJECT_SNAPSHOT"
    assert (store.height, list(store.scan("", KEY_END))) == (0, before)
