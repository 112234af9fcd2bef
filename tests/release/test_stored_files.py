"""What the release stored still opens, and work goes on from it."""

import json
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from allmend_apps.charter import Charter
from allmend_apps.offline_tariffs.events import Segment
from allmend_apps.reading import Reading
from allmend_chain.keys import signature_holds
from allmend_node.admin.home import AdminHome
from allmend_node.common.gateways import load_gateways, save_gateways
from allmend_node.common.processes import free_ports
from allmend_node.devnet.network import Devnet
from allmend_node.meter_node.agent.key_file import create_key, load_key
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.config import load_config
from allmend_node.meter_node.control.journal import Journal
from allmend_node.meter_node.enrolment_request import Request, read_request
from allmend_node.meter_node.events import EventLog
from allmend_node.meter_node.recorder import saved_open_slot
from allmend_node.meter_node.registers import Sample
from allmend_node.meter_node.slots import SlotCutter
from allmend_node.meter_node.spool import Spool
from allmend_node.trustee.exchange import read_openings, read_public_key, read_sums
from allmend_node.trustee.home import TrusteeHome
from allmend_node.validator.descriptor import Descriptor
from allmend_node.validator.home import ValidatorHome
from tests.support.cli import allmend
from tests.support.release import PASSPHRASE, released_python, released_tree

pytestmark = pytest.mark.usefixtures("community")
GENESIS_HASH = "6fa090cec6fc49e7101ebbc3b1a90f548311b5cc48b561f37dc92fafc4b62b18"
APP_HASH = "d8b729189e59a6aa23cc24a8dc8e7fadfe0207721d4f71fad8eed1e6576859b6"
ADMIN = "allmend1xcdm5eedlfqdkn0g4c87ulcyyhuzje7qrgqlrm"
BRUNO = "allmend16qlhuh34fgs94t6casxmzgzh0lfpa58fvv4y9d"
GATEWAY = "http://127.0.0.1:26427"
# The start of 5 June 2024 in Zurich.
MIDNIGHT = 1_717_538_400


@pytest.fixture(params=["folder", "backup"])
def admin(request, community, run):
    if request.param == "backup":
        shutil.rmtree("admin")
        run("admin restore admin-backup.zip")
    return AdminHome(Path("admin"))


def test_the_admin_signs_and_edits_members(admin):
    key = admin.unlock(PASSPHRASE)
    assert key.address == ADMIN and signature_holds(key.public_key, b"text", key.sign(b"text"))
    assert (admin.genesis().hash, load_gateways(admin.settings_file)) == (GENESIS_HASH, [GATEWAY])
    assert admin.descriptors() == [Descriptor.load(Path("validator/descriptor.json"))]
    with admin.members() as table:
        member, meter = table.by_address()[BRUNO]
        assert (member.number, member.person.name, meter.serial) == (890419, "Bruno Beispiel", "CH-1002")
        table.update(member.number, replace(member.person, email="bruno@example.org"))
        table.add(replace(member.person, name="Dora"))
    with admin.members() as table:
        people = sorted((each.person.name, each.person.house_number, each.person.email) for each in table.all())
    assert people == [
        ("Anna Muster", "1", ""),
        ("Bruno Beispiel", "2", "bruno@example.org"),
        ("Carla Esempio", "3", ""),
        ("Dora", "2", ""),
    ]


def test_the_invoice_book_goes_on_counting(admin, run):
    assert run("invoice verify --home admin")["hash"].startswith("57b0e20caceeb4e9")
    issue = "invoice issue --home admin --record record --issuer admin/issuer.toml --allow-gaps --date 2024-07-02"
    assert "2024-00001" in run(issue, "--only", "Anna Muster", expect=2)
    (invoice,) = run(issue, "--only", "Carla Esempio")["documents"]
    (credit,) = run("invoice credit 2024-00001 --home admin --reason Wrong --date 2024-07-03")["documents"]
    assert [(each["number"], each["total"]) for each in (invoice, credit)] == [
        ("2024-00002", "-1.80"),
        ("2024-00003", "-13.05"),
    ]
    assert run("invoice verify --home admin")["runs"] == 3


def test_an_audit_resumes(run):
    summary = run("audit record --resume audit.sqlite")
    assert (summary["resumed_from"], summary["height"], summary["app_hash"]) == (11, 16, APP_HASH)
    assert run("audit record --resume audit.sqlite")["resumed_from"] == 16


