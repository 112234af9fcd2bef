"""Sign-in, forms and headers, on every route."""

import re

import pytest
from fastapi.testclient import TestClient

from allmend_apps.reading import Reading
from allmend_node.admin.home import AdminHome
from allmend_node.billing.members import Person
from allmend_node.common import keystore
from allmend_node.common.processes import free_ports
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.portal import sessions
from allmend_node.portal.admin import app as admin
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.member import app as member
from allmend_node.portal.member.home import Home
from allmend_node.portal.sessions import Gate, TooManyAttempts
from tests.portal.client import client_of, token_in
from tests.support.community import CALENDAR, SLOTS

SECRET = "the right secret"
ADMIN_PARTS = (admin, *admin.PARTS)


@pytest.fixture
def member_site(tmp_path):
    store = NodeStore(tmp_path / "node.sqlite", durable=False)
    store.add_reading(Reading(SLOTS[0], 1230, 0))
    yield client_of("/my", member.member_pages([Home(store, SECRET, CALENDAR, None)]))
    store.close()


@pytest.fixture
def admin_site(tmp_path, start_chain, monkeypatch):
    """Its gateway refuses every connection."""
    monkeypatch.setattr(keystore, "COST", 4)
    chain, home = start_chain(meters=0), AdminHome(tmp_path / "admin")
    home.create(chain.genesis, chain.admin, SECRET, [], [f"http://127.0.0.1:{free_ports(1)[0]}"])
    with home.members() as table:
        table.add(Person("Offline Olga"))
    return client_of("/admin", admin.admin_pages(Premises(home)))


@pytest.fixture(params=["member", "admin"])
def private(request):
    """A client, and every route of its site."""
    parts = [member] if request.param == "member" else ADMIN_PARTS
    routes = [(*it.methods, re.sub(r"{.*?}", "1", it.path)) for part in parts for it in part.routes.routes]
    return request.getfixturevalue(f"{request.param}_site"), [*routes, ("POST", "/sign-out")]


def sign_in(client, secret=SECRET):
    return client.post("/sign-in", data={"secret": secret, "token": token_in(client.get("/sign-in"))})


def test_no_route_answers_a_stranger_even_with_a_valid_form_token(private):
    client, routes = private
    token = token_in(client.get("/sign-in"))
    assert len(routes) > 10
    for method, path in routes:
        reply = client.request(method, path, data={"token": token})
        assert (reply.status_code, reply.text) == (303, ""), path
        assert reply.headers["location"].endswith("/sign-in")


def test_no_form_is_taken_without_this_sessions_token_or_from_another_site(private):
    client, routes = private
    before = token_in(client.get("/sign-in"))
    sign_in(client)
    own = token_in(client.get("/"))
    for path in [path for method, path in routes if method == "POST"]:
        for token, site in (("", "same-origin"), (before, "same-origin"), ("é", "same-origin"), (own, "same-site")):
            assert client.post(path, data={"token": token}, headers={"Sec-Fetch-Site": site}).status_code == 403, path
    assert client.post("/sign-out", data={"token": own}).status_code == 303
    assert client.get("/").status_code == 303


def test_signing_in_needs_the_form_and_gives_a_new_guarded_cookie(member_site):
    assert member_site.post("/sign-in", data={"secret": SECRET}).status_code == 403
    first = member_site.get("/sign-in").headers["set-cookie"]
    assert member_site.post("/sign-in", data={"secret": 20_000 * "x"}).status_code == 413
    cookie, *flags = sign_in(member_site).headers["set-cookie"].split("; ")
    assert cookie not in first
    assert set(flags) == {"HttpOnly", "Path=/my", "SameSite=strict"}
    behind_tls = TestClient(member_site.app, "https://testserver/my")
    assert "Secure" in behind_tls.get("/sign-in").headers["set-cookie"]


def test_after_five_wrong_secrets_not_even_the_right_one_is_tried(private):
    client, _ = private
    assert [sign_in(client, f"guess {n}").status_code for n in range(5)] == [403] * 5
    refused = sign_in(client)
    assert refused.status_code == 429 and "try again in 5 min" in refused.text
    assert 0 < int(refused.headers["retry-after"]) <= 300
    assert client.get("/").status_code == 303


def test_attempts_are_limited_in_all_and_the_limit_lifts():
    now = [0]
    gate = Gate({SECRET: "me"}.get, idle_seconds=60, now=lambda: now[0])
    for _ in range(10):
        assert gate.sign_in(SECRET, "home")
    for client in range(sessions.ATTEMPTS_IN_ALL):
        assert gate.sign_in("guess", str(client)) is None
    with pytest.raises(TooManyAttempts):
        gate.sign_in(SECRET, "home")
    now[0] = sessions.ATTEMPT_SECONDS
    assert gate.sign_in(SECRET, "home").subject == "me"


def test_a_session_ends_when_idle_and_after_half_a_day():
    now = [0]
    gate = Gate({SECRET: "me"}.get, idle_seconds=3601, now=lambda: now[0])
    idle, busy = (gate.sign_in(SECRET, "home") for _ in range(2))
    for hour in range(1, 13):
        now[0] = 3600 * hour
        assert bool(gate.find(busy.token)) == (hour < 12)
        assert bool(gate.find(idle.token, in_use=False)) == (hour < 2)


def test_every_answer_has_the_policy_and_no_page_is_cached(member_site, monkeypatch):
    sign_in(member_site)
    monkeypatch.setattr(member, "usage", lambda *_: 1 / 0)
    crashing = TestClient(member_site.app, member_site.base_url, False, cookies=member_site.cookies)
    for path, status in (("/bills", 200), ("/readings.csv", 200), ("/nowhere", 404), ("/energy", 500)):
        reply = crashing.get(path)
        assert (reply.status_code, reply.headers["cache-control"]) == (status, "no-store")
        assert "default-src 'none'" in reply.headers["content-security-policy"]
        assert "unsafe" not in reply.headers["content-security-policy"]
    assert "Something went wrong" in reply.text and "division" not in reply.text
    assert member_site.get("/static/%2e%2e/visit.py").status_code == 404


def test_a_node_without_a_community_shows_its_readings(member_site):
    sign_in(member_site)
    text = member_site.get("/").text
    assert "not connected to a community yet" in text and "Not priced yet: 1.23" in text


def test_without_a_gateway_the_admin_still_has_the_names(admin_site):
    sign_in(admin_site)
    text = admin_site.get("/").text
    assert "could not be checked" in text and "does not answer" in text and "Nothing needs" not in text
    text = admin_site.get("/members").text
    assert "Offline Olga" in text and "does not answer" in text
    assert admin_site.get("/tariffs").status_code == 503
    upload = {"files": ("a.csv", "timestamp,meter,import_wh,export_wh\n2024-06-03T00:00+02:00,m,1234,0\n")}
    text = admin_site.post("/files", data={"token": token_in(admin_site.get("/"))}, files=upload).text
    assert "1.234" in text and "They cannot be priced" in text
