"""The record: genesis and every block with its commit, one JSON document a line."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

from allmend_chain.blocks import Commit, Header, commit_from_json, from_base64, header_from_json
from allmend_chain.errors import CheckFailed, InputError
from allmend_chain.formats import require_readable
from allmend_chain.genesis import Genesis

KIND = "allmend-record"
FORMAT = 1
MAX_LINE_BYTES = 32 * 2**20
_DAMAGE = (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


class AuditFailed(CheckFailed):
    def __init__(self, height: int, reason: str) -> None:
        super().__init__(f"the audit fails at height {height}: {reason}")
        self.height = height
        self.reason = reason


@dataclass(frozen=True)
class Block:
    header: Header
    commit: Commit
    txs: list[bytes]
    outcomes: list[Any]


def first_line(genesis: Genesis) -> bytes:
    return _line({"kind": KIND, "format": FORMAT, "genesis": genesis.document})


def block_line(block: Mapping[str, Any], commit: Mapping[str, Any], outcomes: Sequence[Any]) -> bytes:
    """`block` and `commit` are as the engine's RPC gives them."""
    txs = block["data"]["txs"] or []
    return _line({"header": block["header"], "txs": txs, "commit": commit, "outcomes": outcomes})


def last_line(height: int) -> bytes:
    return _line({"last_height": height})


def read_genesis(file: BinaryIO) -> Genesis:
    line = file.readline(MAX_LINE_BYTES)
    if KIND.encode() not in line:
        raise InputError(f"{file.name} is not an Allmend record")
    try:
        document = json.loads(line)
        require_readable(getattr(file, "name", "the record"), document["format"], FORMAT)
        genesis = document["genesis"]
    except _DAMAGE:
        raise AuditFailed(0, "the line that holds genesis is damaged") from None
    try:
        return Genesis.checked(genesis)
    except InputError as error:
        raise AuditFailed(0, str(error)) from None


def read_blocks(file: BinaryIO) -> Iterator[Block]:
    """The blocks after the first line, which must run from height 1 to the height that the last line names."""
    height = 0
    while line := file.readline(MAX_LINE_BYTES):
        height += 1
        try:
            document = json.loads(line)
            if "last_height" in document:
                break
            block = Block(
                header_from_json(document["header"]),
                commit_from_json(document["commit"]),
                [from_base64(tx) for tx in document["txs"]],
                list(document["outcomes"]),
            )
        except _DAMAGE as error:
            raise AuditFailed(height, f"the block cannot be read ({type(error).__name__}: {error!s:.80})") from None
        if block.header.height != height:
            raise AuditFailed(height, f"this block is missing: block {block.header.height} stands in its place")
        yield block
    else:
        raise AuditFailed(height + 1, "the record is cut off: its last line is missing")
    if document["last_height"] != height - 1 or height == 1:
        raise AuditFailed(height, f"this block is missing: the record should end at {document['last_height']!r:.30}")
    if file.read(1024).strip():
        raise AuditFailed(height, "the record goes on after its last line")


def _line(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode() + b"\n"
