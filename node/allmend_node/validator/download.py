"""Fetches the record. A copy that is there already gives way only to a whole one that is at least as long."""

import json
import os
import tempfile
from contextlib import closing
from pathlib import Path

from allmend_chain.client import Gateway
from allmend_chain.errors import CheckFailed, InputError
from allmend_chain.record import read_genesis

_LAST_LINE_BYTES = 64


def download_record(url: str, path: Path, genesis_hash: str | None = None) -> tuple[str, int]:
    """Returns its genesis hash and last height. Only an audit verifies them."""
    held_hash, held_height = _ends(path) if path.exists() else (None, 0)
    path.parent.mkdir(parents=True, exist_ok=True)
    with closing(Gateway(url, timeout=120)) as gateway, tempfile.TemporaryDirectory(dir=path.parent) as folder:
        gateway.download_record(fetched := Path(folder, path.name))
        found_hash, height = _ends(fetched)
        if genesis_hash is not None and found_hash != genesis_hash.strip().lower():
            raise CheckFailed(f"{url} follows another chain, with the genesis hash {found_hash}")
        if held_hash not in (None, found_hash):
            raise InputError(f"{path} is another chain's record, so it is not overwritten")
        if height < max(held_height, 1):
            cause = f"ends at block {height}, and {path} at {held_height}" if height else "is cut off"
            raise CheckFailed(f"the record from {url} {cause}")
        fetched.replace(path)
    return found_hash, height


def _ends(record: Path) -> tuple[str, int]:
    """Its genesis hash, and its last height, or 0 where the last line is missing."""
    with record.open("rb") as file:
        genesis = read_genesis(file)
        file.seek(-_LAST_LINE_BYTES, os.SEEK_END)
        try:
            return genesis.hash, int(json.loads(file.read().splitlines()[-1])["last_height"])
        except (ValueError, KeyError, TypeError):
            return genesis.hash, 0
