"""Finds v from vG, for a v that is known to be small: baby-step giant-step."""

from functools import cache

from allmend_apps.tariffs.crypto.group import INFINITY, G, Point

_FIRST_BOUND = 2**22


def find_logarithm(point: Point, bound: int) -> int | None:
    """The v from 0 to `bound`, if there is one. The large table is built only when a total needs it."""
    found = _search(point, min(bound, _FIRST_BOUND), 2**11)
    return _search(point, bound, 2**15) if found is None and bound > _FIRST_BOUND else found


def _search(point: Point, bound: int, reach: int) -> int | None:
    # A point and its negative share their x, so a table up to `reach` covers twice as much.
    table, stride = _table(reach), 2 * reach
    back = -stride * G
    for centre in range(0, bound + stride, stride):
        encoded = point.encode()
        signed = table.get(encoded[1:])
        if signed is not None:
            value = centre + (signed if encoded[0] == 2 else -signed)
            return value if 0 <= value <= bound else None
        point += back
    return None


@cache
def _table(reach: int) -> dict[bytes, int]:
    """From x to the logarithm of the point with that x and an even y."""
    table, point = {}, INFINITY
    for value in range(reach + 1):
        encoded = point.encode()
        table[encoded[1:]] = value if encoded[0] == 2 else -value
        point += G
    return table
