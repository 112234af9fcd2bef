"""Finds this meter's seals on the chain that its database lacks, and adopts them."""

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar
from allmend_apps.charter import Charter
from allmend_apps.reading import Reading
from allmend_apps.registry.rules import active_slots, is_active
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.accounts import commitments_hash
from allmend_apps.tariffs.archive import is_made_good
from allmend_apps.tariffs.archive_pb2 import ArchivedSeal, MsgReportLoss, SealList
from allmend_apps.tariffs.patience import LONGEST_MS
from allmend_apps.tariffs.state_pb2 import BillList, Postings, RoundList, SeatList
from allmend_chain.errors import CheckFailed, NotServed, Refused, Unreachable
from allmend_chain.keys import Key
from allmend_chain.limits import MAX_MESSAGES, MAX_PAGE
from allmend_chain.state import NO_END
from allmend_chain.state_pb2 import Protocol
from allmend_chain.versions import PROTOCOL, protocol_version
from allmend_node.meter_node.agent.link import Link
from allmend_node.meter_node.agent.losses import Losses
from allmend_node.meter_node.agent.refill import Count, Refill
from allmend_node.meter_node.agent.rekeying import Rekeying
from allmend_node.meter_node.agent.seed import Seed
from allmend_node.meter_node.agent.sender import Parcel
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.vault import Secrets, Vault, digest_of

PAGE = 200
REVIEW_SECONDS = 3600
# How long sealing and billing wait for the meter's registers after a loss.
REFILL_PATIENCE_SECONDS = 3 * DAY_SECONDS
# After a start or an adoption. The second is at another gateway, in case the first hid a seal or dropped its new keys.
_KEY_CHECKS = 2
log = logging.getLogger(__name__)


