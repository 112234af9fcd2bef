"""The kit for report pages: one HTML file that needs no network, in light and dark.

A template extends "page.html", fills the block `content`, and may import the macros of "parts.html".
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal
from pathlib import Path
from typing import Literal

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from allmend_node.common.amounts import number_text

# A server can mount this folder and link page.css, vendor/chart.umd.min.js and charts.js instead of inlining them.
STATIC = Path(__file__).with_name("static")
TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class Line:
    name: str
    values: Sequence[float | None]  # None leaves a gap
    colour: Literal["blue", "sun", "green", "red", "violet", "grey"] | None = None
    fill: bool = False
    dashed: bool = False


@dataclass(frozen=True)
class Chart:
    """Pass it to the macro `chart`."""

    title: str
    unit: str
    labels: Sequence[str]
    lines: Sequence[Line]
    kind: Literal["line", "steps", "bars", "rows"] = "line"
    stacked: bool = False


def environment(*folders: Path) -> Environment:
    """Escapes every value, and finds templates in `folders` as well as the kit's."""
    loader = FileSystemLoader([*folders, TEMPLATES])
    kit = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    kit.filters["fields"] = asdict
    kit.filters["number"] = lambda value, places=0: number_text(Decimal(f"{value:.{places}f}"))
    kit.globals["inline"] = lambda name: Markup((STATIC / name).read_text(encoding="utf-8"))
    return kit


def render_page(template: Path, title: str, **context: object) -> str:
    return environment(template.parent).get_template(template.name).render(title=title, **context)
