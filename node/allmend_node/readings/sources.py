"""Finds the files behind the paths given, inside folders and archives too."""

import gzip
import io
import zipfile
import zlib
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath
from typing import IO, cast

from allmend_chain.errors import InputError

MAX_BYTES = 4 * 2**30
# For what is held in memory as a whole: XML, a workbook, a pipe, and an archive once unpacked.
MAX_WHOLE_BYTES = 512 * 2**20
DAMAGED = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)
_MAX_NESTING = 2
_FREE_TIMES = 200_000
_OLE = b"\xd0\xcf\x11\xe0"
# Each of these begins a cell, a row, an element or a segment, which takes far more memory than its bytes.
_MARKS = b"\n\r,;\t|<'"


class NotReadings(InputError):
    """A file is of another kind altogether. Inside a folder or an archive it is passed over."""


class TimesAllowance:
    """How many different times all tables of an archive may have. Times pack well, and each is slow to read."""

    def __init__(self, most: int) -> None:
        self._most, self._hashes = most, set[int]()

    def __reduce__(self) -> tuple[object, ...]:
        """A worker counts its own file's, and hands back what it has `counted`."""
        return TimesAllowance, (self._most,)

    def count(self, hashes: Iterable[int]) -> None:
        self._hashes.update(hashes)
        if len(self._hashes) > self._most:
            raise InputError(f"more than {self._most} different times in an archive of this size: unpack it")

    def counted(self) -> Sequence[int]:
        return array("q", self._hashes)


@dataclass(frozen=True)
class Source:
    name: str
    open: Callable[[], IO[bytes]]
    size: int
    named: bool  # by the user, rather than found
    is_workbook: bool = False
    times: TimesAllowance | None = None  # if it comes from an archive

    @property
    def stem(self) -> str:
        return PurePath(self.name.removesuffix(".gz")).stem

    def head(self) -> bytes:
        with self.open() as file:
            return file.read(4096)

    def blocks(self) -> Iterator[bytes]:
        with self.open() as file:
            yield from iter(partial(file.read, 2**20), b"")

    def whole(self) -> bytes:
        with self.open() as file:
            return _limited(file)


class _Allowance:
    """What a file may unpack to: far more than readings do, and in proportion to its size on disk."""

    def __init__(self, packed: int) -> None:
        self._one = max(32 * 2**20, 30 * packed)
        self._all = max(64 * 2**20, 100 * packed)
        self._marks = max(2_000_000, 4 * packed)
        self.times = TimesAllowance(max(_FREE_TIMES, packed // 5))

    def read(self, file: IO[bytes]) -> bytes:
        data = _limited(file, min(self._one, self._all))
        self._all -= len(data) + 4096
        # A row costs more than a cell. A small file's memory is free again before the next is read.
        marks = len(data) - len(data.translate(None, _MARKS)) + 2 * max(data.count(b"\n"), data.count(b"\r"))
        self._marks -= marks if marks > 20_000 else marks // 4
        if self._marks < 0:
            raise InputError("it unpacks to far more cells than a file of its size holds: unpack it, or save it as CSV")
        return data


def find_sources(paths: Sequence[Path]) -> Iterator[Source]:
    """In the order given, and by name within a folder. A file that is named twice counts once."""
    seen = set()
    for path in paths:
        inside = files_in(path) if path.is_dir() else None
        for file in [path] if inside is None else inside:
            if file.resolve() in seen:
                continue
            seen.add(file.resolve())
            try:
                source = _source(file, named=inside is None)
                yield from _unpacked(source, _MAX_NESTING, _Allowance(source.size))
            except DAMAGED as error:
                raise InputError(f"{file}: the archive is damaged or encrypted: {error}") from None
            except InputError as error:
                raise InputError(f"{file}: {error}") from None


def files_in(folder: Path, entered: set[Path] | None = None) -> Iterator[Path]:
    """`rglob` would pass over links to folders, and folders that it may not list, and with them whole meters."""
    entered = set() if entered is None else entered
    entered.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if _is_hidden(PurePath(path.name)):
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and path.resolve() not in entered:
            yield from files_in(path, entered)
        elif not path.exists():
            raise InputError(f"{path}: the link leads nowhere")


def _is_hidden(path: PurePath) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)


def _source(path: Path, named: bool) -> Source:
    if not path.is_file():
        with path.open("rb") as pipe:
            return _in_memory(str(path), _limited(pipe), named)
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"larger than {MAX_BYTES >> 30} GiB: split it")
    return Source(str(path), partial(_open, path), path.stat().st_size, named)


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")


def _in_memory(name: str, data: bytes, named: bool) -> Source:
    return Source(name, partial(io.BytesIO, data), len(data), named)


def _limited(file: IO[bytes], most: int = MAX_BYTES) -> bytes:
    most = max(min(most, MAX_WHOLE_BYTES), 0)
    data = bytearray()
    while block := file.read(2**20):
        data += block
        if len(data) > most:
            raise InputError(f"more than {most >> 20} MiB to hold in memory: unpack or split it")
    return bytes(data)


def _unpacked(source: Source, nesting: int, allowance: _Allowance) -> Iterator[Source]:
    head = source.head()
    if head.startswith(_OLE):
        yield replace(source, is_workbook=True)
        return
    if not head.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        yield replace(source, times=allowance.times) if nesting < _MAX_NESTING else source
        return
    if nesting < 0:
        raise InputError("archives are nested too deeply: unpack it")
    with source.open() as file:
        if not head.startswith(b"PK"):
            data = allowance.read(cast(IO[bytes], gzip.GzipFile(fileobj=file)))
            yield from _unpacked(_in_memory(source.name, data, source.named), nesting - 1, allowance)
            return
        archive = zipfile.ZipFile(file)
        if sum(member.file_size for member in archive.infolist()) > MAX_WHOLE_BYTES:
            raise InputError(f"it unpacks to more than {MAX_WHOLE_BYTES >> 20} MiB: unpack or split it")
        names = set(archive.namelist())
        is_workbook = "xl/workbook.xml" in names or (names >= {"mimetype", "content.xml"} and b".spreadsheet" in head)
        # Several may have one name.
        for entry in sorted(archive.infolist(), key=lambda each: each.filename):
            name = entry.filename
            if not name.endswith("/") and (is_workbook or not _is_hidden(PurePath(name))):
                with archive.open(entry) as member:
                    data = allowance.read(member)
                if not is_workbook:
                    yield from _unpacked(_in_memory(f"{source.name}/{name}", data, False), nesting - 1, allowance)
        if is_workbook:
            yield replace(source, is_workbook=True)
