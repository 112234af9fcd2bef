"""Runs blocks on a store: first without a trace, then for good. Validators and the audit both use it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from allmend_chain.apphash import Change, StateHash
from allmend_chain.errors import InputError
from allmend_chain.genesis import to_json
from allmend_chain.machine import GENESIS_HASH, BlockResult, Machine
from allmend_chain.state import Draft
from allmend_chain.store import Store
from allmend_chain.tx import tx_hash
from allmend_chain.versions import protocol, require_known


@dataclass(frozen=True)
class Executed:
    """A block that has run and is not stored yet."""

    height: int
    txs: Sequence[bytes]
    result: BlockResult
    changes: list[Change]
    hash: StateHash
    outcomes: list[dict[str, Any]]


class Ledger:
    def __init__(self, machine: Machine, store: Store) -> None:
        self.machine = machine
        self.store = store
        stored = GENESIS_HASH.get(store)
        if stored is None:
            draft = Draft(store)
            machine.load_genesis(draft)
            changes = self._changes(draft)
            store.commit(0, changes, store.hash.after(changes))
        elif stored.value != machine.genesis.hash:
            raise InputError(f"{store.path} belongs to another genesis, with hash {stored.value}")
        current = protocol(store)
        require_known(current.version, current.since_height)

    def execute(self, time_ms: int, txs: Sequence[bytes]) -> Executed:
        draft, height = Draft(self.store), self.store.height + 1
        result = self.machine.run_block(draft, height, time_ms, txs)
        changes = self._changes(draft)
        outcomes = [{"type": outcome.DESCRIPTOR.name} | to_json(outcome, False) for outcome in result.outcomes]
        return Executed(height, txs, result, changes, self.store.hash.after(changes), outcomes)

    def commit(self, block: Executed, bookmark: str = "") -> None:
        pairs = zip(block.txs, block.result.results, strict=True)
        receipts = ((tx_hash(tx), result.code, result.log) for tx, result in pairs)
        self.store.commit(block.height, block.changes, block.hash, receipts, block.outcomes, bookmark)

    def _changes(self, draft: Draft) -> list[Change]:
        changes = ((key, self.store.get(key), value) for key, value in sorted(draft.changes.items()))
        return [(key, old, new) for key, old, new in changes if old != new]
