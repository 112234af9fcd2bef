"""The agent's slow work: checks that its seals arrived, escrows finished days, and proves bills."""

import math
import time

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar
from allmend_apps.charter import Charter
from allmend_apps.registry.rules import active_slots, active_spans, is_active
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs import packing, proofs
from allmend_apps.tariffs.accounts import commitments_hash
from allmend_apps.tariffs.crypto.group import random_scalars
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgBill, MsgEscrow
from allmend_apps.tariffs.state_pb2 import Unescrowed
from allmend_apps.tariffs.tables import STATEMENTS
from allmend_chain.errors import CheckFailed, Refused, Unreachable
from allmend_node.common.times import format_day, format_slot
from allmend_node.meter_node.agent.link import Link
from allmend_node.meter_node.agent.opening import Posting, fetch_postings, open_lines
from allmend_node.meter_node.agent.outbox import Outbox
from allmend_node.meter_node.agent.recovery import Recovery
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.vault import Vault, digest_of
from allmend_node.meter_node.memory import hidden

# How long a bill waits for a meter that gives no readings. Energy that comes later needs a correction.
PATIENCE_SECONDS = 3 * DAY_SECONDS


class Bookkeeper:
    def __init__(
        self,
        store: NodeStore,
        outbox: Outbox,
        link: Link,
        charter: Charter,
        chain_id: str,
        address: str,
        recovery: Recovery | None = None,
    ) -> None:
        self._store = store
        self._vault = Vault(store)
        self._outbox = outbox
        self._link = link
        self._charter = charter
        self._chain_id = chain_id
        self._address = address
        self._recovery = recovery
        self._calendar = Calendar(charter.zone)
        # On the monotonic clock.
        self.patient_until = -math.inf
        # Before this slot, no reading is still to come.
        self.readings_end = 0
        # What the last call of `escrow` or `bill` waits for, if it gave None.
        self.waiting: str | None = None

    def reconcile(self) -> None:
        """Erase the secrets of finished rounds, and send again what a gateway only claimed to deliver."""
        unsettled = set(self._vault.unsettled()) - self._outbox.slots()
        if not unsettled:
            return
        postings = fetch_postings(self._link.gateway, self._address, min(unsettled), max(unsettled) + 1)
        posted = {posting.sealed.slot: posting.sealed.posted for posting in postings}
        ended = self._confirmed({slot for slot in unsettled if posted.get(slot)})
        with self._store.transaction():
            for slot in unsettled:
                if slot in ended or self._vault.is_opened(slot):
                    self._vault.settle(slot)
                elif slot not in posted:
                    self._outbox.send_again(slot)

    def escrow(self, meter: Meter, day: Unescrowed) -> MsgEscrow | None:
        """None while the day is not complete. The chain refuses it if the gateway's prices were false."""
        postings = self._complete_postings(meter, day.first_slot, day.end_slot, patient=True)
        self.waiting = None
        if isinstance(postings, str):
            self.waiting = f"the escrow of {format_day(day.day)} waits for {postings}"
            return None
        openings = open_lines(postings, self._vault.between(day.first_slot, day.end_slot))
        with hidden("phe.command_line"):
            ciphertext = packing.encrypt(self._charter.trustee_key, packing.pack(openings))
        return MsgEscrow(day=day.day, commitments_hash=commitments_hash(openings.commitments()), ciphertext=ciphertext)

    def bill(self, period_end: int) -> MsgBill | None:
        """None while the period is not complete."""
        self.waiting, waits_for = None, f"the bill up to {format_day(period_end - 1)} waits for"
        statement = STATEMENTS.get(
            self._link.proved([STATEMENTS.key(self._address, period_end)]), self._address, period_end
        )
        if statement is None:
            self.waiting = f"{waits_for} a signed header that shows its statement"
            return None
        first, end = statement.first_slot, statement.end_slot
        # A gateway that could say when the meter was active could pick the one slot that the bill covers.
        meter = Meter(spans=statement.spans or [Meter.Span(first_slot=first, end_slot=end)])
        postings = self._complete_postings(meter, first, end, patient=self._is_patient(period_end))
        if isinstance(postings, str):
            self.waiting = f"{waits_for} {postings}"
            return None
        if len(postings) != statement.lines.seals:
            self.waiting = f"{waits_for} a gateway to list its {statement.lines.seals} seals, not {len(postings)}"
            return None
        openings = open_lines(postings, self._vault.between(first, end))
        # With made-up prices, the sums would spell out single readings.
        if openings.commitments() != statement.lines.commitments:
            raise CheckFailed(
                f"this meter's readings, at the prices from {self._link.gateway.url}, do not give its statement"
            )
        if max(map(abs, openings.values)) >= 2**63:
            raise CheckFailed(
                "a line of this meter's bill is too large for the chain; the admin must settle it by hand"
            )
        self._vault.open_once(first, end, [posting.sealed.slot for posting in postings])
        proof = proofs.opening(Origin(self._chain_id, first, self._address), end, *openings, random_scalars())
        return MsgBill(period_end=period_end, sums=openings.values, proof=proof)

    def _confirmed(self, ended: set[int]) -> set[int]:
        """Those that every gateway which answers calls posted. Without its secrets, a seal that waits cannot vote."""
        for gateway in self._link.others():
            try:
                postings = fetch_postings(gateway, self._address, min(ended), max(ended) + 1) if ended else []
            except (Unreachable, Refused, CheckFailed):
                self._link.failed(gateway)
            else:
                ended = ended & {posting.sealed.slot for posting in postings if posting.sealed.posted}
        return ended

    def _is_patient(self, period_end: int) -> bool:
        """The wait is noted on disk, or a node that restarts often would wait for ever."""
        name, now = f"bill {period_end} asked at", self._link.now()
        noted = self._store.note(name)
        # A time ahead of now came from a wrong clock.
        if noted is None or float(noted) > now + DAY_SECONDS:
            self._store.set_note(name, noted := str(now))
        return now - float(noted) < PATIENCE_SECONDS or time.monotonic() < self.patient_until

    def _lost_day(self, first_slot: int, end_slot: int) -> str | None:
        days = self._recovery.losses.days if self._recovery else {}
        lost = [day for day, one in days.items() if first_slot <= one.slot < end_slot]
        return f"the admin: this node cannot open its seals of {format_day(min(lost))}" if lost else None

    def _complete_postings(self, meter: Meter, first_slot: int, end_slot: int, patient: bool) -> list[Posting] | str:
        """The postings of a span, once the chain has priced all that this node has, or will have, for it.

        Until then, what is missing, in words.
        """
        if lost := self._lost_day(first_slot, end_slot):
            return lost
        (newest,) = self._store.rows("SELECT coalesce(max(slot), 0) FROM readings")[0]
        unread = max(newest + SLOT_SECONDS, first_slot, self.readings_end), end_slot
        if patient and (more_to_come := active_slots(meter, *unread)):
            since = format_slot(active_spans(meter, *unread)[0][0], self._calendar)
            return f"{more_to_come} readings, from {since} on"
        if unsent := self._outbox.backlog(meter, first_slot, end_slot):
            return f"{unsent} readings to be sent"
        postings = fetch_postings(self._link.gateway, self._address, first_slot, end_slot)
        held = self._vault.between(first_slot, end_slot)
        # Refused seals count too: a refusal is only a gateway's word.
        missing = {
            slot
            for slot in held.keys() - {posting.sealed.slot for posting in postings}
            if is_active(meter, slot) and not self._vault.is_opened(slot)
        }
        for slot in missing - self._outbox.slots():
            self._outbox.send_again(slot)
        if missing:
            return f"{len(missing)} seals to reach the chain"
        if unpriced := sum(not posting.sealed.posted for posting in postings):
            return f"{unpriced} rounds to end"
        seals = (posting.sealed for posting in postings)
        unknown = [seal.slot for seal in seals if seal.slot not in held or digest_of(held[seal.slot]) != seal.digest]
        if unknown and self._recovery:
            self._recovery.mend(unknown)
        return self._lost_day(first_slot, end_slot) or postings
