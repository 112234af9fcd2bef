"""What the chain says about one meter, joined with the meter's own readings.

It is fetched when a page asks, and kept in memory. All of it is a gateway's word; `verify` checks a bill.
"""

from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import TypeVar

from allmend_apps.calendar import DAY_SECONDS, Calendar
from allmend_apps.charter import Charter
from allmend_apps.prepaid.messages_pb2 import Factors
from allmend_apps.prepaid.state_pb2 import FactorList, Standing
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.accounts import LINE_COUNT
from allmend_apps.tariffs.pricing import MILLION, Sums, divide
from allmend_apps.tariffs.state_pb2 import BillList, Tally, TallyList
from allmend_apps.tariffs.tariff_pb2 import Charges
from allmend_chain.client import Gateway
from allmend_chain.errors import Unreachable
from allmend_chain.genesis import Genesis
from allmend_node.meter_node.agent.opening import Posting, fetch_postings, open_lines
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.vault import Vault
from allmend_node.meter_node.control.market import Market
from allmend_node.meter_node.forecast import PriceForecast
from allmend_node.portal.background import Background, Outcome
from allmend_node.portal.bill_checks import charges_for
from allmend_node.portal.member.advice import HABIT_SECONDS, Advice, advise
from allmend_node.portal.member.verify import Verdict, fetch_tariffs, verify_bill
from allmend_node.portal.spans import weeks

T = TypeVar("T")
FRESH_SECONDS = 10
UNPRICED = -1
_TIMEOUT_SECONDS = 15


@dataclass(frozen=True)
class PricedDay:
    """The part of a day that the chain has priced."""

    seals: int
    sums: Sums
    # For each slot, the Wh that came from the community and went to it, or UNPRICED.
    from_community: "array[int]"
    to_community: "array[int]"


@dataclass(frozen=True)
class RunningBill:
    days: range
    sums: Sums
    charges: Charges
    # Slots that this meter has sealed, and whose prices are not final.
    waiting: int = 0


@dataclass(frozen=True)
class Standings:
    # None until the admin has enrolled it.
    meter: Meter | None
    tally: Tally | None = None
    bills: BillList | None = None
    running: RunningBill | None = None
    prepaid: Standing | None = None
    factors: Sequence[Factors] = ()


