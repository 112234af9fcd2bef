"""What the reader assumed, said once however many files it holds for."""

from collections.abc import Callable

from allmend_node.common.sentences import counted, joined, sentence

Note = Callable[[str], None]


class Notes:
    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}

    def about(self, subject: str) -> Note:
        return lambda text: self._subjects.setdefault(text, {}).update({subject: None})

    def add(self, other: "Notes") -> None:
        for text, subjects in other._subjects.items():
            self._subjects.setdefault(text, {}).update(subjects)

    def lines(self) -> tuple[str, ...]:
        return tuple(concerning(some(list(subjects), 2), text) for text, subjects in self._subjects.items())


def concerning(subject: str, text: str) -> str:
    return sentence("{subject}: {text}", subject=subject, text=text)


def some(names: list[str], most: int = 4) -> str:
    shown = joined(names[:most])
    if len(names) <= most:
        return shown
    return counted("{names} and {count} more", "{names} and {count} more", len(names) - most, names=shown)


def direction_word(direction: str) -> str:
    return {"import": sentence("import"), "export": sentence("export")}.get(direction, direction)


def zone_note(zone: str) -> str:
    return sentence("times without an offset are in {zone} (--timezone)", zone=zone)


def quoted(cell: str) -> str:
    """A user's text, short and without control characters."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
