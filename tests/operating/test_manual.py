"""One community's life, by the commands of docs/operating.md and validators.md, with real processes."""

import csv
import shutil
import subprocess
import zipfile
from dataclasses import replace
from datetime import date
from decimal import Decimal
from types import SimpleNamespace

import pytest

from allmend_apps.calendar import day_number
from allmend_apps.charter import Charter
from allmend_apps.reading import Reading
from allmend_apps.tariffs.bills import MAX_PERIOD_DAYS
from allmend_apps.tariffs.pricing import MAX_TARIFF_BYTES
from allmend_apps.tariffs.state_pb2 import Duties, PeriodReport
from allmend_chain import limits
from allmend_chain.client import Gateway
from allmend_chain.genesis import Genesis
from allmend_node.admin.office import gateway_fault
from allmend_node.common.processes import free_ports
from allmend_node.devnet.fleet import Fleet
from allmend_node.validator.home import ValidatorHome
from tests.operating.manual import PAGE, Manual, wait_until
from tests.operating.rig import TARIFF, files_holding, gap, request_file
from tests.support.community import CALENDAR

JANUARY = day_number(date(2025, 1, 1))
FEBRUARY = JANUARY + 31
LATER_TARIFF = TARIFF.replace("0.21", "0.25").replace("]]", "]]\nfrom = 2040-01-01")


def noon(day_of_month):
    return CALENDAR.first_slot(JANUARY + day_of_month - 1) + 12 * 3600


class Community:
    def __init__(self, root):
        self.root, self.ports = root, [f"127.0.0.1:{port}" for port in free_ports(6)]
        for name in ("v1", "v2", "office", "trustee", "successor", "disk"):
            setattr(self, name, root / name)
            (root / name).mkdir()
        gateway, rpc = self.ports[0], self.ports[2]
        hosts = {"v1.example.org:1317": gateway, "v1.example.org:26657": rpc, "v1.example.org": "127.0.0.1"}
        self.manual = Manual(hosts | {"0.0.0.0:1317": gateway, "/mnt/backup": self.disk})
        self.gateway, self.second_gateway = Gateway(f"http://{gateway}"), Gateway(f"http://{self.ports[3]}")

    def admin(self, start, *more, expect=0):
        return self.manual.run(self.office, f"admin {start}", *more, expect=expect)

    def init_validator(self, host, gateway, p2p, rpc):
        listen = "--gateway-listen", gateway, "--p2p-listen", p2p, "--rpc-listen", rpc
        made = self.manual.run(host, "validator init", *listen)
        home = ValidatorHome(host / "validator")
        home.save_settings(replace(home.settings(), block_pause_ms=50, snapshot_interval=10))
        return made["id"]

    def wait_for(self, gateway):
        wait_until(lambda: not gateway_fault(gateway, self.genesis.hash), f"{gateway.url} to catch up")


@pytest.mark.e2e
def test_a_community_lives_by_the_manual(tmp_path):
    c = Community(tmp_path)
    start(c)
    with c.manual.running(c.v1):
        c.wait_for(c.gateway)
        with Fleet(net_for_agents(c), ["anna", "bruno", "carla", "dora"]) as fleet:
            enrol(c, fleet)
            january(c, fleet)
        bill_from_escrow(c)
        change_prices_and_members(c)
        forget_anna(c)
        audit(c)
        add_a_validator(c)
        hand_over(c)
    back_up_and_restore_the_validator(c)
    # test_devnet.py runs these.
    assert {command for command in c.manual.unused if "devnet" not in command} == set()


def start(c):
    manual = c.manual
    c.init_validator(c.v1, *c.ports[:3])
    manual.run(c.trustee, "trustee init")
    (c.office / "descriptors").mkdir()
    shutil.copy(c.v1 / "validator/descriptor.json", c.office / "descriptors/v1.json")
    shutil.copy(c.trustee / "trustee/trustee-public.json", c.office)
    (c.office / "tariff.toml").write_text(TARIFF)
    made = manual.run(c.office, "community init", "--apps", "tariffs,prepaid", "--factors", 210, 60)
    assert "undoes the privacy of Auditable Tariffs" in manual.err
    manual.variables["HASH"] = made["genesis_hash"]
    c.genesis = Genesis.load(c.office / "admin/genesis.json")
    for host in (c.v1, c.v2, c.trustee):
        shutil.copy(c.office / "admin/genesis.json", host)
        shutil.copytree(c.office / "admin/validators", host / "validators")
    assert manual.run(c.v1, "validator join --genesis genesis.json")["in_genesis"]
    manual.run(c.trustee, "trustee join")
    unit = c.v1 / "allmend-validator.service"
    unit.write_text(manual.run_plain(c.v1, "validator unit").stdout)
    assert f'validator run --home "{c.v1}/validator"' in unit.read_text()
    if shutil.which("systemd-analyze"):
        verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
        assert unit.name not in verdict.stderr


