"""Fiat-Shamir challenges. Each depends on the proof's context and on all that was said before it."""

import hashlib
from typing import NamedTuple

from allmend_apps.tariffs.crypto.group import ORDER, Point, encode_scalars

VERSION = 1


class Origin(NamedTuple):
    """Where a proof belongs. It holds nowhere else."""

    chain_id: str
    slot: int
    address: str


class Transcript:
    def __init__(self, domain: str, origin: Origin, channel: str) -> None:
        self._hash = hashlib.sha512()
        self.add("domain", f"allmend/{domain}".encode())
        self.add_number("version", VERSION)
        self.add("chain", origin.chain_id.encode())
        self.add_number("slot", origin.slot)
        self.add("channel", channel.encode())
        self.add("address", origin.address.encode())

    def add(self, label: str, data: bytes) -> None:
        self._hash.update(len(label).to_bytes(1) + label.encode() + len(data).to_bytes(4) + data)

    def add_number(self, label: str, number: int) -> None:
        self.add(label, number.to_bytes(8, signed=True))

    def add_points(self, label: str, *points: Point) -> None:
        self.add(label, b"".join([point.encode() for point in points]))

    def add_scalars(self, label: str, *scalars: int) -> None:
        self.add(label, encode_scalars(scalars))

    def challenge(self, label: str) -> int:
        """Never zero, so it has an inverse."""
        self.add(label, b"")
        return 1 + int.from_bytes(self._hash.digest()) % (ORDER - 1)
