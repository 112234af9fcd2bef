"""Runs a validator until it is told to stop, or one of its parts fails.

The application and the gateway share this process and one event loop. The engine is a child.
"""

import asyncio
import contextlib
import gc
import logging
import os
import shutil
import signal
import sqlite3
import subprocess
import time
from pathlib import Path

from allmend_apps.community import community_machine
from allmend_chain.abci.application import Application
from allmend_chain.abci.server import AbciConnection
from allmend_chain.abci.snapshots import Snapshots
from allmend_chain.engine.build import find_engine
from allmend_chain.engine.log import EngineLog
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.errors import AllmendError, InputError, Unreachable
from allmend_chain.gateway.app import create_gateway, with_shortcut
from allmend_chain.gateway.waits import Waits
from allmend_chain.ledger import Ledger
from allmend_chain.limits import MAX_CLIENT_CONNECTIONS, MAX_CONNECTIONS, MAX_WAITS
from allmend_chain.store import Store
from allmend_chain.transport import API
from allmend_node.common.processes import end_with_parent, stop_all
from allmend_node.services.mount import mount_public_pages
from allmend_node.services.web_server import WebServer, listen, within_file_limit
from allmend_node.validator.attesting import peak_routes
from allmend_node.validator.health import FULL_DISK_BYTES, Monitor, free_bytes
from allmend_node.validator.home import Settings, ValidatorHome, local_url, split_address
from allmend_node.validator.news import news_routes
from allmend_node.validator.peers import redialling
from allmend_node.validator.pruning import drop_billed_seals

# Relative to the validator's folder, because a socket's path may have only about 100 bytes.
ABCI_SOCKET = "abci.sock"
_ASKED_IN_EVERY_ROUND = (f"{API}/txs", f"{API}/meters/{{address}}/news", f"{API}/proof")
_TICK_CHECK_SECONDS = 0.25
_LOOK_SECONDS = 2
_LOG_TRIM_SECONDS = 3600
_DROP_SECONDS = 3600
_LONGEST_PAUSE_SECONDS = 30
# An engine that ends sooner than this after its start has a fault that a restart will not mend.
_HEALTHY_SECONDS = 30
log = logging.getLogger(__name__)


def run_validator(folder: Path) -> None:
    """Changes the process's working directory to `folder`."""
    home = ValidatorHome(folder.resolve())
    settings, genesis, engine = home.settings(), home.genesis(), find_engine()
    # An engine whose application was killed holds the lock until it has ended too.
    with home.locked(patience=10) as lock, contextlib.closing(Store(home.store_file)) as store:
        if store.has_dropped and settings.snapshot_interval:
            raise InputError(f"{home.path} has dropped billed seals, so it needs snapshot_interval = 0")
        if settings.drop_billed_seals:
            # No block since the oldest snapshot would ever be pruned.
            shutil.rmtree(home.snapshot_folder, ignore_errors=True)
        snapshots = Snapshots(home.snapshot_folder, store, settings.snapshot_interval)
        application = Application(Ledger(community_machine(genesis), store), snapshots, settings.retain_blocks)
        os.chdir(home.path)
        asyncio.run(Service(home, settings, application, engine, lock).run())


class _GatewayServer(WebServer):
    def capture_signals(self) -> contextlib.nullcontext[None]:  # type: ignore[override]
        """The service handles them, so that the engine stops first."""
        return contextlib.nullcontext()


