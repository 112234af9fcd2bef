"""Settlement from the record of a real sidechain, whose meters are active for a few hours on each of four days."""

import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.contracts.assets import Asset, AssetTerms
from allmend_apps.contracts.community import Community
from allmend_apps.contracts.connection import Connection
from allmend_apps.contracts.states import AssetState
from allmend_apps.reading import Reading
from allmend_apps.registry.messages_pb2 import MsgEnrol, MsgResume, MsgRetire, MsgSuspend
from allmend_chain.errors import CheckFailed, InputError
from allmend_chain.transport import API, Http
from allmend_node.common.processes import free_ports
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import Devnet
from allmend_node.ethereum.settlement import audited_record, peak_statement, unpaid_revenue
from tests.contracts.commands.desk import instant, run
from tests.support.community import CALENDAR, DAY, charter

GAP = (None, None)
# Each slot's import and export of the plant and three houses.
FIRST_DAY = [
    # 20:00. The highest import is in the second slot, the highest net import, 3,100 Wh, in the third.
    [(0, 0), (1000, 0), (500, 0), (500, 0)],
    [(0, 3000), (3000, 0), (1000, 0), (1000, 0)],
    [(0, 100), (2000, 0), (700, 0), (500, 0)],
    [(0, 0), (100, 0), (100, 0), (100, 0)],
    # 21:00. Nothing is used, so the grid pays its 6 cts for all.
    *[[(0, 10_000), (0, 0), (0, 0), (0, 0)]] * 4,
    # 22:00.
    *[[(0, 0), (1, 0), (1, 0), GAP]] * 2,
    [(0, 0), (1, 0), GAP, GAP],
    [(0, 0), (1, 0), (1, 0), (1, None)],
]
# 3,100 Wh at the local 9 cts, and 40 kWh at 6 cts.
FIRST_BILL = "2.68"


def midnight(days):
    return CALENDAR.first_slot(DAY + days)


@pytest.fixture(scope="module")
def sidechain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sidechain")
    with Devnet.create(folder, charter(), 1) as net, Fleet(net, ["plant", "a", "b", "c", "new"]) as fleet:
        plant, *houses, successor = fleet.households
        known = set()

        def play(day, homes, rows, absent=None):
            start = midnight(day) + 20 * 3600
            slots = range(start, start + len(rows) * SLOT_SECONDS, SLOT_SECONDS)
            addresses = [home.key.address for home in homes]
            net.administer([(MsgResume if a in known else MsgEnrol)(meter=a, slot=slots.start) for a in addresses])
            net.administer([MsgSuspend(meter=address, slot=slots.stop) for address in addresses])
            known.update(addresses)
            for home, values in zip(homes, zip(*rows, strict=True), strict=True):
                home.feed(Reading(slot, *value) for slot, value in zip(slots, values, strict=True))
                home.feed([Reading(midnight(day + 1) - SLOT_SECONDS, *GAP)])
                home.agent.wake()
            fleet.run_rounds(slots)
            if absent:
                absent.online = False
            fleet.close_period(DAY + day + 1)
            net.gateway.download_record(folder / f"record{day + 1}")

        play(0, [plant, *houses], FIRST_DAY)
        play(1, [plant, *houses[:2]], [[(1000, 0), (0, 0), (0, 0)]])
        play(2, [plant, successor, houses[0]], [[(0, 10_000), (0, 20_000), (0, 0)]], absent=plant)
        net.administer([MsgRetire(meter=plant.key.address, slot=midnight(3), successor=successor.key.address)])
        play(3, [successor, *houses[:2]], [[(0, 50_000), (0, 0), (0, 0)]])
        meters = {"plant": plant.key.address, "successor": successor.key.address}
        yield SimpleNamespace(folder=folder, genesis=net.genesis.hash, url=net.gateway.url, home=net.homes[0], **meters)


def running(desk, hour, *terms):
    market = desk.open_market(f"--hour 2024-06-03T{hour}", *terms)
    desk("player", "market confirm 1")
    desk.chain.travel(instant(market["end"]))


def test_dso_and_player_settle_from_their_own_audits(desk, sidechain):
    running(desk, "20:00")
    first, later = sidechain.folder / "record1", sidechain.folder / "record2"
    (stored,) = desk("dso", "market settle 1 --genesis", sidechain.genesis, "--record", first)["statements"]
    with audited_record(first) as record:
        assert stored == {"by": "dso", "peak_kw": "12.4", "height": record.height, "app_hash": record.app_hash.hex()}
    assert desk("player", "market accept 1 --record", later)["payouts"]["player"] == "136"
    assert desk(None, "market verify 1 --record", later) == {"peak_kw": "12.4", "verified": ["dso"]}


