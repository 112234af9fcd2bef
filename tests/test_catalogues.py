"""The translations, and the command that keeps them in step with the English."""

import copy
import pickle
import subprocess
import sys

import pytest

from allmend_chain.errors import InputError
from allmend_node.common.catalogues import LOCALE, Source, read_catalogue, translate
from allmend_node.common.sentences import counted, sentence
from allmend_node.readings.notes import some
from scripts.update_catalogues import PACKAGE, faults, find_sources, updated

IMPORT = "from allmend_node.common.sentences import counted, sentence\n"
GERMAN = {
    'msgstr[0] ""': 'msgstr[0] "{count} Tag (--days)"',
    'msgstr[1] ""': 'msgstr[1] "{count} Tage (--days)"',
    '"Hello {name}"\nmsgstr ""': '"Hello {name}"\nmsgstr "Hallo {name}"',
}


def test_everything_is_translated():
    assert list(faults(LOCALE, find_sources(PACKAGE))) == []


class Project:
    """One sentence with a plural and one keyed text, with a German translation."""

    def __init__(self, root):
        self.root, self.locale = root, root / "locale"
        self.write("billing/days.py", IMPORT + 'counted("{count} day (--days)", "{count} days (--days)", 1)')
        self.write("billing/texts.toml", 'hello = "Hello {name}"')
        self.update()
        for old, new in GERMAN.items():
            self.edit("locale/de/billing.po", old, new)

    def write(self, name, text):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text)

    def edit(self, name, old, new):
        text = (self.root / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))

    def update(self):
        for path, text in updated(self.locale, find_sources(self.root)).items():
            self.write(path, text)

    def faults(self, language="de"):
        return " ".join(each for each in faults(self.locale, find_sources(self.root)) if each.startswith(language))


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_a_missing_translation_is_found(project):
    assert not project.faults() and "'hello' is not translated" in project.faults("fr")


@pytest.mark.parametrize(
    ("name", "old", "new", "fault"),
    [
        ("locale/de/billing.po", "Hallo {name}", "Hallo {Name}", "other blanks"),
        ("locale/de/billing.po", "Hallo {name}", "Hallo {name", "other blanks"),
        ("locale/de/billing.po", "{count} Tag ", "ein Tag ", "other blanks"),
        ("locale/de/billing.po", "Tage (--days)", "Tage (--tage)", "or flags"),
        ("locale/de/billing.po", "{count} Tage (--days)", "", "de/billing.po"),
        ("billing/texts.toml", 'hello = "Hello {name}"', "", "out of date"),
        ("billing/days.py", " days ", " whole days ", "out of date"),
    ],
)
def test_a_wrong_or_stale_translation_is_found(project, name, old, new, fault):
    project.edit(name, old, new)
    assert fault in project.faults()


def test_changed_english_keeps_its_translation_as_a_draft_that_no_page_shows(project):
    project.edit("billing/texts.toml", "Hello", "Goodbye")
    project.update()
    project.update()
    path = project.locale / "de/billing.po"
    assert "marked fuzzy" in project.faults() and "Hallo {name}" in path.read_text()
    assert Source(("Goodbye {name}",), "hello") not in read_catalogue(path)
    project.edit(path, "#, fuzzy\n", "")
    assert not project.faults()


def test_a_translation_follows_its_sentence_to_another_package(project):
    (project.root / "billing/days.py").rename(project.root / "audit.py")
    project.update()
    assert not project.faults() and "Tage" in (project.locale / "de/audit.po").read_text()


def test_english_that_is_no_literal_is_refused(project):
    project.write("billing/late.py", IMPORT + 'sentence(f"{meter} is late")')
    with pytest.raises(SystemExit, match=r"late\.py:2"):
        project.update()


@pytest.mark.parametrize(
    ("language", "endings"),
    [
        ("en", ["0 days", "1 day", "2 days"]),
        ("de", ["0 Tage keine Rechnung bewiesen", "1 Tag keine Rechnung bewiesen", "2 Tage keine Rechnung bewiesen"]),
        ("fr", ["0 jour", "1 jour", "2 jours"]),
        ("it", ["0 giorni", "1 giorno", "2 giorni"]),
    ],
)
def test_each_language_has_its_own_plurals(language, endings):
    forms = "{meter} has proved no bill for {count} day", "{meter} has proved no bill for {count} days"
    for count, ending in enumerate(endings):
        assert translate(counted(*forms, count, meter="a"), language).endswith(ending)


def test_a_sentence_is_english_text_and_survives_copies_and_errors():
    note = sentence("passed over: {reason}", reason=InputError(some(["{a}", sentence("it is empty"), "c", "d"], 2)))
    assert note == f"{note}" == "passed over: {a}, it is empty and 2 more"
    for same in (note, copy.deepcopy(note), pickle.loads(pickle.dumps(note)), str(InputError(note))):
        assert translate(same, "de") == "übergangen: {a}, es steht nichts darin und 2 weitere"
    assert translate("it is empty", "de") == "it is empty"


@pytest.mark.e2e
def test_a_node_loads_no_catalogue_before_its_first_page():
    code = "import sys, allmend_node.services.node; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "allmend_node.services.node" in loaded and not {"babel", "allmend_node.common.catalogues"} & set(loaded)
