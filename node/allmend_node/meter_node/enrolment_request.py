"""A meter's request to be enrolled. It is public, and shows that its sender holds the key behind the address."""

from dataclasses import dataclass
from pathlib import Path

from allmend_chain.errors import InputError
from allmend_chain.keys import Key, address_of, signature_holds
from allmend_node.common.documents import Kind

REQUEST_FILE = "enrolment-request.json"
_KIND = Kind("allmend-enrolment-request", "an enrolment request")


@dataclass(frozen=True)
class Request:
    address: str
    # Of the genesis that the node was given; empty if it had none yet.
    genesis_hash: str


def write_request(path: Path, key: Key, genesis_hash: str = "") -> None:
    signature = key.sign(_signed(Request(key.address, genesis_hash)))
    fields = {"address": key.address, "genesis_hash": genesis_hash, "public_key": key.public_key.hex()}
    _KIND.save(path, fields | {"signature": signature.hex()})


def read_request(path: Path, data: bytes | None = None) -> Request:
    """The request in `data`, or in the file, if its signature holds."""
    with _KIND.reading(path, data) as fields:
        request = Request(fields["address"], fields["genesis_hash"].lower())
        public_key, signature = bytes.fromhex(fields["public_key"]), bytes.fromhex(fields["signature"])
        if address_of(public_key) != request.address or not signature_holds(public_key, _signed(request), signature):
            raise InputError(f"{path} is not signed by the meter that it names: ask for the file again")
    return request


def _signed(request: Request) -> bytes:
    # No transaction starts like this, so the signature serves for nothing else.
    return f"allmend/enrolment-request/1\n{request.address}\n{request.genesis_hash}".encode()
