"""What each tool hands back: a conclusion, figures, drawings and files."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_node.readings.output import is_among, refuse_replacing, write_whole
from allmend_node.reports.page import Chart, render_page

FORMAT = 1


@dataclass(frozen=True)
class Table:
    caption: str
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass
class Outcome:
    title: str
    period: str
    conclusion: list[str]
    summary: dict[str, object]
    files: dict[str, str]
    charts: list[Chart]
    tables: list[Table] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was assumed
    # Files that an earlier run may have left, and that would pass for this one's.
    outdated: Sequence[str] = ()
    exit_code: int = 0

    def summary_json(self) -> str:
        whole = {"format": FORMAT, **self.summary, "warnings": self.warnings, "notes": self.notes}
        return json.dumps(whole, indent=1, default=str, allow_nan=False)

    def write(self, folder: Path, keep: Sequence[Path] = ()) -> None:
        """`keep` are the files and folders that were read."""
        page = render_page(Path(__file__).with_name("report.html"), self.title, outcome=self)
        files = self.files | {"summary.json": self.summary_json() + "\n", "report.html": page}
        refuse_replacing((folder / name for name in files), keep)
        for name, text in files.items():
            write_whole(folder / name, text)
        for name in set(self.outdated) - files.keys():
            if not is_among(folder / name, keep):
                (folder / name).unlink(missing_ok=True)


def points(values: Array, places: int = 2) -> list[float | None]:
    """For a chart."""
    return [round(each, places) if np.isfinite(each) else None for each in values.tolist()]


def cell(value: float, places: int) -> Decimal | None:
    """For a CSV."""
    return Decimal(f"{value:.{places}f}") + 0 if np.isfinite(value) else None
