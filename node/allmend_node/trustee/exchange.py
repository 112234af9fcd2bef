"""The files that pass between trustee and admin: the public key, a request, and its openings. None has a name in it."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from allmend_apps.calendar import LAST_DAY
from allmend_apps.tariffs.packing import add_ciphertexts
from allmend_apps.tariffs.state_pb2 import Escrowed
from allmend_chain.errors import InputError
from allmend_chain.keys import is_address
from allmend_node.common.documents import Kind
from allmend_node.common.times import format_day

_PUBLIC_KEY = Kind("allmend-trustee-public-key", "a trustee's public key")
_REQUEST = Kind("allmend-escrow-request", "a request to open escrows")
_OPENINGS = Kind("allmend-escrow-openings", "a trustee's openings")


@dataclass(frozen=True)
class Sum:
    """The product of one meter's escrows, from `first_day` up to `end_day` of a closed period."""

    meter: str
    period_end: int
    first_day: int
    end_day: int
    ciphertext: bytes

    @classmethod
    def of(cls, found: Escrowed, trustee_key: bytes) -> Self:
        statement, product = found.statement, add_ciphertexts(trustee_key, found.ciphertexts)
        return cls(statement.meter, statement.period_end, statement.first_day, found.end_day, product)

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        first_day, end_day, period_end = (int(fields[name]) for name in ("first_day", "end_day", "period_end"))
        if not (is_address(fields["meter"]) and 0 < first_day < end_day <= period_end <= LAST_DAY):
            raise ValueError("not a meter and its days")
        return cls(fields["meter"], period_end, first_day, end_day, bytes.fromhex(fields["ciphertext"]))

    def to_json(self) -> dict[str, object]:
        return asdict(self) | {"ciphertext": self.ciphertext.hex()}

    def days(self) -> dict[str, object]:
        return {"first_day": format_day(self.first_day), "last_day": format_day(self.end_day - 1)}


@dataclass(frozen=True)
class Opening:
    sum: Sum
    plaintext: bytes
    randomness: bytes


def write_public_key(path: Path, key: bytes) -> None:
    _PUBLIC_KEY.save(path, {"modulus": key.hex()})


def read_public_key(path: Path) -> bytes:
    with _PUBLIC_KEY.reading(path) as fields:
        if not fields["modulus"]:
            raise ValueError("no key")
        return bytes.fromhex(fields["modulus"])


def write_sums(path: Path, genesis_hash: str, sums: Iterable[Sum]) -> None:
    _REQUEST.save(path, {"genesis_hash": genesis_hash, "sums": [one.to_json() for one in sums]})


def read_sums(path: Path, genesis_hash: str) -> list[Sum]:
    with _REQUEST.reading(path) as fields:
        _require_community(path, fields, genesis_hash)
        return list(map(Sum.from_json, fields["sums"]))


def write_openings(path: Path, genesis_hash: str, openings: Iterable[Opening]) -> None:
    entries = [
        one.sum.to_json() | {"plaintext": one.plaintext.hex(), "randomness": one.randomness.hex()} for one in openings
    ]
    _OPENINGS.save(path, {"genesis_hash": genesis_hash, "openings": entries}, private=True)


def read_openings(path: Path, genesis_hash: str) -> list[Opening]:
    with _OPENINGS.reading(path) as fields:
        _require_community(path, fields, genesis_hash)
        return [
            Opening(Sum.from_json(entry), bytes.fromhex(entry["plaintext"]), bytes.fromhex(entry["randomness"]))
            for entry in fields["openings"]
        ]


def _require_community(path: Path, fields: dict[str, Any], genesis_hash: str) -> None:
    if fields["genesis_hash"] != genesis_hash:
        raise InputError(f"{path} is for another community")
