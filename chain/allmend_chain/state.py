"""The state as the rules see it: ordered keys, protobuf values, and drafts that can be thrown away."""

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from google.protobuf.message import Message

from allmend_chain import codes
from allmend_chain.errors import Refused

M = TypeVar("M", bound=Message)
Part = str | int
# Entries under this prefix have Merkle proofs. Keep their number independent of the chain's age.
PROVABLE = "provable/"
# Sorts after every character that a key holds.
KEY_END = "~"
# The greatest number that a key's 12 digits hold.
NO_END = 10**12 - 1


class View(Protocol):
    def get(self, key: str) -> bytes | None: ...

    def scan(self, start: str, end: str, reverse: bool = False) -> Iterator[tuple[str, bytes]]:
        """The entries with start <= key < end, in the order of their keys."""


class Entries:
    """A view of a few entries in memory."""

    def __init__(self, entries: Mapping[str, bytes]) -> None:
        self._entries = entries

    def get(self, key: str) -> bytes | None:
        return self._entries.get(key)

    def scan(self, start: str, end: str, reverse: bool = False) -> Iterator[tuple[str, bytes]]:
        return iter(sorted((entry for entry in self._entries.items() if start <= entry[0] < end), reverse=reverse))


class Draft:
    """Changes on top of another view. None marks a deleted key."""

    def __init__(self, base: View) -> None:
        self.base = base
        self.changes: dict[str, bytes | None] = {}

    def get(self, key: str) -> bytes | None:
        return self.changes[key] if key in self.changes else self.base.get(key)

    def scan(self, start: str, end: str, reverse: bool = False) -> Iterator[tuple[str, bytes]]:
        changed = {key: value for key, value in self.changes.items() if start <= key < end}
        written = sorted(((key, value) for key, value in changed.items() if value is not None), reverse=reverse)
        kept = (entry for entry in self.base.scan(start, end, reverse) if entry[0] not in changed)
        return heapq.merge(written, kept, reverse=reverse)


@dataclass(frozen=True)
class Table(Generic[M]):
    """The entries under one prefix. A key is the prefix and its parts, joined by slashes; numbers have 12 digits."""

    prefix: str
    kind: type[M]

    def key(self, *parts: Part) -> str:
        key = self.prefix
        for part in parts:
            key = f"{key}/{part}" if isinstance(part, str) else f"{key}/{part:012}"
        return key

    def get(self, state: View, *parts: Part) -> M | None:
        value = state.get(self.key(*parts))
        return None if value is None else self.kind.FromString(value)

    def get_or_empty(self, state: View, *parts: Part) -> M:
        return self.kind.FromString(state.get(self.key(*parts)) or b"")

    def require(self, state: View, *parts: Part) -> M:
        value = self.get(state, *parts)
        if value is None:
            raise Refused(codes.NOT_FOUND, self.key(*parts)[:200])
        return value

    def put(self, state: Draft, value: M, *parts: Part) -> None:
        state.changes[self.key(*parts)] = value.SerializeToString()

    def delete(self, state: Draft, *parts: Part) -> None:
        state.changes[self.key(*parts)] = None

    def items(self, state: View, *parts: Part) -> Iterator[tuple[str, M]]:
        """The entries below `parts`, each with the rest of its key."""
        start = self.key(*parts, "")
        return ((key[len(start) :], self.kind.FromString(value)) for key, value in state.scan(start, start + KEY_END))

    def values(self, state: View, *parts: Part) -> Iterator[M]:
        return (value for _, value in self.items(state, *parts))

    def between(self, state: View, *parts: Part, start: int, end: int = NO_END) -> Iterator[M]:
        """The entries below `parts` whose next part is at least `start` and less than `end`."""
        first, last = (self.key(*parts, min(max(number, 0), NO_END)) for number in (start, end))
        return (self.kind.FromString(value) for _, value in state.scan(first, last))

    def latest(self, state: View, *parts: Part, until: int) -> M | None:
        """The entry below `parts` with the greatest number up to and including `until`."""
        for _, value in state.scan(self.key(*parts, ""), self.key(*parts, min(until + 1, NO_END)), reverse=True):
            return self.kind.FromString(value)
        return None
