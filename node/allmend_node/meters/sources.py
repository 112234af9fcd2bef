"""The sources of readings, by the name that `meter.protocol` gives them. A source is one class and one line here."""

from typing import NamedTuple


class Source(NamedTuple):
    # `module:Class` in this package. It is loaded only when used, takes MeterSettings, and is a `meter.Meter`.
    driver: str
    line: str = "9600 8N1"
    has_relays: bool = False
    # Those of its address, where that is a URL and not a serial port.
    schemes: tuple[str, ...] = ()


_PUSHING, _POLLED = "pushing:PushingMeter", "polled:PolledMeter"
SOURCES = {
    "p1": Source(_PUSHING, "115200 8N1"),
    "dlms-push": Source(_PUSHING, "2400 8E1"),
    "dlms-unframed": Source(_PUSHING),
    "dlms-optical": Source(_POLLED, has_relays=True),
    "dlms-hdlc": Source(_POLLED, has_relays=True),
    "sml-push": Source(_PUSHING),
    "tic-standard": Source(_PUSHING, "9600 7E1"),
    "tic-historic": Source(_PUSHING, "1200 7E1"),
    "mode-c": Source("asked:ReadoutMeter", "9600 7E1"),
    "mode-d": Source(_PUSHING, "9600 7E1"),
    "mqtt": Source("bridges.mqtt:MqttMeter", schemes=("mqtt", "mqtts")),
    "http": Source("bridges.http:HttpMeter", schemes=("http", "https")),
}
