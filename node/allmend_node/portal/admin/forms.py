"""Reads the admin's forms."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

from starlette.datastructures import UploadFile
from stdnum import iban

from allmend_chain.errors import InputError
from allmend_node.admin.incoming import File
from allmend_node.common.folders import relative_names
from allmend_node.common.passphrase import MIN_LENGTH
from allmend_node.common.sentences import sentence
from allmend_node.portal.spans import parse_day
from allmend_node.portal.visit import Visit

_LONGEST_NAME_BYTES = 200


def uploaded_files(visit: Visit) -> list[File]:
    files: dict[str, bytes] = {}
    for upload in visit.form.getlist("files"):
        if isinstance(upload, UploadFile) and upload.filename:
            if (name := _plain_name(upload.filename)) in files:
                raise InputError(sentence("two files are called {name}", name=name))
            files[name] = upload.file.read()
    if not files:
        raise InputError(sentence("choose a file"))
    return list(map(File._make, files.items()))


@contextmanager
def uploaded(visit: Visit) -> Iterator[list[Path]]:
    """The files that came with a form, in a folder that goes away afterwards. Errors name them without it."""
    files = uploaded_files(visit)
    with tempfile.TemporaryDirectory(prefix="allmend-upload-") as folder:
        paths = [Path(folder, name) for name, _ in files]
        for path, (_, content) in zip(paths, files, strict=True):
            path.write_bytes(content)
        try:
            yield paths
        except InputError as error:
            raise InputError(without_folder(str(error), paths)) from None
        except OSError as error:
            raise InputError(without_folder(f"{error.filename}: {error.strerror}", paths)) from None


def without_folder(text: str, paths: list[Path]) -> str:
    return relative_names(text, paths[0].parent)


def day_field(visit: Visit, name: str) -> int | None:
    """None where it was left empty."""
    text = visit.field(name)
    day = parse_day(text)
    if text and day is None:
        raise InputError(f"{text[:40]!r} is not a date such as 2025-01-31")
    return day


def decimal_field(visit: Visit, name: str) -> Decimal | None:
    """With a point or a comma. None where it was left empty."""
    text = visit.field(name)
    if text and not re.fullmatch(r"-?[0-9]{1,9}([.,][0-9]{1,6})?", text):
        raise InputError(sentence("{text} is not a number such as 12.50", text=repr(text[:40])))
    return Decimal(text.replace(",", ".")) if text else None


def cents_field(visit: Visit, name: str) -> int | None:
    """Three decimals would be thousands."""
    amount = decimal_field(visit, name)
    if amount is not None and int(amount.as_tuple().exponent) < -2:
        raise InputError(sentence("{text} is not a number such as 12.50", text=repr(visit.field(name))))
    return None if amount is None else int(amount * 100)


def new_passphrase(visit: Visit) -> str:
    """As typed, spaces included."""
    passphrase, again = visit.form.get("passphrase"), visit.form.get("again")
    if not isinstance(passphrase, str) or len(passphrase) < MIN_LENGTH:
        raise InputError(sentence("a passphrase needs at least {least} characters", least=MIN_LENGTH))
    if passphrase != again:
        raise InputError(sentence("the two passphrases differ"))
    return passphrase


def require_iban(text: str) -> None:
    if text and not iban.is_valid(text, check_country=False):
        raise InputError(sentence("that is not a valid IBAN: look for a typing error"))


def require_email(text: str) -> None:
    if text and not re.fullmatch(r"[^@\s,;<>]+@[^@\s,;<>]+", text):
        raise InputError(sentence("{text} is not an e-mail address", text=repr(text[:60])))


def _plain_name(given: str) -> str:
    """The name is kept, since a file that names no meter stands for the meter of that name."""
    name = "".join(filter(str.isprintable, re.split(r"[/\\]", given)[-1])).lstrip(".")
    return name.encode()[-_LONGEST_NAME_BYTES:].decode(errors="ignore") or "upload"
