"""Puts the gateway together: its routes, its errors, its metrics and its limit on request bodies."""

from collections.abc import Iterable, Iterator

from fastapi import APIRouter, FastAPI, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from allmend_chain import codes
from allmend_chain.abci.application import Application
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.errors import Refused
from allmend_chain.gateway.chain_routes import chain_routes
from allmend_chain.gateway.cosmos_routes import cosmos_routes
from allmend_chain.gateway.downloads import DownloadLimit
from allmend_chain.gateway.errors import add_error_handlers, error_reply
from allmend_chain.limits import MAX_REQUEST_BYTES
from allmend_chain.modules.clock import CLOCK
from allmend_chain.transport import API


def create_gateway(
    application: Application, engine: EngineRpc, collectors: Iterable[Collector] = (), first: Iterable[APIRouter] = ()
) -> FastAPI:
    """The routes of `first` are tried before all others."""
    # The interactive docs pages would load scripts from a CDN.
    app = FastAPI(title="Allmend gateway", version="1", docs_url=None, redoc_url=None)
    app.add_middleware(GZipMiddleware, minimum_size=1400, compresslevel=3)
    app.add_middleware(BodyLimit, limit=MAX_REQUEST_BYTES)
    app.add_middleware(DownloadLimit, path=f"{API}/record")
    add_error_handlers(app)
    for router in (*first, chain_routes(application, engine)):
        # Finding a route in an included router takes longer than most answers do.
        app.router.routes += router.routes
    app.include_router(cosmos_routes(application, engine))
    registry = CollectorRegistry()
    for collector in (ChainMetrics(application), *collectors):
        registry.register(collector)
    ProcessCollector(registry=registry)

    @app.get("/metrics", tags=["Allmend"])
    async def metrics() -> Response:
        """Prometheus metrics. None names an account."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return app


class BodyLimit:
    """Refuses a large body before reading it. A body must state its length, which the server then enforces."""

    def __init__(self, app: ASGIApp, limit: int) -> None:
        self._app = app
        self._limit = limit

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = dict(scope.get("headers", ()))
        if b"transfer-encoding" in headers or int(headers.get(b"content-length", 0)) > self._limit:
            refusal = Refused(codes.TOO_LARGE, f"a request body needs a Content-Length of at most {self._limit} bytes")
            await error_reply(413, refusal)(scope, receive, send)
        else:
            await self._app(scope, receive, send)


class ChainMetrics(Collector):
    def __init__(self, application: Application) -> None:
        self._application = application

    def collect(self) -> Iterator[Metric]:
        store, machine = self._application.ledger.store, self._application.ledger.machine
        yield GaugeMetricFamily("allmend_height", "The last block in the store", store.height)
        last_change = CLOCK.require(store).time_ms / 1000
        yield GaugeMetricFamily("allmend_last_change_seconds", "Unix time of the last change of state", last_change)
        yield GaugeMetricFamily("allmend_store_bytes", "Size of the store", store.path.stat().st_size)
        yield GaugeMetricFamily("allmend_open_deadlines", "Rounds in progress", len(list(machine.deadlines(store))))
        yield CounterMetricFamily("allmend_proofs_checked", "Proofs verified", machine.verdicts.computed)
        transactions = CounterMetricFamily("allmend_transactions", "By stage and result code", labels=["stage", "code"])
        for stage, counts in (("mempool", self._application.checked), ("block", self._application.executed)):
            for code, count in sorted(counts.items()):
                transactions.add_metric([stage, str(code)], count)
        yield transactions
