"""Makes a private folder whole or not at all, and packs one into a ZIP file."""

import os
import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from allmend_chain.errors import InputError
from allmend_chain.files import replacing
from allmend_node.common.documents import MAX_BYTES, Kind
from allmend_node.common.sentences import edited

MANIFEST = "contents.json"
# A name in the archive, and a file or its content.
Entry = tuple[str, Path | bytes]
_DAMAGE = (zipfile.BadZipFile, zlib.error, KeyError, EOFError, NotImplementedError, RuntimeError, UnicodeError)


def require_unused(folder: Path) -> None:
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty, and nothing is overwritten: name another folder with --home")


@contextmanager
def new_folder(folder: Path) -> Iterator[None]:
    """If the block fails, the folder is left empty, so that the command can run again."""
    require_unused(folder)
    folder.mkdir(parents=True, exist_ok=True)
    folder.chmod(0o700)
    with emptied_on_failure(folder):
        yield


@contextmanager
def emptied_on_failure(folder: Path) -> Iterator[None]:
    try:
        yield
    except BaseException:
        for path in folder.iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        raise


def files_below(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def relative_names(text: str, folder: Path) -> str:
    """A note or an error without that folder in its paths, for a temporary one that means nothing to its reader."""
    return edited(text, lambda part: part.replace(f"{folder}{os.sep}", ""))


def require_outside(archive: Path, folder: Path) -> None:
    if archive.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{archive} is inside {folder}: a backup belongs on another disk")


def pack(archive: Path, kind: Kind, manifest: Mapping[str, object], entries: Iterable[Entry]) -> None:
    with (
        replacing(archive, private=True) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as zipped,
    ):
        zipped.writestr(MANIFEST, kind.text(manifest))
        for name, content in entries:
            zipped.write(content, name) if isinstance(content, Path) else zipped.writestr(name, content)


@contextmanager
def manifest_of(archive: Path, kind: Kind) -> Iterator[dict[str, Any]]:
    with _opened(archive, kind) as zipped, zipped.open(MANIFEST) as file:
        data = file.read(MAX_BYTES)
    with kind.reading(archive, data) as manifest:
        yield manifest


def unpack(archive: Path, kind: Kind, folder: Path) -> None:
    """zipfile checks each file's CRC, makes no links, and keeps every name inside the folder."""
    with _opened(archive, kind) as zipped:
        for name in zipped.namelist():
            if name != MANIFEST and (path := Path(zipped.extract(name, folder))).is_file():
                path.chmod(0o600)


@contextmanager
def _opened(archive: Path, kind: Kind) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(archive) as zipped:
            yield zipped
    except _DAMAGE:
        raise InputError(f"{archive} is not {kind.title}, or is damaged") from None
