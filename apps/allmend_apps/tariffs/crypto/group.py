"""secp256k1 as a group, with the point at infinity that libsecp256k1's keys cannot hold.

Multiplication here is not constant-time. docs/security.md says what follows from that.
"""

import hashlib
import itertools
import secrets
from collections.abc import Iterable, Iterator

from coincurve import PublicKey

ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141
POINT_BYTES = 33
SCALAR_BYTES = 32
_INFINITY_BYTES = bytes(POINT_BYTES)


class Point:
    __slots__ = ("_encoded", "key")

    def __init__(self, key: PublicKey | None, encoded: bytes = b"") -> None:
        self.key = key
        self._encoded = encoded

    @classmethod
    def decode(cls, data: bytes) -> "Point":
        """Compressed SEC 1, or 33 zero bytes for infinity. Raises ValueError on anything else."""
        if data == _INFINITY_BYTES:
            return INFINITY
        if len(data) != POINT_BYTES:
            raise ValueError("a point has 33 bytes")
        return cls(PublicKey(data), data)

    def encode(self) -> bytes:
        if not self._encoded:
            self._encoded = _INFINITY_BYTES if self.key is None else self.key.format()
        return self._encoded

    def __add__(self, other: "Point") -> "Point":
        return total((self, other))

    def __sub__(self, other: "Point") -> "Point":
        return self + -other

    def __neg__(self) -> "Point":
        data = self.encode()
        return self if self.key is None else Point.decode(bytes([data[0] ^ 1]) + data[1:])

    def __rmul__(self, scalar: int) -> "Point":
        scalar %= ORDER
        if self.key is None or not scalar:
            return INFINITY
        if self is G:
            return Point(PublicKey.from_valid_secret(scalar.to_bytes(SCALAR_BYTES)))
        return self if scalar == 1 else Point(self.key.multiply(scalar.to_bytes(SCALAR_BYTES)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and self.encode() == other.encode()

    def __hash__(self) -> int:
        return hash(self.encode())

    def __repr__(self) -> str:
        return f"Point({self.encode().hex()})"


class Generator(Point):
    """A point that the protocol fixes. Verifiers keep tables of its multiples."""

    __slots__ = ()


Terms = list[tuple[int, Point]]


def total(points: Iterable[Point]) -> Point:
    keys = [point.key for point in points if point.key is not None]
    if len(keys) < 2:
        return Point(keys[0]) if keys else INFINITY
    try:
        return Point(PublicKey.combine_keys(keys))
    except ValueError:
        return INFINITY


def combine(terms: Iterable[tuple[int, Point]]) -> Point:
    return total([scalar * point for scalar, point in terms])


def hash_to_point(label: str) -> Point:
    """A generator whose logarithm nobody knows. Labels are public, so trying counters in turn leaks nothing."""
    for counter in itertools.count():
        digest = hashlib.sha256(f"allmend/generator/1/{label}/{counter}".encode()).digest()
        try:
            return Generator.decode(b"\x02" + digest)
        except ValueError:
            continue
    raise AssertionError


def commit(value: int, blinding: int) -> Point:
    return value * G + blinding * H


def random_scalars() -> Iterator[int]:
    """For provers alone: nothing in consensus draws from it."""
    while True:
        yield 1 + secrets.randbelow(ORDER - 1)


def encode_scalars(scalars: Iterable[int]) -> bytes:
    return b"".join((scalar % ORDER).to_bytes(SCALAR_BYTES) for scalar in scalars)


def decode_scalars(data: bytes, count: int) -> list[int]:
    scalars = [int.from_bytes(data[at : at + SCALAR_BYTES]) for at in range(0, len(data), SCALAR_BYTES)]
    if len(data) != count * SCALAR_BYTES or any(scalar >= ORDER for scalar in scalars):
        raise ValueError(f"expected {count} scalars below the group's order")
    return scalars


INFINITY = Point(None)
G = Generator(PublicKey.from_valid_secret((1).to_bytes(SCALAR_BYTES)))
H = hash_to_point("H")
