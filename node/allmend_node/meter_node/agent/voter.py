"""Answers the rosters that wait for this meter, and keeps at it until the chain has each answer."""

import math
import time
from collections.abc import Callable
from itertools import zip_longest

from allmend_apps.charter import Charter
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgBallot, MsgRecover
from allmend_apps.tariffs.state_pb2 import Duties
from allmend_apps.tariffs.tables import PATIENCE_CLOCK, ROSTERS, roster_key
from allmend_chain.errors import CheckFailed
from allmend_chain.limits import MAX_MESSAGES
from allmend_chain.modules.clock import CLOCK
from allmend_node.meter_node.agent import voting
from allmend_node.meter_node.agent.link import Link
from allmend_node.meter_node.agent.sender import Sender
from allmend_node.meter_node.agent.vault import Secrets, Vault

LONGEST_PAUSE_SECONDS = 300


class Voter:
    def __init__(
        self,
        link: Link,
        sender: Sender,
        vault: Vault,
        charter: Charter,
        *,
        chain_id: str,
        address: str,
        report: Callable[[str], None],
    ) -> None:
        self._link, self._sender, self._vault, self._charter = link, sender, vault, charter
        self._chain_id, self._address, self._report = chain_id, address, report
        self._window = charter.window_ms / 1000
        # For each slot that the chain still asks about: when its vote first went out, on the monotonic clock.
        self._sent_at: dict[int, float] = {}
        self._unanswered_since: float | None = None
        self._next_try = -math.inf
        self._page = 0
        # Whether it is asked for a vote for which it has the secrets.
        self.owes = False
        # Whether one of the last `votes` had gone out before.
        self.repeats = False

    @property
    def out_for(self) -> float:
        """For how many seconds its oldest vote has been sent, and is not on the chain."""
        return time.monotonic() - min(self._sent_at.values(), default=time.monotonic())

    def votes(self, duties: Duties) -> list[MsgBallot | MsgRecover]:
        """The ballots and recoveries that may go out now. No request may come between this and their broadcast."""
        wanted = set(duties.asked)
        self._sent_at = {slot: sent for slot, sent in self._sent_at.items() if slot in wanted}
        if self._sent_at and time.monotonic() < self._next_try:
            return []
        asked = self._answerable(duties)
        self.owes = bool(asked)
        votes = self._answer(asked) if asked else []
        if votes or not asked:
            self._unanswered_since = None
        else:
            self._note_unanswered()
        # Rosters that it cannot answer may wait for days, and must not hide the others.
        self._page += not votes and len(duties.asked) > MAX_MESSAGES
        self.repeats = any(vote.slot in self._sent_at for vote in votes)
        self._sent_at = dict.fromkeys((vote.slot for vote in votes), time.monotonic()) | self._sent_at
        # A vote that stays out for hours must neither use up the data plan nor hold back the seals.
        self._next_try = time.monotonic() + min((self.out_for - self._window) / 4, LONGEST_PAUSE_SECONDS)
        return votes

    def _answerable(self, duties: Duties) -> dict[int, tuple[int, Secrets]]:
        """By slot, the roster's number and this meter's secrets."""
        first = MAX_MESSAGES * (self._page % (math.ceil(len(duties.asked) / MAX_MESSAGES) or 1))
        slots = duties.asked[first : first + MAX_MESSAGES]
        found = {}
        for slot, number in zip_longest(slots, duties.rosters[first : first + len(slots)], fillvalue=0):
            secrets = self._vault.between(slot, slot + 1).get(slot)
            if secrets and secrets[0].round_secret:
                found[slot] = number, secrets
            elif secrets:
                self._report("no ballot sent: a round key is lost, so that slot gets the grid's prices")
        return found

    def _answer(self, asked: dict[int, tuple[int, Secrets]]) -> list[MsgBallot | MsgRecover]:
        self._sender.prepare()
        keys = {slot: roster_key(slot, number) for slot, (number, _) in asked.items()}
        try:
            proved = self._link.proved([CLOCK.key(), PATIENCE_CLOCK.key(), *(ROSTERS.key(*k) for k in keys.values())])
        except CheckFailed as failure:
            raise CheckFailed(f"no ballot sent, since the roster is not proved: {failure}") from None
        answers = []
        for slot, (_, secrets) in asked.items():
            if roster := ROSTERS.get(proved, *keys[slot]):
                clock = (PATIENCE_CLOCK if roster.notice_ms else CLOCK).get_or_empty(proved)
                try:
                    origin = Origin(self._chain_id, slot, self._address)
                    answers.append((roster, clock, voting.answer(origin, roster, secrets, self._charter, self._vault)))
                except CheckFailed as failure:
                    self._report(f"no ballot sent: {failure}")
        now, window_ms = self._link.now(), self._charter.window_ms
        return [answer for roster, clock, answer in answers if voting.in_time(roster, clock, now, window_ms)]

    def _note_unanswered(self) -> None:
        # The signed header is a block behind, so a short wait is normal.
        self._unanswered_since = self._unanswered_since or time.monotonic()
        if time.monotonic() > self._unanswered_since + self._window / 6:
            self._report("no ballot sent: no proof shows a roster whose deadline is safely ahead; is this clock right?")
            self._unanswered_since = None
            self._link.rotate()
