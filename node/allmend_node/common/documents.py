"""The small JSON files that people pass to each other. Each says what it is and which format it has."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from allmend_chain.errors import InputError
from allmend_chain.files import write_file
from allmend_chain.formats import DocumentMigrations, migrated

FORMAT = 1
MAX_BYTES = 4 * 2**20
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)


@dataclass(frozen=True)
class Kind:
    name: str
    # With its article, for messages.
    title: str
    format: int = FORMAT
    migrations: DocumentMigrations | None = field(default=None, compare=False)

    def text(self, fields: Mapping[str, object]) -> str:
        return json.dumps({"kind": self.name, "format": self.format, **fields}, indent=1, ensure_ascii=False) + "\n"

    def save(self, path: Path, fields: Mapping[str, object], private: bool = False) -> None:
        write_file(path, self.text(fields), private)

    @contextmanager
    def reading(self, path: Path, data: bytes | None = None) -> Iterator[dict[str, Any]]:
        """The fields of `data`, or of the file. One that the block finds missing or malformed makes an InputError."""
        if data is None:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES)
        try:
            fields = json.loads(data)
            kind = fields["kind"]
        except _DAMAGE:
            raise InputError(f"{path} is not {self.title}") from None
        if kind != self.name:
            raise InputError(f"{path} is not {self.title}: its kind is {kind!r:.40}")
        try:
            yield migrated(path, fields, self.format, self.migrations)
        except _DAMAGE:
            raise InputError(f"{path} is damaged") from None
