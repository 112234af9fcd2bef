"""One household, as its pages see it: a real node's, or one of the demo's."""

import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from fastapi import Depends

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar
from allmend_chain.client import Gateway
from allmend_chain.genesis import Genesis
from allmend_node.common.processes import is_loopback
from allmend_node.common.zones import zone_table
from allmend_node.ethereum.contracts import Contracts
from allmend_node.meter_node.agent.losses import Losses
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.invoice_copies import Copies, InvoiceCopies
from allmend_node.meter_node.pairing import Phones, pages_origin
from allmend_node.portal.background import Background
from allmend_node.portal.member.account import Account
from allmend_node.portal.member.condition import Condition
from allmend_node.portal.visit import subject

if TYPE_CHECKING:
    from allmend_node.meter_node.node import Node
    from allmend_node.meter_node.relays import Relays

_YEARS_BACK = 20
_INVOICES_FRESH_SECONDS = 300


@dataclass(frozen=True)
class Home:
    store: NodeStore
    access_code: str = field(repr=False)
    calendar: Calendar
    # None on a node that has no gateway.
    account: Account | None
    relays: "Relays | None" = None
    # Whether each relay is connected, as the meter last said.
    relay_states: Callable[[], Mapping[int, bool]] = dict
    contracts: Contracts | None = None
    sends_to_influx: bool = False
    shares: Background[dict[str, Any]] = field(default_factory=Background)
    phones: Phones | None = None
    # Where a phone finds the node, unless that listens on loopback alone.
    origin: str | None = None
    condition: Callable[[], Condition] | None = None
    # Without one, the present is the end of the newest reading.
    clock: Callable[[], float | None] | None = None
    invoices: InvoiceCopies | None = None
    invoices_fetch: Background[None] = field(default_factory=Background)

    @classmethod
    def of_node(cls, node: "Node") -> "Home":
        from allmend_node.meter_node.config import read_token

        config, account = node.config, None
        if node.agent:
            gateways = [Gateway(url, config.timeout_seconds) for url in config.gateways]
            account = Account(node.agent.address, Genesis.load(config.genesis_file), node.store, gateways)
            calendar = account.calendar
        else:
            first_day = int(time.time()) // DAY_SECONDS - 365 * _YEARS_BACK
            calendar = Calendar(zone_table(config.connection.zone.key, first_day))
        return cls(
            *(node.store, read_token(config.token_file), calendar, account),
            relays=node.relays,
            relay_states=lambda: node.relay_states,
            contracts=config.shares,
            sends_to_influx=bool(config.influx),
            phones=Phones.of(config),
            origin=None if is_loopback(config.listen[0]) else pages_origin(config.listen),
            condition=partial(Condition.of, node),
            clock=node.clock.now,
            invoices=node.invoices,
        )

    def shows(self, path: str) -> bool:
        """Whether that tab has anything in it."""
        match path:
            case "/energy":
                return self.newest_slot() is not None
            case "/bills":
                return bool(self.invoices or (self.account and "tariffs" in self.account.charter.apps))
            case "/relays":
                return bool(self.relay_states())
            case "/shares":
                return self.contracts is not None
            case "/phones":
                return self.phones is not None
        return True

    def now(self) -> float | None:
        if self.clock:
            return self.clock()
        newest = self.newest_slot()
        return newest and newest + SLOT_SECONDS

    def newest_slot(self) -> int | None:
        newest: int | None = self.store.rows("SELECT max(slot) FROM readings")[0][0]
        return newest

    def invoice_copies(self) -> Copies | None:
        if self.invoices is None:
            return None
        self.invoices_fetch.refreshed(self.invoices.fetch, _INVOICES_FRESH_SECONDS)
        return self.invoices.kept()

    def lost_days(self) -> list[int]:
        return Losses(self.store).open_days

    def known_days(self) -> range:
        """From the first reading to the last. Today, while there is none."""
        ends = "SELECT (SELECT min(slot) FROM readings), (SELECT max(slot) FROM readings)"
        first, last = (self.calendar.day_of(slot or int(time.time())) for slot in self.store.rows(ends)[0])
        return range(first, last + 1)


def find_home(homes: Sequence[Home], code: str) -> Home | None:
    given = code.strip().encode()
    return next((home for home in homes if secrets.compare_digest(home.access_code.encode(), given)), None)


MyHome = Annotated[Home, Depends(subject)]