def net_for_agents(c):
    folder = c.root / "meters"
    folder.mkdir()
    return SimpleNamespace(
        folder=folder, genesis=c.genesis, gateway=c.gateway, gateways=[c.gateway], check_alive=lambda: None
    )


def enrol(c, fleet):
    for home in fleet.households:
        request_file(c.office / f"{home.name}.json", home.key, c.genesis.hash)
    (c.office / "members.csv").write_text("meter,name\nCH-1002,Bruno Esempio\nCH-1003,Carla Exemple\n")
    c.manual.variables["NUMBER"] = c.admin("enrol anna.json")["member"]
    assert c.admin("import") == {"new_meters": 2}
    assert c.admin("enrol bruno.json")["name"] == "Bruno Esempio"
    c.manual.places["bruno.json --serial CH-1002"] = "carla.json --serial CH-1003"
    assert c.admin("enrol bruno.json")["name"] == "Carla Exemple"
    assert c.admin("edit")["email"] == "anna@example.org"
    assert c.admin("move-out")[0]["until"] == "2025-01-16T00:00+01:00"
    assert c.admin("enrol dora.json")["from"] == "2025-01-16T00:00+01:00"
    assert [row["produces"] for row in c.admin("declare CH-1002")] == [True]
    assert [row["produces"] for row in c.admin("declare --no-produces")] == [False] * 2
    assert c.admin("patience")["patience_hours"] == 240


def january(c, fleet):
    """Carla's node dies on the 20th, after its reading of that day and before the day's escrow."""
    anna, bruno, carla, dora = fleet.households
    anna.feed([Reading(noon(2), 0, 3000), gap(noon(10)), gap(CALENDAR.first_slot(JANUARY + 15) - 900)])
    dora.feed([Reading(noon(19), 2000, 0), gap(noon(20))])
    bruno.feed([Reading(noon(2), 1000, 0), gap(noon(10)), Reading(noon(19), 0, 1000), gap(noon(20))])
    carla.feed([Reading(noon(2), 5000, 0), Reading(noon(10), 10_000, 0), Reading(noon(19), 2000, 0)])
    carla.feed([Reading(noon(20), 7000, 0)])
    for home in (bruno, dora):
        home.feed([gap(CALENDAR.first_slot(FEBRUARY) - 900)])

    def unescrowed():
        duties = c.gateway.query(f"/meters/{carla.key.address}/duties", Duties)
        return [day.day - JANUARY + 1 for day in duties.unescrowed] + [*duties.running]

    for day in (2, 10, 19, 20):
        fleet.run_rounds(range(noon(day), noon(day) + 900, 900))
    fleet.run_until(lambda: int(unescrowed() != [20]), "Carla's escrows")
    carla.online = False

    request_file(c.office / "carla-new.json")
    old, new = c.admin("replace")
    assert (old["state"], new["name"], new["serial"]) == ("retired", "Carla Exemple", "CH-1003")
    c.dead = carla.key.address
    assert c.admin("period close", "--force") == {"first_day": "2025-01-01", "last_day": "2025-01-31"}
    for home in fleet.households:
        home.agent.wake()
    fleet.run_until(lambda: 3 - len(c.gateway.query(f"/periods/{FEBRUARY}", PeriodReport).bills), "three bills")


def bill_from_escrow(c):
    states = [(row["name"], row["state"]) for row in c.admin("period show")]
    assert sorted(states) == [
        ("Anna Muster", "proved"),
        ("Bruno Esempio", "proved"),
        *[("Carla Exemple", "not proved")] * 2,
        ("Dora Beispiel", "proved"),
    ]
    days = {"meter": "CH-1003 (Carla Exemple)", "first_day": "2025-01-01", "last_day": "2025-01-19"}
    assert c.admin("escrow request") == [days]
    shutil.copy(c.office / "request.json", c.trustee)
    c.manual.run(c.trustee, "trustee open")
    assert files_holding("Carla", c.trustee) == []
    shutil.copy(c.trustee / "openings.json", c.office)
    # 5 kWh half from the sun at 18.5, 10 kWh alone at 21, and 2 kWh a quarter from the sun at 19.75 cts.
    assert c.admin("escrow submit") == [days | {"result": "billed", "amount": "3.42"}]

    c.manual.places["correct CH-1003"] = f"correct {c.dead}"
    assert c.admin("period correct")["total"] == "15.82"
    with (c.office / c.admin("period bills")["file"]).open() as file:
        rows = list(csv.DictReader(file))
    dead = next(row for row in rows if row["address"] == c.dead)
    assert (dead["import_wh"], dead["state"], dead["unbilled_from"]) == ("17000", "incomplete", "2025-01-20")
    # The same meter, before and after the move.
    moved = {row["name"]: Decimal(row["amount"]) for row in rows if row["meter"] == "CH-1001"}
    assert moved == {"Anna Muster": Decimal("-0.27"), "Dora Beispiel": Decimal("0.40")}
    assert len(c.admin("period list")) == 1


