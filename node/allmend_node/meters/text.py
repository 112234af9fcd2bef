"""Text files as editors save them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from allmend_chain.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_text(data: bytes) -> str | None:
    """The text, where the bytes are UTF-8, or UTF-16 or UTF-32 with a byte-order mark."""
    encoding = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), "utf-8")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def read_toml(path: Path) -> dict[str, Any]:
    text = as_text(path.read_bytes())
    if text is None:
        raise InputError(f"{path}: save this file as UTF-8")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
