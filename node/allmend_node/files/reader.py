"""The one way in: files and folders of any supported format to each meter's curve."""

import csv
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from allmend_apps.reading import Reading
from allmend_chain.errors import InputError
from allmend_node.files.curves import Curve
from allmend_node.files.options import ReadOptions
from allmend_node.zones import DEFAULT_ZONE


@dataclass(frozen=True)
class Readings:
    curves: dict[str, Curve]
    notes: tuple[str, ...]


def read_files(paths: Sequence[Path], options: ReadOptions | None = None, zone: str = DEFAULT_ZONE) -> Readings:
    found = defaultdict(list)
    for path in paths:
        with path.open(encoding="utf-8-sig", newline="") as file:
            try:
                for row in csv.DictReader(file):
                    slot = int(datetime.fromisoformat(row["timestamp"]).timestamp())
                    imported, exported = (int(row[key]) if row[key] else None for key in ("import_wh", "export_wh"))
                    found[row["meter"]].append(Reading(slot, imported, exported))
            except (KeyError, ValueError, TypeError) as error:
                raise InputError(f"{path}: not a tidy CSV: {error}") from None
    return Readings({meter: Curve.of(found[meter]) for meter in sorted(found)}, ())
