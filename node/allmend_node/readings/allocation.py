"""Makes a member's shared and rest curves of the channels into which a grid operator has split the total."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from allmend_node.readings.series import FINE, REST, SHARED, Series


def allocated(total: Series | None, parts: Mapping[str, Series]) -> Iterator[Series]:
    """What the operator gives stays as it is. Only what it leaves to be subtracted is worked out."""
    if total is None or total.seconds is None or any(part.starts != total.starts for part in parts.values()):
        yield from (replace(parts[product], product=product) for product in (SHARED, REST) if product in parts)
        return

    def fine(series: Series | None) -> list[int | None]:
        if series is None:
            return [None] * len(total.starts)
        return [value and value * (FINE // series.per_wh) for value in series.values]

    columns = map(fine, (total, *map(parts.get, (SHARED, REST, "taking part", "untaken"))))
    pairs = [_split(*row) for row in zip(*columns, strict=True)]
    quality = bytes(map(_worst, total.quality, *(part.quality for part in parts.values())))
    for product, values in zip((SHARED, REST), zip(*pairs, strict=True), strict=False):
        if any(value is not None for value in values):
            yield replace(total, product=product, band="", values=list(values), per_wh=FINE, quality=quality)


def _split(
    total: int | None, shared: int | None, rest: int | None, taking_part: int | None, untaken: int | None
) -> tuple[int | None, int | None]:
    """With a participation factor, a producer is paid for what takes part less what the community left of it."""
    if shared is None and taking_part and untaken is not None:
        shared = _less(taking_part, untaken)
        return shared, _less(total, shared)
    if rest is None and shared is None and (taking_part is None or not total):
        rest = untaken
    elif rest is None and shared is None and taking_part == 0:
        shared = 0
    return _less(total, rest) if shared is None else shared, _less(total, shared) if rest is None else rest


def _less(whole: int | None, part: int | None) -> int | None:
    """Each was rounded on its own, so a part may be up to a Wh more."""
    return None if whole is None or part is None or part > whole + FINE else max(whole - part, 0)


def _worst(*qualities: int) -> int:
    """Of the channels that have a value."""
    return min(filter(None, qualities), default=0)
