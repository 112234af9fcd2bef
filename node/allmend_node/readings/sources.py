"""Finds the files behind the paths given, inside folders and archives too."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import IO, cast

from allmend_chain.errors import InputError

MAX_BYTES = 4 * 2**30
# For what is held in memory as a whole: XML, a workbook, a pipe, and an archive once unpacked.
MAX_WHOLE_BYTES = 512 * 2**20
DAMAGED = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)
_MAX_NESTING = 2


class NotReadings(InputError):
    """A file is of another kind altogether. Inside a folder or an archive it is passed over."""


@dataclass(frozen=True)
class Source:
    name: str
    open: Callable[[], IO[bytes]]
    size: int
    named: bool  # by the user, rather than found
    is_workbook: bool = False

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


def find_sources(paths: Sequence[Path]) -> Iterator[Source]:
    """In the order given, and by name within a folder. A file that is named twice counts once."""
    seen = set()
    for path in paths:
        inside = sorted(found for found in path.rglob("*") if found.is_file()) if path.is_dir() else None
        for file in [path] if inside is None else inside:
            if file.resolve() in seen or _is_hidden(file.relative_to(path)):
                continue
            seen.add(file.resolve())
            try:
                yield from _unpacked(_source(file, named=inside is None), _MAX_NESTING)
            except DAMAGED as error:
                raise InputError(f"{file}: the archive is damaged or encrypted: {error}") from None
            except InputError as error:
                raise InputError(f"{file}: {error}") from None


def _is_hidden(path: PurePath) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)


def _source(path: Path, named: bool) -> Source:
    if not path.is_file():
        with path.open("rb") as pipe:
            return _in_memory(str(path), _limited(pipe), named)
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"larger than {MAX_BYTES >> 30} GiB: split it")
    return Source(str(path), lambda: path.open("rb"), path.stat().st_size, named)


def _in_memory(name: str, data: bytes, named: bool) -> Source:
    return Source(name, partial(io.BytesIO, data), len(data), named)


def _limited(file: IO[bytes]) -> bytes:
    data = bytearray()
    while block := file.read(2**20):
        data += block
        if len(data) > MAX_WHOLE_BYTES:
            raise InputError(f"more than {MAX_WHOLE_BYTES >> 20} MiB to hold in memory: unpack or split it")
    return bytes(data)


def _unpacked(source: Source, nesting: int) -> Iterator[Source]:
    head = source.head()
    if not head.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        yield source
        return
    if nesting < 0:
        raise InputError("archives are nested too deeply: unpack it")
    with source.open() as file:
        if not head.startswith(b"PK"):
            data = _limited(cast(IO[bytes], gzip.GzipFile(fileobj=file)))
            yield from _unpacked(_in_memory(source.name, data, source.named), nesting - 1)
            return
        archive = zipfile.ZipFile(file)
        if sum(member.file_size for member in archive.infolist()) > MAX_WHOLE_BYTES:
            raise InputError(f"it unpacks to more than {MAX_WHOLE_BYTES >> 20} MiB: unpack or split it")
        if "xl/workbook.xml" in archive.namelist():
            yield Source(source.name, source.open, source.size, source.named, is_workbook=True)
            return
        for name in sorted(archive.namelist()):
            if not name.endswith("/") and not _is_hidden(PurePath(name)):
                yield from _unpacked(_in_memory(f"{source.name}/{name}", archive.read(name), False), nesting - 1)
