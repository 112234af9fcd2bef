"""Invitations, and members without a node, by the commands and on a chain in this process."""

from dataclasses import replace
from pathlib import Path

import pytest

from allmend_apps.reading import Reading
from allmend_apps.registry.rules import METERS
from allmend_apps.tariffs.patience import patience
from allmend_node.admin.from_files import file_warnings
from allmend_node.admin.home import AdminHome
from allmend_node.admin.office import Office
from allmend_node.common.invitation import NODE, Invitation
from allmend_node.meter_node import joining
from allmend_node.meter_node.config import load_config
from allmend_node.meters.capture import decode_capture
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.probe import Finding
from allmend_node.meters.profiles import GUESSED
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.lines import PseudoTerminal
from allmend_node.meters.simulator.messages import p1_telegram
from allmend_node.meters.simulator.running import SimulatedMeter
from allmend_node.portal.admin import billing
from tests.meters.rig import KEYS, playing
from tests.operating.hamlet import Hamlet, date
from tests.operating.rig import files_holding, request_file
from tests.support.community import DAY, SLOTS

pytestmark = pytest.mark.e2e
NOON = SLOTS[48]
# The chain's time starts on this day.
TODAY = 40


@pytest.fixture
def hamlet(start_chain, run, monkeypatch, request):
    real_time = hasattr(request, "param")
    with Hamlet(start_chain(0, min_meters=2), run, monkeypatch, real_time) as hamlet:
        hamlet.move_in("A,Anna", "B,Bruno", "C,Carla")
        yield hamlet


@pytest.fixture
def pool(hamlet):
    """Anna and Bruno have nodes, which have sealed noon."""
    for name in ("Anna", "Bruno"):
        hamlet.add_node(name, name).add_reading(Reading(NOON, 100, 0))
    hamlet.step_nodes()
    return hamlet


def test_a_node_takes_over_from_the_files_at_midnight_and_gets_its_members_name(hamlet):
    joined = hamlet.join("anna", hamlet.invite("Anna"))
    assert joined.json["from"] == f"{date(TODAY + 1)}T00:00+02:00"
    assert hamlet.holdings("A") == [(0, TODAY + 1, "files", "Anna"), (TODAY + 1, None, "node", "Anna")]
    assert hamlet.holdings("C") == [(0, None, "files", "Carla")]
    assert patience(hamlet.local.state).seal_ms == 60 * 86_400_000
    assert "has a node" in hamlet.admin("invite", "A", expect=2).err


def test_an_invitation_says_where_the_invoices_are(hamlet):
    home = AdminHome(Path("admin"))
    replace(home.community(), links_url="https://leg.example.org").save(home.community_file)
    hamlet.join("anna", hamlet.invite("A"))
    config = load_config(Path("anna/node.toml"))
    assert (config.invoices_url, len(config.gateways)) == ("https://leg.example.org", 1)


def test_an_invitation_works_once_and_its_key_is_kept_nowhere(hamlet):
    line = hamlet.invite("A")
    assert [row["name"] for row in hamlet.admin("invitation", "list").json] == ["Anna"]
    wrapped = f" {line[:70]}\r\n{line[70:]}\n"
    assert hamlet.join("anna", wrapped).json["address"] == hamlet.join("anna", line).json["address"]
    assert "used already" in hamlet.join("other", line, expect=1).err
    assert "enrolled already" in hamlet.join("anna", hamlet.invite("B"), expect=2).err
    assert [row["name"] for row in hamlet.admin("invitation", "list").json] == ["Bruno"]
    for secret in (line, Invitation.read(NODE, line).key.secret.hex()):
        assert files_holding(secret, ".") == []


@pytest.mark.parametrize("end", ["expired", "withdrawn", "replaced"])
def test_an_invitation_ends(hamlet, end):
    line = hamlet.invite("A", "--days", 1)
    if end == "expired":
        hamlet.local.time += 86_400
    else:
        hamlet.admin(*(("invite",) if end == "replaced" else ("invitation", "withdraw")), "A")
    assert end.replace("replaced", "withdrawn") in hamlet.join("anna", line, expect=1).err
    assert hamlet.holdings("A") == [(0, None, "files", "Anna")]


def test_a_member_whose_invitation_was_stolen_gets_the_meter_back(hamlet):
    thief = hamlet.join("thief", hamlet.invite("A")).json["address"]
    hamlet.local.time += 2 * 86_400
    hamlet.join("anna", hamlet.invite("A", "--key-lost"))
    assert METERS.require(hamlet.local.state, thief).retired
    assert hamlet.holdings("A")[-1] == (TODAY + 3, None, "node", "Anna")