def test_the_referee_rules_from_the_record(desk, sidechain):
    running(desk, "20:00")
    first, later = sidechain.folder / "record1", sidechain.folder / "record2"
    desk("dso", "market settle 1 --peak-kw 19")
    assert "your peak is 12.4 kW" in desk("player", "market accept 1 --record", first, expect=1)
    desk("player", "market dispute 1 --record", first)
    assert desk("referee", "market rule 1 --record", later)["payouts"] == {
        "dso": "0",
        "player": "156.8",
        "referee": "3.2",
    }
    assert (
        desk(None, "market verify 1 --record", later, expect=1) == "the dso stated 19 kW, and the record shows 12.4 kW"
    )
    assert "with the app hash that the referee cites" in desk(None, "market verify 1 --record", first, expect=1)


def test_the_validators_are_the_referee(desk, sidechain, tmp_path, monkeypatch):
    file = shutil.copy(desk.folder / "deployment.json", tmp_path)
    monkeypatch.setattr(desk, "flags", [*desk.flags, "--deployment", file])
    signer = json.loads(run("contracts", "signer", "--home", sidechain.home.path, "--json"))["signer"]
    desk("dan", "contracts referee --genesis", sidechain.genesis, "--signers", signer)
    assert "take no fee" in desk.open_market("--day 2024-06-03 --fee-bps 1", "--referee", "validators", expect=2)
    running(desk, "20:00", "--referee", "validators")
    assert desk("dso", "market settle 1 --peak-kw 19")["genesis"] == sidechain.genesis
    desk("player", "market dispute 1 --peak-kw 12.4")
    away = f"http://127.0.0.1:{free_ports(1)[0]}"
    assert "1 validators must sign one peak, and 0 do" in desk("dan", "market rule 1 --validators", away, expect=1)
    ruled = desk("dan", "market rule 1 --validators", away, sidechain.url, sidechain.url)
    assert (ruled["peak_kw"], ruled["payouts"]["player"], desk.balance("dan")) == ("12.4", "160", "0")


def test_a_player_is_warned_of_validators_that_the_dso_chose(desk):
    dso = Community.attach(Connection(desk.chain.url, desk.keys["dso"]), desk.deployment)
    genesis = "ab" * 32
    arguments = [desk.deployment.market, bytes.fromhex(genesis), [desk.address["dso"]]]
    desk.open_market("--day 2024-06-03", "--referee", dso.connection.create("ValidatorReferee", arguments))
    desk("player", "market confirm 1")
    assert "not the deployment's referee" in run.stderr
    terms = dso.markets.get(1).terms
    for trap, cause in (((terms._replace(fee_bps=1), genesis), "has a fee"), ((terms, "cd" * 32), "another sidechain")):
        assert cause in desk("player", f"market confirm {dso.markets.open(*trap)}", expect=1)


def test_a_validator_counts_incomplete_slots_and_signs_nothing_that_may_change(sidechain):
    def ask(start, end):
        status, body = Http(sidechain.url, 60).request("GET", f"{API}/peak?start={start}&end={end}")
        return (json.loads(body)["watts"], json.loads(body)["incomplete"]) if status == 200 else status

    assert ask(midnight(0), midnight(1)) == (12_400, 96 - 8)
    assert ask(midnight(0) + 22 * 3600, midnight(0) + 23 * 3600) == (0, 4)
    assert ask(midnight(0), midnight(4) + SLOT_SECONDS) == 404
    assert [ask(*period) for period in ((900, 900), (1, 900), (-900, 0), (0, 900 * 2**32))] == [400] * 4


def test_terms_that_name_a_sidechain_take_no_record_of_another(desk, sidechain):
    running(desk, "20:00", "--genesis", "ab" * 32)
    settle = "market settle 1 --record", sidechain.folder / "record1"
    assert "another sidechain" in desk("dso", *settle, expect=1)
    assert "another sidechain" in desk("dso", *settle, "--genesis", sidechain.genesis, expect=2)


def test_two_assets_do_not_share_a_meter_or_its_successor(desk, sidechain):
    desk.found_plant("--meter", sidechain.plant)
    twin = "create --name Twin --oracle {oracle} --meter"
    assert "asset 1 has this meter" in desk("ann", f"asset propose {twin}", sidechain.plant, expect=2)
    desk.decide(twin, sidechain.successor)
    refusal = desk("oracle", "asset revenue 1 --record", sidechain.folder / "record4", expect=1)
    assert "asset 2 pays out the same meter's bills" in refusal


