"""The parts of a meter node, and the step that joins them."""

import hashlib
import math
import threading
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_chain.client import Gateway
from allmend_chain.errors import InputError
from allmend_chain.genesis import Genesis
from allmend_node.meter_node.agent.agent import Agent
from allmend_node.meter_node.agent.key_file import load_key
from allmend_node.meter_node.agent.refill import Count
from allmend_node.meter_node.agent.seed import METER_BYTES, Registers
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.alerts import Alert, Alerts
from allmend_node.meter_node.clock import Clock, present
from allmend_node.meter_node.config import Config
from allmend_node.meter_node.events import EventLog
from allmend_node.meter_node.influx import InfluxWriter
from allmend_node.meter_node.invoice_copies import InvoiceCopies
from allmend_node.meter_node.reader import Heard, MeterReader
from allmend_node.meter_node.recorder import Recorder, not_yet_stored, saved_open_slot
from allmend_node.meter_node.relays import Relays
from allmend_node.meter_node.slots import LONGEST_GAP_SECONDS
from allmend_node.meter_node.switchboard import Switchboard
from allmend_node.meter_node.wiring import control_loop
from allmend_node.meters.corrections import shifted
from allmend_node.meters.crosscheck import POWER_SECONDS
from allmend_node.meters.signals import signals

STORE_FILE = "node.sqlite"
_SHORT_PATIENCE_SECONDS, _LONG_PATIENCE_SECONDS = 60, 900
# A balance older than this is not acted on.
_STALE_SECONDS = 3600
_RELAY_RETRY_SECONDS = 60
# Time for the clock to be set and the meter to be heard.
_START_SECONDS = 300


@dataclass(frozen=True)
class Live:
    """The newest value and unit of each signal."""

    time: float | None
    values: dict[str, tuple[float, str]]


