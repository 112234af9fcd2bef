"""The trustee's Paillier key."""

from typing import Self

from cryptography.hazmat.primitives.asymmetric import rsa

from allmend_apps.tariffs.packing import KEY_BYTES


class TrusteeKey:
    def __init__(self, secret: bytes) -> None:
        """`secret` is the two primes, each in half of its bytes."""
        self.secret = secret
        p, q = int.from_bytes(secret[: KEY_BYTES // 2]), int.from_bytes(secret[KEY_BYTES // 2 :])
        self.public = (p * q).to_bytes(KEY_BYTES)
        self._totient = (p - 1) * (q - 1)

    @classmethod
    def generate(cls) -> Self:
        # A Paillier modulus is an RSA modulus, so OpenSSL can find its primes.
        numbers = rsa.generate_private_key(65537, 8 * KEY_BYTES).private_numbers()
        return cls(numbers.p.to_bytes(KEY_BYTES // 2) + numbers.q.to_bytes(KEY_BYTES // 2))

    def open(self, ciphertext: bytes) -> tuple[bytes, bytes]:
        """The plaintext, and the randomness with which anyone can check it."""
        number, modulus, totient = int.from_bytes(ciphertext), int.from_bytes(self.public), self._totient
        # A ciphertext is (1 + mn) r^n modulo n^2. Raised to the totient it is 1 + m * totient * n; modulo n it is r^n.
        plaintext = (pow(number, totient, modulus**2) - 1) // modulus * pow(totient, -1, modulus) % modulus
        randomness = pow(number, pow(modulus, -1, totient), modulus)
        return plaintext.to_bytes(KEY_BYTES), randomness.to_bytes(KEY_BYTES)
