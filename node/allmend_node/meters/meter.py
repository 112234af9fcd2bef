"""The one interface behind which all protocols stand."""

from importlib import import_module
from typing import Protocol

from allmend_node.meters.settings import POLLED as POLLED
from allmend_node.meters.settings import USUAL_LINE as USUAL_LINE
from allmend_node.meters.settings import Login as Login
from allmend_node.meters.settings import MeterSettings as MeterSettings
from allmend_node.meters.settings import ProtocolName as ProtocolName
from allmend_node.meters.sources import SOURCES
from allmend_node.meters.telegram import Telegram


class Meter(Protocol):
    """An open line to a meter, for use by one thread. After MeterUnreachable, close it and open a new one."""

    def read(self) -> Telegram | None:
        """The next telegram, or None after a tick without one. A bad message raises InputError; read on."""

    def set_relay(self, number: int, connected: bool) -> None:
        """Returns once the meter has confirmed the new state. Raises MeterRefuses if it will not."""

    def close(self) -> None: ...


def open_meter(settings: MeterSettings) -> Meter:
    module, _, name = SOURCES[settings.protocol].driver.partition(":")
    meter: Meter = getattr(import_module(f"{__package__}.{module}"), name)(settings)
    return meter