class Node:
    """`step` belongs to one thread; others may read. What it opens is closed with `resources`."""

    def __init__(self, config: Config, resources: ExitStack) -> None:
        self.config = config
        self.store = resources.enter_context(closing(NodeStore(config.data / STORE_FILE)))
        # In kB. The default would fill up to 2 MB with pages that are never read again.
        self.store.rows("PRAGMA cache_size = -256")
        self.agent = create_agent(config, self.store)
        if self.agent:
            self.agent.hold_bills(_START_SECONDS)
        self.news = threading.Event()
        self.clock = Clock(config.connection.clock)
        self.reader = MeterReader(config.meter, config.connection.zone, self.news)
        self.recorder = Recorder(self.store, config.connection, self.clock, may_shift=not config.meter.profile)
        self.switchboard = Switchboard(config.home, self.reader.switch)
        self.relays = Relays(self.switchboard.switch, self.store, config.prepaid)
        self.alerts = Alerts(config.webhook)
        self.influx = [InfluxWriter(target, config.data) for target in config.influx]
        self.events = None
        if config.record_events:
            self.events = resources.enter_context(closing(EventLog(config.data / "events.sqlite")))
        charter = self.agent.charter if self.agent else None
        self.control = control_loop(config, self.store, charter, self.clock.now, self.relays.switch)
        self.invoices = None
        if self.agent and config.invoices_url:
            key, genesis = load_key(config.key_file), Genesis.load(config.genesis_file)
            self.invoices = InvoiceCopies(config.invoices_url, key, genesis.hash, config.data)
        self.live = Live(None, {})
        self.mqtt_problem: str | None = None
        self._power_heard = -math.inf
        self._started = time.monotonic()
        self._debt_followed: tuple[int | None, float] | None = None

    @property
    def is_healthy(self) -> bool:
        is_faulty = self.alerts.active.keys() & {Alert.METER, Alert.CLOCK, Alert.LOST_SEALS}
        return self.live.time is not None and self.recorder.makes_slots and not is_faulty

    @property
    def awaits_enrolment(self) -> bool:
        return bool(self.agent and self.agent.status.awaits_enrolment)

    @property
    def relay_states(self) -> dict[int, bool]:
        own = {relay: on for relay, on in self.reader.relay_states.items() if relay not in self.config.home.shellies}
        return own | self.switchboard.states

    @property
    def net_watts(self) -> float | None:
        """Import less export, unless that is old news."""
        if time.monotonic() - self._power_heard > POWER_SECONDS:
            return None
        imported, exported = (self.live.values.get(name, (0.0, ""))[0] for name in ("power_import", "power_export"))
        return imported - exported

    def step(self) -> None:
        self.record()
        self.clock.observe(present())
        self._watch_meter()
        self._watch_servers()
        self._watch_balance()
        self.control.step()
        self._serve_home()
        self.alerts.update(Alert.CONTROL, self.control.status.problem)

    def record(self) -> None:
        for heard in self.reader.collect():
            self._record(heard)

    def _record(self, heard: Heard) -> None:
        readings = self.recorder.add(heard.moment, heard.telegram)
        instant = self.clock.time_of(heard.moment)
        values = signals(shifted(heard.telegram, ["energy"], self.recorder.hold.check.places))
        # Some meters spread their values over several messages. The limit is for one that makes up codes.
        self.live = Live(instant, values if len(self.live.values) > 500 else self.live.values | values)
        if "power_import" in values:
            self._power_heard = heard.moment.monotonic
        if instant is None:
            return
        if self.events and "power_import" in values:
            self.events.add(int(instant), round(min(values["power_import"][0], self.config.connection.max_watts)))
        for writer in self.influx:
            writer.add("meter", int(instant), {name: value for name, (value, _) in values.items()})
            for reading in readings:
                flags = {"estimated": int(reading.estimated), "gap": int(reading.is_gap)}
                writer.add(
                    "slot", reading.slot, {"import_wh": reading.import_wh, "export_wh": reading.export_wh, **flags}
                )

    def _serve_home(self) -> None:
        watts, now, tally = self.net_watts, self.clock.now(), self.agent.status.tally if self.agent else None
        community = None
        if tally and now and not tally.void and now - tally.slot < 3 * SLOT_SECONDS:
            community = (tally.export_wh - tally.import_wh) * 3600 / SLOT_SECONDS
        self.switchboard.step(self.relay_states, None if watts is None else -watts, community)
        self.alerts.update(Alert.HOME, self.switchboard.problem or self.mqtt_problem, _LONG_PATIENCE_SECONDS)

    def _watch_meter(self) -> None:
        self.alerts.update(Alert.METER, self.reader.silence() or self.recorder.problem)
        now, counted, problem = self.clock.now(), self.recorder.counted_until, None
        if now is None:
            problem = "the time is not known, so no slots are made yet: see meter.clock"
        elif counted and now < counted - SLOT_SECONDS:
            problem = "the clock is behind the last reading, so no slots are made until it has caught up"
        self.alerts.update(Alert.CLOCK, problem, _SHORT_PATIENCE_SECONDS)

    def _watch_servers(self) -> None:
        problem = self.agent.status.problem if self.agent and not self.awaits_enrolment else None
        self.alerts.update(Alert.CHAIN, problem, _LONG_PATIENCE_SECONDS)
        self.alerts.update(Alert.LOST_SEALS, self.agent.recovery.losses.problem if self.agent else None)
        if self.agent:
            self._watch_privacy(self.agent)
        problem = next((writer.problem for writer in self.influx if writer.problem), None)
        loss = next((writer.loss for writer in self.influx if writer.loss), None)
        self.alerts.update(Alert.INFLUX, loss or problem, 0 if loss else _LONG_PATIENCE_SECONDS)

    def _watch_privacy(self, agent: Agent) -> None:
        held = "a ballot stays out of the chain; whoever holds it back until its deadline learns that reading"
        self.alerts.update(Alert.BALLOT, held if agent.ballot_overdue else None)
        meter, since = agent.status.meter, (self.recorder.counted_until or 0) - DAY_SECONDS
        is_consumer = meter is not None and meter.HasField("produces") and not meter.produces
        exports = is_consumer and self.store.rows("SELECT 1 FROM readings WHERE slot >= ? AND export_wh > 0", since)
        bare = "this meter exports and is enrolled as one that cannot, so its export may show: tell the admin"
        self.alerts.update(Alert.EXPORT, bare if exports else None)

    def _watch_balance(self) -> None:
        status, policy = self.agent.status if self.agent else None, self.config.prepaid
        standing = status.standing if status else None
        if standing is not None:
            is_low = standing.debt > 0 or standing.balance < policy.low_balance
            self.alerts.update(Alert.LOW_BALANCE, "the pre-paid balance is low" if is_low else None)
        elif policy.cut_relay and time.monotonic() - self._started < _STALE_SECONDS:
            return  # A restart is no reason to reconnect: wait for the chain's word.
        is_fresh = status is not None and time.time() - (status.last_contact or 0) < _STALE_SECONDS
        debt = standing.debt if standing is not None and is_fresh else None
        followed = debt, time.monotonic() // _RELAY_RETRY_SECONDS
        if followed != self._debt_followed and self.reader.last_heard is not None and not self.reader.silence():
            self._debt_followed = followed
            self.relays.follow_debt(debt)
        self.alerts.update(
            Alert.RELAY_CUT, f"relay {self.relays.cut} is held open for debt" if self.relays.cut else None
        )


def create_agent(config: Config, store: NodeStore) -> Agent | None:
    if not config.gateways:
        return None
    for key, path in (("key_file", config.key_file), ("genesis", config.genesis_file)):
        if not path.is_file():
            raise InputError(f"chain.{key}: there is no file {path}")
    if config.key_file.stat().st_mode & 0o077:
        raise InputError(f"chain.key_file: others can read {config.key_file}: run chmod 600 on it")
    gateways = [Gateway(url, config.timeout_seconds) for url in config.gateways]
    count = partial(recorded_count, store, config.connection.max_watts)
    return Agent(load_key(config.key_file), Genesis.load(config.genesis_file), store, gateways, count=count)


def recorded_count(store: NodeStore, max_watts: int) -> Count | None:
    """None before the meter's first telegram."""
    if (current := saved_open_slot(store)) is None:
        return None
    slot, unstored = not_yet_stored(store, current)
    imported, exported = (sum(now.values()) - wh for now, wh in zip(current.last.channels, unstored, strict=True))
    meter = hashlib.sha256(repr(sorted(current.last.identity.items())).encode()).digest()[:METER_BYTES]
    max_wh = max_watts * SLOT_SECONDS // 3600
    so_far = tuple(max(wh, 0) for wh in unstored)
    return Count(slot, Registers(imported, exported, meter), so_far, max_wh, LONGEST_GAP_SECONDS)