def test_slots_that_are_void_or_miss_meters_are_listed(desk, sidechain):
    running(desk, "22:00")
    assert desk("dso", "market settle 1 --record", sidechain.folder / "record1", expect=1).split(": ", 1)[1] == (
        "2024-06-03T22:00+02:00 to 2024-06-03T22:15+02:00 1 of 4 meters missing; 2024-06-03T22:30+02:00 void; "
        "2024-06-03T22:45+02:00 1 of 4 meters lacking import or export"
    )
    assert desk(None, "market show 1")["state"] == "RUNNING"


def test_net_export_is_a_peak_of_zero_and_no_tally_is_no_zero(sidechain):
    with audited_record(sidechain.folder / "record1") as record:
        assert peak_statement(record, midnight(0) + 21 * 3600, midnight(0) + 22 * 3600).peak == 0
        with pytest.raises(CheckFailed, match=r"19:45\+02:00 no tally$"):
            peak_statement(record, midnight(0) + 19 * 3600 + 2700, midnight(0) + 20 * 3600 + 2700)


def test_a_forged_or_foreign_record_settles_nothing(desk, sidechain, tmp_path):
    running(desk, "20:00")
    record, forged = sidechain.folder / "record1", tmp_path / "forged"
    forged.write_text(record.read_text().replace('"import_wh":"3200"', '"import_wh":"4200"'))
    assert forged.read_text() != record.read_text()
    assert "the audit fails at height" in desk("dso", "market settle 1 --record", forged, expect=1)
    assert "another sidechain" in desk("dso", "market settle 1 --genesis", "ab" * 32, "--record", record, expect=1)
    assert "not an Allmend record" in desk("dso", "market settle 1 --record", desk.folder / "dso", expect=2)
    assert desk(None, "market show 1")["state"] == "RUNNING"


def test_a_plants_bill_is_paid_out_once(desk, sidechain):
    desk.found_plant("--meter", sidechain.plant)
    desk.chain.travel(midnight(5))
    first = sidechain.folder / "record1"
    revenue = desk("oracle", "asset revenue 1 --record", first)
    assert (revenue["deposit"], instant(revenue["period_end"])) == (FIRST_BILL, midnight(1))
    with audited_record(first) as record:
        assert (revenue["height"], revenue["app_hash"]) == (record.height, record.app_hash.hex())
    assert desk("ann", "asset claim 1")[0]["paid"] == "1.34"
    desk.wait(3600)
    desk("oracle", "asset defrost 1")
    assert "no proved bill" in desk("oracle", "asset revenue 1 --record", first, expect=1)
    assert "owes CHF 0.21" in desk("oracle", "asset revenue 1 --record", sidechain.folder / "record2", expect=1)


def test_bills_from_before_the_asset_can_be_left_out(desk, sidechain):
    desk.found_plant("--meter", sidechain.plant)
    desk.chain.travel(midnight(5))
    record = sidechain.folder / "record4"
    assert "not proved" in desk("oracle", "asset revenue 1 --since 2024-06-05 --record", record, expect=1)
    revenue = desk("oracle", "asset revenue 1 --since 2024-06-06 --record", record)
    assert (revenue["deposit"], instant(revenue["period_start"])) == ("3", midnight(3))


def test_bills_are_netted_follow_the_meters_successor_and_wait_for_an_unproved_one(sidechain):
    terms = AssetTerms("Roof", "", sidechain.plant, "", 0, 0)
    asset = Asset(1, "", "", terms, AssetState.ACTIVE, paid_until=0)
    with audited_record(sidechain.folder / "record4") as record:
        cents, source = unpaid_revenue(record, asset, decimals=2)
        assert (cents, source.period_start, source.period_end) == (268 - 21, midnight(0), midnight(2))
        with pytest.raises(InputError, match="1 decimals cannot pay"):
            unpaid_revenue(record, asset, decimals=1)
        paid = replace(asset, paid_until=midnight(2))
        with pytest.raises(CheckFailed, match="not proved its bill up to 2024-06-05"):
            unpaid_revenue(record, paid, decimals=2)
        cents, source = unpaid_revenue(record, paid, decimals=2, skip_unproved=True)
        assert (cents, source.period_end) == (120 + 300, midnight(4))
        for meter, cause in (("", "has no meter"), ("allmend1other", "is not in this record")):
            with pytest.raises(InputError, match=cause):
                unpaid_revenue(record, replace(asset, terms=terms._replace(meter=meter)), decimals=2)
