"""A secret at rest: AES-256-GCM under a key that scrypt derives from a passphrase."""

import secrets
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from allmend_chain.errors import InputError
from allmend_node.common.documents import Kind

# scrypt's N is 2 to this power, with r = 8 and p = 1: 128 MiB for each guess.
COST = 17
_MAX_COST = 20


@dataclass(frozen=True)
class Keystore:
    path: Path
    kind: Kind

    def save(self, public: str, secret: bytes, passphrase: str) -> None:
        """`public` stays readable, and cannot be changed unnoticed."""
        salt, nonce = secrets.token_bytes(16), secrets.token_bytes(12)
        sealed = _cipher(passphrase, salt, COST).encrypt(nonce, secret, self._bound(public))
        fields = {"public": public, "scrypt_log_n": COST, "salt": salt.hex(), "nonce": nonce.hex()}
        self.kind.save(self.path, fields | {"ciphertext": sealed.hex()}, private=True)

    def public(self) -> str:
        with self.kind.reading(self.path) as fields:
            return str(fields["public"])

    def unlock(self, passphrase: str) -> bytes:
        with self.kind.reading(self.path) as fields:
            salt, nonce, sealed = (bytes.fromhex(fields[name]) for name in ("salt", "nonce", "ciphertext"))
            cipher = _cipher(passphrase, salt, fields["scrypt_log_n"])
            try:
                return cipher.decrypt(nonce, sealed, self._bound(fields["public"]))
            except InvalidTag:
                raise InputError(f"cannot unlock {self.path}: the passphrase is wrong, or the file damaged") from None

    def _bound(self, public: str) -> bytes:
        return f"{self.kind.name}\n{public}".encode()


def _cipher(passphrase: str, salt: bytes, cost: int) -> AESGCM:
    if cost not in range(1, _MAX_COST + 1):
        raise ValueError("scrypt's cost is out of range")
    # Keyboards differ in how they spell an accented letter.
    typed = unicodedata.normalize("NFKC", passphrase).encode(errors="surrogateescape")
    return AESGCM(Scrypt(salt=salt, length=32, n=2**cost, r=8, p=1).derive(typed))
