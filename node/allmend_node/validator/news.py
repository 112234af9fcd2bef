"""The one request on which a meter's node waits for its receipt, its roster and the prices."""

import time
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from allmend_apps.charter import Charter
from allmend_apps.news import digest_of
from allmend_apps.news_pb2 import News
from allmend_apps.prepaid.queries import standing
from allmend_apps.registry.rules import METERS
from allmend_apps.tariffs import queries
from allmend_apps.tariffs.state_pb2 import Duties
from allmend_chain.abci.application import Application
from allmend_chain.gateway.replies import reply, require_address
from allmend_chain.gateway.waits import Waits
from allmend_chain.limits import MAX_WAIT_SECONDS
from allmend_chain.transport import API

Milliseconds = Annotated[int, Query(ge=0, le=10**9)]


def news_routes(application: Application, waits: Waits) -> APIRouter:
    router, store = APIRouter(prefix=API, tags=["Allmend"]), application.ledger.store
    apps = Charter.of(application.ledger.machine.genesis).apps

    @router.get("/meters/{address}/news")
    async def news(
        request: Request,
        address: str,
        tx: Annotated[str, Query(pattern="^([0-9a-fA-F]{64})?$")] = "",
        seen: Annotated[str, Query(max_length=64)] = "",
        wait: Milliseconds = 0,
        linger: Milliseconds = 0,
    ) -> Response:
        """A meter's duties, enrolment and balance, the latest tally, and the receipt of the transaction `tx`.

        The answer waits up to `wait` ms: for that receipt, or without `tx` for other duties than those `seen`. If the
        meter's round then runs and asks nothing of it, it waits up to `linger` ms more for the round's next step.
        """
        require_address(address)
        if METERS.get(store, address) is None:
            return reply(request, News())
        watch = _Watch(application, address, "tariffs" in apps)
        held = True
        if wait:
            give_up = time.monotonic() + min(wait / 1000, MAX_WAIT_SECONDS)

            def left() -> float:
                return give_up - time.monotonic()

            def has_news() -> bool:
                return store.receipt(bytes.fromhex(tx)) is not None if tx else digest_of(watch.duties()) != seen

            held = await waits.hold(request, address, has_news, left())
            held = held and await waits.hold(request, address, watch.has_turn, min(linger / 1000, left()))
            if held and application.state_is_unsigned and watch.duties().asked:
                # The meter would ask for a proof of its roster at once, which only the next block gives.
                height = store.height
                held = await waits.hold(request, address, lambda: store.height > height, left())
        latest = queries.latest_tally(store, provisional=True).tallies if "tariffs" in apps else ()
        found = News(
            duties=watch.duties(),
            receipt=store.receipt(bytes.fromhex(tx)) if tx else None,
            meter=METERS.require(store, address),
            tally=latest[0] if latest else None,
            standing=standing(store, address) if "prepaid" in apps else None,
            crowded=not held,
        )
        # A meter asks some 500 times a day, and knows its address.
        found.meter.ClearField("address")
        return reply(request, found)

    return router


class _Watch:
    """One meter's duties, worked out once for each state."""

    def __init__(self, application: Application, address: str, has_rounds: bool) -> None:
        self._store, self._address, self._has_rounds = application.ledger.store, address, has_rounds
        self._duties, self._app_hash = Duties(), b""

    def duties(self) -> Duties:
        if self._has_rounds and self._app_hash != self._store.hash.app_hash:
            self._duties, self._app_hash = queries.duties(self._store, self._address), self._store.hash.app_hash
        return self._duties

    def has_turn(self) -> bool:
        """Whether it is asked for a vote, or its rounds have stopped running."""
        return bool(self.duties().asked or not self.duties().running)
