"""Translations, read straight from the gettext catalogues in `locale/` when they are first needed."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from gettext import c2py
from pathlib import Path
from typing import NamedTuple

from allmend_node.common.sentences import Sentence

LOCALE = Path(__file__).parents[1] / "locale"
# English is the source, and has no catalogue.
LANGUAGES = {"en": "English", "de": "Deutsch", "fr": "Français", "it": "Italiano"}
PLURAL_RULES = {"en": "n != 1", "de": "n != 1", "fr": "n > 1", "it": "n != 1"}
_form_number = cache(c2py)


class Source(NamedTuple):
    """What is translated: the English, or its singular and plural, and the key if pages or invoices use one."""

    forms: tuple[str, ...]
    key: str | None = None


class Text(str):
    """A wording in one language. As a `str` it is the plural, if it has one."""

    language: str
    forms: Sequence[str]

    @classmethod
    def of(cls, language: str, forms: Sequence[str]) -> "Text":
        text = cls(forms[-1])
        text.language, text.forms = language, forms
        return text


def form_for(text: str, values: Mapping[str, object]) -> str:
    """The singular or the plural, as the number `count` asks."""
    if isinstance(text, Text) and len(text.forms) > 1 and isinstance(count := values["count"], int):
        return text.forms[_form_number(PLURAL_RULES[text.language])(count)]
    return text


def translate(text: str, language: str) -> str:
    """A sentence in that language. Any other text stays as it is."""
    if not isinstance(text, Sentence) or language == "en":
        return text
    source = Source((text.template,) if text.plural is None else (text.template, text.plural))
    values = {name: translate(each, language) if isinstance(each, str) else each for name, each in text.values.items()}
    return form_for(_text(source, language, _sentences(language)), values).format_map(values)


def keyed_texts(english: Path, domain: str) -> dict[str, list[str]]:
    """Each key of that file, with its wording in each of `LANGUAGES`."""
    known = {code: {} if code == "en" else read_catalogue(LOCALE / code / f"{domain}.po") for code in LANGUAGES}
    return {
        source.key or "": [_text(source, code, known[code]) for code in LANGUAGES] for source in keyed_sources(english)
    }


def keyed_sources(english: Path) -> Iterator[Source]:
    for name, entry in tomllib.loads(english.read_text("utf-8")).items():
        texts = {f"{name}.{key}": text for key, text in entry.items()} if isinstance(entry, dict) else {name: entry}
        for key, text in texts.items():
            yield Source((text,) if isinstance(text, str) else tuple(text), key)


def read_catalogue(path: Path, with_drafts: bool = False) -> dict[Source, tuple[str, ...]]:
    """The finished translations. Drafts are those marked fuzzy, or with an empty form."""
    from babel.messages.pofile import read_po

    with path.open("rb") as file:
        entries = [entry for entry in read_po(file, abort_invalid=True) if entry.id]
    return {
        Source(_forms(entry.id), entry.context): _forms(entry.string)
        for entry in entries
        if with_drafts or (not entry.fuzzy and all(_forms(entry.string)))
    }


def _forms(text: str | Sequence[str] | None) -> tuple[str, ...]:
    return (text or "",) if text is None or isinstance(text, str) else tuple(text)


def _text(source: Source, language: str, known: dict[Source, tuple[str, ...]]) -> Text:
    return Text.of(language, known[source]) if source in known else Text.of("en", source.forms)


@cache
def _sentences(language: str) -> dict[Source, tuple[str, ...]]:
    catalogues = map(read_catalogue, sorted((LOCALE / language).glob("*.po")))
    return {source: forms for catalogue in catalogues for source, forms in catalogue.items() if source.key is None}
