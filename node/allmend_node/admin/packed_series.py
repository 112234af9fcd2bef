"""What a file says of one meter, in the form in which the admin's folder keeps it."""

import hashlib
import json
import zlib
from dataclasses import replace
from typing import NamedTuple

from allmend_node.readings.series import Delivery, Series

ALL_TIME = range(-(2**62), 2**62)


class Packed(NamedTuple):
    file: str
    meter: str
    start: int
    stop: int
    is_register: bool
    data: bytes

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


def pack(file: str, meter: str, series: Series) -> Packed:
    starts, seconds = series.starts, series.seconds
    fields = {
        "direction": series.direction,
        "band": series.band,
        "product": series.product,
        "device": series.device,
        "created": series.delivery.created,
        "cancels": series.delivery.cancels,
        "starts": [starts.start, starts.stop, starts.step] if isinstance(starts, range) else list(starts),
        "is_range": isinstance(starts, range),
        "seconds": None if seconds is None else list(seconds),
        "values": list(series.values),
        "per_wh": series.per_wh,
        "quality": bytes(series.quality).hex(),
    }
    stop = max(starts) + 1 if seconds is None else max(map(sum, zip(starts, seconds, strict=True)))
    data = zlib.compress(json.dumps(fields, separators=(",", ":")).encode())
    return Packed(file, meter, min(starts), stop, seconds is None, data)


def unpack(source: str, meter: str, data: bytes) -> Series:
    fields = json.loads(zlib.decompress(data))
    starts = range(*fields.pop("starts")) if fields.pop("is_range") else fields.pop("starts")
    delivery = Delivery(source, fields.pop("created"), fields.pop("cancels"))
    return Series(meter, delivery=delivery, starts=starts, quality=bytes.fromhex(fields.pop("quality")), **fields)


def without(series: Series, seconds: range) -> Series:
    # A register's reading at the very start ends the time before.
    first = seconds.start + (series.seconds is None and seconds != ALL_TIME)
    kept = [index for index, start in enumerate(series.starts) if not first <= start < seconds.stop]
    return replace(
        series,
        starts=[series.starts[index] for index in kept],
        seconds=None if series.seconds is None else [series.seconds[index] for index in kept],
        values=[series.values[index] for index in kept],
        quality=bytes(series.quality[index] for index in kept),
    )
