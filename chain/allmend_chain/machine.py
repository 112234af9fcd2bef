"""The state transition. It reads and writes only the draft that it is given."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from google.protobuf.message import Message
from google.protobuf.wrappers_pb2 import StringValue

from allmend_chain import codes
from allmend_chain.errors import InputError, Refused
from allmend_chain.genesis import Genesis
from allmend_chain.module import BatchedVerdicts, Context, Module, Verdicts
from allmend_chain.modules import accounts, admin, bank, clock, upgrade, validators
from allmend_chain.modules.quota import Cost
from allmend_chain.state import Draft, Table, View
from allmend_chain.state_pb2 import Clock, Protocol
from allmend_chain.tx import Transaction, decode_tx, parse, type_url
from allmend_chain.versions import PROTOCOL, protocol, require_known

GENESIS_HASH = Table("chain/genesis", StringValue)


@dataclass(frozen=True, slots=True)
class TxResult:
    code: int = 0
    log: str = ""
    cost: Cost | None = field(default=None, compare=False)


ACCEPTED = TxResult()


@dataclass(frozen=True)
class BlockResult:
    results: list[TxResult]
    outcomes: list[Message]
    validator_updates: validators.Powers
    # The protocol version that starts with the next block, or 0.
    new_version: int = 0


class Machine:
    """The rules of one chain: the modules that every chain has, and those apps that its genesis turns on."""

    def __init__(self, genesis: Genesis, apps: Sequence[Module], verdicts: Verdicts | None = None) -> None:
        self.genesis = genesis
        self.verdicts = verdicts or BatchedVerdicts()
        sections = genesis.document["app_state"]
        offered = [admin.MODULE, bank.MODULE, validators.MODULE, upgrade.MODULE, *apps]
        self.modules = [module for module in offered if module.genesis is None or module.genesis[0] in sections]
        unknown = sections.keys() - {module.genesis[0] for module in offered if module.genesis} - {"format"}
        if unknown or "chain" not in sections:
            raise InputError(f"genesis has unknown sections {sorted(unknown)}, or lacks the section 'chain'")
        # A later module may take over an earlier one's message.
        self._routes = {
            type_url(kind): (kind, handler) for module in self.modules for kind, handler in module.handlers.items()
        }
        self._since = {name: version for module in self.modules for name, version in module.since.items()}

    def context(self, state: Draft, height: int, time_ms: int) -> Context:
        return Context(state, self.genesis.chain_id, height, time_ms, self.verdicts)

    def load_genesis(self, state: Draft) -> None:
        ctx = self.context(state, 0, self.genesis.time.ToMilliseconds())
        GENESIS_HASH.put(state, StringValue(value=self.genesis.hash))
        clock.CLOCK.put(state, Clock(time_ms=ctx.time_ms))
        if self.genesis.version > 1:
            PROTOCOL.put(state, Protocol(version=self.genesis.version, since_height=1))
        try:
            validators.set_powers(state, self.genesis.validators)
            for name, kind, load in (module.genesis for module in self.modules if module.genesis):
                load(ctx, self.genesis.section(name, kind))
        except (Refused, ValueError) as error:
            raise InputError(f"genesis is not valid: {error}") from None

    def run_block(self, state: Draft, height: int, time_ms: int, txs: Sequence[bytes]) -> BlockResult:
        ctx = self.context(state, height, time_ms)
        require_known(ctx.version, protocol(state).since_height)
        results = [self.run_tx(ctx, tx) for tx in txs]
        if ACCEPTED in results:
            clock.advance(ctx)
            for module in self.modules:
                if module.end_block:
                    module.end_block(ctx)
        new_version = self._upgrade_if_due(ctx)
        return BlockResult(results, ctx.outcomes, validators.updates(state), new_version)

    def run_tx(self, block: Context, data: bytes) -> TxResult:
        """Apply all of a transaction, or nothing."""
        try:
            if data.startswith(clock.TICK_PREFIX):
                self._check_tick(block.state, data)
            else:
                return TxResult(cost=self.apply(block, decode_tx(data, block.version)))
        except Refused as refusal:
            return TxResult(refusal.code.number, str(refusal))
        return ACCEPTED

    def apply(self, block: Context, tx: Transaction, signed: bool = True) -> Cost:
        ctx = Context(Draft(block.state), block.chain_id, block.height, block.time_ms, block.verdicts, tx.signer)
        accounts.admit(ctx, tx, signed)
        for module in self.modules if len(tx.messages) > 1 else ():
            if module.look_ahead:
                module.look_ahead(ctx, tx.messages)
        version = ctx.version
        later = {name for name, since in self._since.items() if since > version}
        for index, packed in enumerate(tx.messages):
            try:
                if packed.type_url not in self._routes or packed.type_url[1:] in later:
                    raise Refused(codes.UNKNOWN_MESSAGE, f"this chain takes no {packed.type_url[:80]!r}")
                kind, handler = self._routes[packed.type_url]
                handler(ctx, parse(kind, packed.value, tx.version, later))
            except Refused as refusal:
                code = upgrade.refusal_code(version, packed.type_url, refusal.code)
                raise Refused(code, f"{refusal.detail} (message {index})") from None
            except ValueError:
                # A number that does not fit its field, or bytes that are no point.
                raise Refused(codes.MALFORMED, f"a value is out of range (message {index})") from None
        cost = Cost(tx.signer, tx.raw.ByteSize(), len(ctx.claims))
        accounts.charge(ctx, cost)
        block.state.changes.update(ctx.state.changes)
        block.outcomes.extend(ctx.outcomes)
        return cost

    def deadlines(self, state: View) -> Iterator[int]:
        return (deadline for module in self.modules if module.deadlines for deadline in module.deadlines(state))

    def broken_invariants(self, state: View) -> Iterator[str]:
        return (fault for module in self.modules if module.invariants for fault in module.invariants(state))

    def _upgrade_if_due(self, ctx: Context) -> int:
        """Switch after the last block of a version. A release that lacks the next one stops, with nothing stored."""
        current = protocol(ctx.state)
        if current.upgrade_height != ctx.height + 1:
            return 0
        version = current.version + 1
        require_known(version, current.upgrade_height)
        PROTOCOL.put(ctx.state, Protocol(version=version, since_height=current.upgrade_height))
        for module in self.modules:
            if version in module.migrations:
                module.migrations[version](ctx)
        return version

    def _check_tick(self, state: View, data: bytes) -> None:
        if data != clock.next_tick(state) or next(self.deadlines(state), None) is None:
            raise Refused(codes.NO_TICK_DUE, "the clock has moved on, or no deadline is open")
