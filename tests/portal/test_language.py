import re
from datetime import date
from string import Formatter

import pytest

from allmend_apps.calendar import day_number
from allmend_apps.contracts.states import AssetState, MarketState, ProposalState
from allmend_apps.tariffs.messages_pb2 import MsgCorrect
from allmend_apps.tariffs.state_pb2 import Phase, Tally
from allmend_node.portal.language import LANGUAGES, TEXTS, Language, load_texts, preferred_language
from allmend_node.portal.site import TEMPLATES
from allmend_node.portal.spans import Span
from tests.portal.browser import plain
from tests.support.community import CALENDAR

AREAS = ("public", "member", "admin")


def language(code="en", currency="CHF"):
    return Language(code, load_texts("common"), CALENDAR, currency)


@pytest.mark.parametrize("name", ["common", "payments", *AREAS])
def test_every_text_is_in_every_language_with_the_same_blanks(name):
    for key, wordings in load_texts(name).items():
        blanks = {frozenset(part[1] for part in Formatter().parse(text) if part[1]) for text in wordings}
        assert len(wordings) == len(LANGUAGES) and all(wordings) and len(blanks) == 1, key


@pytest.mark.parametrize("area", AREAS)
def test_every_text_that_a_page_names_exists(area):
    texts = load_texts("common", area, *["payments"] * (area == "admin"))
    sources = [*(TEMPLATES / area).rglob("*.html"), *(TEXTS.parent / area).rglob("*.py")]
    tables = "|".join({key.partition(".")[0] for key in texts})
    pattern = rf'"((?:{tables})\.(?!html|csv|pdf|toml)\w+)(?: [a-z ]+)?"'
    named = {key for path in sources for key in re.findall(pattern, path.read_text())}
    assert len(named) > 40 and named - texts.keys() == set()


def test_every_state_of_the_chain_and_the_contracts_has_a_text():
    states = {
        "phase": Phase.values(),
        "void": Tally.Void.values()[1:],
        "reason": MsgCorrect.Reason.values(),
        "market": list(MarketState.__members__)[1:],
        "asset": AssetState.__members__,
        "proposal": ProposalState.__members__,
    }
    assert {f"{table}.{key}" for table, keys in states.items() for key in keys} <= load_texts("common", *AREAS).keys()


@pytest.mark.parametrize(
    ("header", "code"),
    [("", "en"), ("rm-CH, it;q=0.8, de;q=0.9", "de"), ("FR-ch,fr;q=0.9", "fr"), ("de;q=0, es", "en"), (";q=,;", "en")],
)
def test_the_browsers_best_language_wins(header, code):
    assert preferred_language(header) == code


def test_numbers_follow_the_language_and_the_currency():
    assert plain(language("de", "EUR").money(-123_456)) == "EUR -1 234,56"
    assert plain(language("de").money(123_456)) == "CHF 1 234.56"
    assert [plain(language().kwh(wh)) for wh in (-4, 250)] == ["0.0 kWh", "0.3 kWh"]
    assert plain(language().price(170_049, exact=True)) == "17.0049 cts/kWh"
    assert plain(language().number("1000.000000000000000001", None)) == "1 000.000000000000000001"


def test_the_hour_that_comes_twice_is_told_apart():
    def clocks(*day):
        first = day_number(date(*day))
        return [language().clock(slot) for slot in CALENDAR.slots(first, first + 1)]

    autumn, spring = clocks(2024, 10, 27), clocks(2024, 3, 31)
    assert autumn[7:17:4] == ["01:45", "02:45 (UTC+02:00)", "02:45 (UTC+01:00)"] and autumn[16] == "03:00"
    assert len(set(autumn)) == 100
    assert (len(spring), spring[7:9]) == (92, ["01:45", "03:00"]) and not any("(" in label for label in spring)


def test_spans_lead_only_towards_days_with_data():
    known = Span.named("2024-02", 0).days
    assert len(known) == 29

    def around(name):
        return [span and span.name for span in Span.named(name, 0).neighbours(known)]

    assert around("2024-02-29") == ["2024-02-28", None]
    assert around("2023-12") == [None, "2024-02"]
    assert around("2030") == ["2024", None]
