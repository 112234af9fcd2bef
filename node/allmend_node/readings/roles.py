"""What `--column` or a known layout says about a title, a label or a status."""

from copy import copy

from allmend_node.readings.words import fold


class ColumnRoles:
    """By title, label or column number."""

    def __init__(self, given: tuple[tuple[str, str], ...]) -> None:
        self._roles = {fold(title): role for title, role in given}
        self._unused = {fold(title): title for title, _ in given}

    def over(self, usual: tuple[tuple[str, str], ...]) -> "ColumnRoles":
        """With a layout's roles where the user gives none. Both keep one account of what was used."""
        both = copy(self)
        both._roles = {fold(title): role for title, role in usual} | self._roles
        return both

    def of(self, title: str, index: int | None = None) -> str | None:
        for key in (fold(title), *([] if index is None else [str(index + 1)])):
            if key in self._roles:
                self._unused.pop(key, None)
                return self._roles[key]
        return None

    def add(self, other: "ColumnRoles") -> None:
        """What the other has used counts as used."""
        for key in self._unused.keys() - other._unused.keys():
            del self._unused[key]

    def unused(self) -> list[str]:
        return list(self._unused.values())
