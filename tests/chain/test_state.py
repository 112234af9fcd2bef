"""The app hash, its proofs, and the store."""

import hashlib
import sqlite3
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allmend_apps.community import community_machine
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_chain import merkle
from allmend_chain.apphash import StateHash, proved_entries
from allmend_chain.errors import CheckFailed, InputError
from allmend_chain.ledger import Ledger
from allmend_chain.state import KEY_END, Draft, Entries
from allmend_chain.store import Store
from tests.support.community import SLOTS

keys = st.sampled_from(["a", "a/1", "b", "provable/x", "provable/y", "provable/z"])
writes = st.lists(st.tuples(keys, st.one_of(st.none(), st.binary(max_size=3))), max_size=15)


def hash_of(entries):
    return StateHash().after([(key, None, value) for key, value in entries.items()])


@given(writes)
@settings(max_examples=40)
def test_the_incremental_hash_is_the_plain_sum_over_the_entries(steps):
    entries, state = {}, StateHash()
    for key, value in steps:
        if entries.get(key) != value:
            state = state.after([(key, entries.get(key), value)])
            entries = {k: v for k, v in (entries | {key: value}).items() if v is not None}
    lanes = [0] * 1024
    for key, value in entries.items():
        stream = hashlib.shake_128(b"allmend/entry/1" + struct.pack(">I", len(key)) + key.encode() + value).digest(2048)
        lanes = [(lane + term) % 65536 for lane, term in zip(lanes, struct.unpack("<1024H", stream), strict=True)]
    assert state.lane_bytes == struct.pack("<1024H", *lanes)
    assert state.app_hash == hash_of(entries).app_hash


@given(st.dictionaries(keys, st.binary(max_size=2)), writes, st.booleans())
def test_a_draft_reads_like_a_dictionary(base, steps, reverse):
    draft = Draft(Entries(base))
    draft.changes.update(steps)
    merged = [(key, value) for key, value in (base | dict(steps)).items() if value is not None and "a/" <= key < "q"]
    assert list(draft.scan("a/", "q", reverse)) == sorted(merged, reverse=reverse)


@pytest.mark.parametrize("count", range(1, 10))
def test_a_merkle_proof_fits_only_its_own_place(count):
    leaves = [merkle.leaf_hash(bytes([n])) for n in range(count)]
    for index in range(count):
        path = merkle.siblings(leaves, index)
        fits = [
            n
            for n in range(count + 2)
            if merkle.root_from_proof(leaves[index], n, count, path) == merkle.root_of_leaves(leaves)
        ]
        assert fits == [index]


def test_a_state_proof_holds_for_nothing_else():
    state = hash_of({f"provable/{n}": bytes([n]) for n in range(5)} | {"other": b""})
    wanted = ["provable/3", "provable/9", "other"]
    assert proved_entries(state.prove(wanted), state.app_hash) == {"provable/3": b"\3"}
    for change in (
        lambda proof: setattr(proof.entries[0].entry, "value", b"\4"),
        lambda proof: setattr(proof.entries[0].entry, "key", "provable/4"),
        lambda proof: setattr(proof.entries[0], "index", 2),
        lambda proof: setattr(proof, "state_digest", bytes(32)),
        lambda proof: proof.entries[0].siblings.pop(),
    ):
        proof = state.prove(wanted)
        change(proof)
        with pytest.raises(CheckFailed):
            proved_entries(proof, state.app_hash)


def test_the_app_hash_changes_only_with_the_state(local):
    before = local.state.hash.app_hash
    local.block(seconds=3600)
    local.block(b"garbage")
    assert local.state.hash.app_hash == before
    local.accept(local.meters[0], MsgReading(slot=SLOTS[0], import_wh=1))
    assert before != local.state.hash.app_hash == hash_of(dict(local.state.scan("", KEY_END))).app_hash


def test_nothing_is_stored_before_commit(local):
    local.seal_all(SLOTS[0], [(1, 1)] * 3)
    tx = local.tx(local.meters[0], MsgReading(slot=SLOTS[0], import_wh=1))
    first = local.ledger.execute(1000 * local.time, [tx])
    reopened = Store(local.state.path)
    assert (reopened.height, reopened.hash.app_hash) == (local.state.height, local.state.hash.app_hash)
    assert Ledger(community_machine(local.genesis), reopened).execute(1000 * local.time, [tx]).hash == first.hash
    reopened.close()


def test_a_store_refuses_another_genesis_and_format(local, start_chain, tmp_path):
    with pytest.raises(InputError, match="another genesis"):
        Ledger(community_machine(start_chain(name="Other").genesis), local.state)
    Store(tmp_path / "newer").close()
    with sqlite3.connect(tmp_path / "newer") as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="has format 2"):
        Store(tmp_path / "newer")
    (tmp_path / "text").write_text("not a database, but long enough to have a header" * 9)
    with pytest.raises(InputError, match="cannot open"):
        Store(tmp_path / "text")
