"""The trustee's Paillier key."""

from typing import Self

from phe import PaillierPrivateKey, PaillierPublicKey, generate_paillier_keypair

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
        _, key = generate_paillier_keypair(n_length=8 * KEY_BYTES)
        return cls(key.p.to_bytes(KEY_BYTES // 2) + key.q.to_bytes(KEY_BYTES // 2))

    def open(self, ciphertext: bytes) -> tuple[bytes, bytes]:
        """The plaintext, and the randomness with which anyone can check it."""
        number, modulus, key = int.from_bytes(ciphertext), int.from_bytes(self.public), self._key
        # phe does not give the randomness. A ciphertext is (1 + mn) r^n modulo n^2, so modulo n it is r^n.
        randomness = pow(number, pow(modulus, -1, (key.p - 1) * (key.q - 1)), modulus)
        return key.raw_decrypt(number).to_bytes(KEY_BYTES), randomness.to_bytes(KEY_BYTES)
