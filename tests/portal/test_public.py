"""The public pages in states that a healthy devnet does not reach."""

import asyncio
import json
import sqlite3
import time
from contextlib import closing

import pytest

from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_node.common.processes import free_ports
from allmend_node.portal.public import audit_worker
from allmend_node.portal.public.app import public_pages
from allmend_node.validator.home import Settings, ValidatorHome
from tests.portal.client import client_of, token_in, words
from tests.support.community import DAY, SLOTS
from tests.support.street import Street


def site_of(chain, **settings):
    listen = f"127.0.0.1:{free_ports(1)[0]}"
    pages = public_pages(chain.ledger, ValidatorHome(chain.folder), Settings(gateway_listen=listen, **settings))
    return client_of("/portal", pages)


def test_a_round_is_shown_through_a_dropout_and_a_void_one_says_why(start_chain):
    chain = start_chain(meters=4, version=1)
    site, (*present, absent), slot = site_of(chain), chain.meters, SLOTS[48]
    chain.seal_all(slot, [(1000, 0), (1000, 0), (0, 500), (700, 0)])
    assert "12:00 Adding up 4 / 4" in words(site.get("/chain"))
    chain.vote_all(slot, present)
    chain.pass_window()
    text = words(site.get(f"/audit/slots/{slot}"))
    assert "State: Recovering" in text and f"{absent.address} Dropped out" in text
    chain.recover_all(slot, present)
    text = words(site.get(f"/audit/slots/{slot}"))
    assert "Electricity bought 2.000 kWh Feed-in 0.500 kWh Meters 3 / 4 Dropouts 1" in text
    assert f"{absent.address} Dropped out" in text and f"{present[0].address} In the total" in text
    text = words(site.get("/"))
    assert "The sun covered 25% at 12:00" in text and "Saving CHF 0.04" in text

    chain.seal_all(SLOTS[49], [(1000, 0)])
    chain.close()
    text = words(site.get(f"/audit/slots/{SLOTS[49]}"))
    assert "Too few meters sealed" in text and f"{absent.address} No reading" in text
    assert "You pay 21.00 cts/kWh" in words(site.get("/"))
    assert "Proved bills 0 Not proved yet 4" in words(site.get(f"/audit/periods/{DAY + 1}"))


def test_prices_include_vat_and_the_saving_follows_new_tallies(start_chain):
    tariff = Tariff(grid_buy=200_000, grid_sell=50_000, local_buy=100_000, local_sell=100_000, vat=100_000)
    chain = start_chain(tariffs=[tariff], currency="EUR")
    site = site_of(chain)
    for slot, saving in zip(SLOTS, ("1,60", "3,20"), strict=False):
        chain.round(slot, [(10_000, 0), (0, 10_000), (0, 0)])
        text = words(site.get("/?lang=de"))
        assert "Sie zahlen 11,00 ct/kWh nur mit dem Netz: 22,00" in text and f"Ersparnis EUR {saving}" in text


@pytest.mark.parametrize(("apps", "sentence"), [(["tariffs"], "No price yet"), (["metering"], "does not work out")])
def test_a_new_community_has_every_page(start_chain, apps, sentence):
    site = site_of(start_chain(meters=0, apps=apps), retain_blocks=100)
    assert sentence in words(site.get("/"))
    for path in ("/energy", "/energy?at=2199", "/energy?at=1971-01", "/chain", "/audit/slots"):
        assert 'class="empty"' in site.get(path).raise_for_status().text
    assert "does not keep all blocks" in words(site.get("/audit"))


def test_a_wrong_address_is_not_found(local):
    site = site_of(local)
    spans = [f"/energy?at={at}" for at in ("2024-13", "0001", "9999", "20240603", "2024-06-03-01", "<b>", "2024-W23-1")]
    slots = [f"/audit/slots/{slot}" for slot in ("x", -900, 10**30, SLOTS[0])]
    bills = ["/audit/bills?meter=%00", f"/audit/bills/{local.meters[0].address}/{10**30}/-1", "/audit/periods/5"]
    for path in (*spans, *slots, *bills, "/audit/slots?at=2024"):
        reply = site.get(path)
        assert (reply.status_code, "<b>" in reply.text) == (404, False), path


@pytest.mark.e2e
def test_visitors_get_one_audit_between_them_and_then_must_wait(local, monkeypatch):
    started, start = [], asyncio.create_subprocess_exec
    monkeypatch.setattr(asyncio, "create_subprocess_exec", lambda *it, **more: started.append(it) or start(*it, **more))
    with site_of(local) as site:
        form = {"token": token_in(site.get("/audit"))}
        assert site.post("/audit").status_code == 403
        give_up = time.monotonic() + 180
        while "stopped without a result" not in (text := words(site.get("/audit"))):
            assert site.post("/audit", data=form).status_code == 303 and time.monotonic() < give_up
            time.sleep(0.1)
        site.post("/audit", data=form)
        assert "does not answer" in text and "The next run can start" in words(site.get("/audit"))
    assert len(started) == 1


@pytest.mark.e2e
def test_an_audit_reports_its_progress_resumes_and_fails_on_a_changed_bill(village, tmp_path, capsys):
    def audit():
        audit_worker.audit(village.devnet.gateway.url, tmp_path)
        return list(map(json.loads, capsys.readouterr().out.splitlines()))

    *progress, result = audit()
    percents = [news["percent"] for news in progress]
    assert len(percents) > 5 and percents == sorted(set(percents)) and result["stage"] == "passed"
    assert audit()[-1]["resumed_from"] == result["height"]
    swap = "UPDATE outcomes SET json = replace(json, ?, ?)"
    with closing(sqlite3.connect(village.devnet.homes[0].store_file, isolation_level=None, timeout=60)) as db:
        db.execute(swap, ('"amount":"234"', '"amount":"98765"'))
        try:
            failure = audit()[-1]
        finally:
            db.execute(swap, ('"amount":"98765"', '"amount":"234"'))
    assert failure["stage"] == "failed" and "bill differs from the replay" in failure["reason"]
    assert not (tmp_path / "record").exists()


def test_an_early_total_is_shown_as_provisional_and_stays_out_of_the_sums():
    with Street(9) as chain:
        site, slot = site_of(chain), SLOTS[48]
        chain.send(slot, range(8))
        chain.pass_window()
        chain.answer()
        text = words(site.get(f"/audit/slots/{slot}"))
        assert "Provisional total Electricity bought 0.224 kWh Feed-in 0.000 kWh Meters 3 / 9" in text
        assert f"{chain.meters[8].address} Awaited" in text
        assert "are not in these sums yet: 1." in words(site.get("/"))
        assert "Provisional: from 3 of 9 meters" in words(site.get("/"))
        chain.send(slot, [8])
        chain.answer()
        assert "Meters 9 / 9 Dropouts 0 Late, and counted 1" in words(site.get(f"/audit/slots/{slot}"))
        assert "not in these sums" not in words(site.get("/"))
