"""CheckTx: a filter in front of the mempool. It may read the wall clock, and the state machine decides again.

It asks for the newest version's spelling and quota on every chain.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from copy import deepcopy

from cosmpy.protos.cosmos.bank.v1beta1.tx_pb2 import MsgSend

from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.ledger import Ledger
from allmend_chain.limits import MAX_PENDING_TXS, WASTED_PROOF_BURST, WASTED_PROOFS_PER_SECOND
from allmend_chain.machine import ACCEPTED, TxResult
from allmend_chain.module import Context
from allmend_chain.modules import clock, quota
from allmend_chain.modules.accounts import PARAMS
from allmend_chain.state import Draft
from allmend_chain.state_pb2 import Account
from allmend_chain.tx import Transaction, decode_tx, type_url

# Another node's tick may come this much before ours.
_CLOCK_SKEW_MS = 1000


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class Mempool:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        # A refused transaction costs no quota, so each account has a budget for the proofs checked in vain.
        # This is the time at which it is whole again.
        self._budget_restored: dict[str, float] = {}
        # Version 1 keeps no count of bytes and proofs in the state, so this node keeps its own, since its start.
        self._spent: defaultdict[str, Account] = defaultdict(Account)
        self.reset()

    def after_commit(self, results: Iterable[TxResult]) -> None:
        for cost in (result.cost for result in results if result.cost):
            quota.count(self._spent[cost.signer], now_ms() // 1000, size=cost.size, proofs=cost.proofs)
        self.reset()

    def reset(self) -> None:
        """After a block. The engine then checks all waiting transactions again."""
        self._state = Draft(self._ledger.store)
        self._pending: Counter[str] = Counter()
        self._spent_and_waiting: dict[str, Account] = {}

    def check(self, data: bytes) -> TxResult:
        try:
            if data.startswith(clock.TICK_PREFIX):
                if data != self.due_tick(_CLOCK_SKEW_MS):
                    raise Refused(codes.NO_TICK_DUE, "no deadline needs a block now")
            else:
                self._admit(decode_tx(data))
        except Refused as refusal:
            return TxResult(refusal.code.number, str(refusal))
        return ACCEPTED

    def due_tick(self, early_ms: int = 0) -> bytes | None:
        store = self._ledger.store
        due = clock.tick_due_ms(store, self._ledger.machine.deadlines(store))
        return clock.next_tick(store) if due is not None and due <= now_ms() + early_ms else None

    def simulate(self, data: bytes) -> int:
        """Run an unsigned transfer and return its gas, a figure that wallets want and the chain ignores."""
        tx = decode_tx(data)
        # Anyone can ask, in anyone's name, so nothing costly may run here.
        if any(message.type_url != type_url(MsgSend) for message in tx.messages):
            raise Refused(codes.INVALID_REQUEST, "only transfers can be simulated; other messages take any gas limit")
        self._ledger.machine.apply(self._context(Draft(self._ledger.store)), tx, signed=False)
        return 50_000 * len(tx.messages)

    def _admit(self, tx: Transaction) -> None:
        if self._pending[tx.signer] >= MAX_PENDING_TXS:
            raise Refused(codes.OVER_QUOTA, f"an account may have {MAX_PENDING_TXS} transactions waiting")
        machine, now = self._ledger.machine, time.monotonic()
        restored = max(self._budget_restored.get(tx.signer, now), now)
        if (restored - now) * WASTED_PROOFS_PER_SECOND > WASTED_PROOF_BURST:
            raise Refused(codes.OVER_QUOTA, "too many of this account's proofs were checked in vain; wait some minutes")
        computed = machine.verdicts.computed
        try:
            ctx = self._context(Draft(self._state))
            cost = machine.apply(ctx, tx)
            if ctx.version == 1:
                self._charge(ctx, cost)
        except Refused:
            if wasted := machine.verdicts.computed - computed:
                self._budget_restored[tx.signer] = restored + wasted / WASTED_PROOFS_PER_SECOND
            raise
        self._state.changes.update(ctx.state.changes)
        self._pending[tx.signer] += 1

    def _charge(self, ctx: Context, cost: quota.Cost) -> None:
        account = deepcopy(self._spent_and_waiting.get(cost.signer, self._spent[cost.signer]))
        quota.count(account, ctx.time, size=cost.size, proofs=cost.proofs)
        quota.require_within(account, PARAMS.require(ctx.state))
        self._spent_and_waiting[cost.signer] = account

    def _context(self, state: Draft) -> Context:
        return self._ledger.machine.context(state, self._ledger.store.height + 1, now_ms())
