"""Every stored file names its format. An earlier one is migrated by numbered steps, and a later one is refused."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any, TypeVar

from allmend_chain.errors import InputError

Step = TypeVar("Step")
Document = dict[str, Any]
# Each step stands under the format that it leads to, and changes the document in place.
DocumentMigrations = Mapping[int, Callable[[Document], object]]


def require_readable(name: object, found: object, current: int) -> int:
    """The format `found` in the file `name`, if it is the `current` one or an earlier one."""
    known = "format 1 only" if current == 1 else f"formats 1 to {current}"
    # JSON has one kind of number, and some tools write 1 as 1.0.
    if isinstance(found, float) and found.is_integer():
        found = int(found)
    if type(found) is not int or found < 1:
        stated = "names no format" if found is None else f"has format {found!r:.20}"
        raise InputError(f"cannot read {name}: it {stated}, and this version of Allmend reads {known}")
    if found > current:
        raise InputError(
            f"cannot read {name}: it has format {found!r:.20}, from a later release. "
            f"Upgrade Allmend: this version reads {known}"
        )
    return found


def pending_steps(name: object, found: object, current: int, migrations: Mapping[int, Step] | None) -> dict[int, Step]:
    """The steps from format `found` to the `current` one, in order. None is given unless all are there."""
    steps = migrations or {}
    numbers = range(require_readable(name, found, current) + 1, current + 1)
    if missing := [number for number in numbers if number not in steps]:
        raise InputError(f"cannot read {name}: it has format {found}, and no migration leads to format {missing[0]}")
    return {number: steps[number] for number in numbers}


def migrated(name: object, document: Document, current: int, migrations: DocumentMigrations | None = None) -> Document:
    """A JSON or TOML document in the `current` format. The given one, and its file, stay as they are."""
    for number, step in pending_steps(name, document.get("format"), current, migrations).items():
        document = deepcopy(document)
        step(document)
        document["format"] = number
    return document
