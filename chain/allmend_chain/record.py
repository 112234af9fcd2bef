"""The record: genesis and every block with its commit, one JSON document a line."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

from allmend_chain import record_form as form
from allmend_chain.blocks import Commit, Header, commit_from_json, from_base64, header_from_json
from allmend_chain.errors import CheckFailed, InputError
from allmend_chain.formats import require_readable
from allmend_chain.genesis import Genesis
from allmend_chain.versions import UnknownVersion

KIND = "allmend-record"
# Format 2 adds each transaction's result code.
FORMAT = 2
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
    # None where the record does not state them.
    codes: list[int] | None = None


def first_line(genesis: Genesis, format_: int = 1) -> bytes:
    return _line({"kind": KIND, "format": format_, "genesis": genesis.document})


def block_line(
    block: Mapping[str, Any],
    commit: Mapping[str, Any],
    outcomes: Sequence[Any],
    codes: Sequence[int] | None = None,
    format_: int = 1,
) -> bytes:
    """`block` and `commit` are as the engine's RPC gives them. Format 1 has no `codes`."""
    document = {"header": block["header"], "txs": block["data"]["txs"] or [], "commit": commit, "outcomes": outcomes}
    return _line(document | ({"codes": codes} if format_ >= 2 else {}))


def last_line(height: int) -> bytes:
    return _line({"last_height": height})


def read_genesis(file: BinaryIO) -> Genesis:
    return read_first_line(file)[0]


def read_first_line(file: BinaryIO) -> tuple[Genesis, int]:
    """Genesis, and the record's format."""
    line, name = file.readline(MAX_LINE_BYTES), getattr(file, "name", "the file")
    if KIND.encode() not in line:
        raise InputError(f"{name} is not an Allmend record")
    try:
        document = json.loads(line)
        format_ = require_readable(name, document["format"], FORMAT)
        form.require_spelling(line, document)
        form.require_form(document, form.FIRST)
    except _DAMAGE as error:
        raise AuditFailed(0, f"the line that holds genesis is damaged ({error!s:.80})") from None
    try:
        return Genesis.checked(document["genesis"]), format_
    except UnknownVersion:
        raise
    except InputError as error:
        raise AuditFailed(0, str(error)) from None


def read_blocks(file: BinaryIO, format_: int | None = None) -> Iterator[Block]:
    """The blocks after the first line, which must run from height 1 to the height that the last line names.

    Without the first line's `format_`, a block may have either.
    """
    height = 0
    while line := file.readline(MAX_LINE_BYTES):
        height += 1
        try:
            document = json.loads(line)
            form.require_spelling(line, document)
            if "last_height" in document:
                form.require_form(document, form.LAST)
                break
            block = _block(document, has_codes=format_ >= 2 if format_ else "codes" in document)
        except _DAMAGE as error:
            raise AuditFailed(height, f"the block cannot be read ({type(error).__name__}: {error!s:.80})") from None
        if block.header.height != height:
            raise AuditFailed(height, f"this block is missing: block {block.header.height} stands in its place")
        yield block
    else:
        raise AuditFailed(height + 1, "the record is cut off: its last line is missing")
    if document["last_height"] != height - 1 or height == 1:
        raise AuditFailed(height, f"this block is missing: the record should end at {document['last_height']!r:.30}")
    if file.read(1):
        raise AuditFailed(height, "the record goes on after its last line")


def _block(document: Any, has_codes: bool) -> Block:
    form.require_form(document, form.BLOCK | (form.CODES if has_codes else {}))
    header, commit = header_from_json(document["header"]), commit_from_json(document["commit"])
    if has_codes and document["codes"] is None and header.version.app:
        raise ValueError("only a block of protocol version 1 may lack its codes")
    txs = [from_base64(tx) for tx in document["txs"]]
    return Block(header, commit, txs, document["outcomes"], document.get("codes"))


def _line(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode() + b"\n"
