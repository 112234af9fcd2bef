"""The node's local HTTP service."""

import math
import secrets
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Response
from fastapi import Path as InPath
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import AwareDatetime

from allmend_apps.calendar import DAY_SECONDS
from allmend_apps.tariffs.pricing import MILLION
from allmend_chain.errors import AllmendError
from allmend_chain.gateway.body_limit import BodyLimit
from allmend_node.meter_node.alerts import Alert
from allmend_node.meter_node.config import read_token as read_token
from allmend_node.meter_node.node import Node
from allmend_node.meters.errors import MeterRefuses
from allmend_node.meters.signals import RELAYS
from allmend_node.services import node_replies as replies
from allmend_node.services.mount import mount_member_pages
from allmend_node.services.node_forecast import forecast_routes
from allmend_node.services.node_metrics import create_registry

LONGEST_SPAN_DAYS = 35
_MAX_BODY_BYTES = 16_384


def create_app(node: Node) -> FastAPI:
    # The interactive pages would load their scripts from a CDN.
    app = FastAPI(title="Allmend meter node", version="1", docs_url=None, redoc_url=None)
    app.add_middleware(BodyLimit, limit=_MAX_BODY_BYTES)
    app.include_router(_open_routes(node))
    guard = Depends(TokenGuard(read_token(node.config.token_file)))
    for routes in (_household_routes(node), _relay_routes(node), forecast_routes(node)):
        app.include_router(routes, dependencies=[guard], responses={401: {"description": "No or a wrong token"}})
    return mount_member_pages(app, node)


class TokenGuard:
    def __init__(self, token: str) -> None:
        self._token = token.encode()

    async def __call__(
        self, given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
    ) -> None:
        if given is None or not secrets.compare_digest(given.credentials.encode(), self._token):
            raise HTTPException(401, "send the node's token as Authorization: Bearer", {"WWW-Authenticate": "Bearer"})


def _open_routes(node: Node) -> APIRouter:
    routes, registry = APIRouter(tags=["open"]), create_registry(node)

    @routes.get("/healthz", responses={503: {"model": replies.Health}})
    async def health(response: Response) -> replies.Health:
        alerts, ok = node.alerts.active, node.is_healthy
        response.status_code = 200 if ok else 503
        return replies.Health(ok=ok, alerts=sorted(alerts))

    @routes.get("/metrics", response_class=Response)
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @routes.get("/status")
    def status() -> replies.Status:
        agent = node.agent
        return replies.Status(
            time=_time(node.clock.now()),
            meter=replies.MeterStatus(
                protocol=node.config.meter.protocol,
                telegrams=node.reader.telegrams,
                counted_until=_time(node.recorder.counted_until),
                problem=node.reader.problem or node.reader.silence() or node.recorder.problem,
                check=node.recorder.hold.check.verdict,
                unit_unconfirmed=node.recorder.hold.is_unconfirmed,
                waiting=node.recorder.hold.reason,
            ),
            chain=None
            if agent is None
            else replies.ChainStatus(
                enrolled=agent.status.meter is not None,
                backlog=agent.backlog,
                last_contact=_time(agent.status.last_contact),
                problem=None if node.awaits_enrolment else agent.status.problem,
                waiting="the admin has not enrolled this meter yet" if node.awaits_enrolment else agent.waiting,
            ),
            influx=[
                replies.InfluxStatus(waiting=it.waiting, dropped=it.dropped, problem=it.problem) for it in node.influx
            ],
            alerts={str(alert): text for alert, text in node.alerts.active.items()},
        )

    @routes.get("/prices", responses={404: {"description": "No tally is known"}})
    async def prices() -> replies.SlotPrices:
        if node.agent is None or (tally := node.agent.status.tally) is None:
            raise HTTPException(404, "no slot has a tally yet, or no gateway has answered")
        per_kwh = {name: getattr(tally.prices, name) / MILLION for name in ("buy", "sell", "grid_buy", "grid_sell")}
        return replies.SlotPrices(
            slot=_utc(tally.slot),
            currency=node.agent.charter.currency,
            provisional=tally.provisional,
            meters=tally.meters,
            active=tally.active,
            **per_kwh,
        )

    return routes


