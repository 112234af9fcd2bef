"""The app hash: a commitment to the whole state, with short proofs for a small part of it.

All entries go into LtHash (Lewi, Kim, Maykov and Weis, 2019), a sum of hashes in 1024 lanes of 16 bits. An entry is
added or taken out at a cost that does not depend on how many there are. The provable entries also form a Merkle tree.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from allmend_chain import merkle
from allmend_chain.errors import CheckFailed
from allmend_chain.state import PROVABLE
from allmend_chain.state_pb2 import Entry, ProvedEntry, StateProof

LANE_BYTES = 2048
_TOP_BITS = int.from_bytes(b"\x00\x80" * 1024, "little")
_LOW_BITS = int.from_bytes(b"\xff\x7f" * 1024, "little")
# A key, its old value and its new one. None where there is no entry.
Change = tuple[str, bytes | None, bytes | None]


@dataclass(frozen=True)
class Provable:
    """The provable entries, each with its leaf hash."""

    entries: dict[str, tuple[bytes, bytes]] = field(default_factory=dict)

    def after(self, changes: Iterable[Change]) -> "Provable":
        entries = dict(self.entries)
        for key, _, value in changes:
            if value is None:
                del entries[key]
            else:
                entries[key] = value, merkle.leaf_hash(_entry_bytes(key, value))
        return Provable(dict(sorted(entries.items())))

    @cached_property
    def leaves(self) -> list[bytes]:
        return [leaf for _, leaf in self.entries.values()]

    @cached_property
    def root(self) -> bytes:
        return merkle.root_of_leaves(self.leaves)


@dataclass(frozen=True)
class StateHash:
    lanes: int = 0
    provable: Provable = field(default_factory=Provable)

    def after(self, changes: Sequence[Change]) -> "StateHash":
        if not changes:
            return self
        lanes = self.lanes
        for key, old, new in changes:
            # One wide integer holds all lanes. Treating their top bits apart keeps carries from crossing.
            if old is not None:
                term = _expand(key, old)
                lanes = ((lanes | _TOP_BITS) - (term & _LOW_BITS)) ^ ((lanes ^ term ^ _TOP_BITS) & _TOP_BITS)
            if new is not None:
                term = _expand(key, new)
                lanes = ((lanes & _LOW_BITS) + (term & _LOW_BITS)) ^ ((lanes ^ term) & _TOP_BITS)
        provable = [change for change in changes if change[0].startswith(PROVABLE)]
        return StateHash(lanes, self.provable.after(provable) if provable else self.provable)

    @property
    def lane_bytes(self) -> bytes:
        return self.lanes.to_bytes(LANE_BYTES, "little")

    @cached_property
    def state_digest(self) -> bytes:
        return hashlib.sha256(self.lane_bytes).digest()

    @cached_property
    def app_hash(self) -> bytes:
        return _app_hash(self.state_digest, self.provable.root)

    def prove(self, keys: Iterable[str]) -> StateProof:
        """A proof for those of `keys` that exist."""
        wanted, leaves = set(keys), self.provable.leaves
        entries = [
            ProvedEntry(entry=Entry(key=key, value=value), index=index, siblings=merkle.siblings(leaves, index))
            for index, (key, (value, _)) in enumerate(self.provable.entries.items())
            if key in wanted
        ]
        return StateProof(state_digest=self.state_digest, leaves=len(leaves), entries=entries)


def proved_entries(proof: StateProof, app_hash: bytes) -> dict[str, bytes]:
    """The entries of a proof, if all of them are in the state with that app hash."""
    for proved in proof.entries:
        leaf = merkle.leaf_hash(_entry_bytes(proved.entry.key, proved.entry.value))
        root = merkle.root_from_proof(leaf, proved.index, proof.leaves, proved.siblings)
        if root is None or _app_hash(proof.state_digest, root) != app_hash:
            raise CheckFailed(f"{proved.entry.key[:100]!r} is not in the state that the validators signed")
    return {proved.entry.key: proved.entry.value for proved in proof.entries}


def _entry_bytes(key: str, value: bytes) -> bytes:
    name = key.encode()
    return len(name).to_bytes(4, "big") + name + value


def _expand(key: str, value: bytes) -> int:
    return int.from_bytes(hashlib.shake_128(b"allmend/entry/1" + _entry_bytes(key, value)).digest(LANE_BYTES), "little")


def _app_hash(state_digest: bytes, provable_root: bytes) -> bytes:
    return hashlib.sha256(b"allmend/app/1" + state_digest + provable_root).digest()
