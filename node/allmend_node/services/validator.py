"""Runs a validator until it is told to stop, or one of its parts fails.

The application and the gateway share this process and one event loop. The engine is a child.
"""

import asyncio
import contextlib
import logging
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import uvicorn

from allmend_apps.community import community_machine
from allmend_chain.abci.application import Application
from allmend_chain.abci.server import AbciConnection
from allmend_chain.abci.snapshots import Snapshots
from allmend_chain.engine.build import find_engine
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.errors import AllmendError, InputError, Unreachable
from allmend_chain.gateway.app import create_gateway
from allmend_chain.ledger import Ledger
from allmend_chain.store import Store
from allmend_node.common.processes import end_with_parent, stop_all
from allmend_node.services.mount import mount_public_pages
from allmend_node.validator.home import Settings, ValidatorHome, local_url, split_address

# Relative to the validator's folder, because a socket's path may have only about 100 bytes.
ABCI_SOCKET = "abci.sock"
_TICK_CHECK_SECONDS = 0.25
_LOG_TRIM_SECONDS = 3600
# An engine that ends sooner than this after its start has a fault that a restart will not mend.
_HEALTHY_SECONDS = 30
log = logging.getLogger(__name__)


def run_validator(folder: Path) -> None:
    """Changes the process's working directory to `folder`."""
    home = ValidatorHome(folder.resolve())
    settings, genesis, engine = home.settings(), home.genesis(), find_engine()
    # An engine whose application was killed holds the lock until it has ended too.
    with home.locked(patience=10) as lock, contextlib.closing(Store(home.store_file)) as store:
        snapshots = Snapshots(home.snapshot_folder, store, settings.snapshot_interval)
        application = Application(Ledger(community_machine(genesis), store), snapshots, settings.retain_blocks)
        os.chdir(home.path)
        asyncio.run(Service(home, settings, application, engine, lock).run())


class _GatewayServer(uvicorn.Server):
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
        self._stopping = asyncio.Event()
        self._fault: BaseException | None = None

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            loop.add_signal_handler(number, self._stopping.set)
        listener = _listen(self._settings.gateway_listen)
        api = create_gateway(self._application, self._rpc)
        config = uvicorn.Config(
            mount_public_pages(api, self._application.ledger, self._home, self._settings),
            log_config=None,
            # An access log would tie pseudonyms to network addresses.
            access_log=False,
            lifespan="off",
            ws="none",
            server_header=False,
            date_header=False,
            timeout_keep_alive=60,
            timeout_graceful_shutdown=2,
            limit_concurrency=4096,
        )
        gateway = _GatewayServer(config)
        abci = await loop.create_unix_server(lambda: AbciConnection(self._application, self._fail), ABCI_SOCKET)
        Path(ABCI_SOCKET).chmod(0o600)
        parts = [asyncio.create_task(part) for part in (self._supervise(), self._tick(), gateway.serve([listener]))]
        for part in parts:
            part.add_done_callback(lambda done: self._fail(done.exception()))
        log.info(
            "gateway at %s, from block %d",
            local_url(self._settings.gateway_listen),
            self._application.ledger.store.height,
        )
        await self._stopping.wait()
        gateway.should_exit = True
        await asyncio.wait(parts)
        abci.close()
        if self._fault:
            raise self._fault

    def _fail(self, fault: BaseException | None) -> None:
        self._fault = self._fault or fault
        self._stopping.set()

    async def _supervise(self) -> None:
        home = self._home.engine
        home.configure(self._settings.engine, f"unix://{ABCI_SOCKET}")
        while not self._stopping.is_set():
            started = trimmed = time.monotonic()
            home.trim_log()
            engine = subprocess.Popen(
                [self._engine, "start", "--home", home.path],
                stdin=subprocess.DEVNULL,
                # Without its application it can hang in its shutdown, and would keep the folder locked.
                preexec_fn=lambda: end_with_parent(signal.SIGKILL),
                pass_fds=[self._lock],
                # A Ctrl-C then reaches it only through us.
                start_new_session=True,
            )
            try:
                while engine.poll() is None and not await self._stops_within(0.25):
                    if time.monotonic() > trimmed + _LOG_TRIM_SECONDS:
                        home.trim_log()
                        trimmed = time.monotonic()
            finally:
                await asyncio.to_thread(stop_all, [engine], 10)
            if self._stopping.is_set():
                return
            # Its exit code says little: it ends with 0 when it loses the application.
            if engine.returncode >= 0 and time.monotonic() < started + _HEALTHY_SECONDS:
                raise AllmendError(f"the engine ended at once, with code {engine.returncode}; its log above says why")
            log.warning("the engine ended with code %d, and starts again", engine.returncode)
            await self._stops_within(1)

    async def _tick(self) -> None:
        """A deadline needs a block to pass in, and the engine makes none without a transaction."""
        while not await self._stops_within(_TICK_CHECK_SECONDS):
            if tick := self._application.mempool.due_tick():
                with contextlib.suppress(Unreachable):
                    await asyncio.to_thread(self._rpc.broadcast, tick)

    async def _stops_within(self, seconds: float) -> bool:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._stopping.wait(), seconds)
        return self._stopping.is_set()


def _listen(address: str) -> socket.socket:
    host, port = split_address(address, "gateway_listen")
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(f"gateway_listen: cannot listen on {address}: {os.strerror(error.errno or 0)}") from None
    # Connections inherit it. Without it, each reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
