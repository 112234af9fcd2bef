"""A meter waits on one request, and a pruning node drops billed seals: on a real validator."""

import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from urllib.parse import urlsplit

import httpx
import pytest

from allmend_apps.news import digest_of
from allmend_apps.news_pb2 import News
from allmend_apps.prepaid.messages_pb2 import MsgTopUp
from allmend_apps.reading import Reading
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.archive_pb2 import SealList
from allmend_chain.client import Gateway
from allmend_chain.errors import AllmendError, Refused, Unreachable
from allmend_chain.keys import Key
from allmend_chain.limits import MAX_WAIT_SECONDS
from allmend_chain.tx import sign_tx, tx_hash
from allmend_node.audit import audited
from allmend_node.devnet.fleet import POLL_SECONDS
from allmend_node.meter_node.agent.agent import Agent
from allmend_node.meter_node.agent.lookout import Lookout
from allmend_node.meter_node.agent.store import NodeStore
from tests.support.community import DAY, SLOTS

pytestmark = pytest.mark.e2e
FOR_EVER = 1000 * MAX_WAIT_SECONDS


class Counting(Gateway):
    def __init__(self, url):
        super().__init__(url, timeout=60)
        self.asked = []

    def query(self, path, kind, **parameters):
        self.asked.append(path.rpartition("/")[2] + (" held" if "wait" in parameters else ""))
        return super().query(path, kind, **parameters)


def news(fleet, **parameters):
    return fleet.devnet.gateway.query(f"/meters/{fleet.households[0].key.address}/news", News, **parameters)


def test_news_comes_with_the_block_that_holds_a_transaction(fleet):
    devnet, address = fleet.devnet, fleet.households[0].key.address
    before, account = news(fleet), devnet.gateway.account(devnet.admin.address)
    enrolled = devnet.gateway.query(f"/meters/{address}", Meter)
    assert (before.tally.slot, before.standing.balance) == (SLOTS[-1], 4580)
    assert fleet.households[0].agent.status.meter == enrolled
    enrolled.ClearField("address")
    assert before.meter == enrolled
    tx = sign_tx(devnet.admin, [MsgTopUp(meter=address, amount=20)], devnet.genesis.chain_id, *account)
    with ThreadPoolExecutor() as pool:
        held = pool.submit(news, fleet, tx=tx_hash(tx).hex(), wait=FOR_EVER)
        time.sleep(0.3)
        assert not held.done()
        devnet.gateway.broadcast(tx)
        found = held.result(MAX_WAIT_SECONDS - 5)
    assert found.receipt.height and found.standing.balance == 4600


def test_a_wait_outlasts_the_clients_time_limit_and_ends_without_news(fleet):
    before, started = news(fleet), time.monotonic()
    with closing(Gateway(fleet.devnet.gateway.url, timeout=4)) as hasty:
        path = f"/meters/{fleet.households[0].key.address}/news"
        assert hasty.query(path, News, seen=digest_of(before.duties), wait=4600) == before
    assert time.monotonic() - started >= 4.6


def test_bad_requests_for_news(fleet):
    gateway = fleet.devnet.gateway
    assert gateway.query(f"/meters/{Key().address}/news", News, wait=FOR_EVER) == News()
    with pytest.raises(Refused, match="typing error"):
        gateway.query("/meters/nobody/news", News)
    for bad in ({"tx": "ab"}, {"tx": "ab" * 32 + "\n"}, {"wait": -1}, {"linger": "nan"}):
        with pytest.raises(Refused, match=next(iter(bad))):
            news(fleet, **bad)
    assert httpx.get(f"{gateway.url}/allmend/v1/meters/{fleet.households[0].key.address}/news").json()["standing"]


def test_a_gateway_that_never_answers_a_wait_is_given_up(fleet):
    class Mute(Gateway):
        def query(self, path, kind, **parameters):
            return super().query(path, kind, **parameters) if parameters else News()

    with socket.create_server(("127.0.0.1", 0)) as server:
        gateway, lookout = Mute(f"http://127.0.0.1:{server.getsockname()[1]}", timeout=0.2), Lookout("meter")
        lookout.ask(gateway, None)
        assert lookout.wait(gateway, None, News().duties, 0.1, 0)
        with pytest.raises(Unreachable, match=urlsplit(gateway.url).netloc):
            while lookout.is_waiting:
                lookout.take(gateway)
                time.sleep(0.01)
    assert not lookout.wait(gateway, None, News().duties, 0.1, 0)


