"""What a household's pages work out: the best hours, the node's state, the invoices, and a bill from escrow."""

import shutil
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from allmend_apps.reading import Reading
from allmend_chain.errors import CheckFailed, InputError, Unreachable
from allmend_chain.keys import Key
from allmend_node.admin.home import AdminHome
from allmend_node.billing.members import MemberMeter, Person
from allmend_node.common import invoice_feed
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.alerts import Alert
from allmend_node.meter_node.forecast import SlotPrice
from allmend_node.meter_node.invoice_copies import InvoiceCopies
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.admin.own import own_pages
from allmend_node.portal.member.advice import advise
from allmend_node.portal.member.condition import Condition
from allmend_node.portal.member.home import Home
from allmend_node.portal.member.verify import verify_bill
from allmend_node.services.site import serving
from tests.apps.test_escrow import END, escrow, opening, trustee
from tests.payments.helpers import REF_A, A, Accounts, B
from tests.portal.client import words
from tests.portal.test_account import complete, signed_in
from tests.support.camt import entry, statement
from tests.support.community import CALENDAR, DAY, SLOTS
from tests.support.local_agent import LocalGateway


@pytest.fixture
def home(tmp_path):
    with closing(NodeStore(tmp_path / "node.sqlite", durable=False)) as store:
        yield Home(store, "code", CALENDAR, None)


def test_the_best_hours_follow_the_price_and_the_homes_own_sun():
    flat = [SlotPrice(slot, 0.21, 0.06) for slot in SLOTS]
    noon = [price._replace(buy=0.16) if 44 <= index < 60 else price for index, price in enumerate(flat)]
    assert not advise(DAY, flat, []).hours
    best = advise(DAY, noon, [])
    assert (best.hours, best.price, best.dearest) == (range(SLOTS[44], SLOTS[60]), 160_000, 210_000)
    mornings = [Reading(slot - days * 86_400, 0, 500 * (days - 1)) for slot in SLOTS[32:40] for days in (1, 2)]
    best = advise(DAY, noon, mornings)
    assert (best.hours, best.price) == (range(SLOTS[32], SLOTS[40]), 135_000)


@pytest.mark.parametrize("alert", Alert)
def test_every_fault_of_the_node_has_a_households_words(home, alert):
    node = SimpleNamespace(
        alerts=SimpleNamespace(active={alert: "<why>"}),
        recorder=SimpleNamespace(hold=SimpleNamespace(reason=None)),
        reader=SimpleNamespace(silence=lambda: alert == Alert.METER),
        is_healthy=True,
        net_watts=-1250.0,
    )
    text = words(signed_in(replace(home, condition=lambda: Condition.of(node))).get("/now"))
    is_money = alert in (Alert.LOW_BALANCE, Alert.RELAY_CUT)
    assert ("All is well" in text, "For them: <why>" in text) == (is_money, not is_money)
    assert ("You are feeding in 1 250 W" in text or "You are feeding in 1250 W" in text) == (alert != Alert.METER)


def test_only_the_meters_own_fresh_signature_asks_for_invoices():
    key = Key()
    header = invoice_feed.authorization(key, "genesis", 1000)
    assert invoice_feed.asking_meter(header, "genesis", 1200) == key.address
    forged = header.replace(key.public_key.hex(), Key().public_key.hex())
    for wrong in ((header, "other", 1000), (header, "genesis", 1400), (forged, "genesis", 1000), ("", "genesis", 0)):
        assert invoice_feed.asking_meter(*wrong) is None


