"""One household, as its pages see it: a real node's, or one of the demo's."""

import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

from fastapi import Depends

from allmend_apps.calendar import DAY_SECONDS, Calendar
from allmend_chain.client import Gateway
from allmend_chain.genesis import Genesis
from allmend_node.common.zones import zone_table
from allmend_node.ethereum.contracts import Contracts
from allmend_node.meter_node.agent.losses import Losses
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.pairing import Phones, is_loopback, pages_origin
from allmend_node.portal.background import Background
from allmend_node.portal.member.account import Account
from allmend_node.portal.visit import subject

if TYPE_CHECKING:
    from allmend_node.meter_node.node import Node
    from allmend_node.meter_node.relays import Relays

_YEARS_BACK = 20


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
        )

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
