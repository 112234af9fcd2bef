import pytest

from tests.portal.browser import Tab, chromium
from tests.portal.village import PASSPHRASE, Village


@pytest.fixture(scope="package")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="package")
def village(tmp_path_factory):
    with Village() as village:
        village.start(tmp_path_factory.mktemp("village"))
        yield village


@pytest.fixture
def new_tab(browser):
    tabs = []

    def new_tab(**options):
        tabs.append(Tab(browser, **{"locale": "en"} | options))
        return tabs[-1]

    yield new_tab
    for tab in tabs:
        tab.context.close()
    assert [fault for tab in tabs for fault in tab.faults] == []


@pytest.fixture
def tab(new_tab):
    return new_tab()


@pytest.fixture
def anna(tab, village):
    tab.sign_in(village.member, village.homes["anna"].access_code)
    return tab


@pytest.fixture
def admin(tab, village):
    tab.sign_in(village.admin, PASSPHRASE)
    return tab
