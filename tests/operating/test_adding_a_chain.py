"""A community that began with files gets a chain, by the commands of docs/adding-a-chain.md, on real validators."""

import csv
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest

from allmend_apps.calendar import day_number
from allmend_apps.reading import Reading
from allmend_apps.tariffs.state_pb2 import TallyList
from allmend_chain.client import Gateway
from allmend_node.admin.home import AdminHome
from allmend_node.admin.office import gateway_fault
from allmend_node.common.processes import free_ports
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.config import load_config
from allmend_node.meter_node.node import STORE_FILE, create_agent
from allmend_node.meters.simulator.lines import PseudoTerminal
from allmend_node.meters.simulator.running import SimulatedMeter
from allmend_node.portal.admin.app import admin_pages
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.roots import ADMIN
from allmend_node.services.site import serving
from allmend_node.validator.home import ValidatorHome
from tests.invoices.helpers import pdf_text
from tests.meters.rig import playing
from tests.operating.hamlet import write_readings
from tests.operating.manual import DOCS, Manual, wait_until
from tests.operating.rig import PASSPHRASE, TARIFF
from tests.portal.browser import Tab, chromium
from tests.support.community import CALENDAR

pytestmark = pytest.mark.e2e
FIRST = day_number(date(2025, 6, 29))
DAYS = [CALENDAR.slots(day, day + 1) for day in (FIRST, FIRST + 1)]
# Proofs are dear, so each day has readings from 10 to 13 o'clock alone.
SLOTS = [slot for day in DAYS for slot in day[40:52]]
CURVES = {
    "CH-1001": {slot: (900 + 310 * (place % 7), 0) for place, slot in enumerate(SLOTS)},
    "CH-1002": {slot: (40, 2500 * (place % 3)) for place, slot in enumerate(SLOTS)},
    "CH-1003": {slot: (0, 450 * (place % 11)) for place, slot in enumerate(SLOTS)},
    "CH-1004": {slot: (3100 - 170 * (place % 13), 0) for place, slot in enumerate(SLOTS)},
}
PEOPLE = {"CH-1001": "Anna", "CH-1002": "Bruno", "CH-1003": "Carla", "CH-1004": "Dora"}
ISSUER = """name = "Via Sole"
street = "Via Sole"
house_number = "1"
postcode = "6953"
town = "Lugaggia"
country = "CH"
iban = "CH9300762011623852957"
"""


class Community(ExitStack):
    def __init__(self, run, root):
        super().__init__()
        self.run, self.root = run, root
        self.ports = [f"127.0.0.1:{port}" for port in free_ports(6)]
        places = {"admin.example.org": "127.0.0.1", "v2.example.org": "127.0.0.1", "2025-06-01": "2025-06-29"}
        self.manual = Manual(places | {"0.0.0.0:1317": self.ports[0]}, (DOCS / "adding-a-chain.md").read_text())
        self.gateway = self.enter_context(closing(Gateway(f"http://{self.ports[0]}")))
        self.nodes = {}

    def do(self, start, *more, expect=0):
        return self.run(*self.manual.words(self.root, start), *more, expect=expect)

    def listening(self, first):
        gateway, p2p, rpc = self.ports[first : first + 3]
        return "--gateway-listen", gateway, "--p2p-listen", p2p, "--rpc-listen", rpc

    def start_validator(self, host, gateway):
        home = ValidatorHome(host / "validator")
        home.save_settings(replace(home.settings(), block_pause_ms=50))
        self.enter_context(self.manual.running(host))
        with closing(Gateway(f"http://{gateway}")) as own:
            wait_until(lambda: not gateway_fault(own, home.genesis().hash), "a validator to catch up")

    def run_nodes_until(self, condition, what):
        def stepped():
            for agent in self.nodes.values():
                agent.wake()
                agent.step()
            return condition()

        wait_until(stepped, what)


def test_two_nodes_and_two_homes_without_one_prove_the_bills_of_one_pool(run, tmp_path):
    with Community(run, tmp_path) as c:
        begin_with_files(c)
        add_the_chain(c)
        with chromium() as browser, serving(ADMIN, admin_pages(Premises(AdminHome(tmp_path / "admin")))) as url:
            admin = Tab(browser, locale="en")
            admin.sign_in(url, PASSPHRASE)
            join_the_nodes(c, admin)
            report_and_close(c, admin)
            amounts = compare_with_the_files(c)
            invoice(admin, amounts)
            admin.open(f"{c.gateway.url}/portal/audit/slots/{SLOTS[0]}")
            assert admin.text("#roster").count("From files") == 2
            assert admin.faults == []
        add_a_validator(c)
    assert c.manual.unused == set()


def begin_with_files(c):
    Path("tariff.toml").write_text(TARIFF)
    Path("issuer.toml").write_text(ISSUER)
    Path("members.csv").write_text("meter,name\n" + "".join(f"{meter},{name}\n" for meter, name in PEOPLE.items()))
    c.run("community", "init", "--no-chain", "--name", "Via Sole", "--tariff", "tariff.toml", "--issuer", "issuer.toml")
    c.run("admin", "import", "members.csv")
    c.run("admin", "backup", "--out", "before.zip")


def add_the_chain(c):
    assert "outside" in c.do("community add-chain", "--validator-home", "admin/v", expect=2).err
    small = "--min-meters", 2, "--min-period-days", 1, "--window-ms", 4000
    assert "each can work out the other's" in c.do("community add-chain", *c.listening(0), *small).err
    assert "has a chain already" in c.do("community add-chain", "--validator-home", "other", expect=2).err
    # Only a backup of the same community is overwritten.
    c.run("admin", "backup", "--out", "before.zip")
    c.start_validator(c.root, c.ports[0])


