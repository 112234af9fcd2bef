"""Finds frames in a stream of bytes that arrive in any pieces, with noise between them."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Generic, TypeVar

from allmend_node.meters.errors import Damaged

Frame = TypeVar("Frame")


class NeedMore(Exception):
    """The bytes so far could be the start of a frame. A reader may say so only up to its largest frame."""


# Given the buffer and where a frame may start: the frame and its end, or None where none starts.
FrameReader = Callable[[bytes, int], tuple[Frame, int] | None]


class Scanner(Generic[Frame]):
    def __init__(self, readers: Mapping[int, FrameReader[Frame]]) -> None:
        """`readers` has a reader for each byte that can start a frame."""
        self._readers = readers
        self._start = re.compile(b"[" + re.escape(bytes(readers.keys())) + b"]")
        self._buffer = b""

    @property
    def buffered(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> list[Frame | Damaged]:
        self._buffer += data
        return list(self._scan(final=False))

    def flush(self) -> list[Frame | Damaged]:
        """No more is coming: gives the frames that lie behind one that was cut short."""
        return list(self._scan(final=True))

    def _scan(self, final: bool) -> Iterator[Frame | Damaged]:
        buffer, position = self._buffer, 0
        self._buffer = b""
        while match := self._start.search(buffer, position):
            start = match.start()
            # After a failure go on at the next byte: a good frame may begin inside what the bad one claimed.
            position = start + 1
            try:
                found = self._readers[buffer[start]](buffer, start)
            except NeedMore:
                if not final:
                    self._buffer = buffer[start:]
                    return
            except Damaged as damage:
                yield damage.with_traceback(None)
            else:
                if found:
                    frame, position = found
                    yield frame
