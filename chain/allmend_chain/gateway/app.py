"""Puts the gateway together: its routes, its errors, its metrics and its limit on request bodies."""

from collections.abc import Collection, Iterable, Iterator

from fastapi import APIRouter, FastAPI, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp

from allmend_chain.abci.application import Application
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.gateway.body_limit import BodyLimit as BodyLimit
from allmend_chain.gateway.chain_routes import chain_routes
from allmend_chain.gateway.cosmos_routes import cosmos_routes
from allmend_chain.gateway.downloads import DownloadLimit
from allmend_chain.gateway.errors import add_error_handlers
from allmend_chain.gateway.replies import compressing
from allmend_chain.gateway.shortcut import Shortcut
from allmend_chain.limits import MAX_REQUEST_BYTES
from allmend_chain.modules.clock import CLOCK
from allmend_chain.transport import API


def create_gateway(
    application: Application, engine: EngineRpc, collectors: Iterable[Collector] = (), first: Iterable[APIRouter] = ()
) -> FastAPI:
    """The routes of `first` are tried before all others."""
    # The interactive docs pages would load scripts from a CDN.
    app = FastAPI(title="Allmend gateway", version="1", docs_url=None, redoc_url=None)
    app.add_middleware(compressing)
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


def with_shortcut(gateway: FastAPI, paths: Collection[str]) -> ASGIApp:
    """The same answers, for less CPU time at those paths."""
    return BodyLimit(Shortcut(gateway, paths), MAX_REQUEST_BYTES)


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
