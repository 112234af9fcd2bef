"""The meter agent's loop. It is the same on a real meter and in the demo."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from google.protobuf.message import Message

from allmend_apps import codes
from allmend_apps.calendar import DAY_SECONDS, LAST_DAY, Calendar
from allmend_apps.charter import Charter
from allmend_apps.news_pb2 import News
from allmend_apps.prepaid.state_pb2 import Standing
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.state_pb2 import Duties, Tally, TallyList
from allmend_chain.client import Gateway
from allmend_chain.errors import CheckFailed, InputError, Refused, Unreachable
from allmend_chain.genesis import Genesis
from allmend_chain.keys import Key
from allmend_node.common.times import format_slot
from allmend_node.meter_node.agent.bookkeeper import Bookkeeper
from allmend_node.meter_node.agent.link import Link
from allmend_node.meter_node.agent.lookout import Lookout
from allmend_node.meter_node.agent.outbox import Item, Outbox
from allmend_node.meter_node.agent.recovery import Recovery
from allmend_node.meter_node.agent.refill import Count
from allmend_node.meter_node.agent.sender import Parcel, Sender
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.voter import Voter

# When catching up: slots in one transaction, and rounds that this meter keeps open at once.
SLOTS_PER_TX = 16
MAX_RUNNING = 32
# All meters wait this long after a slot's end, so that their seals share a block or two. Each block costs disk.
SEAL_DELAY_SECONDS = 15
IDLE_POLL_SECONDS = 300
# Below what proxies and mobile networks allow a silent connection.
LONGEST_WAIT_SECONDS = 25
LINGER_POLLS = 3
RECONCILE_SECONDS = 3600
# A gateway that hides a roster from this meter gets away with it for this long.
GATEWAY_TURN_SECONDS = 3600
# A vote that is not on the chain after this many windows raises an alert.
OVERDUE_WINDOWS = 5
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class AgentStatus:
    """The prices and the balance are a gateway's word, and for display only."""

    gateway: str
    # Unix time of the last answer from a gateway.
    last_contact: float | None = None
    # What went wrong since the last transaction that succeeded.
    problem: str | None = None
    meter: Meter | None = None
    # The latest, which may be `provisional`.
    tally: Tally | None = None
    standing: Standing | None = None
    # The problem is that the gateways answer, and do not know this meter. That is no fault.
    awaits_enrolment: bool = False


class _NotEnrolled(Refused):
    def __init__(self, address: str) -> None:
        super().__init__(codes.NOT_A_METER, f"the admin has not enrolled {address} yet")


