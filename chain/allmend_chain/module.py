"""What an app gives the chain, and what the chain gives its handlers."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Protocol

from google.protobuf.any_pb2 import Any as Packed
from google.protobuf.message import Message

from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.state import Draft, View
from allmend_chain.versions import protocol_version


class Claim(Protocol):
    """A statement with its proof. Its `repr` must show everything that `holds` reads."""

    def holds(self) -> bool: ...


# Whether all of some claims hold, given weights that their provers could not foresee.
Batch = Callable[[Iterable[Claim], Iterator[int]], bool]


class Verdicts:
    """Remembers checked claims, since a transaction is checked on arrival, on every recheck and in its block."""

    def __init__(self, capacity: int = 16_384) -> None:
        self._capacity = capacity
        self._known: OrderedDict[bytes, bool] = OrderedDict()
        self.computed = 0

    def holds(self, claim: Claim) -> bool:
        digest = _digest(claim)
        if digest not in self._known:
            self.computed += 1
            self._remember(digest, claim.holds())
        return self._known[digest]

    def expect(self, claims: Iterable[Claim], all_hold: Batch) -> None:
        """A hint that `holds` will be asked about these, and how to check them as one."""

    def _remember(self, digest: bytes, verdict: bool) -> None:
        if len(self._known) >= self._capacity:
            self._known.popitem(last=False)
        self._known[digest] = verdict


class BatchedVerdicts(Verdicts):
    """Takes the hint. A batch that fails decides nothing: each of its claims is then checked alone."""

    def expect(self, claims: Iterable[Claim], all_hold: Batch) -> None:
        new = {digest: claim for claim in claims if (digest := _digest(claim)) not in self._known}
        batch = hashlib.sha256(b"allmend/batch/1" + b"".join(new)).digest()
        if len(new) < 2 or batch in self._known:
            return
        self.computed += len(new)
        if all_hold(new.values(), _weights(batch)):
            for digest in new:
                self._remember(digest, True)
        else:
            # Or whoever replays that transaction would use up its signer's budget.
            self._remember(batch, False)


def _digest(claim: Claim) -> bytes:
    return hashlib.sha256(repr(claim).encode()).digest()


def _weights(batch: bytes) -> Iterator[int]:
    """They follow from all the claims, so no prover can know them before its proofs are fixed."""
    return (int.from_bytes(hashlib.sha256(batch + index.to_bytes(8)).digest()) for index in count())


@dataclass(frozen=True, slots=True)
class Context:
    """All that a rule may read or change."""

    state: Draft
    chain_id: str
    height: int
    time_ms: int
    verdicts: Verdicts
    signer: str = ""
    # Outcomes that the record shows beside the block, such as a tally.
    outcomes: list[Message] = field(default_factory=list)
    # What `verify` was asked, which the signer's quota pays for.
    claims: list[Claim] = field(default_factory=list)

    @property
    def time(self) -> int:
        return self.time_ms // 1000

    @property
    def version(self) -> int:
        """The protocol version that holds in this block."""
        return protocol_version(self.state)

    def verify(self, claim: Claim, what: str) -> None:
        self.claims.append(claim)
        if not self.verdicts.holds(claim):
            raise Refused(codes.BAD_PROOF, f"{what} does not hold")


Handler = Callable[[Context, Any], object]


@dataclass(frozen=True)
class Module:
    handlers: Mapping[type[Message], Handler] = field(default_factory=dict)
    # Path to a function of the state and the request's parameters.
    queries: Mapping[str, Callable[..., Message]] = field(default_factory=dict)
    # The name and type of its section of genesis, and what loads it. Without that section the module is off.
    genesis: tuple[str, type[Message], Handler] | None = None
    # Runs after the transactions of each block in which one succeeded.
    end_block: Callable[[Context], None] | None = None
    # The readings of the deadline clock that the module waits for.
    deadlines: Callable[[View], Iterable[int]] | None = None
    # Names whatever is broken in a state. The audit runs it.
    invariants: Callable[[View], Iterable[str]] | None = None
    # The protocol version that brought a message, or a field of one, by full name. Earlier ones refuse it as unknown.
    since: Mapping[str, int] = field(default_factory=dict)
    # By protocol version: what carries the state over to it. Runs at the very end of the last block before it.
    migrations: Mapping[int, Callable[[Context], None]] = field(default_factory=dict)
    # Sees a signed transaction of several messages before their handlers do. It may only call `Verdicts.expect`.
    look_ahead: Callable[[Context, Sequence[Packed]], None] | None = None
