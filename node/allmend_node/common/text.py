"""Text from outside: finds a file's encoding, and makes a line safe to show."""

import codecs
import re
from collections.abc import Callable, Iterator

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence

LEGACY = "cp1252"
# Where an accented letter is in UTF-8, a byte that is not means damage rather than another code page.
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf]")
# Western words have accents between plain letters. Other scripts have runs of high bytes, or of pairs that start high.
_OTHER_SCRIPT = re.compile(rb"[\x81-\x90\xa1-\xfe]{4,}|(?:[\xa1-\xbf][\x40-\x7e\xa1-\xfe]){3,}")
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


def find_encoding(blocks: Callable[[], Iterator[bytes]], given: str | None = None) -> str:
    """The encoding in which all of a file decodes: its marked one, else `given`, else UTF-8, else LEGACY."""
    fixed = marked_encoding(next(blocks(), b"")) or given
    encoding = fixed or "utf-8"
    if _decodes(blocks(), encoding):
        return encoding
    if not fixed and all(map(_may_be_western, blocks())) and _decodes(blocks(), LEGACY):
        return LEGACY
    raise InputError(f"it is damaged, or not {encoding} text: name its code page with --encoding")


def _may_be_western(block: bytes) -> bool:
    if block.isascii():
        return True
    return not _UTF8_LETTER.search(block) and all(len(set(run)) < 3 for run in _OTHER_SCRIPT.findall(block))


def code_page_notes(name: str, data: bytes) -> list[str]:
    """Names in another code page decode without an error, to the wrong letters."""
    is_assumed = find_encoding(lambda: iter([data])) == LEGACY
    note = sentence("{name} is not UTF-8, and was read as Windows-1252: check the names' letters", name=name)
    return [note] if is_assumed else []


def decode_own(data: bytes) -> str:
    """For files that people write for Allmend, to which --encoding does not apply."""
    try:
        return decode(data)
    except InputError:
        raise InputError("not text that Allmend can read: save it as UTF-8") from None


def decode(data: bytes, given: str | None = None) -> str:
    return data.decode(find_encoding(lambda: iter([data]), given)).lstrip("\ufeff")


def _decodes(blocks: Iterator[bytes], encoding: str) -> bool:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}") from None
    try:
        for _ in codecs.iterdecode(blocks, encoding):
            pass
    except UnicodeError:
        return False
    return True


def one_line(text: str, limit: int) -> str:
    """For what a stranger has written, who must not get to move a cursor or turn a page's words round."""
    return "".join(filter(str.isprintable, " ".join(text.split())[:limit]))
