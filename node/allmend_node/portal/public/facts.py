"""The chain's state, for the public pages. Their routes are all `async`: only the event loop may read the store."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends

from allmend_apps.charter import Charter
from allmend_apps.registry.rules import calendar
from allmend_apps.tariffs import queries
from allmend_apps.tariffs.pricing import BILLIONTHS_PER_CENT, divide
from allmend_apps.tariffs.state_pb2 import DayTotals, Tally
from allmend_apps.tariffs.tables import DAY_TOTALS, WAITING
from allmend_chain.genesis import Genesis
from allmend_chain.state import NO_END
from allmend_chain.store import Store
from allmend_node.portal.prices import Price
from allmend_node.portal.public.audit_run import AuditRunner
from allmend_node.portal.visit import subject


@dataclass(frozen=True)
class Facts:
    state: Store
    genesis: Genesis
    charter: Charter
    # None on a node that lacks old blocks.
    audits: AuditRunner | None
    # For each day, how many tallies it had when its saving was added up, and that saving.
    _savings: dict[int, tuple[int, int]] = field(default_factory=dict)

    def latest(self) -> Tally | None:
        """It may be `provisional`."""
        return next(iter(queries.latest_tally(self.state, provisional=True).tallies), None)

    def known_days(self) -> range:
        last = DAY_TOTALS.latest(self.state, until=NO_END)
        waiting = WAITING.latest(self.state, until=NO_END)
        days = [self.charter.first_day, last.day if last else 0]
        days += [calendar(self.state).day_of(waiting.slot)] if waiting else []
        return range(self.charter.first_day, max(days) + 1)

    def tallies(self, day: int, provisional: bool = False) -> list[Tally]:
        slots = calendar(self.state).slots(day, day + 1)
        return list(queries.tallies(self.state, slots.start, slots.stop, provisional=provisional).tallies)

    def unfinished(self, days: range) -> int:
        """How many of those days' slots wait, and so are in no sum yet."""
        slots = calendar(self.state).slots(days.start, days.stop)
        return sum(1 for _ in WAITING.between(self.state, start=slots.start, end=slots.stop))

    async def saving(self, days: Sequence[DayTotals]) -> int:
        """In cents: what the energy in the totals would have cost the members alone, less what it did. Without fees."""
        for day in days:
            if self._savings.get(day.day, (0, 0))[0] != day.tallies:
                self._savings[day.day] = day.tallies, sum(map(_saved, self.tallies(day.day)))
                # Consensus gets its turn after each day.
                await asyncio.sleep(0)
        return divide(sum(self._savings[day.day][1] for day in days if day.tallies), BILLIONTHS_PER_CENT)


def _saved(tally: Tally) -> int:
    price = Price.of(tally)
    return tally.import_wh * (price.buy_alone - price.buy) + tally.export_wh * (price.sell - price.sell_alone)


Chain = Annotated[Facts, Depends(subject)]