def join_the_nodes(c, admin):
    assert {row["state"] for row in c.do("admin enrol-from-files").json} == {"from files"}
    admin.follow("Members")
    admin.follow("Bruno")
    admin.follow("Invite a node")
    admin.press("Make an invitation")
    assert admin.text("h1") == "Invitation for Bruno"
    admin.inspect("joining-invitation")
    unused = admin.text("code").split()[-1]
    admin.follow("Nodes")
    assert list(admin.rows("#invitations")) == ["Bruno"]
    admin.inspect("joining-nodes")
    admin.press("Withdraw")
    assert "withdrawn" in c.run("node", "join", unused, expect=1).err

    c.do("admin invite")
    assert len(c.do("admin invitation list").json) == 1
    assert c.do("admin invitation withdraw").json == []
    for meter, produces in (("CH-1001", "--no-produces"), ("CH-1002", "--produces")):
        # The readings are of past days, so the nodes start then.
        invited = c.run("admin", "invite", meter, produces, "--at", "2025-06-29").json
        c.manual.variables["INVITATION"], config = invited["invitation"], c.root / meter / "node.toml"
        with playing(SimulatedMeter("p1", push_seconds=0.1), PseudoTerminal(c.root / "port")) as port:
            c.do("node join", "--config", config, "--port", port, "--factor", 1)
        settings = load_config(config)
        assert settings.listen[0] == "127.0.0.1"
        store = c.enter_context(closing(NodeStore(settings.data / STORE_FILE, durable=False)))
        for slot in (*DAYS[0], *DAYS[1]):
            store.add_reading(Reading(slot, *CURVES[meter].get(slot, (None, None))))
        c.nodes[meter] = create_agent(settings, store)
    c.run_nodes_until(lambda: not any(agent.backlog for agent in c.nodes.values()), "the nodes' seals")


def report_and_close(c, admin):
    def totals():
        tallies = c.gateway.query("/tallies", TallyList, start=DAYS[0][0], end=DAYS[1].stop).tallies
        return [tally for tally in tallies if not tally.void]

    assert totals() == []
    write_readings("june.csv", {meter: CURVES[meter] for meter in ("CH-1003", "CH-1004")})
    c.do("admin readings add")
    assert [(row["meter"], row["new"]) for row in c.do("admin report --check").json] == [
        ("CH-1003", len(SLOTS)),
        ("CH-1004", len(SLOTS)),
    ]
    assert "are not reported" in c.do("admin period close", expect=2).err
    admin.follow("Nodes")
    admin.press("Check what is new")
    admin.inspect("joining-report")
    admin.page.get_by_label("Stop waiting for missing readings").check()
    admin.press("Report")
    assert "has stopped" not in admin.text()
    c.run_nodes_until(lambda: len(totals()) == len(SLOTS), "the totals")
    assert {tally.meters for tally in totals()} == {4}
    assert [row["new"] for row in c.do("admin report").json] == [0, 0]
    c.do("admin period close")

    def states():
        return {row["name"]: row["state"] for row in c.run("admin", "period", "show").json}

    c.run_nodes_until(lambda: states() == dict.fromkeys(PEOPLE.values(), "proved"), "the bills")


def compare_with_the_files(c):
    def bills(path):
        with Path(path).open() as file:
            columns = "import_wh", "export_wh", "amount", "grid_amount"
            return {row["meter"]: [row[name] for name in columns] for row in csv.DictReader(file)}

    c.run("bill", write_readings("all.csv", CURVES), "--tariff", "tariff.toml", "--out", "plain")
    proved = bills(c.run("admin", "period", "bills").json["file"])
    assert proved == bills("plain/bills.csv")
    assert all(amount != alone for _, _, amount, alone in proved.values())
    c.gateway.download_record(Path("record"))
    verdict = c.run("audit", "record").json
    assert (verdict["ok"], verdict["bills"]) == (True, 4)
    return {PEOPLE[meter]: row[2] for meter, row in proved.items()}


def invoice(admin, amounts):
    admin.follow("Today")
    admin.follow("Make the invoices")
    admin.press("Preview the invoices")
    shown = {name: "".join(row[1].replace("CHF", "").split()) for name, row in admin.rows("#invoices").items()}
    assert shown == amounts
    for box in admin.page.get_by_role("checkbox").all():
        box.check()
    admin.press("Issue the invoices")
    texts = [pdf_text(path) for path in Path("admin/invoices").rglob("*.pdf")]
    provers = {name: "Your meter proved" in text for text in texts for name in amounts if name in text}
    assert provers == {"Anna": True, "Bruno": True, "Carla": False, "Dora": False}
    assert sum("The administration proved" in text for text in texts) == 2


def add_a_validator(c):
    host = c.root / "v2"
    host.mkdir()
    c.manual.variables["INVITATION"] = c.do("admin validator invite").json["invitation"]
    joined = c.do("validator join", "--home", host / "validator", *c.listening(3)).json
    c.start_validator(host, c.ports[3])
    c.manual.variables["DESCRIPTOR"] = joined["send_to_admin"]
    c.do("admin validator add")
    c.run("admin", "patience", "--reserve", 6)
    wait_until(lambda: [row["signing"] for row in c.run("admin", "validator", "list").json] == [True] * 2, "both")
