"""Packs a day's openings into one Paillier plaintext, so that adding plaintexts adds each of them."""

import secrets
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from allmend_apps.tariffs.crypto.group import ORDER, commit

KEY_BYTES = 384
CIPHERTEXT_BYTES = 2 * KEY_BYTES
# Each field has room for the sum of 65,536 days. Eight lines take 2944 of the key's 3072 bits.
_BLINDING_BITS = 272
_VALUE_BITS = 96
_LINE_BITS = _BLINDING_BITS + _VALUE_BITS
# Makes a negative value positive.
_VALUE_OFFSET = 2**79


class Openings(NamedTuple):
    """For each line of a bill, its value and its blinding."""

    values: Sequence[int]
    blindings: Sequence[int]

    def commitments(self) -> list[bytes]:
        return [commit(*pair).encode() for pair in zip(self.values, self.blindings, strict=True)]


def pack(openings: Openings) -> int:
    lines = enumerate(zip(openings.values, openings.blindings, strict=True))
    return sum(
        ((value + _VALUE_OFFSET) << _BLINDING_BITS | blinding % ORDER) << line * _LINE_BITS
        for line, (value, blinding) in lines
    )


def unpack(plaintext: int, lines: int, days: int) -> Openings:
    """The openings in the sum of the plaintexts of that many days."""
    fields = [divmod((plaintext >> line * _LINE_BITS) % 2**_LINE_BITS, 2**_BLINDING_BITS) for line in range(lines)]
    return Openings([value - days * _VALUE_OFFSET for value, _ in fields], [blinding % ORDER for _, blinding in fields])


def encrypt(key: bytes, plaintext: int, randomness: int | None = None) -> bytes:
    """Paillier (1999), with the generator n + 1."""
    modulus = int.from_bytes(key)
    if randomness is None:
        randomness = 1 + secrets.randbelow(modulus - 1)
    square = modulus**2
    return ((1 + plaintext * modulus) * pow(randomness, modulus, square) % square).to_bytes(CIPHERTEXT_BYTES)


def add_ciphertexts(key: bytes, ciphertexts: Iterable[bytes]) -> bytes:
    product, modulus = 1, int.from_bytes(key) ** 2
    for ciphertext in ciphertexts:
        product = product * int.from_bytes(ciphertext) % modulus
    return product.to_bytes(CIPHERTEXT_BYTES)


class DecryptionClaim(NamedTuple):
    """Paillier encryption is one-to-one, so a plaintext and its randomness prove a decryption."""

    key: bytes
    ciphertext: bytes
    plaintext: bytes
    randomness: bytes

    def holds(self) -> bool:
        modulus, plaintext, randomness = map(int.from_bytes, (self.key, self.plaintext, self.randomness))
        in_range = plaintext < modulus and 0 < randomness < modulus
        return in_range and encrypt(self.key, plaintext, randomness) == self.ciphertext
