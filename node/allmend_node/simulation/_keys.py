"""Kinds of value that several parts of a scenario take."""

from collections.abc import Iterable
from pathlib import Path

from allmend_node.common.settings import Section


def texts(section: Section, key: str, default: Iterable[str] | None = None) -> tuple[str, ...]:
    """A list of names, or one."""
    value = section.raw(key, None if default is None else list(default))
    values = value if isinstance(value, list) else [value]
    if not all(isinstance(each, str) for each in values):
        section.fail(f'`{key}` must be a list of names in quotes, such as ["a", "b"]')
    return tuple(dict.fromkeys(values))


def known(section: Section, key: str, among: Iterable[str], default: Iterable[str] | None = None) -> tuple[str, ...]:
    names, meters = texts(section, key, default), list(among)
    for name in names:
        if name not in meters:
            examples = f"; there are {', '.join(meters[:3])}{', ...' * (len(meters) > 3)}" if meters else ""
            section.fail(f"`{key}`: no meter is called {name!r}{examples}")
    return names


def file_path(section: Section, key: str, scenario: Path, name: str | None = None) -> Path:
    name = section.get(key, str) if name is None else name
    if not name or "\0" in name:
        section.fail(f"`{key}` must name a file")
    return scenario.parent / name
