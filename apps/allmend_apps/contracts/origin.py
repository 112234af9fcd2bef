"""Tells our contracts from others by the code at their address, without a compiler."""

import hashlib
import json
import re
from enum import Enum
from functools import cache
from typing import Any

from allmend_apps.contracts.artifacts import FOLDER, artifact

# PUSH32 of zeros, which a constructor fills with an immutable; and the hash of the sources, comments included.
_BLANK = re.compile(rb"(?<=\x7f)\x00{32}|(?<=\xa2\x64ipfs\x58\x22).{34}(?=\x64solc)", re.DOTALL)
FORMAT_1 = FOLDER / "format-1" / "fingerprints.json"


class Origin(Enum):
    CURRENT = "current"
    # The contracts of Allmend 0.1.0.
    FORMAT_1 = "format 1"
    FOREIGN = "foreign"


def fingerprint(compiled: bytes) -> dict[str, Any]:
    """Of the runtime code as the compiler gives it."""
    blanks = [list(match.span()) for match in _BLANK.finditer(compiled)]
    return {"blanks": blanks, "sha256": _digest(compiled, blanks)}


def matches(code: bytes, known: dict[str, Any] | None) -> bool:
    return known is not None and _digest(code, known["blanks"]) == known["sha256"]


def origin_of(name: str, code: bytes) -> Origin:
    if matches(code, artifact(name).fingerprint):
        return Origin.CURRENT
    return Origin.FORMAT_1 if matches(code, _format_1().get(name)) else Origin.FOREIGN


def _digest(code: bytes, blanks: list[list[int]]) -> str:
    blanked = bytearray(code)
    for start, end in blanks:
        blanked[start:end] = bytes(len(blanked[start:end]))
    return hashlib.sha256(blanked).hexdigest()


@cache
def _format_1() -> dict[str, Any]:
    return dict(json.loads(FORMAT_1.read_bytes()))
