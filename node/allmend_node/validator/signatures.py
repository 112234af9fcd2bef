"""Reads from the blocks when each validator last signed, and who has signed twice."""

import contextlib
import hashlib
import logging
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.errors import InputError
from allmend_node.common.documents import Kind

log = logging.getLogger(__name__)

_KIND = Kind("allmend-signatures", "a validator's notes on signatures")
_FIRST_LOOK_BLOCKS = 1000
_BLOCKS_PER_LOOK = 100
_SAVE_SECONDS = 600
_NO_EVIDENCE = hashlib.sha256().hexdigest().upper()


@dataclass(frozen=True)
class Signature:
    height: int
    time: str


@dataclass(frozen=True)
class Evidence:
    """The block at `height` proves that this validator signed two conflicting things."""

    validator: str
    height: int


class Signatures:
    """Kept in a file, since the blocks may be pruned. Without the file it starts from the recent ones."""

    def __init__(self, path: Path) -> None:
        self._path, self._saved_at = path, time.monotonic()
        self.height = 0
        self.last: dict[str, Signature] = {}
        self.evidence: list[Evidence] = []
        try:
            if path.exists():
                with _KIND.reading(path) as notes:
                    self.last = {name: Signature(**fields) for name, fields in notes["last"].items()}
                    self.evidence = [Evidence(**fields) for fields in notes["evidence"]]
                    self.height = int(notes["height"])
        except InputError as error:
            log.warning("%s; it is made anew from the recent blocks", error)

    def follow(self, engine: EngineRpc, earliest: int, newest: int) -> None:
        # The block that was the newest is read again: its commit gains the votes that came late.
        first = max(min(self.height, newest) or newest - _FIRST_LOOK_BLOCKS + 1, earliest, 1)
        heights = range(first, newest + 1)[:_BLOCKS_PER_LOOK]
        if newest == self.height or not heights:
            return
        known = len(self.evidence)
        for height, result in zip(heights, engine.call_many("commit", [{"height": h} for h in heights]), strict=True):
            if not result:
                break
            header, commit = result["signed_header"]["header"], result["signed_header"]["commit"]
            for vote in commit["signatures"]:
                if vote["signature"]:
                    self.last[_id(vote["validator_address"])] = Signature(height, vote["timestamp"])
            if header["evidence_hash"] != _NO_EVIDENCE:
                for item in engine.call("block", height=height)["block"]["evidence"]["evidence"]:
                    self._note([Evidence(_id(address), height) for address in _accused(item["value"])])
            self.height = height
        if len(self.evidence) > known or time.monotonic() > self._saved_at + _SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        self._saved_at = time.monotonic()
        last = {name: asdict(signature) for name, signature in self.last.items()}
        # On a full disk the next start reads those blocks again.
        with contextlib.suppress(OSError, InputError):
            _KIND.save(self._path, {"height": self.height, "last": last, "evidence": list(map(asdict, self.evidence))})

    def _note(self, found: list[Evidence]) -> None:
        for evidence in found:
            if evidence not in self.evidence:
                log.error("block %d proves that validator %s has signed twice", evidence.height, evidence.validator)
                self.evidence.append(evidence)


def _accused(evidence: Any) -> list[str]:
    """Of two conflicting votes, or of a block that was forged for a light client."""
    if "vote_a" in evidence:
        return [evidence["vote_a"]["validator_address"]]
    return [validator["address"] for validator in evidence.get("ByzantineValidators") or []]


def _id(address: str) -> str:
    return address[:12].lower()
