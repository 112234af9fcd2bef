"""What a validator tells the admin and its peers about itself. All of it is public."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from allmend_chain.blocks import validator_address
from allmend_chain.errors import InputError
from allmend_chain.transport import Http
from allmend_node.common.documents import Kind
from allmend_node.common.invitation import from_line, to_line
from allmend_node.validator.home import check_peer

POWER = 10
PREFIX = "allmend-descriptor:"
_KIND = Kind("allmend-validator", "a validator's descriptor")


def validator_id(public_key: bytes) -> str:
    """The start of the engine's address for that key."""
    return validator_address(public_key).hex()[:12]


@dataclass(frozen=True)
class Descriptor:
    public_key: bytes
    # id@host:port
    peer: str
    # Empty where other hosts cannot reach it.
    gateway: str = ""

    def __post_init__(self) -> None:
        if len(self.public_key) != 32:
            raise InputError("a validator's key has 32 bytes")
        check_peer(self.peer)
        if self.gateway:
            Http(self.gateway, timeout=1)

    @property
    def id(self) -> str:
        return validator_id(self.public_key)

    def save(self, path: Path) -> None:
        _KIND.save(path, {"public_key": self.public_key.hex(), "peer": self.peer, "gateway": self.gateway})

    def line(self) -> str:
        return to_line(PREFIX, self.public_key + f"{self.peer} {self.gateway}".encode())

    @classmethod
    def read(cls, source: str | Path) -> Self:
        """From its line of text, or from a file."""
        if not str(source).lstrip().startswith(PREFIX):
            return cls.load(Path(source))
        content = from_line(PREFIX, str(source), "a validator's descriptor")
        peer, _, gateway = content[32:].decode(errors="replace").partition(" ")
        return cls(content[:32], peer, gateway)

    @classmethod
    def load(cls, path: Path) -> Self:
        with _KIND.reading(path) as fields:
            try:
                return cls(bytes.fromhex(fields["public_key"]), fields["peer"], fields["gateway"].strip())
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
