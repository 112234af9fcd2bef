"""Snapshots of the state, from which a new node starts without replaying the chain."""

import hashlib
import logging
import shutil
import threading
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosmpy.protos.tendermint.abci.types_pb2 import Snapshot
from google.protobuf.message import DecodeError

from allmend_chain.files import write_file
from allmend_chain.state import KEY_END
from allmend_chain.state_pb2 import Chunk
from allmend_chain.store import Store

FORMAT = 1
CHUNK_BYTES = 2**20
# State sync needs two blocks after a snapshot, which on a quiet chain only an older one has.
KEPT = 3
log = logging.getLogger(__name__)


class Snapshots:
    """One folder a snapshot, named by its height, with numbered chunks and a manifest that is written last."""

    def __init__(self, folder: Path, store: Store, interval: int) -> None:
        self._folder = folder
        self._store = store
        self._interval = interval
        self._writer: threading.Thread | None = None
        self._offer: Any = None

    def after_commit(self) -> None:
        """Write in the background, so that a block's cost does not grow with the state."""
        if not self._interval or self._store.height % self._interval or (self._writer and self._writer.is_alive()):
            return
        reader = Store(self._store.path)
        # The open cursor pins this height while later blocks are committed.
        entries = reader.scan("", KEY_END)
        self._writer = threading.Thread(target=self._write, args=(reader, entries), daemon=True)
        self._writer.start()

    def available(self) -> list[Any]:
        manifests = sorted(self._folder.glob("*/manifest"), key=lambda path: int(path.parent.name))
        found = []
        for path in manifests[-KEPT:]:
            # The writer may just have replaced the oldest, and a block's commit must not fail for that.
            with suppress(FileNotFoundError):
                found.append(Snapshot.FromString(path.read_bytes()))
        return found

    def chunk(self, height: int, index: int) -> bytes:
        try:
            return (self._folder / str(height) / str(index)).read_bytes()
        except FileNotFoundError:
            return b""

    def offer(self, request: Any) -> str:
        if request.snapshot.format != FORMAT:
            return "REJECT_FORMAT"
        if not request.snapshot.chunks or len(request.snapshot.metadata) != 32 * request.snapshot.chunks:
            return "REJECT"
        self._offer = request
        shutil.rmtree(self._incoming, ignore_errors=True)
        self._incoming.mkdir(parents=True)
        return "ACCEPT"

    def apply(self, request: Any) -> dict[str, Any]:
        snapshot, index = self._offer.snapshot, request.index
        if hashlib.sha256(request.chunk).digest() != snapshot.metadata[32 * index : 32 * index + 32]:
            return {"result": "RETRY", "refetch_chunks": [index], "reject_senders": [request.sender]}
        (self._incoming / str(index)).write_bytes(request.chunk)
        if index + 1 < snapshot.chunks:
            return {"result": "ACCEPT"}
        # The engine has checked the app hash against signed headers. The store recomputes it from the entries.
        batches = (_entries((self._incoming / str(number)).read_bytes()) for number in range(snapshot.chunks))
        restored = self._store.restore(snapshot.height, batches, self._offer.app_hash)
        shutil.rmtree(self._incoming)
        return {"result": "ACCEPT" if restored else "REJECT_SNAPSHOT"}

    @property
    def _incoming(self) -> Path:
        return self._folder / "incoming"

    def _write(self, reader: Store, entries: Iterator[tuple[str, bytes]]) -> None:
        folder, hashes = self._folder / str(reader.height), b""
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for index, chunk in enumerate(_chunks(entries)):
                write_file(folder / str(index), chunk)
                hashes += hashlib.sha256(chunk).digest()
            manifest = Snapshot(
                height=reader.height,
                format=FORMAT,
                chunks=len(hashes) // 32,
                hash=hashlib.sha256(hashes).digest(),
                metadata=hashes,
            )
            write_file(folder / "manifest", manifest.SerializeToString())
            kept = {str(snapshot.height) for snapshot in self.available()}
            for old in self._folder.iterdir():
                if old.name not in kept:
                    (old / "manifest").unlink(missing_ok=True)
                    shutil.rmtree(old)
        except OSError as error:
            log.warning("no snapshot at height %d: %s", reader.height, error)
        finally:
            reader.close()


def _chunks(entries: Iterator[tuple[str, bytes]]) -> Iterator[bytes]:
    chunk, size = Chunk(), 0
    for key, value in entries:
        if size > CHUNK_BYTES:
            yield zlib.compress(chunk.SerializeToString())
            chunk, size = Chunk(), 0
        chunk.entries.add(key=key, value=value)
        size += len(key) + len(value)
    yield zlib.compress(chunk.SerializeToString())


def _entries(data: bytes) -> list[tuple[str, bytes]]:
    try:
        chunk = Chunk.FromString(zlib.decompressobj().decompress(data, 16 * CHUNK_BYTES))
    except (zlib.error, DecodeError) as error:
        raise ValueError("not a chunk") from error
    return [(entry.key, entry.value) for entry in chunk.entries]
