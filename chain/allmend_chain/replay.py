"""Checks a record block by block, trusting nothing but its genesis."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from google.protobuf.timestamp_pb2 import Timestamp

from allmend_chain import blocks, merkle
from allmend_chain.errors import CheckFailed
from allmend_chain.ledger import Ledger
from allmend_chain.modules.validators import Powers, powers
from allmend_chain.record import AuditFailed, Block

# The year 1, which the engine writes for a validator that did not vote.
_NO_TIME = Timestamp(seconds=-62_135_596_800)


@dataclass(frozen=True)
class Bookmark:
    """What the next block is checked against, besides the store. Bytes are in hex."""

    block_hash: str
    results_hash: str
    validators: dict[str, int]
    next_validators: dict[str, int]
    # Over the rounds of the earlier commits, which only their signatures cover. Empty in a state of format 1.
    rounds_hash: str = ""


class Replay:
    """Blocks that the ledger's store already holds are not run again, only compared with what was checked then."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._genesis = ledger.machine.genesis
        self._previous: Block | None = None
        self._rounds = hashlib.sha256()
        self._bookmark = (
            Bookmark(**json.loads(ledger.store.bookmark))
            if ledger.store.height
            else Bookmark("", blocks.results_hash([]).hex(), {}, _to_hex(self._genesis.validators))
        )

    def check(self, block: Block) -> None:
        try:
            if block.header.height <= self._ledger.store.height:
                self._check_known(block)
            else:
                self._check_new(block)
        except AuditFailed:
            raise
        except CheckFailed as failure:
            raise AuditFailed(block.header.height, str(failure)) from None
        self._previous = block
        self._rounds.update(b"%d," % block.commit.round)

    def finish(self) -> None:
        height = self._previous.header.height if self._previous else 0
        if height < self._ledger.store.height:
            raise AuditFailed(
                height + 1, f"this block is missing: an earlier audit reached {self._ledger.store.height}"
            )
        for fault in self._ledger.machine.broken_invariants(self._ledger.store):
            raise AuditFailed(height, fault)

    def _check_known(self, block: Block) -> None:
        self._check_links(block)
        if self._previous:
            _compare_results(self._previous, block.header.last_results_hash)
        height = block.header.height
        block_hash = blocks.header_hash(block.header)
        if (block.commit.height, block.commit.block_id.hash) != (height, block_hash):
            raise CheckFailed("the header is not the one that the commit signs")
        if height == self._ledger.store.height:
            # The hashes that link the blocks carry this check back to all earlier ones.
            if block_hash.hex() != self._bookmark.block_hash:
                raise CheckFailed("this is not the block that the earlier audit checked")
            blocks.verify_commit(block.header, block.commit, _from_hex(self._bookmark.validators))
            if self._bookmark.rounds_hash not in ("", self._rounds.hexdigest()):
                raise CheckFailed("a commit before this block has another round than at the earlier audit")
            _compare_results(block, bytes.fromhex(self._bookmark.results_hash))
        _compare_outcomes(block.outcomes, self._ledger.store.outcomes(height))

    def _check_new(self, block: Block) -> None:
        header, store = block.header, self._ledger.store
        validators = _from_hex(self._bookmark.next_validators)
        blocks.verify_commit(header, block.commit, validators)
        self._check_links(block)
        if header.app_hash != store.hash.app_hash:
            source = "replaying the blocks before it" if store.height else "genesis"
            raise CheckFailed(f"the app hash in the header is not the one that {source} gives")
        if header.last_results_hash.hex() != self._bookmark.results_hash:
            raise CheckFailed("the validators accepted other transactions in the block before than the rules do")
        # The state before a block names the validators of the block after it.
        following = powers(store)
        if header.next_validators_hash != blocks.validators_hash(following):
            raise CheckFailed("the header announces other validators than the admin has set")
        executed = self._ledger.execute(header.time.ToMilliseconds(), block.txs)
        _compare_outcomes(block.outcomes, executed.outcomes)
        results = blocks.results_hash(result.code for result in executed.result.results)
        _compare_results(block, results)
        self._bookmark = Bookmark(
            block.commit.block_id.hash.hex(),
            results.hex(),
            _to_hex(validators),
            _to_hex(following),
            self._rounds.hexdigest(),
        )
        self._ledger.commit(executed, json.dumps(asdict(self._bookmark)))

    def _check_links(self, block: Block) -> None:
        header, previous = block.header, self._previous
        if header.chain_id != self._genesis.chain_id:
            raise CheckFailed("the block belongs to another chain than genesis")
        if header.data_hash != blocks.data_hash(block.txs):
            raise CheckFailed("a transaction was changed, added or removed: they do not match the header's data hash")
        if any(not vote.signature and vote.timestamp != _NO_TIME for vote in block.commit.signatures):
            raise CheckFailed("the commit has a time that nobody signed")
        if previous is None:
            if header.time != self._genesis.time or header.last_commit_hash != merkle.root([]):
                raise CheckFailed("the first block does not follow from genesis")
        elif header.last_block_id != previous.commit.block_id:
            raise CheckFailed("the block does not follow from the one before")
        elif header.time.ToNanoseconds() < previous.header.time.ToNanoseconds():
            raise CheckFailed("the block's time is before that of the block before")
        elif header.last_commit_hash != blocks.commit_hash(previous.commit):
            raise CheckFailed("the commit signatures of the block before are not those that this header names")


def _compare_results(block: Block, results_hash: bytes) -> None:
    if block.codes is not None and (
        max(block.codes, default=0) >= 2**32 or blocks.results_hash(block.codes) != results_hash
    ):
        raise AuditFailed(block.header.height, "the record's result codes differ from the replay")


def _compare_outcomes(stated: Sequence[Any], replayed: Sequence[Mapping[str, Any]]) -> None:
    for theirs, ours in zip(stated, replayed, strict=False):
        # Python takes 1, 1.0 and true for equal.
        if json.dumps(theirs, sort_keys=True) != json.dumps(ours, sort_keys=True):
            raise CheckFailed(
                f"the record's {ours['type'].lower()} differs from the replay: {_difference(theirs, ours)}"
            )
    if len(stated) != len(replayed):
        raise CheckFailed(f"the record states {len(stated)} outcomes, and the replay gives {len(replayed)}")


def _difference(theirs: Any, ours: Any, path: str = "") -> str:
    if isinstance(theirs, dict) and isinstance(ours, dict):
        for name in [*ours, *theirs]:
            if theirs.get(name) != ours.get(name):
                return _difference(theirs.get(name), ours.get(name), f"{path}.{name}" if path else name)
    return f"{path:.80} is {theirs!r:.80}, and should be {ours!r:.80}"


def _to_hex(validators: Powers) -> dict[str, int]:
    return {key.hex(): power for key, power in validators.items()}


def _from_hex(validators: Mapping[str, int]) -> Powers:
    return {bytes.fromhex(key): power for key, power in validators.items()}
