"""Packs a day's openings into one Paillier plaintext, so that adding plaintexts adds each of them."""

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
    # Loaded here: neither a validator nor a node without a trustee needs it.
    from phe import PaillierPublicKey

    return int(PaillierPublicKey(int.from_bytes(key)).raw_encrypt(plaintext, randomness)).to_bytes(CIPHERTEXT_BYTES)


def add_ciphertexts(key: bytes, ciphertexts: Iterable[bytes]) -> bytes:
    from phe import EncryptedNumber, PaillierPublicKey

    public = PaillierPublicKey(int.from_bytes(key))
    total = sum((EncryptedNumber(public, int.from_bytes(each)) for each in ciphertexts), EncryptedNumber(public, 1))
    # With new randomness in it, the chain could not compare it with its own product.
    return int(total.ciphertext(be_secure=False)).to_bytes(CIPHERTEXT_BYTES)


def product(key: bytes, ciphertexts: Iterable[bytes]) -> bytes:
    """The chain's `add_ciphertexts`. Its checks are plain arithmetic, so that no library's version decides a block."""
    result, square = 1, int.from_bytes(key) ** 2
    for ciphertext in ciphertexts:
        result = result * int.from_bytes(ciphertext) % square
    return result.to_bytes(CIPHERTEXT_BYTES)


class DecryptionClaim(NamedTuple):
    """Paillier encryption is one-to-one, so a plaintext and its randomness prove a decryption."""

    key: bytes
    ciphertext: bytes
    plaintext: bytes
    randomness: bytes

    def holds(self) -> bool:
        modulus, plaintext, randomness = map(int.from_bytes, (self.key, self.plaintext, self.randomness))
        if not (plaintext < modulus and 0 < randomness < modulus):
            return False
        encrypted = (1 + plaintext * modulus) * pow(randomness, modulus, modulus**2) % modulus**2
        return encrypted.to_bytes(CIPHERTEXT_BYTES) == self.ciphertext