def test_a_damaged_line_is_refused_and_not_repeated(hamlet):
    line = hamlet.invite("A")
    other = "B" if line[40] == "A" else "A"
    for damaged in (line[:-9], line[:40] + other + line[41:], line[5:], line + "é", ""):
        said = hamlet.run("node", "join", damaged, expect=2).err
        assert "an invitation for a node" in said
        assert line[60:80] not in said
    assert not Path("node.key").exists()


def test_a_gateway_cannot_pass_off_another_genesis(hamlet, start_chain):
    line, other = hamlet.invite("A"), start_chain(0).genesis
    hamlet.gateway.genesis = lambda: other
    assert "follows another chain" in hamlet.join("anna", line, expect=1).err
    assert not Path("anna/genesis.json").exists()


def test_a_meter_cannot_get_a_second_key_beside_an_invitation(hamlet):
    (hamlet.home.path / "community.id").unlink()
    line = hamlet.invite("A")
    request_file("request.json")
    assert "is invited" in hamlet.admin("enrol", "request.json", "--serial", "a", expect=2).err
    assert "A is invited" in hamlet.admin("enrol-from-files").err
    hamlet.join("anna", line)
    assert hamlet.holdings("A") == [(TODAY, None, "node", "Anna")]


@pytest.mark.parametrize("hamlet", ["in real time"], indirect=True)
def test_join_finds_the_one_meter_and_uses_no_invitation_until_it_can_read_it(hamlet, monkeypatch, tmp_path):
    line = hamlet.invite("A")
    monkeypatch.setattr(joining, "SERIAL_PORTS", (f"{tmp_path}/port-*",))
    join = "node", "join", line, "--factor", 40
    assert "no serial port" in hamlet.run(*join, expect=1).err
    keys = "--key", KEYS.key.hex(), "--auth-key", KEYS.auth_key.hex()
    meter = SimulatedMeter("dlms-push", push_seconds=0.1, keys=KEYS)
    with playing(meter, PseudoTerminal(tmp_path / "port-1")):
        assert "key" in hamlet.run(*join, expect=1).err
        with playing(meter, PseudoTerminal(tmp_path / "port-2")):
            assert "name yours with --port" in hamlet.run(*join, *keys, expect=1).err
        assert not Path("node.toml").exists()
        joined = hamlet.run(*join, *keys, "--listen", "0.0.0.0:8750").json
    config = load_config(Path("node.toml"))
    assert (config.meter.port, config.meter.protocol) == (f"{tmp_path}/port-1", "dlms-push")
    assert (config.meter.keys, config.meter.factor, config.listen) == (KEYS, 40, ("0.0.0.0", 8750))
    assert len(joined["phrase"].split()) == 24
    assert ".local:8750/" in joined["pages"]


def test_join_confirms_no_guessed_unit(hamlet, monkeypatch):
    (telegram,) = decode_capture(p1_telegram(Household(), NOON, Keys())).telegrams
    bare = {code: replace(value, scaler_in_frame=False) for code, value in telegram.values.items()}
    line, heard = hamlet.invite("A"), [replace(telegram, profile=GUESSED, values=bare)]
    monkeypatch.setattr(joining, "probe", lambda settings, *_: Finding("p1", settings.line, heard[-1]))
    join = "node", "join", line, "--port", "port", "--factor", 1
    assert "add --profile generic" in hamlet.run(*join, expect=1).err
    scaled = {code: replace(value, scaler_in_frame=True) for code, value in telegram.values.items()}
    heard.append(replace(telegram, profile=GUESSED, values=scaled))
    hamlet.run(*join)
    assert load_config(Path("node.toml")).meter.profile is None


def test_a_lost_node_is_recovered_with_its_used_invitation(hamlet):
    line = hamlet.invite("A")
    joined = hamlet.join("anna", line).json
    Path("phrase").write_text(joined["phrase"])
    flags = "--config", "new/node.toml", "--phrase-file", "phrase", "--factor", 1
    assert hamlet.run("node", "recover", "--invitation", line, *flags).json["address"] == joined["address"]


def test_each_change_of_payers_gets_a_key_of_its_own(hamlet):
    hamlet.move_in(
        f"D,Dora,,{date(9)}",
        f"D,Emil,{date(15)},,1/2",
        f"D,Fritz,{date(15)},{date(19)},1/2",
        f"D,Gina,{date(20)},{date(TODAY + 5)},1/2",
        "*,Olga,,,,owner",
    )
    hamlet.admin("report")
    assert hamlet.holdings("D") == []
    hamlet.admin("enrol-from-files", "D")
    hamlet.admin("report")
    assert hamlet.holdings("D") == [
        (0, 10, "files", "Dora"),
        (10, 15, "files", "Olga"),
        (15, 20, "files", "Emil & Fritz"),
        (20, None, "files", "Emil & Gina"),
    ]
    with hamlet.home.members() as table:
        assert [(row.serial, row.view().get("to")) for row in table.find("Olga").meters] == [
            ("*", None),
            ("D", date(14)),
        ]