class Agent:
    """Call `step` about once a second, from one thread. Other threads may read its attributes."""

    def __init__(
        self,
        key: Key,
        genesis: Genesis,
        store: NodeStore,
        gateways: Sequence[Gateway],
        poll_seconds: float = 1.0,
        count: Callable[[], Count | None] | None = None,
    ) -> None:
        _bind(store, f"{key.address} on {genesis.hash}")
        self.address, self.charter, self._chain_id = key.address, Charter.of(genesis), genesis.chain_id
        self._window = self.charter.window_ms / 1000
        self._link = Link(gateways, genesis, store, longest_pause=self._window / 4)
        self._sender = Sender(key, genesis.chain_id, self._link, timeout=max(self._window / 6, 3))
        self.recovery = Recovery(key, genesis.chain_id, self.charter, store, self._link, count)
        self._vault = self.recovery.vault
        self.outbox = Outbox(store, self.charter, genesis.chain_id, key.address, self.recovery)
        self._books = Bookkeeper(
            store, self.outbox, self._link, self.charter, genesis.chain_id, key.address, self.recovery
        )
        self.status = AgentStatus(self._link.gateway.url)
        self._voter = Voter(
            self._link,
            self._sender,
            self._vault,
            self.charter,
            chain_id=genesis.chain_id,
            address=key.address,
            report=self._report,
        )
        self._poll_seconds = poll_seconds
        self._lookout = Lookout(key.address)
        self._expects_news = False
        self._duties = Duties()
        # When each kind of work is next due, on the monotonic clock.
        self._due = dict.fromkeys(("poll", "status", "outbox", "books", "reconcile"), -math.inf)
        self._last_news = time.monotonic()
        self._due["turn"] = self._last_news + GATEWAY_TURN_SECONDS
        self._sent_at = self._asked_at = -math.inf
        # The latest slot whose round this meter is in, and until when to wait for news of it.
        self._expected = 0, -math.inf
        self._books_waiting: str | None = None

    @property
    def backlog(self) -> int:
        """Slots that the chain does not have yet."""
        return self.outbox.backlog(self.status.meter)

    @property
    def busy(self) -> bool:
        """Whether it has a transaction in flight or a round running."""
        return self._sender.busy or bool(self._duties.running) or self._voter.owes

    @property
    def waiting_since(self) -> int | None:
        """The first slot whose round holds this meter's seal and waits for others. Its prices are not final."""
        return self._duties.first_waiting if 0 < self._duties.first_waiting < LAST_DAY * DAY_SECONDS else None

    @property
    def ballot_overdue(self) -> bool:
        """A vote stays out of the chain. Whoever holds it back until the deadline learns that reading."""
        return self._voter.out_for > OVERDUE_WINDOWS * self._window

    @property
    def waiting(self) -> str | None:
        """What it waits for, if anything. Unlike a problem, this is no fault and raises no alert."""
        duties, backlog, since = self._duties, self.backlog, self.waiting_since
        reasons = [
            self.recovery.waiting,
            self._books_waiting if duties.statements or duties.unescrowed else None,
            f"{backlog} readings wait to be sent" if backlog else None,
            f"{len(duties.running)} rounds wait for the other meters, or for their deadline"
            if duties.running
            else None,
            "a round waits for enough meters to start" if duties.waiting and not since else None,
            f"rounds from {format_slot(since, Calendar(self.charter.zone))} on wait for others" if since else None,
        ]
        return "; ".join(filter(None, reasons)) or None

    def expect_no_readings(self, before: int) -> None:
        """Take what it lacks before that slot for gaps, so that no bill waits for it. For a meter that is replayed."""
        self._books.readings_end = max(self._books.readings_end, before)

    def hold_bills(self, seconds: float) -> None:
        """Prove no incomplete bill for that long: a meter that has just been plugged in may still fill it."""
        self._books.patient_until = time.monotonic() + seconds

    def wake(self) -> None:
        """Look at the chain on the next step, without waiting for the next poll."""
        self._due |= dict.fromkeys(("poll", "status", "books"), -math.inf)
        self._last_news, self._expects_news = time.monotonic(), False
        self._lookout.drop()

    def step(self) -> bool:
        """Do what is due, with a few requests at most. Returns whether a transaction went out."""
        if not self._link.pick():
            return False
        try:
            return self._work()
        except (Unreachable, Refused, CheckFailed) as error:
            gateway = self._link.gateway
            self._report(
                str(error) if gateway.url in str(error) else f"{gateway.url}: {error}", isinstance(error, _NotEnrolled)
            )
            self._link.failed(gateway)
            self.wake()
            return False

    def _work(self) -> bool:
        polled = self._poll()
        if self._sender.busy or self.status.meter is None:
            return False
        parcel = (self._votes() if polled else None) or self._own_work(self.status.meter, polled)
        if parcel is None:
            return False
        self._last_news = self._sent_at = self._asked_at = time.monotonic()
        self._due["poll"] = self._last_news + self._poll_seconds
        self._lookout.drop()
        self._sender.send(parcel)
        if self._sender.busy:
            self._wait_for_news()
        return True

    def _own_work(self, meter: Meter, polled: bool) -> Parcel | None:
        is_ready = self.recovery.is_ready(meter)
        # Before any seal, which could complete a roster with the old keys in it.
        parcel = self.recovery.rekeying.parcel()
        if parcel is None and time.monotonic() >= self._due["books"]:
            parcel = self.recovery.report(self._put_off_books)
        if parcel or not is_ready:
            return parcel
        return self._reports(meter) or (self._bookkeeping(meter) if polled else None)

    def _poll(self) -> bool:
        """Returns whether it has just learnt the chain's state, with no transaction in flight.

        During a round it waits on one request. Where a gateway does not hold that, it asks often after news and ever
        less without, but never so seldom that a round could pass.
        """
        news = self._lookout.take(self._link.gateway)
        if news is None:
            if self._lookout.is_waiting or time.monotonic() < self._due["poll"]:
                return False
            if not self._sender.busy and self._is_due("turn", GATEWAY_TURN_SECONDS):
                self._link.rotate()
                self._link.pick()
            self._asked_at = time.monotonic()
            if self._expects_news and not self._lookout.is_crowded and self._wait_for_news():
                return False
            news = self._lookout.ask(self._link.gateway, self._sender.in_flight)
        if self._sender.busy:
            gateway, self._expects_news = self._link.gateway, True
            self._due["poll"] = self._asked_at + self._poll_interval(self._window / 12)
            self._sender.follow(news)
            if self._sender.busy:
                return False
            if self._link.gateway is not gateway:
                news = self._lookout.ask(self._link.gateway, None)
        self._learn(news)
        return True

    def _wait_for_news(self) -> bool:
        duties, tx = self._duties, self._sender.in_flight
        seconds = min(self._window / (12 if tx else 4), LONGEST_WAIT_SECONDS)
        # With more to send, a receipt is wanted at once. Otherwise it can come with the round's next step.
        has_books = (duties.statements or duties.unescrowed) and not self._books_waiting
        has_more = len(duties.asked) > 1 or has_books or self.backlog > 1
        linger = 0 if has_more or not tx else LINGER_POLLS * self._poll_seconds
        return self._lookout.wait(self._link.gateway, tx, duties, seconds, linger)

    def _learn(self, news: News | None) -> None:
        """Take in the duties and the status, and decide when to look again."""
        gateway, was_running = self._link.gateway, bool(self._duties.running)
        if "tariffs" in self.charter.apps:
            duties = gateway.find(f"/meters/{self.address}/duties", Duties) if news is None else news.duties
            if duties is None:
                raise _NotEnrolled(self.address)
            if duties != self._duties:
                edges = (edge for day in duties.unescrowed for edge in (day.first_slot, day.end_slot))
                days = [*duties.statements, *(day.day for day in duties.unescrowed)]
                _require_in_calendar([*duties.running, *duties.asked, *edges], days)
                self._duties, self._last_news = duties, time.monotonic()
        # A patient round gives its meters a day, so it is watched only while the others' seals may be on their way.
        watches = not self._duties.first_waiting or time.monotonic() < self._sent_at + self._window / 2
        involved = bool(self._duties.running or (self._duties.waiting and watches))
        if news is not None:
            self._note_status(news)
        elif self._is_due("status", IDLE_POLL_SECONDS) or (was_running and not self._duties.running):
            self._note_status(self._poll_status(gateway))
        # A vote or a bill that could not go out is tried again after each poll, whether there is news or not.
        self._expects_news = involved and not (self._duties.asked or self._duties.statements)
        self._expect(self._duties.running)
        if not involved and self._lacks_expected_tally():
            # A gateway that is catching up knows of no round. Going idle on its word would make this meter drop out.
            involved, self._due["status"] = True, -math.inf
            self._link.rotate()
        quiet = not (involved or self._duties.asked or self._duties.statements or self._duties.unescrowed)
        idle = min(IDLE_POLL_SECONDS, 2.5 * self._window) if self._duties.waiting else IDLE_POLL_SECONDS
        interval = idle if quiet else self._poll_interval(self._window / 4 if involved else idle)
        self._due["poll"] = (time.monotonic() if news is None else self._asked_at) + interval
        self.status = replace(self.status, gateway=gateway.url, last_contact=time.time())

    def _expect(self, slots: Sequence[int]) -> None:
        if slots:
            self._expected = max(slots), time.monotonic() + 2 * self._window

    def _lacks_expected_tally(self) -> bool:
        slot, until = self._expected
        known = max(self.status.tally.slot if self.status.tally else 0, self._duties.last_waiting)
        return time.monotonic() < until and known < slot

    def _poll_interval(self, longest: float) -> float:
        return min(max((time.monotonic() - self._last_news) / 4, self._poll_seconds), longest)

    def _poll_status(self, gateway: Gateway) -> News:
        meter = gateway.find(f"/meters/{self.address}", Meter)
        apps = self.charter.apps if meter else ()
        latest = gateway.query("/tallies/latest", TallyList, provisional=True).tallies if "tariffs" in apps else ()
        standing = gateway.query(f"/meters/{self.address}/prepaid", Standing) if "prepaid" in apps else None
        return News(meter=meter, tally=latest[0] if latest else None, standing=standing)

    def _note_status(self, news: News) -> None:
        if not news.HasField("meter"):
            raise _NotEnrolled(self.address)
        _require_in_calendar([edge for span in news.meter.spans for edge in (span.first_slot, span.end_slot)])
        news.meter.address = self.address
        tally = news.tally if news.HasField("tally") else None
        standing = news.standing if news.HasField("standing") else None
        if self.status.awaits_enrolment:
            # Its first transaction, which would end the problem too, may be days away.
            self.status = replace(self.status, problem=None, awaits_enrolment=False)
        self.status = replace(self.status, meter=news.meter, tally=tally, standing=standing)

    def _votes(self) -> Parcel | None:
        if votes := self._voter.votes(self._duties):
            return Parcel(votes, self._refused, self._succeeded, is_vote=True, is_repeated=self._voter.repeats)
        return None

    def _reports(self, meter: Meter) -> Parcel | None:
        room = min(SLOTS_PER_TX, MAX_RUNNING - len(self._duties.running))
        if room <= 0 or time.monotonic() < self._due["outbox"]:
            return None
        items = self.outbox.take(meter, room, self._link.now() - SEAL_DELAY_SECONDS)
        if not items:
            return None

        def delivered() -> None:
            self.outbox.delivered(items)
            self._expect([item.slot for item in items if item.kind == "seal"])
            self._succeeded()
            if "tariffs" not in self.charter.apps:
                self._due["status"] = -math.inf

        return Parcel([item.message for item in items], lambda at, why: self._report_refused(items[at], why), delivered)

    def _report_refused(self, item: Item, refusal: Refused) -> None:
        if refusal.code.number in (codes.FROM_THE_FUTURE.number, codes.TOO_MANY_ROUNDS.number):
            self._due["outbox"] = time.monotonic() + self._window / 12
        elif refusal.code.number == codes.NOT_ACTIVE.number:
            self._due["outbox"] = time.monotonic() + self._poll_seconds
            self.wake()
        else:
            self.outbox.refused(item, str(refusal), self._link.now())
            if refusal.code.number == codes.CONFLICT.number and item.kind == "seal":
                self.recovery.note_conflict(item.slot)
        self._refused(0, refusal)

    def _bookkeeping(self, meter: Meter) -> Parcel | None:
        """A failure here is put off and left to another gateway, so that it never holds up a round."""
        if "tariffs" not in self.charter.apps or self._voter.owes or time.monotonic() < self._due["books"]:
            return None
        if not self._duties.running and self._is_due("reconcile", RECONCILE_SECONDS):
            self._books.reconcile()
        books, duties = self._books, self._duties
        tasks: list[Callable[[], Message | None]] = [
            *(partial(books.bill, period_end) for period_end in duties.statements),
            *(partial(books.escrow, meter, day) for day in duties.unescrowed if self.charter.trustee_key),
        ]
        waits: list[str | None] = []
        for task in tasks:
            try:
                if message := task():
                    self._books_waiting = None
                    return Parcel([message], self._put_off_books, self._succeeded)
                waits.append(books.waiting)
            except CheckFailed as failure:
                self._put_off_books(0, failure)
        if waits and waits[0] != self._books_waiting:
            log.info("%s", waits[0])
        self._books_waiting = waits[0] if waits else None
        return None

    def _put_off_books(self, index: int, error: Exception) -> None:
        self._due["books"] = time.monotonic() + 2 * self._window
        self._refused(index, error)

    def _refused(self, _: int, error: Exception) -> None:
        self._report(str(error))
        self._link.rotate()

    def _succeeded(self) -> None:
        self._link.worked()
        self._last_news = time.monotonic()
        self.status = replace(self.status, problem=None)

    def _report(self, problem: str, is_unknown: bool = False) -> None:
        if problem != self.status.problem:
            log.warning("%s", problem)
        self.status = replace(self.status, problem=problem, awaits_enrolment=is_unknown and not self.status.meter)

    def _is_due(self, work: str, again_in: float) -> bool:
        due = time.monotonic() >= self._due[work]
        if due:
            self._due[work] = time.monotonic() + again_in
        return due


def _require_in_calendar(slots: Sequence[int], days: Sequence[int] = ()) -> None:
    """Such a number would end the node, which would start again at the same gateway."""
    if not (all(0 <= slot <= LAST_DAY * DAY_SECONDS for slot in slots) and all(0 <= day <= LAST_DAY for day in days)):
        raise CheckFailed("it names a time that is no slot or day")


def _bind(store: NodeStore, owner: str) -> None:
    """Secrets and receipts mean nothing under another key or on another chain."""
    if store.note("owner") not in (None, owner):
        raise InputError(f"{store.path} belongs to {store.note('owner')}: another key or another genesis")
    store.set_note("owner", owner)