def test_a_meter_does_not_poll_while_its_round_waits_for_the_others(fleet):
    (home, *others), gateway, slot = fleet.households, Counting(fleet.devnet.gateway.url), SLOTS.stop
    home.agent = Agent(home.key, fleet.devnet.genesis, home.store, [gateway], POLL_SECONDS)
    home.feed([Reading(slot, 7, 0)])
    fleet.devnet.wait_until(lambda: not (home.agent.step() or home.agent.backlog), "the seal")
    gateway.asked.clear()
    for _ in range(40):
        home.agent.step()
        time.sleep(0.05)
    assert gateway.asked in ([], ["news held"])

    for other in others:
        other.feed([Reading(slot, 7, 0)])
    fleet.run_until(lambda: int(home.agent.status.tally.slot != slot), "the prices")
    assert home.agent.status.tally.import_wh == 21
    assert {"news held", "proof"} <= set(gateway.asked) and not {"duties", "latest"} & set(gateway.asked)


def test_a_meter_that_a_crowded_gateway_does_not_hold_polls_and_votes(fleet):
    class Crowded(Counting):
        def query(self, path, kind, **parameters):
            if "wait" not in parameters:
                return super().query(path, kind, **parameters)
            found = super().query(path, kind, **parameters | {"wait": 0})
            found.crowded = True
            return found

    (home, *_), gateway, slot = fleet.households, Crowded(fleet.devnet.gateway.url), SLOTS.stop + 900
    home.agent = Agent(home.key, fleet.devnet.genesis, home.store, [gateway], POLL_SECONDS)
    for each in fleet.households:
        each.feed([Reading(slot, 2, 0)])
    fleet.run_until(lambda: int(not home.agent.status.tally or home.agent.status.tally.slot != slot), "the prices")
    assert home.agent.status.tally.import_wh == 6
    # It tries again with each transaction: the seal and the ballot.
    assert gateway.asked.count("news held") == 2


def test_a_pruning_node_drops_billed_seals_keeps_its_hashes_and_says_so(fleet, tmp_path):
    devnet, home = fleet.devnet, fleet.households[0]
    validator, path = devnet.homes[0], f"/meters/{home.key.address}/seals"
    fleet.close_period(DAY + 1)
    whole = devnet.gateway.query(path, SealList).seals
    assert [seal.slot for seal in whole] == [*SLOTS[-2:], SLOTS.stop, SLOTS.stop + 900]

    def restart(**settings):
        devnet.stop()
        validator.save_settings(replace(validator.settings(), **settings))
        devnet.start(0)
        devnet.wait_until(devnet.gateway.status, "the restart")

    def archived():
        with closing(sqlite3.connect(validator.store_file)) as store:
            return store.execute("SELECT count(*) FROM state WHERE key LIKE 'tariffs/archive/%'").fetchone()[0]

    assert archived() == 12
    restart(drop_billed_seals=True, retain_blocks=10**6, snapshot_interval=0)
    devnet.wait_until(lambda: archived() == 6, "the seals to go")
    assert devnet.gateway.query(path, SealList, start=SLOTS.stop).seals == whole[2:]
    with closing(NodeStore(tmp_path / "lost.sqlite")) as empty:
        recovery = Agent(home.key, devnet.genesis, empty, [devnet.gateway]).recovery
        # As on a chain that began with version 1, whose gateways may lack the route.
        recovery._version = 1
        with pytest.raises(Unreachable, match="dropped the seals that are billed: ask an archive node"):
            recovery.catch_up()

    for each in fleet.households:
        each.feed([Reading(SLOTS.stop + 1800, 1, 0)])
    fleet.run_rounds(range(SLOTS.stop + 1800, SLOTS.stop + 2700, 900))
    devnet.wait_for_height(devnet.gateway.status().height)
    devnet.gateway.download_record(tmp_path / "record")
    with audited(tmp_path / "record") as record:
        assert record.summary()["bills"] == 3

    with pytest.raises(AllmendError, match="needs snapshot_interval = 0"):
        restart(drop_billed_seals=False, snapshot_interval=10)
