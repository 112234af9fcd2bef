"""What the reader assumed, said once however many files it holds for."""

from collections.abc import Callable

Note = Callable[[str], None]


class Notes:
    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}

    def about(self, subject: str) -> Note:
        return lambda text: self._subjects.setdefault(text, {}).update({subject: None})

    def lines(self) -> tuple[str, ...]:
        return tuple(f"{some(list(subjects), 2)}: {text}" for text, subjects in self._subjects.items())


def some(names: list[str], most: int = 4) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def quoted(cell: str) -> str:
    """A user's text, short and without control characters."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
