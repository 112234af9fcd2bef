"""Builds the control loop from a node's parts."""

from collections.abc import Callable

from allmend_apps.calendar import Calendar
from allmend_apps.charter import Charter
from allmend_chain.errors import InputError
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.config import Config
from allmend_node.meter_node.control.deadman import Deadman
from allmend_node.meter_node.control.loop import ControlLoop, Planning
from allmend_node.meter_node.control.market import Market
from allmend_node.meter_node.control.storage import StorageControl
from allmend_node.meter_node.control.sunspec import SunSpecBattery


def control_loop(
    config: Config,
    store: NodeStore,
    charter: Charter | None,
    now: Callable[[], float | None],
    switch: Callable[[int, bool], None],
) -> ControlLoop:
    def make_planner() -> Planning:
        if charter is None or "tariffs" not in charter.apps:
            raise InputError("this community publishes no prices")
        from allmend_node.meter_node.control.planner import Planner  # needs the extra, and is large

        market = Market(
            config.gateways, config.timeout_seconds, Calendar(charter.zone), config.control.patience_seconds
        )
        return Planner(config.control, store, market)

    storage = None
    if battery := config.control.battery:
        driver = SunSpecBattery(battery.host, battery.port, battery.unit)
        storage = StorageControl(battery, config.control.mode, store, driver)
    return ControlLoop(config.control, store, now, switch, make_planner, Deadman(config.file), storage)
