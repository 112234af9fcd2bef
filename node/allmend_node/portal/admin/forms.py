"""Reads the admin's forms."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from starlette.datastructures import UploadFile

from allmend_chain.errors import InputError
from allmend_node.common.sentences import edited
from allmend_node.portal.spans import parse_day
from allmend_node.portal.visit import Visit

_LONGEST_NAME_BYTES = 200


@contextmanager
def uploaded(visit: Visit) -> Iterator[list[Path]]:
    """The files that came with a form, in a folder that goes away afterwards. Errors name them without it."""
    with tempfile.TemporaryDirectory(prefix="allmend-upload-") as folder:
        paths: list[Path] = []
        for upload in visit.form.getlist("files"):
            if isinstance(upload, UploadFile) and upload.filename:
                path = Path(folder, _plain_name(upload.filename))
                if path in paths:
                    raise InputError(f"two files are called {path.name}")
                with path.open("wb") as file:
                    shutil.copyfileobj(upload.file, file)
                paths.append(path)
        if not paths:
            raise InputError("choose a file")
        try:
            yield paths
        except InputError as error:
            raise InputError(without_folder(str(error), paths)) from None
        except OSError as error:
            raise InputError(without_folder(f"{error.filename}: {error.strerror}", paths)) from None


def without_folder(text: str, paths: list[Path]) -> str:
    return edited(text, lambda part: part.replace(f"{paths[0].parent}{os.sep}", ""))


def day_field(visit: Visit, name: str) -> int | None:
    """None where it was left empty."""
    text = visit.field(name)
    day = parse_day(text)
    if text and day is None:
        raise InputError(f"{text[:40]!r} is not a date such as 2025-01-31")
    return day


def _plain_name(given: str) -> str:
    """The name is kept, since a file that names no meter stands for the meter of that name."""
    name = "".join(filter(str.isprintable, re.split(r"[/\\]", given)[-1])).lstrip(".")
    return name.encode()[-_LONGEST_NAME_BYTES:].decode(errors="ignore") or "upload"
