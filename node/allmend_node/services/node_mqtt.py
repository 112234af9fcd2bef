"""Publishes the household's values over MQTT, and announces them to Home Assistant."""

import json
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import NamedTuple

from allmend_apps.calendar import SLOT_SECONDS
from allmend_chain.errors import Unreachable
from allmend_node.common.mqtt import Session
from allmend_node.meter_node.forecast import SlotPrice
from allmend_node.meter_node.node import Node
from allmend_node.meter_node.smart_home import Publishing

log = logging.getLogger(__name__)

_RETRY_SECONDS = (0.5, 30)
_TURN_SECONDS = 0.25


class Entity(NamedTuple):
    """A value's name in its topic, and what Home Assistant is told of it."""

    key: str
    title: str
    unit: str | None = None
    device_class: str | None = None
    state_class: str | None = None


class Publisher:
    """A value that is not known is not published: a total that fell to 0 would count as a new meter."""

    def __init__(self, node: Node, settings: Publishing) -> None:
        self._node, self._settings = node, settings
        self._root = f"allmend/{settings.name}"
        self._stop = threading.Event()
        self._bill = _running_bill(node)
        self.thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def stop(self) -> None:
        self._stop.set()
        self.thread.join(3)

    def values(self) -> Iterator[tuple[Entity, str]]:
        node = self._node
        if (watts := node.net_watts) is not None:
            yield Entity("power", "Power", "W", "power", "measurement"), f"{watts:.0f}"
        # The registers that were believed, and not the newest: a meter that starts up may send zeros.
        if (totals := node.recorder.totals) and any(totals):
            for side, wh in zip(("import", "export")[: 1 + node.config.connection.exports], totals, strict=False):
                entity = Entity(f"energy_{side}", f"Energy {side}", "kWh", "energy", "total_increasing")
                yield entity, f"{wh / 1000:.3f}"
        if node.agent:
            currency = node.agent.charter.currency
            if tally := node.agent.status.tally:
                price = SlotPrice.of(tally.slot, tally.prices)
                for side, value in (("buy", price.buy), ("sell", price.sell)):
                    yield (
                        Entity(f"price_{side}", f"Price to {side}", f"{currency}/kWh", None, "measurement"),
                        f"{value:.6f}",
                    )
            if (cents := self._bill()) is not None:
                yield Entity("bill", "Running bill", currency, "monetary"), f"{cents / 100:.2f}"
        for number, connected in sorted(node.relay_states.items()):
            yield Entity(f"relay_{number}", f"Relay {number}"), "ON" if connected else "OFF"
        if (is_boosting := node.switchboard.is_boosting) is not None:
            yield Entity("boost", "SG-Ready boost"), "ON" if is_boosting else "OFF"
        yield Entity("problem", "Problem", None, "problem"), "OFF" if node.is_healthy else "ON"

    def _run(self) -> None:
        pause, status = _RETRY_SECONDS[0], f"{self._root}/status"
        births = [f"{self._settings.discovery}/status"] if self._settings.discovery else []
        while not self._stop.is_set():
            try:
                with closing(Session(self._settings.broker, births, will=(status, "offline"))) as session:
                    session.publish(status, "online", retain=True)
                    pause, self._node.mqtt_problem = _RETRY_SECONDS[0], None
                    self._publish(session)
                    with suppress(Unreachable):
                        session.publish(status, "offline", retain=True)
            except Unreachable as error:
                if not self._node.mqtt_problem:
                    log.warning("%s", error)
                self._node.mqtt_problem = str(error)
                self._stop.wait(pause)
                pause = min(2 * pause, _RETRY_SECONDS[1])

    def _publish(self, session: Session) -> None:
        announced: set[Entity] = set()
        due = -math.inf
        while not self._stop.is_set():
            # Home Assistant has restarted, and a broker need not have kept what we announced.
            if any(message.payload == b"online" for message in session.receive(_TURN_SECONDS)):
                announced.clear()
            if time.monotonic() < due:
                continue
            due = time.monotonic() + self._settings.every_seconds
            for entity, value in self.values():
                if self._settings.discovery and entity not in announced:
                    session.publish(*self._announcement(entity), retain=True)
                    announced.add(entity)
                session.publish(f"{self._root}/{entity.key}", value)

    def _announcement(self, entity: Entity) -> tuple[str, str]:
        settings, device = self._settings, f"allmend_{self._settings.name}"
        config = {
            "name": entity.title,
            "unique_id": f"{device}_{entity.key}",
            "state_topic": f"{self._root}/{entity.key}",
            "availability_topic": f"{self._root}/status",
            "expire_after": 3 * settings.every_seconds + 60,
            "unit_of_measurement": entity.unit,
            "device_class": entity.device_class,
            "state_class": entity.state_class,
            "device": {"identifiers": [device], "name": f"Allmend {settings.name}", "manufacturer": "Allmend"},
            "origin": {"name": "Allmend"},
        }
        component = "sensor" if entity.unit else "binary_sensor"
        payload = json.dumps({key: value for key, value in config.items() if value is not None})
        return f"{settings.discovery}/{component}/{device}/{entity.key}/config", payload


def _running_bill(node: Node) -> Callable[[], int | None]:
    """The cents that the member's overview shows, fetched once a slot to spare the link."""
    if not node.agent or "tariffs" not in node.agent.charter.apps:
        return lambda: None
    from allmend_chain.client import Gateway
    from allmend_chain.genesis import Genesis
    from allmend_node.portal.member.account import Account

    config, agent = node.config, node.agent
    gateways = [Gateway(url, config.timeout_seconds) for url in config.gateways]
    account = Account(agent.address, Genesis.load(config.genesis_file), node.store, gateways)

    def cents() -> int | None:
        standings = account.standings(SLOT_SECONDS).value
        return standings.running.charges.amount if standings and standings.running else None

    return cents
