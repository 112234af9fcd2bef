"""The tariffs and the community's totals, kept up to date with little traffic. They are a gateway's word."""

from collections.abc import Sequence
from contextlib import closing

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar
from allmend_apps.registry.state_pb2 import CommunityReport
from allmend_apps.tariffs.pricing import Totals, tariff_fault
from allmend_apps.tariffs.state_pb2 import TallyList, TariffList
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
        self._tariffs_for: int | None = None

    def update(self, slot: int) -> None:
        """Fetch what is new before `slot`. Raises if what is known is then too old to steer by."""
        self.totals = {each: totals for each, totals in self.totals.items() if slot - HISTORY_SECONDS <= each < slot}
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
        return bool(self.tariffs) and max(self.totals, default=0) >= slot - self._patience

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
        while start < slot:
            page = gateway.query("/tallies", TallyList, start=start, end=slot).tallies
            tallies = [tally for tally in page if start <= tally.slot < slot and not tally.slot % SLOT_SECONDS]
            self.totals |= {each.slot: Totals(each.import_wh, each.export_wh) for each in tallies if not each.void}
            start = max((tally.slot for tally in tallies), default=slot) + SLOT_SECONDS
