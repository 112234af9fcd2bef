"""The form of a record's lines. It leaves no place for anything that the audit does not check."""

import json
import re
from collections.abc import Callable
from typing import Any

# A test of one value, the form of each entry of a list, or the form under each key of an object.
Form = Callable[[Any], object] | list["Form"] | dict[str, "Form"]


def _text(pattern: str) -> Callable[[Any], object]:
    return lambda value: isinstance(value, str) and re.fullmatch(pattern, value)


def _whole(value: Any) -> bool:
    return type(value) is int and value >= 0


def _number(value: Any) -> object:
    return _whole(value) or _text("0|[1-9][0-9]*")(value)


def _checked_later(_: Any) -> bool:
    return True


_HEX = _text("[0-9A-F]*|[0-9a-f]*")
_TIME = _text(r"[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,9})?Z")
_BLOCK_ID: Form = {"hash": _HEX, "parts": {"total": _number, "hash": _HEX}}
_HASHES = ("last_commit", "data", "validators", "next_validators", "consensus", "app", "last_results", "evidence")
_VOTE: Form = {
    "block_id_flag": _whole,
    "validator_address": _HEX,
    "timestamp": _TIME,
    "signature": lambda value: value is None or isinstance(value, str),
}
FIRST: Form = {"kind": _text("allmend-record"), "format": _checked_later, "genesis": _checked_later}
BLOCK: dict[str, Form] = {
    "header": {
        # The engine leaves out an app version of 0.
        "version": lambda value: value.keys() <= {"block", "app"} and all(map(_number, value.values())),
        "chain_id": _text(".*"),
        "height": _number,
        "time": _TIME,
        "last_block_id": _BLOCK_ID,
        **{f"{name}_hash": _HEX for name in _HASHES},
        "proposer_address": _HEX,
    },
    "txs": [_text(".*")],
    "commit": {"height": _number, "round": _number, "block_id": _BLOCK_ID, "signatures": [_VOTE]},
    "outcomes": [_checked_later],
}
CODES: dict[str, Form] = {"codes": lambda value: value is None or (isinstance(value, list) and all(map(_whole, value)))}
LAST: Form = {"last_height": _whole}


def require_spelling(line: bytes, document: Any) -> None:
    """Writing the document must give the line again. A repeated key, say, would hide a value from the audit."""
    text = line.removesuffix(b"\n").removesuffix(b"\r")
    if not any(text == json.dumps(document, separators=marks).encode() for marks in ((",", ":"), (", ", ": "))):
        raise ValueError("a repeated key, padding or another spelling of its JSON")


def require_form(value: Any, form: Form, name: str = "the line") -> None:
    if isinstance(form, dict) and isinstance(value, dict):
        if odd := sorted(value.keys() ^ form.keys()):
            raise ValueError(f"{name} {'lacks' if odd[0] in form else 'may not have'} {odd[0]!r}")
        for key, inner in form.items():
            require_form(value[key], inner, key)
    elif isinstance(form, list) and isinstance(value, list):
        for entry in value:
            require_form(entry, form[0], name)
    elif not (callable(form) and form(value)):
        raise ValueError(f"{name} has the wrong form")
