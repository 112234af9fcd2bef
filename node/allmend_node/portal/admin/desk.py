"""What the admin's pages work with."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

from fastapi import Depends

from allmend_chain.errors import InputError
from allmend_chain.keys import Key
from allmend_node.admin.home import AdminHome
from allmend_node.admin.office import Office
from allmend_node.ethereum.contracts import Contracts
from allmend_node.portal.background import Background
from allmend_node.portal.visit import Problem, subject

T = TypeVar("T")
MAX_DRAFTS = 8


class Drafts:
    """What previews have shown, so that confirming one acts on exactly that. They are never on the disk."""

    def __init__(self) -> None:
        self._kept: dict[str, object] = {}

    def keep(self, draft: object) -> str:
        name = secrets.token_urlsafe(16)
        self._kept = dict([*self._kept.items(), (name, draft)][-MAX_DRAFTS:])
        return name

    def find(self, name: str, kind: type[T]) -> T:
        draft = self._kept.get(name)
        if not isinstance(draft, kind):
            raise Problem(403)
        return draft

    def drop(self, name: str) -> None:
        self._kept.pop(name, None)

    def clear(self) -> None:
        self._kept = {}


@dataclass(frozen=True)
class Premises:
    """What all sessions share."""

    home: AdminHome
    contracts: Contracts | None = None
    # The demo's present lies in the past.
    now: Callable[[], float] = time.time
    drafts: Drafts = field(default_factory=Drafts)
    ethereum: Background[dict[str, Any]] = field(default_factory=Background)
    # Two transactions at once would take the same sequence number.
    one_change: threading.Lock = field(default_factory=threading.Lock)
    # While the folder is empty, the code signs in, and the key waits for its passphrase.
    founding_code: str = field(default_factory=lambda: secrets.token_urlsafe(16), repr=False)
    founding_key: Key = field(default_factory=Key, repr=False)
    mailing: Background[int] = field(default_factory=Background)
    reporting: Background[None] = field(default_factory=Background)

    def today(self) -> int:
        return self.home.local_calendar().day_of(int(self.now()))

    def unlock(self, passphrase: str) -> "Desk | None":
        if self.home.is_empty:
            is_right = secrets.compare_digest(passphrase.encode(errors="replace"), self.founding_code.encode())
            return Desk(self, self.founding_key) if is_right else None
        try:
            return Desk(self, self.home.unlock(passphrase))
        except InputError:
            return None


@dataclass(frozen=True)
class Desk:
    """A session. The server has the key only while there is one."""

    premises: Premises
    key: Key = field(repr=False)

    def reading(self) -> Office:
        office = Office(self.premises.home.path)
        office.clock = self.premises.now
        return office

    @contextmanager
    def changing(self) -> Iterator[Office]:
        with self.premises.one_change, self.reading() as office:
            office.key = self.key
            yield office


MyDesk = Annotated[Desk, Depends(subject)]
