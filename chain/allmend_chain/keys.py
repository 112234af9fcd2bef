"""Account keys and their addresses, as Cosmos has them."""

import hashlib
from functools import lru_cache

import bech32
from coincurve import PrivateKey, PublicKey
from coincurve.ecdsa import cdata_to_der, deserialize_compact

ADDRESS_PREFIX = "allmend"


class Key:
    """A secp256k1 signing key. Without a secret it is a new, random one."""

    def __init__(self, secret: bytes | None = None) -> None:
        self._key = PrivateKey(secret)
        self.secret: bytes = self._key.secret
        self.public_key: bytes = self._key.public_key.format()
        self.address = address_of(self.public_key)

    def sign(self, message: bytes) -> bytes:
        return self._key.sign_recoverable(message)[:64]


def signature_holds(public_key: bytes, message: bytes, signature: bytes) -> bool:
    """ECDSA over SHA-256, as 64 bytes with a low s."""
    return len(signature) == 64 and _digest_signed(public_key, hashlib.sha256(message).digest(), signature)


# A transaction is checked on arrival, at each recheck and in its block. The mempool holds 5000.
@lru_cache(maxsize=5000)
def _digest_signed(public_key: bytes, digest: bytes, signature: bytes) -> bool:
    try:
        return PublicKey(public_key).verify(cdata_to_der(deserialize_compact(signature)), digest, hasher=None)
    except ValueError:
        return False


@lru_cache(maxsize=4096)
def address_of(public_key: bytes) -> str:
    digest = hashlib.sha256(public_key).digest()
    try:
        return _encode(hashlib.new("ripemd160", digest).digest())
    except ValueError:
        # Some builds of OpenSSL 3 lack it. This import costs 4 MB, so it waits until it is needed.
        from Crypto.Hash import RIPEMD160

        return _encode(RIPEMD160.new(digest).digest())


def is_address(text: str) -> bool:
    """Only the lower-case spelling counts, so that one account has one name."""
    _, words = bech32.bech32_decode(text)
    data = bech32.convertbits(words or [], 5, 8, False)
    return data is not None and len(data) == 20 and _encode(bytes(data)) == text


def _encode(data: bytes) -> str:
    return bech32.bech32_encode(ADDRESS_PREFIX, bech32.convertbits(data, 8, 5) or [])
