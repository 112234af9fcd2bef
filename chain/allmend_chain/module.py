"""What an app gives the chain, and what the chain gives its handlers."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from google.protobuf.message import Message

from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.state import Draft, View
from allmend_chain.versions import protocol_version


class Claim(Protocol):
    """A statement with its proof. Its `repr` must show everything that `holds` reads."""

    def holds(self) -> bool: ...


class Verdicts:
    """Remembers checked claims, since a transaction is checked on arrival, on every recheck and in its block."""

    def __init__(self, capacity: int = 16_384) -> None:
        self._capacity = capacity
        self._known: OrderedDict[bytes, bool] = OrderedDict()
        self.computed = 0

    def holds(self, claim: Claim) -> bool:
        digest = hashlib.sha256(repr(claim).encode()).digest()
        if digest not in self._known:
            if len(self._known) >= self._capacity:
                self._known.popitem(last=False)
            self.computed += 1
            self._known[digest] = claim.holds()
        return self._known[digest]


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