def test_forgetting_a_member_destroys_the_key_to_their_readings_in_backups_too(hamlet, tmp_path):
    hamlet.admin("enrol-from-files")
    rows = {row["name"]: row for row in hamlet.admin("members").json}
    hamlet.admin("backup", "--out", tmp_path / "backup.zip")
    secrets = {
        name: (hamlet.home.reported_folder / row["address"] / "node.key").read_text().split('"')[-2]
        for name, row in rows.items()
    }
    hamlet.admin("forget", rows["Carla"]["member"], "--force")
    assert files_holding(secrets["Carla"], ".") == []
    assert files_holding(secrets["Anna"], ".") == ["backup.zip", "node.key"]
    hamlet.admin("report")


def test_files_and_nodes_make_one_total_and_a_second_report_sends_nothing(pool):
    pool.upload({"C": {NOON: (0, 150)}, "A": {NOON: (999, 0)}})
    assert pool.admin("report", "--check").json[0]["export_wh"] == 150
    assert pool.local.tally(NOON) is None
    assert "are not reported" in pool.admin("period", "close", date(0), expect=2).err
    done = pool.admin("report")
    assert [(row["meter"], row["new"], row["missing"]) for row in done.json] == [("C", 1, 95)]
    pool.step_nodes()
    tally = pool.local.tally(NOON)
    assert (tally.meters, tally.import_wh, tally.export_wh) == (3, 200, 150)
    assert [meter.produces for meter in METERS.values(pool.local.state) if meter.from_files and not meter.retired] == [
        True
    ]

    pool.upload({"C": {NOON: (0, 170)}})
    pool.sent.clear()
    assert "now differ, by +0 Wh of import and +20 Wh of export" in pool.admin("report").err
    assert pool.sent == []


def test_a_period_with_a_takeover_and_a_move_gives_each_member_one_invoice(pool):
    pool.move_in("D,Dora")
    pool.admin("enrol-from-files")
    pool.admin("move-out", "Dora", "--at", date(1))
    pool.move_in(f"D,Emil,{date(1)}")
    assert "D: in no total until enrolled" in str(file_warnings_of(pool))
    pool.add_node("Carla", "C", day=1)
    later = NOON + 86_400
    for store, _ in pool.nodes.values():
        store.add_reading(Reading(later, 100, 0))
    pool.step_nodes()
    pool.upload({"C": {NOON: (700, 0), later: (999, 0)}, "D": {NOON: (2000, 0), later: (3000, 0)}})
    pool.admin("report")
    pool.step_nodes()
    pool.admin("period", "close", date(1), "--force")
    for _, agent in pool.nodes.values():
        agent.expect_no_readings(before=later + 86_400)
    pool.step_nodes()
    with Office(pool.home.path) as office:
        items = billing._draft(DAY + 2, office).items
    # At 21 centimes a kWh, since nobody produces.
    totals = [(to.person.name, figures.total) for to, figures in items]
    assert sorted(totals) == [("Anna", 4), ("Bruno", 4), ("Carla", 15 + 2), ("Dora", 42), ("Emil", 63)]


def file_warnings_of(hamlet):
    with Office(hamlet.home.path) as office:
        return list(file_warnings(office, hamlet.local.time))


def test_a_reading_that_lacks_a_direction_which_the_meter_has_waits(pool):
    pool.admin("declare", "C", "--produces")
    pool.upload({"C": {NOON: (5, None)}})
    assert pool.admin("report").json[0]["new"] == 0
    pool.upload({"C": {NOON: (5, 70)}})
    pool.admin("report")
    pool.step_nodes()
    assert pool.local.tally(NOON).export_wh == 70


def test_nothing_is_sealed_while_a_doubt_stands(pool):
    pool.upload({"C": dict.fromkeys(SLOTS, (50, 0)) | {NOON: (60_000, 0)}})
    assert "[outlier:C]" in pool.admin("report", expect=1).err
    assert not any(meter.last_slot for meter in METERS.values(pool.local.state) if meter.from_files)
    assert pool.admin("report", "--check", "--accept", "outlier:C").json[0]["new"] == 96


def test_with_too_few_nodes_no_reading_leaves_the_admins_machine(hamlet):
    hamlet.add_node("Anna", "A")
    hamlet.upload({"B": {NOON: (1, 0)}, "C": {NOON: (2, 0)}})
    hamlet.sent.clear()
    assert f"fewer than 2 nodes on {date(0)}" in hamlet.admin("report").err
    assert hamlet.sent == []
