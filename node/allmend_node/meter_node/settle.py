"""Lets a retired meter's folder send what it still has and prove its last bill, with no meter attached."""

import logging
import threading
import time
from contextlib import closing, suppress
from dataclasses import replace

from allmend_apps.calendar import SLOT_SECONDS, Calendar
from allmend_apps.reading import Reading
from allmend_apps.tariffs.state_pb2 import BillList
from allmend_chain.client import Gateway
from allmend_chain.errors import CheckFailed, InputError, Refused, Unreachable
from allmend_node.meter_node.agent.agent import IDLE_POLL_SECONDS, Agent
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.config import Config
from allmend_node.meter_node.node import STORE_FILE, create_agent
from allmend_node.meter_node.process import locked, stop_on_signals
from allmend_node.meter_node.recorder import not_yet_stored, saved_open_slot

log = logging.getLogger(__name__)


def settle(config: Config) -> None:
    stop = stop_on_signals()
    with locked(config.data), closing(NodeStore(config.data / STORE_FILE)) as store:
        agent = create_agent(config, store)
        if agent is None:
            raise InputError("chain.gateways: a gateway is needed to settle")
        _run(agent, store, stop)


def _run(agent: Agent, store: NodeStore, stop: threading.Event) -> None:
    began = due = time.monotonic()
    while not stop.is_set():
        if not agent.step():
            stop.wait(0.25)
        if (meter := agent.status.meter) is None or time.monotonic() < due:
            continue
        if not meter.retired:
            raise CheckFailed(f"{agent.address} is not retired, so its node should run: `allmend node run`")
        end_slot = meter.spans[-1].end_slot if meter.spans else 0
        _finish_readings(store, end_slot)
        if not agent.backlog and _is_billed(agent, end_slot):
            log.info("nothing is left to send or to prove")
            return
        agent.wake()
        due = time.monotonic() + min((time.monotonic() - began) / 4 + 1, IDLE_POLL_SECONDS)
    raise CheckFailed("stopped before the last bill was proved: run this again later")


def _finish_readings(store: NodeStore, end_slot: int) -> None:
    """The last slot keeps what was seen of it. A gap at the end tells the agent that no more will come."""
    if last := saved_open_slot(store):
        slot, unstored = not_yet_stored(store, last)
        if slot < end_slot:
            seen = replace(last.cut_short(), wh=tuple(max(wh, 0) for wh in unstored))
            store.add_reading(replace(seen.reading(), slot=slot))
    if end_slot:
        store.add_reading(Reading(end_slot - SLOT_SECONDS, None, None))


def _is_billed(agent: Agent, end_slot: int) -> bool:
    if "tariffs" not in agent.charter.apps or not end_slot:
        return True
    last_day = Calendar(agent.charter.zone).day_of(end_slot - SLOT_SECONDS)
    with suppress(Unreachable, Refused), closing(Gateway(agent.status.gateway)) as gateway:
        return any(bill.end_day > last_day for bill in gateway.query(f"/meters/{agent.address}/bills", BillList).bills)
    return False
