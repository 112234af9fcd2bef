"""What a newcomer needs, as one line of text that can be pasted into a message or a command."""

import base64
import hashlib
from contextlib import closing
from dataclasses import dataclass, field
from typing import Self

from allmend_chain.client import Gateway
from allmend_chain.errors import AllmendError, InputError, Unreachable
from allmend_chain.genesis import Genesis
from allmend_chain.keys import Key

NODE, VALIDATOR = "allmend-node:", "allmend-validator:"
_CHECK_BYTES = 4
_INVOICES = "invoices="


def to_line(prefix: str, content: bytes) -> str:
    return prefix + base64.urlsafe_b64encode(content + _check(prefix, content)).decode().rstrip("=")


def from_line(prefix: str, line: str, title: str) -> bytes:
    """No error repeats the line, which may hold a key. Mail programs wrap it, so blanks do not count."""
    line = "".join(line.split())
    if not line.startswith(prefix):
        raise InputError(f"that is not {title}, which starts with {prefix}")
    try:
        data = base64.urlsafe_b64decode(line.removeprefix(prefix) + "==")
    except ValueError:
        data = b""
    content, check = data[:-_CHECK_BYTES], data[-_CHECK_BYTES:]
    if check != _check(prefix, content):
        raise InputError(f"that is {title} with a part missing or mistyped: copy all of it again")
    return content


@dataclass(frozen=True)
class Invitation:
    """A node's has a one-time key. A validator's has peers, and gives no right: the admin adds it once it runs."""

    genesis_hash: str
    gateways: tuple[str, ...]
    key: Key | None = field(default=None, repr=False)
    peers: tuple[str, ...] = ()
    # Where the admin serves the members' invoices, if anywhere.
    invoices_url: str = ""

    def line(self) -> str:
        invoices = [_INVOICES + self.invoices_url] if self.invoices_url else []
        places = " ".join((*self.gateways, *self.peers, *invoices)).encode()
        secret = self.key.secret if self.key else b""
        return to_line(NODE if self.key else VALIDATOR, bytes.fromhex(self.genesis_hash) + secret + places)

    @classmethod
    def read(cls, prefix: str, line: str) -> Self:
        title = f"an invitation for a {'node' if prefix == NODE else 'validator'}"
        content, end = from_line(prefix, line, title), 64 if prefix == NODE else 32
        places = content[end:].decode(errors="replace").split()
        invoices = places.pop().removeprefix(_INVOICES) if places and places[-1].startswith(_INVOICES) else ""
        gateways = tuple(place for place in places if "://" in place)
        try:
            key = Key(content[32:64]) if prefix == NODE and gateways else None
        except ValueError:
            gateways = ()
        if not gateways:
            raise InputError(f"that is not {title}: it lacks a gateway, or its key is not valid")
        return cls(content[:32].hex(), gateways, key, tuple(place for place in places if "://" not in place), invoices)

    def fetch_genesis(self) -> tuple[Genesis, str]:
        """From the first gateway that has the one with our hash. Returns that gateway too."""
        faults = []
        for url in self.gateways:
            try:
                with closing(Gateway(url)) as gateway:
                    genesis = gateway.genesis()
            except AllmendError as error:
                faults.append(str(error))
                continue
            if genesis.hash == self.genesis_hash:
                return genesis, url
            faults.append(f"{url} follows another chain")
        raise Unreachable("; ".join(faults))


def _check(prefix: str, content: bytes) -> bytes:
    return hashlib.sha256(prefix.encode() + content).digest()[:_CHECK_BYTES]