class Service:
    def __init__(
        self, home: ValidatorHome, settings: Settings, application: Application, engine: Path, lock: int
    ) -> None:
        self._home = home
        self._settings = settings
        self._application = application
        self._engine = engine
        self._lock = lock
        self._rpc = EngineRpc(local_url(settings.rpc_listen))
        self._monitor = Monitor(home, settings)
        self._looking = asyncio.Lock()
        self._looked_at = 0.0
        self._ran_out_of_space = False
        self._stopping = asyncio.Event()
        self._fault: BaseException | None = None

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            loop.add_signal_handler(number, self._stopping.set)
        listener = listen(*split_address(self._settings.gateway_listen, "gateway_listen"), "gateway_listen")
        waits = Waits(min(MAX_WAITS, within_file_limit(MAX_CONNECTIONS) // 2))
        self._application.after_commit = waits.after_commit
        api = create_gateway(self._application, self._rpc, [self._monitor], [news_routes(self._application, waits)])
        api.get(f"{API}/health", tags=["Allmend"], name="health")(self._health)
        api.include_router(peak_routes(self._application.ledger.store, self._home))
        pages = mount_public_pages(api, self._application.ledger, self._home, self._settings)
        gateway = _GatewayServer(
            with_shortcut(pages, _ASKED_IN_EVERY_ROUND),
            MAX_CONNECTIONS,
            MAX_CLIENT_CONNECTIONS,
            idle_seconds=60,
            date_header=False,
        )
        abci = await loop.create_unix_server(
            lambda: AbciConnection(self._application, self._application_failed), ABCI_SOCKET
        )
        Path(ABCI_SOCKET).chmod(0o600)
        jobs = (self._supervise(), self._tick(), self._watch(), self._prune(), waits.run(), gateway.serve([listener]))
        parts = [asyncio.create_task(job) for job in jobs]
        for part in parts:
            part.add_done_callback(lambda done: self._fail(done.exception()))
        log.info(
            "gateway at %s, from block %d",
            local_url(self._settings.gateway_listen),
            self._application.ledger.store.height,
        )
        # What exists by now stays, so the collector need not walk it again.
        gc.freeze()
        await self._stopping.wait()
        waits.close()
        gateway.should_exit = True
        await asyncio.wait(parts)
        abci.close()
        self._rpc.close()
        if self._fault:
            raise self._fault

    def _fail(self, fault: BaseException | None) -> None:
        self._fault = self._fault or fault
        self._stopping.set()

    def _application_failed(self, fault: Exception) -> None:
        """After a write that found no room, the store is as it was, and the engine's next start replays the block."""
        if isinstance(fault, sqlite3.OperationalError | OSError) and self._disk_is_full():
            self._ran_out_of_space = True
        else:
            self._fail(fault)

    def _disk_is_full(self) -> bool:
        return free_bytes(self._home.path) < FULL_DISK_BYTES

    async def _supervise(self) -> None:
        pause = 0
        while await self._wait_for_space():
            started, self._ran_out_of_space = time.monotonic(), False
            code, failed = await self._run_engine()
            if self._stopping.is_set():
                return
            at_once = time.monotonic() < started + _HEALTHY_SECONDS
            # Its exit code says little: it ends with 0 when it loses the application.
            if at_once and code >= 0 and not (failed or self._ran_out_of_space or self._disk_is_full()):
                raise AllmendError(f"the engine ended at once, with code {code}; its log above says why")
            log.warning("the engine %s, and starts again", "failed" if failed else f"ended with code {code}")
            self._monitor.restarts += 1
            pause = min(2 * pause + 1, _LONGEST_PAUSE_SECONDS) if at_once and failed else 0
            await self._stops_within(max(pause, 1))

    async def _wait_for_space(self) -> bool:
        """False once the service stops. Meanwhile the gateway stays up, and says what is wrong."""
        self._home.engine.trim_log()
        if self._disk_is_full():
            log.error("the disk is full: the engine starts once %d MB are free", FULL_DISK_BYTES // 10**6)
        while self._disk_is_full() and not await self._stops_within(1):
            pass
        return not self._stopping.is_set()

    async def _run_engine(self) -> tuple[int, bool]:
        """Returns its exit code, and whether its consensus had failed."""
        home, trimmed = self._home.engine, time.monotonic()
        home.configure(self._settings.engine, f"unix://{ABCI_SOCKET}")
        # The waiting transactions ended with the last engine, and must not block their senders' next ones.
        self._application.mempool.reset()
        engine = subprocess.Popen(
            [self._engine, "start", "--home", home.path],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            # Without its application it can hang in its shutdown, and would keep the folder locked.
            preexec_fn=lambda: end_with_parent(signal.SIGKILL),
            pass_fds=[self._lock],
            # A Ctrl-C then reaches it only through us.
            start_new_session=True,
        )
        assert engine.stdout
        output = EngineLog(engine.stdout)
        try:
            while engine.poll() is None and not await self._stops_within(0.25):
                if output.has_failure or self._ran_out_of_space:
                    break
                if time.monotonic() > trimmed + _LOG_TRIM_SECONDS:
                    home.trim_log()
                    trimmed = time.monotonic()
        finally:
            await asyncio.to_thread(stop_all, [engine], 10)
            await asyncio.to_thread(output.finish)
        return engine.returncode, output.has_failure

    async def _watch(self) -> None:
        with redialling(self._settings, lambda: self._monitor.health.missing_peers):
            while not await self._stops_within(_LOOK_SECONDS):
                await self._look()
        async with self._looking:
            self._monitor.signatures.save()

    async def _prune(self) -> None:
        while not self._stopping.is_set():
            # On a full disk it tries again later.
            with contextlib.suppress(sqlite3.OperationalError):
                for _ in drop_billed_seals(self._application.ledger.store) if self._settings.drop_billed_seals else ():
                    await asyncio.sleep(0)
                    if self._stopping.is_set():
                        return
            await self._stops_within(_DROP_SECONDS)

    async def _look(self) -> None:
        """Those who ask at the same time share one look, and looks keep a distance, however many ask."""
        asked_at = time.monotonic()
        async with self._looking:
            if self._looked_at < asked_at:
                await asyncio.sleep(self._looked_at + _TICK_CHECK_SECONDS - time.monotonic())
                self._looked_at = time.monotonic()
                await asyncio.to_thread(self._monitor.look)

    async def _health(self) -> dict[str, object]:
        """A halt, missing peers, free disk space, each validator's last signature, and evidence of double signing."""
        await self._look()
        return self._monitor.health.as_json()

    async def _tick(self) -> None:
        """A deadline needs a block to pass in, and the engine makes none without a transaction."""
        while not await self._stops_within(_TICK_CHECK_SECONDS):
            if tick := self._application.mempool.due_tick():
                with contextlib.suppress(Unreachable):
                    await self._rpc.broadcast_soon(tick)

    async def _stops_within(self, seconds: float) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._stopping.wait()
        return self._stopping.is_set()
