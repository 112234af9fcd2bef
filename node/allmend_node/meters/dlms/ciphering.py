"""AES-GCM around a message: DLMS security suites 0 to 2, in general-glo- and general-ded-ciphering."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from allmend_chain.errors import InputError
from allmend_node.meters.dlms import axdr
from allmend_node.meters.errors import Malformed, WrongKey
from allmend_node.meters.telegram import Security

if TYPE_CHECKING:
    from Crypto.Cipher._mode_gcm import GcmMode

CIPHERED = (0xDB, 0xDC)
AUTHENTICATED, ENCRYPTED, _COMPRESSED = 0x10, 0x20, 0x80
_TAG_SIZE = 12
# Luxembourg's meters all share this published authentication key; others use none at all.
_PUBLIC_AUTH_KEYS = (bytes.fromhex("00112233445566778899aabbccddeeff"), b"")


@dataclass(frozen=True)
class Keys:
    key: bytes | None = field(default=None, repr=False)
    auth_key: bytes | None = field(default=None, repr=False)
    skip_tag: bool = False


def parse_key(text: str) -> bytes:
    """The error does not repeat the text, which may be nearly the secret."""
    try:
        key = bytes.fromhex(text.strip().removeprefix("0x").replace(":", " ").replace("-", " "))
    except ValueError:
        key = b""
    if len(key) not in (16, 32):
        raise InputError("a key has 32 hex digits (64 for AES-256)")
    return key


def decipher(message: bytes, keys: Keys) -> tuple[bytes, Security]:
    reader = axdr.Reader(message, 1)
    title = reader.octets()
    content = axdr.Reader(reader.octets())
    control, counter = content.number(), content.take(4)
    if len(title) != 8 or reader.remaining:
        raise Malformed("an encrypted message has a wrong length")
    if control & _COMPRESSED:
        raise Malformed("the meter compresses its messages, which is not supported")
    text = content.take(max(content.remaining - (_TAG_SIZE if control & AUTHENTICATED else 0), 0))
    tag = content.take(_TAG_SIZE) if control & AUTHENTICATED else None
    verified = False
    if control & (ENCRYPTED | AUTHENTICATED):
        if keys.key is None:
            raise WrongKey("the meter encrypts its messages: give the key that the grid operator issued for it")
        if tag and not keys.skip_tag:
            _verify(keys, keys.key, title + counter, control, text, tag)
            verified = True
        if control & ENCRYPTED:
            text = _cipher(keys.key, title + counter).decrypt(text)
    return text, Security(title, control, int.from_bytes(counter), verified)


def encipher(message: bytes, key: bytes, auth_key: bytes | None, title: bytes, counter: int) -> bytes:
    header = bytes([ENCRYPTED | (AUTHENTICATED if auth_key else 0)]) + counter.to_bytes(4)
    cipher = _cipher(key, title + header[1:])
    cipher.update(header[:1] + (auth_key or b""))
    text, tag = cipher.encrypt_and_digest(message)
    return bytes([CIPHERED[0]]) + axdr.sized(title) + axdr.sized(header + text + (tag if auth_key else b""))


def _verify(keys: Keys, key: bytes, nonce: bytes, control: int, text: bytes, tag: bytes) -> None:
    ciphertext, clear = (text, b"") if control & ENCRYPTED else (b"", text)
    for auth_key in [keys.auth_key] if keys.auth_key else _PUBLIC_AUTH_KEYS:
        cipher = _cipher(key, nonce)
        cipher.update(bytes([control]) + auth_key + clear)
        with suppress(ValueError):
            cipher.decrypt_and_verify(ciphertext, tag)
            return
    if keys.auth_key:
        raise WrongKey("wrong key or wrong authentication key: the message's tag does not verify")
    raise WrongKey("wrong key, or the message's tag needs the authentication key: give that too, or skip the tag")


def _cipher(key: bytes, nonce: bytes) -> "GcmMode":
    # A third of the memory of `cryptography`, and loaded late, since most meters do not encrypt.
    from Crypto.Cipher import AES

    return AES.new(key, AES.MODE_GCM, nonce=nonce, mac_len=_TAG_SIZE)
