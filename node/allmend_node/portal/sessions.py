"""Who is signed in, and how often anyone may try."""

import math
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

ATTEMPTS_PER_CLIENT = 5
ATTEMPTS_IN_ALL = 50
ATTEMPT_SECONDS = 300
LONGEST_SECONDS = 12 * 3600
MAX_SESSIONS = 100


class TooManyAttempts(Exception):
    def __init__(self, seconds: int) -> None:
        self.seconds = seconds


@dataclass
class Session:
    # What the secret unlocked: a household, or the admin's office.
    subject: Any
    began: float
    last_used: float
    # A sentence for the next page.
    notice: str | None = None
    token: str = field(default_factory=lambda: secrets.token_urlsafe(32), repr=False)
    # Of a browser that stays signed in: its id among the paired ones.
    paired_as: str | None = None


class Gate:
    """Sessions live in memory, so a restart signs everyone out. `unlock` gives None for a wrong secret."""

    def __init__(
        self, unlock: Callable[[str], object], idle_seconds: float, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._unlock = unlock
        self._idle_seconds = idle_seconds
        self._now = now
        self._sessions: dict[str, Session] = {}
        self._attempts: list[tuple[float, str]] = []
        self._lock = threading.Lock()
        # Deriving a key takes much memory, on purpose.
        self._unlocking = threading.Lock()

    def sign_in(self, secret: str, client: str) -> Session | None:
        # Counted before the check, so that attempts side by side gain nothing.
        attempt = self._count_attempt(client)
        with self._unlocking:
            subject = self._unlock(secret)
        if subject is None:
            return None
        session = Session(subject, self._now(), self._now())
        with self._lock:
            if attempt in self._attempts:
                self._attempts.remove(attempt)
            if len(self._sessions) >= MAX_SESSIONS:
                del self._sessions[next(iter(self._sessions))]
            self._sessions[session.token] = session
        return session

    def sign_out(self, session: Session) -> None:
        with self._lock:
            self._sessions.pop(session.token, None)

    def find(self, token: str, in_use: bool = True) -> Session | None:
        now = self._now()
        with self._lock:
            self._sessions = {
                key: session
                for key, session in self._sessions.items()
                if now < min(session.last_used + self._idle_seconds, session.began + LONGEST_SECONDS)
            }
            if (session := self._sessions.get(token)) and in_use:
                session.last_used = now
        return session

    def find_paired(self, token: str) -> Session | None:
        """The session of a browser that stays signed in. A plain gate has none."""
        return None

    def _count_attempt(self, client: str) -> tuple[float, str]:
        now = self._now()
        with self._lock:
            self._attempts = [attempt for attempt in self._attempts if now < attempt[0] + ATTEMPT_SECONDS]
            own = [attempt for attempt in self._attempts if attempt[1] == client]
            for attempts, limit in ((own, ATTEMPTS_PER_CLIENT), (self._attempts, ATTEMPTS_IN_ALL)):
                if len(attempts) >= limit:
                    raise TooManyAttempts(math.ceil(attempts[0][0] + ATTEMPT_SECONDS - now))
            self._attempts.append((now, client))
        return now, client
