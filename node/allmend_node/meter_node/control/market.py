"""The tariffs and the community's totals, kept up to date with little traffic. They are a gateway's word."""

from collections.abc import Sequence
from contextlib import closing

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar
from allmend_apps.registry.state_pb2 import CommunityReport
from allmend_apps.tariffs.pricing import Totals, tariff_fault
from allmend_apps.tariffs.state_pb2 import SlotReport, Tally, TallyList, TariffList
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.client import Gateway
from allmend_chain.errors import AllmendError, Unreachable

HISTORY_SECONDS = 14 * DAY_SECONDS
# A tariff may take 48 kB, and changes only at midnight.
_TARIFF_SECONDS = 6 * 3600


class Market:
    def __init__(self, gateways: Sequence[str], timeout: float, calendar: Calendar, patience_seconds: int) -> None:
        self._gateways, self._timeout, self._patience = list(gateways), timeout, patience_seconds
        self.calendar = calendar
        self.tariffs: Sequence[Tariff] = ()
        self.totals: dict[int, Totals] = {}
        # The slots whose totals are estimated from an early one, until the final one is there.
        self.provisional: set[int] = set()
        # The latest slot that is known to wait for a meter, with no early total.
        self._waiting = 0
        self._tariffs_for: int | None = None

    def update(self, slot: int) -> None:
        """Fetch what is new before `slot`. Raises if what is known is then too old to steer by."""
        self.totals = {each: totals for each, totals in self.totals.items() if slot - HISTORY_SECONDS <= each < slot}
        self.provisional &= self.totals.keys()
        reason = "the chain has no newer ones"
        for url in list(self._gateways):
            try:
                with closing(Gateway(url, self._timeout)) as gateway:
                    self._fetch(gateway, slot)
                if self._is_fresh(slot):
                    return
            except AllmendError as error:
                reason = str(error)
            self._gateways.append(self._gateways.pop(0))
        if not self._is_fresh(slot):
            raise Unreachable(f"no prices from the last {self._patience // 60} minutes: {reason}")

    def _is_fresh(self, slot: int) -> bool:
        return bool(self.tariffs and self.totals) and max(*self.totals, self._waiting) >= slot - self._patience

    def _fetch(self, gateway: Gateway, slot: int) -> None:
        if (period := (slot + self.calendar.offset(slot)) // _TARIFF_SECONDS) != self._tariffs_for:
            if (zone := gateway.query("/community", CommunityReport).zone).offsets:
                self.calendar = Calendar(zone)
            today = self.calendar.day_of(slot)
            tariffs = gateway.query("/tariffs", TariffList, start=today, end=today + 3).tariffs
            if fault := next(filter(None, map(tariff_fault, tariffs)), None):
                raise Unreachable(f"{gateway.url} sent a tariff that cannot be used: {fault}")
            self.tariffs, self._tariffs_for = tariffs, period if tariffs else None
        # A round may end after the next one has, so the last known slots are asked for again where one is missing.
        newest = max(self.totals, default=slot - HISTORY_SECONDS)
        recent = range(newest - 3 * SLOT_SECONDS, newest + 2 * SLOT_SECONDS, SLOT_SECONDS)
        start = next(each for each in recent if each not in self.totals)
        # Slots end in about their order, so only the first of those that wait is asked about again.
        first = min(self.provisional, default=None)
        if first and gateway.query("/tallies", TallyList, start=first, end=first + SLOT_SECONDS).tallies:
            start = min(start, first)
        while start < slot:
            page = gateway.query("/tallies", TallyList, start=start, end=slot, provisional=True).tallies
            tallies = [tally for tally in page if start <= tally.slot < slot and not tally.slot % SLOT_SECONDS]
            for tally in tallies:
                self._take(tally)
            start = max((tally.slot for tally in tallies), default=slot) + SLOT_SECONDS
        if not self._is_fresh(slot):
            # A small community has no early totals. The days before still tell when the sun shines.
            report = gateway.find(f"/slots/{slot - SLOT_SECONDS}", SlotReport) or SlotReport()
            if report.round.window_over:
                self._waiting = slot - SLOT_SECONDS

    def _take(self, tally: Tally) -> None:
        self.provisional.discard(tally.slot)
        self.totals.pop(tally.slot, None)
        if tally.provisional and tally.meters:
            # The others are taken to draw as much and to feed in nothing, which errs towards no surplus.
            self.totals[tally.slot] = Totals(tally.import_wh * tally.active // tally.meters, tally.export_wh)
            self.provisional.add(tally.slot)
        elif not tally.void:
            self.totals[tally.slot] = Totals(tally.import_wh, tally.export_wh)