class Recovery:
    """Only a seal that this meter provably made is adopted. On any other, nothing is erased."""

    def __init__(
        self,
        key: Key,
        chain_id: str,
        charter: Charter,
        store: NodeStore,
        link: Link,
        count: Callable[[], Count | None] | None = None,
    ) -> None:
        self._address, self._charter, self._store, self.link = key.address, charter, store, link
        self._calendar, self._version = Calendar(charter.zone), charter.version
        self._seed = Seed(key, chain_id)
        self._refill = Refill(store, count) if count else None
        self._review_due = math.inf
        # Only a node that records its meter knows that nothing will come before its first reading.
        self._may_owe_skips = count is not None and "tariffs" in charter.apps
        self.vault = Vault(store, self._seed)
        self.losses = Losses(store)
        self.rekeying = Rekeying(store, chain_id, key.address)
        self.adopted = 0
        self.waiting: str | None = None
        # At how many more reviews the seals that wait are compared with this node's.
        self._key_checks = _KEY_CHECKS
        # Seals without registers, by their digests, where someone has read them from the record and checked them.
        self.from_record: Mapping[bytes, ArchivedSeal] = {}
        # From this slot on, the chain may have seals that the node does not know.
        self._unchecked: int | None = None
        if "tariffs" in charter.apps:
            self._review_due = -math.inf
            self.look_from(store.rows("SELECT coalesce(max(slot) + 1, 0) FROM secrets")[0][0])

    def look_from(self, slot: int) -> None:
        self._unchecked = slot if self._unchecked is None else min(slot, self._unchecked)

    def note_conflict(self, slot: int) -> None:
        """The chain has refused a seal, because it has another for that slot."""
        if self._calendar.day_of(slot) not in self.losses.days:
            self.look_from(slot)

    def is_ready(self, meter: Meter) -> bool:
        """Do a step's work. Until this is true, a seal could hold energy that another one has, or lack some."""
        if not self.catch_up():
            self.waiting = "its own seals are being read from the chain"
            return False
        if time.monotonic() >= self._review_due:
            self.review()
            self._review_due = time.monotonic() + REVIEW_SECONDS
        self.waiting = None
        if self._refill and self._refill.is_pending:
            with self._store.transaction():
                self._refill.attempt()
            since = self._refill.estimates_since
            if since is not None and not meter.retired and abs(time.time() - since) < REFILL_PATIENCE_SECONDS:
                self.waiting = "the time since the last seal waits for the meter's registers"
        elif self._may_owe_skips and self._version >= 2:
            self._skip_time_before_start(meter)
        return self.waiting is None

    def catch_up(self) -> bool:
        """Check one page of seals. Returns whether that was the last."""
        if self._unchecked is not None:
            seals = self.fetch(self._unchecked, NO_END)
            self._take(seals, self._refill)
            self._unchecked = seals[-1].slot + 1 if len(seals) == PAGE else None
        return self._unchecked is None

    def mend(self, slots: Sequence[int]) -> None:
        """For seals that turn out to be unknown when a day or a period is added up."""
        start = min(slots)
        while seals := self.fetch(start, max(slots) + 1):
            self._take(seals, None)
            start = seals[-1].slot + 1

    def review(self) -> None:
        """Look for an upgrade, and for losses that are over or were only a gateway's word."""
        if self._version < 2:
            # A gateway of version 1 has no such route. A false yes would get this meter's seals refused.
            with suppress(Refused, Unreachable):
                if self.link.gateway.query("/protocol", Protocol).version >= 2:
                    self._version = protocol_version(self.link.proved([PROTOCOL.key()]))
        if self._key_checks and self._version >= 2:
            self._check_keys()
            self._key_checks -= 1
        if not self.losses.days:
            return
        listed = self.link.gateway.query(f"/meters/{self._address}/bills", BillList)
        self.losses.drop([day for day in self.losses.days if is_made_good(day, listed.bills, ())])
        self.losses.mark([day for day in self.losses.days if is_made_good(day, (), listed.corrections)], corrected=True)
        for day in self.losses.open_days:
            slot = self.losses.days[day].slot
            if not self._take(self.fetch(slot, slot + 1), None):
                self.losses.drop([day])

    def report(self, on_refusal: Callable[[int, Refused], None]) -> Parcel | None:
        """Tells the chain, and so the admin, of lost days."""
        days = [day for day in self.losses.open_days if not self.losses.days[day].reported][:MAX_MESSAGES]
        if not days or self._version < 2:
            return None
        return Parcel([MsgReportLoss(day=day) for day in days], on_refusal, lambda: self.losses.mark(days, True))

    def registers_for(self, slot: int, secrets: Secrets) -> bytes:
        """What that slot's seal carries of the registers."""
        if self._version < 2:
            return b""
        registers = self._refill.registers_at(slot + SLOT_SECONDS) if self._refill else None
        return self._seed.encrypt(slot, secrets, registers)

    def fetch(self, start: int, end: int) -> Sequence[ArchivedSeal]:
        gateway, path, span = self.link.gateway, f"/meters/{self._address}", {"start": start, "end": end}
        seals: Sequence[ArchivedSeal]
        try:
            seals = gateway.query(f"{path}/seals", SealList, limit=PAGE, **span).seals
        except (Refused, NotServed):
            # A gateway of the first release has no such route. One that has dropped seals must not pass for it.
            if self._version >= 2:
                raise
            postings = gateway.query(f"{path}/postings", Postings, limit=PAGE, **span).postings
            seals = [ArchivedSeal(slot=each.sealed.slot, digest=each.sealed.digest) for each in postings]
        for seal in seals:
            if not start <= seal.slot < min(end, self.link.now() + SLOT_SECONDS) or seal.slot % SLOT_SECONDS:
                raise CheckFailed(f"{gateway.url} lists seals out of order")
            if seal.commitments and commitments_hash(seal.commitments) != seal.digest:
                raise CheckFailed(f"{gateway.url} lists a seal under a false digest")
            start = seal.slot + 1
        return seals

    def unknown(self, seals: Sequence[ArchivedSeal]) -> list[ArchivedSeal]:
        held = self.vault.between(seals[0].slot, seals[-1].slot + 1) if seals else {}
        return [seal for seal in seals if seal.slot not in held or digest_of(held[seal.slot]) != seal.digest]

    def as_sent(self, seal: ArchivedSeal) -> ArchivedSeal | None:
        """None unless it is provably unaltered. Whether an altered one opens would tell a gateway of its reading."""
        return seal if self._seed.vouches_for(seal) else self.from_record.get(seal.digest)

    def _skip_time_before_start(self, meter: Meter) -> None:
        """Rounds from between its enrolment and its first reading would hold up everyone's prices and escrows."""
        ((first,),) = self._store.rows("SELECT min(slot) FROM readings")
        if first is None:
            return
        oldest = (int(self.link.now()) - LONGEST_MS // 1000) // SLOT_SECONDS * SLOT_SECONDS
        if oldest < first and active_slots(meter, oldest, first):
            slots = [each.slot for each in self.link.gateway.query("/rounds", RoundList).rounds]
            with self._store.transaction():
                for slot in slots:
                    if slot in range(oldest, first, SLOT_SECONDS) and is_active(meter, slot):
                        self._store.add_reading(Reading(slot, None, None))
        self._may_owe_skips = False

    def _check_keys(self) -> None:
        """An old copy may hold other keys than the chain. On a false word, the node only sends those that it has."""
        start = 0
        while True:
            listed = self.link.gateway.query(f"/meters/{self._address}/seats", SeatList, start=start).seats
            if not (seats := [seat for seat in listed if start <= seat.slot < self.link.now()]):
                return
            held = self.vault.between(seats[0].slot, seats[-1].slot + 1)
            self.rekeying.add(
                seat.slot
                for seat in seats
                if seat.slot in held and seat.round_keys != [secret.round_key.encode() for secret in held[seat.slot]]
            )
            if lacking := [seat.slot for seat in seats if seat.slot not in held]:
                self.mend(lacking)
            if len(listed) < MAX_PAGE or not held:
                return
            start = max(held) + 1

    def _take(self, seals: Sequence[ArchivedSeal], refill: Refill | None) -> int:
        """Returns how many of them are lost."""
        whole = [self.as_sent(seal) or ArchivedSeal(slot=seal.slot) for seal in self.unknown(seals)]
        opened = [(seal, self._seed.open(seal, self._charter.reading_bits)) for seal in whole]
        lost, days = sum(secrets is None for _, secrets in opened), len(self.losses.days)
        for seal, secrets in opened:
            if secrets is None:
                self.losses.add(self._calendar.day_of(seal.slot), seal.slot)
        if opened:
            with self._store.transaction():
                for seal, secrets in opened:
                    if refill:
                        refill.note_seal(seal.slot, self._seed.registers(seal), secrets is None, time.time())
                    if secrets:
                        self.vault.adopt(_reading(seal, secrets), secrets)
                waiting = {seal.slot for seal in seals if seal.commitments and not seal.posted}
                self.rekeying.add(seal.slot for seal, secrets in opened if secrets and seal.slot in waiting)
        if len(self.losses.days) > days:
            self._review_due = -math.inf
        if adopted := len(opened) - lost:
            self.adopted += adopted
            self._key_checks = _KEY_CHECKS
            log.warning("the database lacked %d of this meter's seals, which are now read from the chain", adopted)
        return lost


def _reading(seal: ArchivedSeal, secrets: Secrets) -> Reading:
    """The channel that a partial reading lacks was sealed as nothing."""
    imported, exported = (secret.value for secret in secrets)
    if seal.partial and not exported:
        return Reading(seal.slot, imported, None, seal.estimated)
    return Reading(seal.slot, None if seal.partial and not imported else imported, exported, seal.estimated)
