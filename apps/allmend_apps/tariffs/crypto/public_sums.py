"""Sums of multiples whose factors are public, for verifiers.

The time taken and the memory read depend on each factor's digits, so no secret may enter. Provers use `group.combine`.

libsecp256k1 adds a long list of points in one call, at a hundredth of a multiplication each. So points are sorted into
buckets by a digit of their factor, and each bucket is added up and weighted once (Pippenger; Brickell et al., 1992).
Whatever happens once a digit runs inside `map`, since a Python loop would take as long as the additions.
"""

import string
from binascii import b2a_base64
from collections import deque
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import chain
from typing import Any

from coincurve import GLOBAL_CONTEXT, PublicKey
from coincurve._libsecp256k1 import ffi, lib

from allmend_apps.tariffs.crypto.group import INFINITY, ORDER, SCALAR_BYTES, G, Generator, Point, Terms

# libsecp256k1's pointer to a point. None is infinity.
_Raw = Any
_CONTEXT = GLOBAL_CONTEXT.ctx
_POINT = ffi.typeof("secp256k1_pubkey *")
_SIGNATURE = ffi.typeof("secp256k1_ecdsa_recoverable_signature *")
_BASE, _PLACES = 64, 43
_BASE64 = f"{string.ascii_uppercase}{string.ascii_lowercase}{string.digits}+/".encode()
_FROM_BASE64 = bytes.maketrans(_BASE64, bytes(range(_BASE)))
# With fewer, weighting the buckets costs more than they save.
_MANY_GENERATORS, _MANY_POINTS = 16, 700


def public_sum(terms: Iterable[tuple[int, Point]]) -> Point:
    """The same point as `group.combine` gives."""
    parts: list[_Raw] = []
    fixed: Terms = []
    others: Terms = []
    of_g = 0
    for scalar, point in terms:
        if point.key is None or not (factor := scalar % ORDER):
            continue
        if point is G:
            of_g = (of_g + factor) % ORDER
        elif factor == 1:
            parts.append(_raw(point))
        else:
            (fixed if isinstance(point, Generator) else others).append((factor, point))
    if of_g:
        parts.append(_with_g(of_g, *others.pop()) if others else _times_g(of_g))
    for some, many, at_once in ((fixed, _MANY_GENERATORS, _of_generators), (others, _MANY_POINTS, _of_points)):
        if len(some) < many:
            parts += [_times(factor, _raw(point)) for factor, point in some]
        else:
            parts.append(at_once(some))
    found = _add(parts)
    return Point(PublicKey(found)) if found else INFINITY


class _Block:
    """Points side by side in memory. In objects of their own, most would miss the processor's cache."""

    def __init__(self, points: Sequence[_Raw]) -> None:
        self._memory = ffi.new("secp256k1_pubkey[]", [point[0] for point in points])
        # They hold for as long as this object lives.
        self.points = [self._memory + index for index in range(len(points))]


def _of_generators(terms: Terms) -> _Raw:
    tables = [_place_values(point.encode()).points for _, point in terms]
    return _by_buckets(_digits(terms), chain.from_iterable(tables))


def _of_points(terms: Terms) -> _Raw:
    digits, block, found = _digits(terms), _Block([_raw(point) for _, point in terms]), None
    for place in range(_PLACES):
        found = _add([found and _times(_BASE, found), _by_buckets(digits[place::_PLACES], block.points)])
    return found


def _digits(terms: Terms) -> bytes:
    """Of each factor in base 64, the highest first. Of the 44 that 33 bytes give, the first is always 0."""
    return b"".join([b2a_base64(factor.to_bytes(33))[1:-1] for factor, _ in terms]).translate(_FROM_BASE64)


def _by_buckets(digits: bytes, points: Iterable[_Raw]) -> _Raw:
    """Each point times its digit, which is 8 times its bucket's row plus its column."""
    buckets: list[list[_Raw]] = [[] for _ in range(_BASE)]
    deque(map(list.append, map(buckets.__getitem__, digits), points), maxlen=0)
    sums = [None, *map(_combine, buckets[1:])]
    rows = _weighted([sums[start : start + 8] for start in range(0, _BASE, 8)])
    return _add([_weighted([sums[start::8] for start in range(8)]), *[rows] * 8])


def _weighted(groups: Sequence[Sequence[_Raw]]) -> _Raw:
    """Each group times its index."""
    repeated = []
    for index in range(1, len(groups)):
        repeated += [_add(groups[index])] * index
    return _add(repeated)


@cache
def _place_values(generator: bytes) -> _Block:
    """What a 1 stands for in each place of a factor, the highest first."""
    found = [_raw(Point.decode(generator))]
    while len(found) < _PLACES:
        found.append(_times(_BASE, found[-1]))
    return _Block(found[::-1])


def _add(points: Iterable[_Raw]) -> _Raw:
    present = list(filter(None, points))
    return present[0] if len(present) == 1 else _combine(present)


def _combine(points: Sequence[_Raw]) -> _Raw:
    """None of them may be infinity. The sum is in memory of its own."""
    found, count = ffi.new(_POINT), len(points)
    return found if count and lib.secp256k1_ec_pubkey_combine(_CONTEXT, found, points, count) else None


def _times(factor: int, point: _Raw) -> _Raw:
    """For a factor from 1 up to the group's order, and a point that is not infinity."""
    found = ffi.new(_POINT, point[0])
    if not lib.secp256k1_ec_pubkey_tweak_mul(_CONTEXT, found, factor.to_bytes(SCALAR_BYTES)):
        raise ValueError("a factor is out of range")
    return found


def _times_g(factor: int) -> _Raw:
    found = ffi.new(_POINT)
    if not lib.secp256k1_ec_pubkey_create(_CONTEXT, found, factor.to_bytes(SCALAR_BYTES)):
        raise ValueError("a factor is out of range")
    return found


def _with_g(of_g: int, factor: int, point: Point) -> _Raw:
    """Both multiples in one pass. ECDSA's recovery of a key gives (s R - z G) / r, where r is the x of R."""
    encoded = point.encode()
    r = int.from_bytes(encoded[1:])
    if not 0 < r < ORDER:
        return _add([_times_g(of_g), _times(factor, _raw(point))])
    signature, found = ffi.new(_SIGNATURE), ffi.new(_POINT)
    compact = encoded[1:] + (factor * r % ORDER).to_bytes(SCALAR_BYTES)
    if not lib.secp256k1_ecdsa_recoverable_signature_parse_compact(_CONTEXT, signature, compact, encoded[0] & 1):
        raise ValueError("a factor is out of range")
    z = (-of_g * r % ORDER).to_bytes(SCALAR_BYTES)
    return found if lib.secp256k1_ecdsa_recover(_CONTEXT, found, signature, z) else None


def _raw(point: Point) -> _Raw:
    assert point.key is not None
    return point.key.public_key