@pytest.mark.e2e
def test_a_node_keeps_its_own_invoices_with_what_is_due(home, village, tmp_path, monkeypatch):
    admin = AdminHome(shutil.copytree(village.admin_home.path, tmp_path / "admin"))
    shutil.rmtree(admin.invoice_folder, ignore_errors=True)
    later = int(time.time()) // 86_400 + 1
    keys = {"mine": Key(), "other": Key()}
    with ExitStack() as stack:
        table, members = stack.enter_context(admin.members()), {}
        for name, key in keys.items():
            number = table.add(Person(name))
            table.set_meters(number, [MemberMeter(f"meter{number}", key.address, range(later))])
            members[name] = table.get(number)
        accounts = Accounts(admin.invoice_folder, stack)
        accounts.issue((A, members["mine"], 10_000), (B, members["other"], 5000))
        url = stack.enter_context(serving("/own", own_pages(Premises(admin)))).removesuffix("/own/")
        copies = InvoiceCopies(url, keys["mine"], village.devnet.genesis.hash, tmp_path)
        copies.fetch()
        site = signed_in(replace(home, invoices=copies))
        assert "CHF 100.00 Please pay by 31 July 2025" in words(complete(site, "/"))
        assert [site.get(f"/invoices/{number}.pdf").status_code for number in (A, B)] == [200, 404]
        with monkeypatch.context() as patch:
            patch.setattr("allmend_node.meter_node.invoice_copies.PATH", f"{invoice_feed.PATH}/{B}.pdf")
            with pytest.raises(Unreachable, match="404"):
                copies.fetch()
        with pytest.raises(Unreachable, match="403"):
            InvoiceCopies(url, Key(), village.devnet.genesis.hash, tmp_path).fetch()

        accounts.take(statement(entry(4000, REF_A, day="2025-08-05")))
        copies.fetch()
        table.set_meters(table.add(Person("next")), [MemberMeter("new", keys["mine"].address, range(later, later + 9))])
        with pytest.raises(Unreachable, match="403"):
            copies.fetch()
        lost, other = InvoiceCopies(url, keys["other"], village.devnet.genesis.hash, admin.path), members["other"]
        lost.fetch()
        new_key = replace(other.meters[0], address=Key().address, days=range(later, later + 9))
        table.set_meters(other.number, [*other.meters, new_key])
        with pytest.raises(Unreachable, match="403"):
            lost.fetch()
    site = signed_in(replace(home, invoices=InvoiceCopies(url, keys["mine"], "", tmp_path)))
    assert "CHF 60.00 Was due on 31 July 2025 As invoiced CHF 100.00" in words(site.get("/"))
    assert f"{A} CHF 100.00 Was due" in words(site.get("/bills"))


def test_an_invoices_number_cannot_name_another_file(tmp_path, monkeypatch):
    good = invoice_feed.InvoiceSummary("../node", DAY, DAY, DAY, "CHF", 1, 1, "", 0, False, False, False)
    answer = invoice_feed.LISTING.text({"invoices": [vars(good)], "fetched": int(time.time())}).encode()
    monkeypatch.setattr(InvoiceCopies, "_get", lambda *_: answer)
    with pytest.raises(InputError, match="damaged"):
        InvoiceCopies("http://127.0.0.1:1", Key(), "", tmp_path).fetch()
    assert not list(tmp_path.iterdir())


@pytest.mark.e2e
def test_a_bill_from_escrow_that_leaves_out_late_seals_is_verified(start_chain):
    local = start_chain(trustee_key=trustee().public)
    meter = local.meters[0]
    for slot in (SLOTS[0], SLOTS[2], SLOTS[4]):
        local.round(slot, [(1000, 0)] * 3)
    local.accept(meter, escrow(local, DAY))
    local.round(SLOTS[1], [(1000, 0)] * 3)
    local.close(END)
    local.accept(meter, local.seal(meter, SLOTS[7], 1000, 0))
    local.accept(local.admin, opening(local))
    secrets = local.secrets[meter.address]
    gateway = LocalGateway("A", SimpleNamespace(local=local, requests=[], instead={}, address=meter.address))

    def verify():
        vault = SimpleNamespace(between=lambda *_: secrets)
        return verify_bill(gateway, [], vault, local.genesis.chain_id, meter.address, END, DAY)

    verdict = verify()
    assert (verdict.checks, verdict.left_out) == (dict.fromkeys(["readings", "prices", "sums", "amount"], True), 2)
    assert verdict.charges.amount == verdict.bill.charges.amount == 63
    secrets[SLOTS[0]] = secrets[SLOTS[2]]
    with pytest.raises(CheckFailed, match="not clear which"):
        verify()