def _household_routes(node: Node) -> APIRouter:
    routes = APIRouter(tags=["household"])

    async def span(
        since: Annotated[AwareDatetime | None, Query(description="By default a day before `until`")] = None,
        until: Annotated[AwareDatetime | None, Query(description="Left out. By default the newest sample")] = None,
    ) -> range:
        end = int(until.timestamp()) if until else node.recorder.counted_until or 0
        start = int(since.timestamp()) if since else end - DAY_SECONDS
        if end - start > LONGEST_SPAN_DAYS * DAY_SECONDS:
            raise HTTPException(422, f"ask for at most {LONGEST_SPAN_DAYS} days at once")
        return range(start, end)

    @routes.get("/live")
    async def live() -> replies.LiveValues:
        now = node.live
        values = {name: replies.Signal(value=value, unit=unit) for name, (value, unit) in now.values.items()}
        return replies.LiveValues(time=_time(now.time), values=values)

    @routes.get("/readings")
    def readings(within: Annotated[range, Depends(span)]) -> list[replies.SlotReading]:
        return [
            replies.SlotReading(
                slot=_utc(it.slot), import_wh=it.import_wh, export_wh=it.export_wh, estimated=it.estimated
            )
            for it in node.store.readings(within.start, within.stop)
        ]

    @routes.get("/events.csv", response_class=Response, responses={404: {"description": "Events are not recorded"}})
    def events(
        within: Annotated[range, Depends(span)],
        meter: Annotated[str, Query(max_length=100, description="The admin's name for this meter")],
    ) -> Response:
        if node.events is None:
            raise HTTPException(404, "meter.record_events is off")
        from allmend_node.billing.events_file import events_csv  # brings the readers of files, 1 MB

        return Response(events_csv(meter, node.events.between(within.start, within.stop)), media_type="text/csv")

    @routes.get("/balance", responses={404: {"description": "No balance is known"}})
    async def balance() -> replies.Balance:
        if node.agent is None or (standing := node.agent.status.standing) is None:
            raise HTTPException(404, "the community has no Pre-paid, or no gateway has answered")
        return replies.Balance(
            balance=standing.balance, debt=standing.debt, low=Alert.LOW_BALANCE in node.alerts.active
        )

    return routes


def _relay_routes(node: Node) -> APIRouter:
    routes = APIRouter(tags=["relays"])

    def relay(number: int, connected: bool) -> replies.Relay:
        return replies.Relay(number=number, connected=connected, cut_for_debt=number == node.relays.cut)

    @routes.get("/relays")
    async def relays() -> list[replies.Relay]:
        return [relay(*state) for state in sorted(node.relay_states.items())]

    @routes.get("/control")
    async def control() -> replies.Control:
        status = node.control.status
        return replies.Control(
            mode=status.mode,
            slot=_time(status.slot),
            schedules={number: list(schedule) for number, schedule in status.schedules.items()},
            problem=status.problem,
            planned_for=_time(status.planned_for),
            battery_kw=[kw if math.isfinite(kw) else None for kw in status.battery] if status.battery else None,
        )

    @routes.put(
        "/relays/{number}",
        responses={409: {"description": "The meter or the debt rule refuses"}, 503: {"description": "No answer"}},
    )
    def switch(
        number: Annotated[int, InPath(ge=min(RELAYS), le=max(RELAYS))], request: replies.RelayRequest
    ) -> replies.Relay:
        try:
            node.relays.switch(number, request.connected)
        except AllmendError as error:
            raise HTTPException(409 if isinstance(error, MeterRefuses) else 503, str(error)) from None
        return relay(number, request.connected)

    return routes


def _utc(instant: float) -> datetime:
    return datetime.fromtimestamp(int(instant), UTC)


def _time(instant: float | None) -> datetime | None:
    return None if instant is None else _utc(instant)
