"""A meter's key on disk. It is not encrypted, since the node must start by itself after a power cut."""

import json
from pathlib import Path

from allmend_chain.errors import InputError
from allmend_chain.files import write_file
from allmend_chain.formats import require_readable
from allmend_chain.keys import Key

KIND = "allmend-key"
FORMAT = 1


def create_key(path: Path, key: Key | None = None) -> Key:
    if path.exists():
        raise InputError(f"{path} already exists, and a key is never overwritten")
    key = key or Key()
    document = {"kind": KIND, "format": FORMAT, "address": key.address, "secret": key.secret.hex()}
    write_file(path, json.dumps(document, indent=1) + "\n", private=True)
    return key


def load_key(path: Path) -> Key:
    try:
        document = json.loads(path.read_bytes())
        if document["kind"] == KIND:
            require_readable(path, document["format"], FORMAT)
            key = Key(bytes.fromhex(document["secret"]))
            if key.address == document["address"]:
                return key
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is not an Allmend key of format {FORMAT}, or is damaged")
