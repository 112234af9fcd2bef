"""Brings the gettext catalogues in line with the English texts, and lists what is left to translate."""

import ast
import io
import re
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from string import Formatter

from babel.messages import Catalog
from babel.messages.pofile import write_po

from allmend_node.common.catalogues import LOCALE, PLURAL_RULES, Source, keyed_sources, read_catalogue

PACKAGE = LOCALE.parent
TRANSLATED = [language for language in PLURAL_RULES if language != "en"]
Domains = Mapping[str, set[Source]]
Translations = Mapping[Source, tuple[str, ...]]
# How many templates each function of common/sentences.py takes.
_TEMPLATES = {"sentence": 1, "counted": 2}
# No dates, so that two branches do not conflict here.
_HEADER = """msgid ""
msgstr ""
"Language: {language}\\n"
"MIME-Version: 1.0\\n"
"Content-Type: text/plain; charset=utf-8\\n"
"Content-Transfer-Encoding: 8bit\\n"
"Plural-Forms: nplurals=2; plural=({rule});\\n"

"""


def find_sources(package: Path) -> Domains:
    """A keyed text belongs to the domain of its file, and a sentence to that of its package."""
    domains: dict[str, set[Source]] = defaultdict(set)
    for path in package.glob("portal/texts/*.toml"):
        domains[path.stem].update(keyed_sources(path))
    for path in package.glob("*/texts.toml"):
        domains[path.parent.name].update(keyed_sources(path))
    for path in package.rglob("*.py"):
        for source in _sentences(path):
            domains[Path(path.relative_to(package).parts[0]).stem].add(source)
    return domains


def updated(locale: Path, domains: Domains) -> dict[Path, str]:
    """What each catalogue should hold. A translation follows its sentence into another domain."""
    files = {}
    for language in TRANSLATED:
        finished: dict[Source, tuple[str, ...]] = {}
        drafts: dict[Source, tuple[str, ...]] = {}
        for path in sorted((locale / language).glob("*.po")):
            finished |= read_catalogue(path)
            drafts |= read_catalogue(path, with_drafts=True)
        for domain, sources in domains.items():
            files[locale / language / f"{domain}.po"] = catalogue_text(language, sources, finished, drafts)
    return files


def catalogue_text(language: str, sources: set[Source], finished: Translations, drafts: Translations) -> str:
    """Where a key's English has changed, its translation stays as a draft, marked fuzzy."""
    catalogue, by_key = Catalog(), {source.key: forms for source, forms in drafts.items() if source.key}
    for source in sorted(sources, key=lambda source: (source.key or "", source.forms)):
        known = finished.get(source) or drafts.get(source) or by_key.get(source.key or "", ())
        forms = (*known, "", "")[: len(source.forms)]
        english, text = (source.forms, forms) if len(forms) > 1 else (source.forms[0], forms[0])
        entry = catalogue.add(english, text, context=source.key)
        entry.flags = {"fuzzy"} if any(forms) and source not in finished else set()
    file = io.BytesIO()
    write_po(file, catalogue, width=0, omit_header=True)
    return _HEADER.format(language=language, rule=PLURAL_RULES[language]) + file.getvalue().decode().rstrip() + "\n"


def faults(locale: Path, domains: Domains) -> Iterator[str]:
    files = updated(locale, domains)
    for path in sorted({*files, *locale.glob("*/*.po")}):
        name = path.relative_to(locale)
        if not path.exists() or path.read_text("utf-8") != files.get(path):
            yield f"{name} is out of date: run `python -m scripts.update_catalogues`"
            continue
        finished = read_catalogue(path)
        for source in sorted(domains[path.stem], key=str):
            if source not in finished:
                yield f"{name}: {source.key or source.forms[0]!r} is not translated, or is marked fuzzy"
            elif not _fits(source.forms, finished[source]):
                yield f"{name}: {source.key or source.forms[0]!r} has other blanks or flags than in English"


def _fits(english: tuple[str, ...], translated: tuple[str, ...]) -> bool:
    """Every form has the same blanks, and names the same flags of the command line."""
    try:
        fixed = [
            {part[1:] for part in Formatter().parse(form) if part[1] is not None} | set(re.findall(r"--[\w-]+", form))
            for form in (*english, *translated)
        ]
    except ValueError:
        return False
    return all(each == fixed[0] for each in fixed)


def _sentences(path: Path) -> Iterator[Source]:
    code = path.read_text("utf-8")
    if "common.sentences" not in code:
        return
    for call in ast.walk(ast.parse(code)):
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.func.id in _TEMPLATES:
            count = _TEMPLATES[call.func.id]
            forms = tuple(str(each.value) for each in call.args[:count] if isinstance(each, ast.Constant))
            if len(forms) != count:
                sys.exit(f"{path}:{call.lineno}: the English must be a plain literal, with {{name}} for each value")
            yield Source(forms)


def main() -> int:
    domains = find_sources(PACKAGE)
    files = updated(LOCALE, domains)
    for path in set(LOCALE.glob("*/*.po")) - files.keys():
        path.unlink()
    for path, text in files.items():
        path.write_text(text, "utf-8")
    left = list(faults(LOCALE, domains))
    print("\n".join(left) or "Everything is translated.")
    return 1 if left else 0


if __name__ == "__main__":
    sys.exit(main())
