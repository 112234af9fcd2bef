"""A household's pages with several gateways, some of them down, slow or lying."""

import re
import threading
import time
from contextlib import closing
from dataclasses import replace

import pytest

from allmend_apps.tariffs.state_pb2 import BillList, Postings
from allmend_chain.client import Gateway
from allmend_node.common.processes import free_ports
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.portal.member.account import Account
from allmend_node.portal.member.app import member_pages
from allmend_node.portal.member.home import Home
from tests.portal.client import client_of, token_in, words
from tests.support.community import DAY, SLOTS

BILL = f"/bills/{DAY + 1}/{DAY}"


class Dearer(Gateway):
    def query(self, path, kind, **parameters):
        answer = super().query(path, kind, **parameters)
        if kind is BillList:
            answer.bills[0].charges.amount += 1
        return answer


class Consistent(Gateway):
    """At 27 cts for the first slot, the readings do give CHF 3.34."""

    def query(self, path, kind, **parameters):
        answer = super().query(path, kind, **parameters)
        if kind is BillList:
            answer.bills[0].sums[2], answer.bills[0].charges.amount = 3_340_000_000, 334
        elif kind is Postings and answer.postings and answer.postings[0].sealed.slot == SLOTS[-2]:
            answer.postings[0].prices.buy = 270_000
        return answer


class Held(Gateway):
    def __init__(self, url):
        super().__init__(url)
        self.released = threading.Event()

    def query(self, *arguments, **parameters):
        self.released.wait(180)
        return super().query(*arguments, **parameters)


def down():
    return Gateway(f"http://127.0.0.1:{free_ports(1)[0]}")


def signed_in(home):
    site = client_of("/my", member_pages([home]))
    site.post("/sign-in", data={"secret": home.access_code, "token": token_in(site.get("/sign-in"))})
    return site


def anna_with(village, *gateways):
    home = village.homes["anna"]
    return signed_in(replace(home, account=Account(home.account.address, village.devnet.genesis, home.store, gateways)))


def complete(site, path):
    give_up = time.monotonic() + 180
    while "data-pending" in (reply := site.get(path)).text:
        assert time.monotonic() < give_up
    return reply


@pytest.mark.e2e
@pytest.mark.parametrize(("witness", "verdict"), [(Gateway, "Passed"), (Dearer, "Failed")])
def test_a_bill_is_verified_past_a_dead_gateway_and_against_the_others(village, witness, verdict):
    url = village.devnet.gateway.url
    site = anna_with(village, down(), Gateway(url), witness(url))
    site.post(BILL, data={"token": token_in(complete(site, BILL))})
    text = words(complete(site, BILL))
    assert f"{verdict} The community\N{RIGHT SINGLE QUOTATION MARK}s other servers" in text
    assert ("Your bill is right" in text) == (verdict == "Passed")


@pytest.mark.e2e
def test_a_dearer_bill_fails_even_with_prices_made_up_to_fit_it(village):
    site = anna_with(village, Consistent(village.devnet.gateway.url))
    site.post(BILL, data={"token": token_in(complete(site, BILL))})
    checks = re.findall(r'id="check-(\w+)"><span class="badge (\w+)', complete(site, BILL).text)
    assert dict(checks) == {"readings": "bad", "prices": "bad", "sums": "good", "amount": "good", "proof": "bad"}


@pytest.mark.e2e
def test_a_page_waits_for_no_gateway(village):
    day = "/energy?at=2024-06-03"
    text = words(complete(anna_with(village, down()), day))
    assert "could not be fetched" in text and "Not priced yet: 14.00 kWh" in text

    slow = Held(village.devnet.gateway.url)
    site = anna_with(village, slow)
    assert all("Fetching the latest" in site.get(path).text for path in ("/", day, BILL))
    slow.released.set()
    text = words(complete(site, day))
    assert "From the community 12.00 kWh" in text and "Not priced" not in text


@pytest.mark.parametrize(("apps", "side"), [(["tariffs"], 1), (["tariffs", "metering"], 0)])
def test_the_privacy_page_says_whether_readings_are_public(start_chain, tmp_path, apps, side):
    chain = start_chain(meters=0, apps=apps)
    with closing(NodeStore(tmp_path / "node.sqlite", durable=False)) as store:
        account = Account(chain.admin.address, chain.genesis, store, [down()])
        site = signed_in(Home(store, "code", account.calendar, account))
        halves = words(site.get("/privacy")).split("What others cannot see")
        assert site.get("/readings.csv").text == "timestamp,meter,import_wh,export_wh,estimated\n"
    assert ["during each quarter-hour" in half for half in halves] == [side == 0, side == 1]