class Account:
    def __init__(self, address: str, genesis: Genesis, store: NodeStore, gateways: Sequence[Gateway]) -> None:
        self.address, self.charter = address, Charter.of(genesis)
        self.calendar = Calendar(self.charter.zone)
        self.priced: dict[int, PricedDay] = {}
        self.verdicts: dict[tuple[int, int], Background[Verdict]] = {}
        self._chain_id, self._store, self._gateways = genesis.chain_id, store, list(gateways)
        self._standings: Background[Standings] = Background()
        self._pricing: Background[None] = Background()
        self._last_priced = range(0)
        self._advice: Background[Advice] = Background()
        self._forecast: PriceForecast | None = None
        self._waiting: dict[int, int] = {}

    def standings(self, fresh_seconds: float = FRESH_SECONDS) -> Outcome[Standings]:
        return self._standings.refreshed(partial(self._ask_any, self._fetch_standings), fresh_seconds)

    def price(self, days: range) -> Outcome[None]:
        """Bring `priced` up to date for those days."""
        if not self._stale(days):
            return Outcome()

        def work() -> None:
            self._last_priced = days
            self._ask_any(partial(self._fetch_prices, days))

        return self._pricing.refreshed(work, FRESH_SECONDS if days == self._last_priced else 0)

    def advice(self, now: float) -> Outcome[Advice]:
        """For the day after that of `now`."""
        day = self.calendar.day_of(int(now)) + 1

        def work() -> Advice:
            urls = [gateway.url for gateway in self._gateways]
            self._forecast = self._forecast or PriceForecast(Market(urls, _TIMEOUT_SECONDS, self.calendar, DAY_SECONDS))
            prices = self._forecast.ahead(now, self.calendar.slots(day, day + 1))
            return advise(day, prices, self._store.readings(int(now) - HABIT_SECONDS))

        outcome = self._advice.refreshed(work, FRESH_SECONDS)
        return outcome if outcome.value and outcome.value.day == day else replace(outcome, value=None)

    def verify(self, period_end: int, first_day: int) -> None:
        """Start to check a bill. The result comes in `verdicts`."""

        def check(gateway: Gateway) -> Verdict:
            others = [other for other in self._gateways if other is not gateway]
            return verify_bill(gateway, others, Vault(self._store), self._chain_id, self.address, period_end, first_day)

        self.verdicts.setdefault((period_end, first_day), Background()).start(partial(self._ask_any, check))

    def _ask_any(self, ask: Callable[[Gateway], T]) -> T:
        *firsts, last = self._gateways
        for gateway in firsts:
            try:
                return ask(gateway)
            except Unreachable:
                self._gateways = [*(other for other in self._gateways if other is not gateway), gateway]
        return ask(last)

    def _fetch_standings(self, gateway: Gateway) -> Standings:
        path, apps = f"/meters/{self.address}", self.charter.apps
        meter = gateway.find(path, Meter)
        if meter is None:
            return Standings(None)
        prepaid = gateway.query(f"{path}/prepaid", Standing) if "prepaid" in apps else None
        factors = gateway.query("/factors", FactorList).factors if prepaid is not None else ()
        if "tariffs" not in apps:
            return Standings(meter, prepaid=prepaid, factors=factors)
        bills = gateway.query(f"{path}/bills", BillList)
        latest = gateway.query("/tallies/latest", TallyList, provisional=True).tallies
        running = self._running_bill(gateway, meter, bills)
        return Standings(meter, latest[0] if latest else None, bills, running, prepaid, factors)

    def _running_bill(self, gateway: Gateway, meter: Meter, bills: BillList) -> RunningBill | None:
        joined = self.calendar.day_of(meter.spans[0].first_slot)
        (newest,) = self._store.rows("SELECT coalesce(max(slot), 0) FROM secrets")[0]
        days = range(max([joined, *(bill.end_day for bill in bills.bills)]), self.calendar.day_of(newest) + 1)
        if not days:
            return None
        self._fetch_prices(days, gateway)
        sums = add_sums(self.priced[day].sums for day in days if day in self.priced)
        charges = charges_for(meter, fetch_tariffs(gateway, days), self.calendar, days, sums)
        return RunningBill(days, sums, charges, sum(self._waiting.get(day, 0) for day in days))

    def _stale(self, days: range) -> list[int]:
        """The days on which this meter has sealed more than is priced here."""

        def seals(day: int) -> int:
            span = self.calendar.first_slot(day), self.calendar.first_slot(day + 1)
            return int(self._store.rows("SELECT count(*) FROM secrets WHERE slot >= ? AND slot < ?", *span)[0][0])

        return [day for day in days if seals(day) > (self.priced[day].seals if day in self.priced else 0)]

    def _fetch_prices(self, days: range, gateway: Gateway) -> None:
        for week in weeks(days):
            if stale := self._stale(week):
                slots = self.calendar.slots(stale[0], stale[-1] + 1)
                postings = fetch_postings(gateway, self.address, slots.start, slots.stop)
                waiting = Counter(self.calendar.day_of(each.sealed.slot) for each in postings if not each.sealed.posted)
                self._waiting |= {day: waiting[day] for day in range(stale[0], stale[-1] + 1)}
                posted = (posting for posting in postings if posting.sealed.posted)
                for day, group in groupby(posted, lambda posting: self.calendar.day_of(posting.sealed.slot)):
                    self.priced[day] = self._price_day(day, list(group))

    def _price_day(self, day: int, postings: Sequence[Posting]) -> PricedDay:
        slots = self.calendar.slots(day, day + 1)
        secrets = Vault(self._store).between(slots.start, slots.stop)
        # A node that was restored from an old backup lacks some.
        postings = [posting for posting in postings if posting.sealed.slot in secrets]
        sums = Sums(*open_lines(postings, secrets).values)
        received, given = (array("q", [UNPRICED]) * len(slots) for _ in range(2))
        for posting in postings:
            sealed, prices = posting.sealed, posting.prices
            imported, exported = secrets[sealed.slot]
            received[slots.index(sealed.slot)] = divide(sealed.counted * imported.value * prices.import_share, MILLION)
            given[slots.index(sealed.slot)] = divide(sealed.counted * exported.value * prices.export_share, MILLION)
        return PricedDay(len(postings), sums, received, given)


def add_sums(parts: Iterable[Sums]) -> Sums:
    return Sums(*map(sum, zip([0] * LINE_COUNT, *parts, strict=True)))
