"""From COSEM data to values with units."""

import math
from decimal import Decimal

from allmend_node.meters.dlms import axdr
from allmend_node.meters.telegram import Content, Value

UNITS = {
    1: "a", 2: "mo", 3: "wk", 4: "d", 5: "h", 6: "min", 7: "s", 8: "deg", 9: "degC", 10: "currency", 11: "m",
    12: "m/s", 13: "m3", 14: "m3", 15: "m3/h", 16: "m3/h", 17: "m3/d", 18: "m3/d", 19: "l", 20: "kg", 21: "N",
    22: "Nm", 23: "Pa", 24: "bar", 25: "J", 26: "J/h", 27: "W", 28: "VA", 29: "var", 30: "Wh", 31: "VAh",
    32: "varh", 33: "A", 34: "C", 35: "V", 44: "Hz", 52: "K", 56: "%", 57: "Ah", 70: "dBm", 254: "", 255: "",
}  # fmt: skip


def content_of(data: axdr.Data) -> Content:
    if isinstance(data, list):
        return tuple(map(content_of, data))
    if isinstance(data, bytes):
        text = data.rstrip(b"\0").decode("latin-1")
        is_text = text and text.isascii() and text.isprintable()
        return axdr.read_time(data) or (text if is_text else data.hex())
    if isinstance(data, bool | str) or data is None:
        return data
    return Decimal(str(data)) if math.isfinite(data) else None


def scaler_unit(data: axdr.Data) -> tuple[int, str] | None:
    match data:
        case [int(scaler), int(unit)] if -128 <= scaler <= 127 and 0 <= unit <= 255:
            return scaler, UNITS.get(unit, f"unit {unit}")
    return None


def value_of(data: axdr.Data, scale: tuple[int, str] | None = None) -> Value:
    content = content_of(data)
    if not isinstance(content, Decimal):
        return Value(content)
    return Value.scaled(content, *scale, in_frame=True) if scale else Value(content, raw=content)
