"""Runs a node until it is told to stop. The meter, the chain, the API and each InfluxDB get a thread each."""

import logging
import math
import sqlite3
import threading
import time
from contextlib import ExitStack

from allmend_chain.errors import AllmendError
from allmend_chain.versions import UnknownVersion
from allmend_node.common.systemd import notify
from allmend_node.meter_node.agent.agent import Agent
from allmend_node.meter_node.config import Config
from allmend_node.meter_node.memory import hidden, return_free_pages, share_one_heap
from allmend_node.meter_node.node import Node
from allmend_node.meter_node.process import locked, stop_on_signals
from allmend_node.services.node_api import create_app
from allmend_node.services.web_server import WebServer, listen

log = logging.getLogger(__name__)

_STEP_SECONDS = 0.5
_HOUSEKEEPING_SECONDS = 5
# A request that hangs is left behind. The store is as safe then as after a power cut.
_JOIN_SECONDS = 3


def run_node(config: Config) -> None:
    share_one_heap()
    stop = stop_on_signals()
    try:
        # FastAPI only looks for models of the first, and PyCryptodome takes ctypes without the second: 3 MB together.
        with hidden("pydantic.v1", "cffi"), locked(config.data), ExitStack() as resources:
            _serve(Node(config, resources), resources, stop)
    except sqlite3.Error as error:
        raise AllmendError(f"{config.data}: {error}") from None
    log.info("stopped")


def _serve(node: Node, resources: ExitStack, stop: threading.Event) -> None:
    """`resources` unwinds in reverse: control, home, API, chain, meter, the last samples, InfluxDB, the store."""
    server = WebServer(create_app(node), connections=64, per_client=32)
    listener = resources.enter_context(listen(*node.config.listen, "api.listen"))
    threads = []
    faults: list[Exception] = []

    def start(thread: threading.Thread) -> threading.Thread:
        threads.append(thread)
        thread.start()
        return thread

    resources.callback(node.alerts.stop)
    for writer in node.influx:
        start(writer.thread)
        resources.callback(writer.stop)
    resources.callback(node.recorder.save, [])
    resources.callback(node.record)
    start(node.reader.thread)
    resources.callback(node.reader.stop)
    if node.agent:
        chain = start(threading.Thread(target=_run_agent, args=(node.agent, stop, faults), name="chain", daemon=True))
        resources.callback(chain.join, _JOIN_SECONDS)
    api = start(threading.Thread(target=server.run, args=([listener],), name="api", daemon=True))
    resources.callback(api.join, _JOIN_SECONDS)
    resources.callback(setattr, server, "should_exit", True)
    resources.callback(stop.set)
    if node.invoices:
        start(threading.Thread(target=node.invoices.run, args=(stop,), name="invoices", daemon=True))
    if node.config.home.mqtt:
        from allmend_node.services.node_mqtt import Publisher

        publisher = Publisher(node, node.config.home.mqtt)
        start(publisher.thread)
        resources.callback(publisher.stop)
    resources.callback(node.switchboard.close)
    resources.callback(node.control.close)

    log.info("API at port %d; %s", listener.getsockname()[1], "on a chain" if node.agent else "no gateway is set")
    notify("READY=1")
    reported = -math.inf
    while not stop.is_set():
        if (ended := next((thread for thread in threads if not thread.is_alive()), None)) and not stop.is_set():
            raise faults[0] if faults else AllmendError(f"the node's {ended.name} thread has failed")
        node.news.clear()
        node.step()
        if time.monotonic() - reported > _HOUSEKEEPING_SECONDS:
            notify("WATCHDOG=1")
            return_free_pages()
            reported = time.monotonic()
        node.news.wait(_STEP_SECONDS)
    notify("STOPPING=1")


def _run_agent(agent: Agent, stop: threading.Event, faults: list[Exception]) -> None:
    try:
        while not stop.is_set():
            if not agent.step():
                stop.wait(_STEP_SECONDS / 2)
    except UnknownVersion as error:
        faults.append(error)
    except (sqlite3.Error, AllmendError) as error:
        if not stop.is_set():
            log.error("%s", error)
