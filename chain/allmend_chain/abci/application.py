"""Answers the engine's requests. Each method takes the request of its name and returns the reply's fields."""

from collections import Counter, OrderedDict
from collections.abc import Callable
from typing import Any

from allmend_chain import cosmos
from allmend_chain.abci.events import event
from allmend_chain.abci.mempool import Mempool
from allmend_chain.abci.proposals import STALE_SECONDS as STALE_SECONDS
from allmend_chain.abci.proposals import Proposals
from allmend_chain.abci.snapshots import Snapshots
from allmend_chain.apphash import StateHash
from allmend_chain.errors import CheckFailed, Refused
from allmend_chain.ledger import Executed, Ledger
from allmend_chain.machine import TxResult
from allmend_chain.versions import app_version, protocol_version

Reply = dict[str, Any]
CODESPACE = "allmend"
_RECENT_STATES = 8


class Application:
    def __init__(self, ledger: Ledger, snapshots: Snapshots, retain_blocks: int = 0) -> None:
        self.ledger = ledger
        self.mempool = Mempool(ledger)
        # How often CheckTx, and how often a block, gave each code since the start.
        self.checked: Counter[int] = Counter()
        self.executed: Counter[int] = Counter()
        # By app hash. The newest signed header is a block behind the store, and proofs must match it.
        self.recent_states: OrderedDict[bytes, StateHash] = OrderedDict()
        # Whether the last block changed the state. The next one then follows at once, and its header signs it.
        self.state_is_unsigned = False
        self.after_commit: Callable[[], None] = lambda: None
        self._snapshots = snapshots
        self._retain_blocks = retain_blocks
        self._block: Executed | None = None
        self._proposals = Proposals(ledger)
        self._remember_state()

    def echo(self, request: Any) -> Reply:
        return {"message": request.message}

    def info(self, _: Any) -> Reply:
        store = self.ledger.store
        app_hash = store.hash.app_hash if store.height else b""
        return {
            "data": "allmend",
            "app_version": app_version(protocol_version(store)),
            "last_block_height": store.height,
            "last_block_app_hash": app_hash,
        }

    def init_chain(self, request: Any) -> Reply:
        # The ledger loaded the same genesis file when it opened the store.
        if request.chain_id != self.ledger.machine.genesis.chain_id:
            raise CheckFailed(f"the engine runs another chain, {request.chain_id}")
        return {"app_hash": self.ledger.store.hash.app_hash}

    def query(self, request: Any) -> Reply:
        height = self.ledger.store.height
        try:
            value = cosmos.answer(self.ledger.store, self.mempool, request.path, request.data).SerializeToString()
        except Refused as refusal:
            return {"code": refusal.code.number, "log": str(refusal), "codespace": CODESPACE, "height": height}
        return {"value": value, "height": height}

    def check_tx(self, request: Any) -> Reply:
        result = self.mempool.check(request.tx)
        self.checked[result.code] += 1
        return _reply(result)

    def prepare_proposal(self, request: Any) -> Reply:
        return {"txs": self._proposals.choose(request.txs, request.time.ToMilliseconds(), request.max_tx_bytes)}

    def process_proposal(self, _: Any) -> Reply:
        # The parameter keeps the name that it was released with.
        request = _
        accepted = self._proposals.accepts(request.txs, request.time.ToMilliseconds(), request.hash)
        return {"status": "ACCEPT" if accepted else "REJECT"}

    def finalize_block(self, request: Any) -> Reply:
        if request.height != self.ledger.store.height + 1:
            raise CheckFailed(f"the engine is at block {request.height}, and the store at {self.ledger.store.height}")
        self._block = block = self.ledger.execute(request.time.ToMilliseconds(), list(request.txs))
        version = block.result.new_version
        return {
            "consensus_param_updates": {"version": {"app": app_version(version)}} if version else None,
            "events": [event(outcome) for outcome in block.outcomes],
            "tx_results": [_reply(result) for result in block.result.results],
            "validator_updates": [
                {"pub_key": {"ed25519": key}, "power": power} for key, power in block.result.validator_updates.items()
            ],
            "app_hash": block.hash.app_hash,
        }

    def commit(self, _: Any) -> Reply:
        if self._block is None:
            raise CheckFailed("the engine commits a block that it has not run")
        self.ledger.commit(self._block)
        self.executed.update(result.code for result in self._block.result.results)
        self.mempool.after_commit(self._block.result.results)
        self.state_is_unsigned, self._block = bool(self._block.changes), None
        self._proposals.after_commit()
        self._remember_state()
        self._snapshots.after_commit()
        self.after_commit()
        return {"retain_height": self._retain_height()}

    def list_snapshots(self, _: Any) -> Reply:
        return {"snapshots": self._snapshots.available()}

    def load_snapshot_chunk(self, request: Any) -> Reply:
        return {"chunk": self._snapshots.chunk(request.height, request.chunk)}

    def offer_snapshot(self, request: Any) -> Reply:
        return {"result": self._snapshots.offer(request)}

    def apply_snapshot_chunk(self, request: Any) -> Reply:
        reply = self._snapshots.apply(request)
        self.mempool.reset()
        self._remember_state()
        return reply

    def _retain_height(self) -> int:
        """A node that starts from one of our snapshots needs the blocks after it."""
        if not self._retain_blocks:
            return 0
        oldest: list[int] = [snapshot.height for snapshot in self._snapshots.available()[:1]]
        return max(min([self.ledger.store.height + 1 - self._retain_blocks, *oldest]), 0)

    def _remember_state(self) -> None:
        state = self.ledger.store.hash
        self.recent_states[state.app_hash] = state
        if len(self.recent_states) > _RECENT_STATES:
            self.recent_states.popitem(last=False)


def _reply(result: TxResult) -> Reply:
    return {"code": result.code, "log": result.log, "codespace": CODESPACE} if result.code else {}
