"""Which blocks this validator proposes and votes for. It may read the wall clock, which no rule may.

A block's time is when the one before was signed, so after a pause it is stale.
"""

import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from allmend_chain.abci.mempool import now_ms
from allmend_chain.errors import Refused
from allmend_chain.ledger import Ledger
from allmend_chain.machine import ACCEPTED
from allmend_chain.modules.admin import authority
from allmend_chain.state import Draft
from allmend_chain.tx import decode_tx
from allmend_chain.versions import protocol_version

# Longer than the wait for one absent proposer.
STALE_SECONDS = 6
# Validators that locked on a block before a halt vote for no other. If the rest refused it for good, the chain would
# end. One proposer cannot bring a block back so often: the next honest one's is decided first.
_MOST_REJECTIONS = 10
# A transaction's tag and length in a block.
_TX_OVERHEAD = 4


class Proposals:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._committed_at = -math.inf
        self._rejected: Counter[bytes] = Counter()

    def after_commit(self) -> None:
        self._committed_at = time.monotonic()
        self._rejected.clear()

    def choose(self, waiting: Sequence[bytes], time_ms: int, max_bytes: int) -> list[bytes]:
        # A stale block would refuse fresh readings as coming from the future, so it stays empty, and the next one
        # follows at once with the right time. Slow blocks or a wrong host clock look stale too; asking for a real
        # pause keeps them from starving the chain.
        if _is_stale(time_ms) and time.monotonic() - self._committed_at > STALE_SECONDS:
            return []
        txs, size = [], 0
        for tx in waiting:
            size += len(tx) + _TX_OVERHEAD
            if size > max_bytes:
                break
            txs.append(tx)
        return [] if self._backdates(txs, time_ms) else txs

    def accepts(self, txs: Sequence[bytes], time_ms: int, block_hash: bytes) -> bool:
        """Any other bad transaction is refused in its block, and changes nothing."""
        if not self._backdates(txs, time_ms):
            return True
        self._rejected[block_hash] += 1
        return self._rejected[block_hash] > _MOST_REJECTIONS

    def _backdates(self, txs: Sequence[bytes], time_ms: int) -> bool:
        """Whether the admin has a part in a stale block, and something succeeds in it that would not now."""
        if not _is_stale(time_ms) or not self._has_the_admins(txs):
            return False
        then, now = (self._succeed(txs, at) for at in (time_ms, now_ms()))
        return any(succeeded and not succeeds for succeeded, succeeds in zip(then, now, strict=True))

    def _has_the_admins(self, txs: Sequence[bytes]) -> bool:
        store = self._ledger.store
        role, version = authority(store), protocol_version(store)
        for tx in txs:
            with suppress(Refused):
                if decode_tx(tx, version).signer in (role.admin, role.offered_to):
                    return True
        return False

    def _succeed(self, txs: Sequence[bytes], time_ms: int) -> list[bool]:
        machine, store = self._ledger.machine, self._ledger.store
        ctx = machine.context(Draft(store), store.height + 1, time_ms)
        return [machine.run_tx(ctx, tx) == ACCEPTED for tx in txs]


def _is_stale(time_ms: int) -> bool:
    return now_ms() - time_ms > 1000 * STALE_SECONDS
