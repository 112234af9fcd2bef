"""Derives a seal's blindings from the node's key, so that the key and the seal give its reading back."""

import hmac
import secrets
from collections.abc import Sequence
from typing import NamedTuple

from nacl.bindings import crypto_aead_chacha20poly1305_decrypt, crypto_aead_chacha20poly1305_encrypt
from nacl.exceptions import CryptoError

from allmend_apps.tariffs.archive import REGISTERS_BYTES
from allmend_apps.tariffs.archive_pb2 import ArchivedSeal
from allmend_apps.tariffs.crypto.dlog import find_logarithm
from allmend_apps.tariffs.crypto.group import ORDER, H, Point
from allmend_apps.tariffs.proofs import CHANNELS, Secret
from allmend_chain.keys import Key

METER_BYTES = 6
_NONCE_BYTES, _REGISTER_BYTES = 8, 5
_UNKNOWN = b"\xff" * (2 * _REGISTER_BYTES + METER_BYTES)
# A search through 32 bits takes a second. A seal that may have random blindings gets this much: 4 MW.
_DOUBTFUL_BOUND = 2**20


class Registers(NamedTuple):
    """A meter's totals at the edge of a slot, and a digest of its serial numbers."""

    import_wh: int
    export_wh: int
    meter: bytes


class Seed:
    def __init__(self, key: Key, chain_id: str) -> None:
        self._seed = hmac.digest(key.secret, b"allmend/seed/1", "sha256")
        self._chain_id = chain_id

    def blinding(self, slot: int, channel: str, round_key: bytes) -> int:
        """The round key is random, so no blinding serves two values, even if a slot is sealed anew."""
        return int.from_bytes(self._derive(slot, channel, round_key)) % ORDER

    def open(self, seal: ArchivedSeal, bits: int) -> tuple[Secret, Secret] | None:
        """The seal's values and blindings, if this seed made the blindings. The round secrets are gone.

        Anyone can add to a commitment, and it still opens. So this is only for seals that are known to be unaltered.
        """
        if not len(seal.commitments) == len(seal.round_keys) == len(CHANNELS):
            return None
        bound = 2**bits - 1 if self.vouches_for(seal) else min(2**bits - 1, _DOUBTFUL_BOUND)
        found = []
        for channel, commitment, round_key in zip(CHANNELS, seal.commitments, seal.round_keys, strict=True):
            blinding = self.blinding(seal.slot, channel, round_key)
            try:
                value = find_logarithm(Point.decode(commitment) - blinding * H, bound)
            except ValueError:
                return None
            if value is None:
                return None
            found.append(Secret(value, blinding, 0))
        return found[0], found[1]

    def vouches_for(self, seal: ArchivedSeal) -> bool:
        """Whether the tag on its registers shows that this seed's owner made these commitments."""
        return self._decrypt(seal) is not None

    def encrypt(self, slot: int, sealed: Sequence[Secret], registers: Registers | None) -> bytes:
        """For the seal of those secrets. It looks the same whether the registers are known or not."""
        plain, nonce = _UNKNOWN, secrets.token_bytes(_NONCE_BYTES)
        if registers and all(0 <= wh < 256**_REGISTER_BYTES for wh in registers[:2]):
            plain = b"".join(wh.to_bytes(_REGISTER_BYTES) for wh in registers[:2]) + registers.meter
        commitments = b"".join(secret.commitment.encode() for secret in sealed)
        key = self._cipher_key(slot, sealed[0].round_key.encode())
        return nonce + crypto_aead_chacha20poly1305_encrypt(plain, commitments, nonce, key)

    def registers(self, seal: ArchivedSeal) -> Registers | None:
        plain = self._decrypt(seal)
        if plain is None or plain == _UNKNOWN:
            return None
        imported, exported = (int.from_bytes(plain[at : at + _REGISTER_BYTES]) for at in (0, _REGISTER_BYTES))
        return Registers(imported, exported, plain[-METER_BYTES:])

    def _decrypt(self, seal: ArchivedSeal) -> bytes | None:
        if len(seal.registers) != REGISTERS_BYTES or not seal.round_keys:
            return None
        nonce, data = seal.registers[:_NONCE_BYTES], seal.registers[_NONCE_BYTES:]
        key = self._cipher_key(seal.slot, seal.round_keys[0])
        try:
            return crypto_aead_chacha20poly1305_decrypt(data, b"".join(seal.commitments), nonce, key)
        except CryptoError:
            return None

    def _cipher_key(self, slot: int, round_key: bytes) -> bytes:
        return self._derive(slot, "registers", round_key)[:32]

    def _derive(self, slot: int, label: str, round_key: bytes) -> bytes:
        parts = self._chain_id.encode(), slot.to_bytes(8, signed=True), label.encode(), round_key
        return hmac.digest(self._seed, b"".join(len(part).to_bytes(4) + part for part in parts), "sha512")
