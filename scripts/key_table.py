"""Write the table of state keys in docs/protocol.md from the code: python -m scripts.key_table

The comment behind a `Table(...)` names the parts of its keys, and after a semicolon may add a remark.
"""

import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from allmend_chain.state import Table

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "protocol.md"
_HEAD = "| prefix | further parts | value | remark |\n|---|---|---|---|\n"


class Declared(NamedTuple):
    table: Table[Any]
    parts: str
    remark: str


def declared() -> Iterator[Declared]:
    for top in ("chain", "apps"):
        for path in sorted((ROOT / top).glob("allmend_*/**/*.py")):
            for name, comment in re.findall(r"^(\w+) = Table\([^#]*?\)(?:  # (.*))?$", path.read_text(), re.MULTILINE):
                module = import_module(".".join(path.relative_to(ROOT / top).with_suffix("").parts))
                parts, _, remark = comment.partition("; ")
                yield Declared(getattr(module, name), parts, remark)


def with_table(page: str) -> str:
    rows = sorted(
        f"| `{table.prefix}` | {parts} | `{table.kind.DESCRIPTOR.full_name}` | {remark} |\n".replace("|  |", "| |")
        for table, parts, remark in declared()
    )
    before, rest = page.split(_HEAD)
    return before + _HEAD + "".join(rows) + re.sub(r"\A(\|.*\n)*", "", rest)


if __name__ == "__main__":
    PAGE.write_text(with_table(PAGE.read_text()))
