"""Finds a text file's encoding."""

import codecs
from collections.abc import Iterable

from allmend_chain.errors import InputError

LEGACY = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of mostly Latin UTF-16."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:1024:2], head[1:1024:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 8:
            return encoding
    return None


def find_encoding(blocks: Iterable[bytes], given: str | None = None) -> str:
    """The encoding in which all of a file decodes: its marked one, else `given`, else UTF-8, else LEGACY."""
    decoders: dict[str, codecs.IncrementalDecoder] = {}
    for block in blocks:
        if not decoders:
            fixed = marked_encoding(block) or given
            decoders = {name: _decoder(name) for name in ([fixed] if fixed else ["utf-8", LEGACY])}
        _drop_failing(decoders, block)
    _drop_failing(decoders, b"")
    return next(iter(decoders), "utf-8")


def decode(data: bytes, given: str | None = None) -> tuple[str, str]:
    """The text and its encoding."""
    encoding = find_encoding([data] if data else [], given)
    return data.decode(encoding).lstrip("\ufeff"), encoding


def _decoder(name: str) -> codecs.IncrementalDecoder:
    try:
        "a".encode(name)
        return codecs.getincrementaldecoder(name)()
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {name!r}") from None


def _drop_failing(decoders: dict[str, codecs.IncrementalDecoder], block: bytes) -> None:
    for name, decoder in list(decoders.items()):
        try:
            decoder.decode(block, final=not block)
        except UnicodeError:
            del decoders[name]
            if not decoders:
                raise InputError(f"it is cut short, or not {name} text: name its code page with --encoding") from None
