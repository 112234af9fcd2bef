"""What the pages say in the same words as the invoices and the file reader."""

import pytest

from allmend_node.common.sentences import Sentence
from allmend_node.invoices.wording import Wording
from allmend_node.portal.admin.forms import without_folder
from allmend_node.portal.language import LANGUAGES, Language, load_texts
from allmend_node.portal.site import templates
from allmend_node.readings.reader import read_files
from tests.portal.browser import plain
from tests.readings.helpers import kwh, table
from tests.support.community import CALENDAR


def language(code, currency="CHF"):
    return Language(code, load_texts("common", "admin"), CALENDAR, currency)


@pytest.mark.parametrize("code", LANGUAGES)
@pytest.mark.parametrize(("currency", "mark"), [("CHF", "."), ("EUR", ",")])
def test_an_amount_reads_the_same_on_a_page_and_on_an_invoice(code, currency, mark):
    shown = language(code, currency).money(-123_456_705)
    assert plain(shown) == f"{currency} -1 234 567{'.' if code == 'en' else mark}05"
    assert {Wording(code, is_swiss, currency).amount(-123_456_705) for is_swiss in (True, False)} == {shown}


def test_a_pages_text_has_a_plural():
    assert [language("de")("list.done", count=count)[:15] for count in (1, 2)] == ["1 Zähler wurde ", "2 Zähler wurden"]


def test_the_readers_notes_are_german_on_a_german_page(tmp_path):
    paths = [tmp_path / "<b>{june}.csv", tmp_path / "letter.txt"]
    paths[0].write_text(table("Zeit;Bezug kWh", lambda start, _, wh: f"{start:%d.%m.%Y %H:%M};{kwh(wh)}"))
    paths[1].write_text("Dear member")
    notes = [without_folder(note, paths) for note in read_files([tmp_path]).notes]
    assert all(isinstance(note.values["text"], Sentence) for note in notes)
    assert "<b>{june}.csv: intervals are 15 minutes long (--interval)" in notes
    blocks = templates().get_template("blocks.html").make_module({"t": language("de")})
    page = blocks.notes([*notes, "from elsewhere"])
    assert '<li lang="de">&lt;b&gt;{june}.csv: die Intervalle sind 15 Minuten lang</li>' in page
    assert "letter.txt: übergangen: in den ersten Zeilen steht keine Tabelle" in page and " ist Bezug</li>" in page
    assert '<li lang="en">from elsewhere</li>' in page and str(tmp_path) not in page
