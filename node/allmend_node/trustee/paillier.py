"""The trustee's Paillier key."""

from typing import Self

from cryptography.hazmat.primitives.asymmetric import rsa
from phe.paillier import PaillierPrivateKey, PaillierPublicKey

from allmend_apps.tariffs.packing import KEY_BYTES


class TrusteeKey:
    def __init__(self, secret: bytes) -> None:
        """`secret` is the two primes, each in half of its bytes."""
        self.secret = secret
        p, q = int.from_bytes(secret[: KEY_BYTES // 2]), int.from_bytes(secret[KEY_BYTES // 2 :])
        self.public = (p * q).to_bytes(KEY_BYTES)
        self._key = PaillierPrivateKey(PaillierPublicKey(p * q), p, q)

    @classmethod
    def generate(cls) -> Self:
        # A Paillier modulus is an RSA modulus, and OpenSSL finds its primes much sooner than phe does.
        numbers = rsa.generate_private_key(65537, 8 * KEY_BYTES).private_numbers()
        return cls(numbers.p.to_bytes(KEY_BYTES // 2) + numbers.q.to_bytes(KEY_BYTES // 2))

    def open(self, ciphertext: bytes) -> tuple[bytes, bytes]:
        """The plaintext, and the randomness with which anyone can check it."""
        key, number = self._key, int.from_bytes(ciphertext)
        modulus = key.public_key.n
        # A ciphertext is (1 + mn) r^n modulo n^2, which is r^n modulo n.
        randomness: int = pow(number, pow(modulus, -1, (key.p - 1) * (key.q - 1)), modulus)
        return key.raw_decrypt(number).to_bytes(KEY_BYTES), randomness.to_bytes(KEY_BYTES)
