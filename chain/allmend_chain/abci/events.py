"""A block's outcomes as ABCI events, for the engine's subscribers and its indexer. No hash covers them."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any


def event(outcome: Mapping[str, Any]) -> dict[str, Any]:
    """A ClosedPeriod becomes `closed_period`, and a nested field `prices.buy`."""
    fields = dict(outcome)
    name = re.sub("(?<=.)([A-Z])", r"_\1", fields.pop("type")).lower()
    return {"type": name, "attributes": list(_attributes(fields))}


def _attributes(fields: Mapping[str, Any], prefix: str = "") -> Iterator[dict[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _attributes(value, f"{prefix}{name}.")
        else:
            text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            yield {"key": prefix + name, "value": text, "index": not prefix and not isinstance(value, list)}
