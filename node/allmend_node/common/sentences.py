"""English sentences that a page can say again in another language. docs/development.md tells how to add one."""

from collections.abc import Callable, Iterable, Mapping


class Sentence(str):
    """Reads as plain English, and remembers how it was made. Joining or slicing it gives a `str` that does not."""

    template: str
    plural: str | None
    values: Mapping[str, object]

    def __str__(self) -> str:
        """So that `str(error)` is still the sentence that the error was raised with."""
        return self


def sentence(template: str, /, **values: object) -> Sentence:
    """`template` is a literal, for the catalogues to find it. A value may be a sentence itself."""
    return _made(template, None, values)


def counted(singular: str, plural: str, /, count: int, **values: object) -> Sentence:
    """A sentence whose words depend on `count`."""
    return _made(singular, plural, {"count": count, **values})


def joined(texts: Iterable[str], separator: str = ", ") -> Sentence:
    """Like `str.join`, but each part can still be translated."""
    parts = {f"part{index}": text for index, text in enumerate(texts)}
    return _made(separator.join(f"{{{name}}}" for name in parts), None, parts)


def edited(text: str, edit: Callable[[str], str]) -> str:
    """Edits plain text, or each value of a sentence, which so stays one."""
    if not isinstance(text, Sentence):
        return edit(text)
    values = {name: edited(value, edit) if isinstance(value, str) else value for name, value in text.values.items()}
    return _made(text.template, text.plural, values)


def _made(template: str, plural: str | None, values: Mapping[str, object]) -> Sentence:
    kept = {name: value if isinstance(value, int) else str(value) for name, value in values.items()}
    made = Sentence((template if plural is None or kept["count"] == 1 else plural).format_map(kept))
    made.template, made.plural, made.values = template, plural, kept
    return made
