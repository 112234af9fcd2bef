"""Phones that stay signed in."""

import re
from contextlib import closing

import pytest
from fastapi.testclient import TestClient

from allmend_node.cli import main
from allmend_node.meter_node import pairing
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.config import load_config
from allmend_node.meter_node.pairing import Phones
from allmend_node.meter_node.setup import create_node
from allmend_node.portal.member.app import member_pages
from allmend_node.portal.member.home import Home
from tests.portal.client import client_of, token_in, words
from tests.portal.village import SCRIPT
from tests.support.community import CALENDAR


@pytest.fixture
def node(tmp_path, monkeypatch):
    """Starts the pages anew, as a restart does, and gives a browser with those cookies."""
    monkeypatch.chdir(tmp_path)
    create_node(tmp_path / "node.toml", "tty", "p1", [], None)

    def start(cookies=None):
        phones = Phones.of(load_config(tmp_path / "node.toml"))
        browser = client_of("/my", member_pages([Home(store, "code", CALENDAR, None, phones=phones)]))
        browser.cookies = cookies
        return browser

    with closing(NodeStore(tmp_path / "node.sqlite", durable=False)) as store:
        yield start


def beside(browser):
    return TestClient(browser.app, str(browser.base_url), follow_redirects=False)


def scan(phone, text, name="Mine"):
    code = re.search(r"/my/sign-in/phone\?code=([\w-]+)", text)[1]
    form = phone.get("/sign-in/phone", params={"code": code})
    if form.status_code != 200:
        return form
    return phone.post("/sign-in/phone", data={"code": code, "name": name, "token": token_in(form)})


def test_a_printed_code_pairs_one_phone_which_outlasts_a_restart_until_it_is_unpaired(node, capsys, tmp_path):
    assert main(["node", "pair", "--url", "http://allmend.local:8750/"]) == 0
    printed, phone = capsys.readouterr().out, node()
    assert "█" in printed and "http://allmend.local:8750/my/sign-in/phone?code=" in printed
    assert "Max-Age=31536000" in scan(phone, printed).headers["set-cookie"]
    assert "has been used" in words(scan(beside(phone), printed))
    lasting = {cookie.name: cookie.value for cookie in phone.cookies.jar if cookie.expires}
    assert node(lasting).get("/privacy").status_code == 200
    stored = "".join(path.name + path.read_text() for path in tmp_path.glob("data/phones/*"))
    assert "Mine" in stored and not any(token in stored for token in lasting.values())

    running = node(lasting)
    assert running.get("/privacy").status_code == 200
    assert (main(["node", "unpair"]), running.get("/privacy").status_code) == (0, 303)


def test_one_phone_pairs_another_and_signs_it_out(node):
    first = node()
    first.post("/sign-in", data={"secret": "code", "token": token_in(first.get("/sign-in"))})
    first.post("/phones/this", data={"token": token_in(first.get("/phones"))})
    token, second = token_in(first.get("/phones")), beside(first)
    scan(second, first.post("/phones", data={"token": token}).text, SCRIPT)
    listed = second.get("/phones")
    assert SCRIPT not in listed.text and f"{SCRIPT} This one" in words(listed)
    left_open = second.post("/phones", data={"token": token_in(listed)}).text

    lost = re.search(r'value="(\w+)">Sign out<span class="unseen"> &lt;', listed.text)[1]
    first.post("/phones/unpair", data={"token": token, "phone": lost})
    assert [each.get("/phones").status_code for each in (first, second)] == [200, 303]
    assert scan(second, left_open).status_code == 403
    copy = node(first.cookies)
    first.post("/sign-out", data={"token": token})
    assert [each.get("/phones").status_code for each in (first, copy)] == [303, 303]


def test_a_stranger_cannot_pair(node):
    stranger = node()
    token = token_in(stranger.get("/sign-in"))
    for path, status in (("/phones", 303), ("/phones/this", 303), ("/sign-in/phone", 403)):
        assert stranger.post(path, data={"token": token, "code": ""}).status_code == status
    assert stranger.get("/phones").status_code == 303


def test_codes_and_phones_end_with_time_and_with_a_new_access_code(tmp_path):
    now = [0]
    phones = Phones(tmp_path, "code", lambda: now[0])
    code, used, unused = phones.offer(), phones.pair("used"), phones.pair("unused")
    other = Phones(tmp_path, "new code", lambda: now[0])
    assert (other.recognise(used), other.all(), other.is_offered(code)) == (None, [], False)
    now[0] = pairing.PAIRING_SECONDS
    assert phones.redeem(code, "late") is None and phones.recognise(used)
    now[0] = pairing.UNUSED_SECONDS
    assert (phones.recognise(used).name, phones.recognise(unused)) == ("used", None)


def test_a_node_on_loopback_says_that_no_phone_reaches_it(node, capsys):
    assert main(["node", "pair"]) == 0
    assert 'set api.listen = "0.0.0.0:8750"' in capsys.readouterr().out