def change_prices_and_members(c):
    (c.office / "tariff.toml").write_text(TARIFF + LATER_TARIFF)
    assert c.admin("tariff publish")["published"] == ["2040-01-01"]
    assert [Decimal(row["grid_buy"]) for row in c.admin("tariff list")] == [Decimal("0.21"), Decimal("0.25")]
    c.admin("factors publish")
    assert c.admin("factors list")[-1] == {"from": "2040-01-01", "consumption": "230", "production": "55"}
    # The old meter's 24 kWh at 210 credits came over as debt.
    assert c.admin("top-up")["balance"] == 20_000 - 5040
    assert c.admin("pass-on") == c.admin("balance")
    assert c.admin("suspend")["state"] == "suspended"
    assert c.admin("resume")["from"] == "2025-02-10T14:15+01:00"
    assert c.admin("retire")["state"] == "retired"
    assert {row["name"] for row in c.admin("members --silent", expect=1)} == {"Carla Exemple", "Dora Beispiel"}
    assert c.admin("update-zone")["zone"] == "Europe/Zurich"


def forget_anna(c):
    c.admin("backup")
    c.admin("export")
    with zipfile.ZipFile(c.office / "anna.zip") as export:
        assert b'"amount": "-0.27"' in export.read("contents.json")
    assert files_holding("Anna Muster", c.root) == ["admin.zip", "anna.zip", "bills.csv", "members.sqlite"]
    assert len(c.admin("forget")["cleaned"]) == 3
    for trace in ("Anna Muster", "anna@example.org", "anna.zip", "Lugaggia"):
        assert files_holding(trace, c.root) == []
    assert [row["name"] for row in c.admin("members")].count(None) == 1


def audit(c):
    record = c.manual.run(c.office, "record")
    verdict = c.manual.run(c.office, "audit")
    assert (verdict["ok"], verdict["bills"], verdict["tallies"]) == (True, 4, 2)
    assert verdict["height"] == record["height"]


def add_a_validator(c):
    """By state sync. The chain needs both validators while it has two."""
    c.manual.variables["ID"] = c.init_validator(c.v2, *c.ports[3:])
    c.manual.run(c.v2, "validator join --genesis http://v1.example.org:1317")
    shutil.copy(c.v2 / "validator/descriptor.json", c.office)
    assert "would halt the chain" in c.manual.run_plain(c.office, "admin validator add", expect=2).stderr
    with c.manual.running(c.v2):
        c.wait_for(c.second_gateway)
        c.admin("validator add")
        c.admin("top-up")
        wait_until(lambda: [row["signing"] for row in c.admin("validator list")] == [True, True], "both to sign")
        status = c.manual.run(c.v2, "validator status")
        assert status["earliest_height"] > 1
        assert (status["power"], status["peers"]) == (10, 1)
        assert len(c.admin("validator remove")) == 1
        c.admin("top-up")


def hand_over(c):
    c.admin("passphrase")
    assert c.admin("restore /mnt/backup/admin.zip")["address"] == c.admin("status")["admin"]
    shutil.copy(c.disk / "admin.zip", c.successor)
    c.manual.variables["ADDRESS"] = address = c.manual.run(c.successor, "admin restore admin.zip")["address"]
    assert c.admin("handover offer")["offered_to"] == address
    assert c.manual.run(c.successor, "admin handover accept") == {"admin": address, "offered_to": None}
    assert "does not have the admin role" in c.manual.run_plain(c.office, "admin top-up", expect=2).stderr


def back_up_and_restore_the_validator(c):
    c.manual.run(c.v1, "validator compact")
    height = c.manual.run(c.v1, "validator backup")["height"]
    (c.v1 / "validator/state.sqlite").write_bytes(b"damaged")
    assert c.manual.run(c.v1, "validator restore")["height"] == height
    with c.manual.running(c.v1):
        c.wait_for(c.gateway)
        assert c.manual.run(c.successor, "admin top-up")["balance"] == 4 * 20_000 - 5040


def test_the_tables_of_limits_are_the_codes():
    def column(heading):
        table = PAGE.partition(f"| {heading} |")[2].partition("\n\n")[0].splitlines()[2:]
        return [float(row.split("|")[2].replace(",", "")) for row in table]

    names = "messages_per_hour", "max_open_rounds", "window_ms", "min_meters", "min_period_days", "reading_bits"
    assert column("fixed at genesis") == [getattr(Charter, name) for name in names]
    stated = column("the same on every chain") + column("each node's own guard")
    in_code = [value for name, value in vars(limits).items() if name.isupper()]
    assert sorted(stated) == sorted([*in_code, MAX_PERIOD_DAYS, MAX_TARIFF_BYTES])