def test_the_trustee_opens_the_same_sum_again(run):
    home = TrusteeHome(Path("trustee"))
    assert read_public_key(home.public_file) == Charter.of(home.genesis()).trustee_key
    assert load_gateways(home.settings_file) == [GATEWAY]
    assert home.opened() == read_sums(Path("escrow-request.json"), GENESIS_HASH)
    run("trustee open escrow-request.json --record record --out again.json")
    (opening,) = read_openings(Path("again.json"), GENESIS_HASH)
    assert opening.sum.meter == BRUNO and [opening] == read_openings(Path("escrow-openings.json"), GENESIS_HASH)


def test_the_tariff_file_bills(run):
    Path("readings.csv").write_text(
        "timestamp,meter,import_wh,export_wh\n"
        + "".join(f"2024-06-03T12:{minute}:00+02:00,a,50000,0\n" for minute in ("00", "15"))
    )
    run("bill readings.csv --tariff tariff.toml --out bills")
    assert ",21.00" in Path("bills/bills.csv").read_text()


def test_the_node_has_its_settings_and_its_key():
    config = load_config(Path("node/node.toml"))
    assert (config.gateways, config.meter.protocol, config.listen) == ((GATEWAY,), "p1", ("127.0.0.1", 8750))
    assert load_key(config.key_file).address == BRUNO
    assert read_request(Path("node/enrolment-request.json")) == Request(BRUNO, GENESIS_HASH)


def test_the_node_finishes_its_open_slot_and_remembers_its_relay():
    with closing(NodeStore(Path("node/data/node.sqlite"))) as store:
        cut = SlotCutter(70_000, saved_open_slot(store)).add(Sample(MIDNIGHT + 900, ({"0": 5300}, {"0": 0}), {}))
        assert cut.readings == [Reading(MIDNIGHT, 300, 0)]
        Journal(store, "relay 1").release(MIDNIGHT + 3600)
        assert Journal(store, "relay 1").before(MIDNIGHT + 4500)[-6:] == [False, True, True, False, True, False]


def test_the_events_and_the_spool_are_added_to():
    with closing(EventLog(Path("node/data/events.sqlite"))) as events:
        for second in range(900, 911):
            events.add(MIDNIGHT + second, 500)
    with closing(EventLog(Path("node/data/events.sqlite"))) as events:
        assert events.between(0, 2 * MIDNIGHT) == [
            Segment(MIDNIGHT, MIDNIGHT + 59, 11_800),
            Segment(MIDNIGHT + 59, MIDNIGHT + 120, 122_000),
            Segment(MIDNIGHT + 900, MIDNIGHT + 910, 5000),
        ]
    with closing(Spool(next(Path("node/data").glob("influx-*.sqlite")), 10**6)) as spool:
        spool.push(["new"])
        old = [f"slot import_wh=300i {MIDNIGHT}", f"slot import_wh=250i {MIDNIGHT + 900}"]
        assert spool.oldest(10)[1] == [*old, "new"]


@pytest.mark.e2e
@pytest.mark.parametrize("how", ["from escrow", "proved"])
def test_the_restored_chain_goes_on_and_bills_the_last_meter(run, how):
    assert run("validator restore validator-backup.zip")["height"] == 16
    # A devnet's folder has these two.
    home = ValidatorHome(Path("validator").rename("validator-0"))
    create_key(Path("admin.key"))
    gateway, p2p, rpc = (f"127.0.0.1:{port}" for port in free_ports(3))
    home.save_settings(replace(home.settings(), gateway_listen=gateway, p2p_listen=p2p, rpc_listen=rpc))
    save_gateways(Path("admin/admin.toml"), [f"http://{gateway}"])
    config = Path("node/node.toml")
    config.write_text(config.read_text().replace(GATEWAY, f"http://{gateway}"))
    with Devnet(Path()):
        if how == "proved":
            run("admin retire CH-1002 --at 2024-06-05")
            allmend("node", "settle", "--config", config)
        else:
            run("admin escrow submit escrow-openings.json")
        bills = run("admin period show")
        run(f"record http://{gateway} --out longer")
    assert sorted((bill["meter"], bill["state"], bill["total"]) for bill in bills) == [
        ("CH-1001", "proved", "13.05"),
        ("CH-1002", how, "3.95"),
        ("CH-1003", "proved", "-1.80"),
    ]
    assert run("audit longer --resume audit.sqlite")["bills"] == 3


@pytest.mark.e2e
def test_the_released_code_can_be_run():
    origin = released_python("-c", "import allmend_node; print(allmend_node.__file__)").stdout
    assert Path(origin).is_relative_to(released_tree())
    assert json.loads(released_python("-m", "allmend_node", "audit", "record", "--json").stdout)["app_hash"] == APP_HASH
