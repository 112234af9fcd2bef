"""A node that has lost its database, or the end of it, beside a meter whose registers go on."""

import shutil
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from allmend_apps.reading import Reading
from allmend_apps.tariffs import archive
from allmend_apps.tariffs.archive_pb2 import ArchivedSeal, MsgReportLoss
from allmend_apps.tariffs.messages_pb2 import MsgCorrect
from allmend_apps.tariffs.tables import BILLS
from allmend_chain import codes
from allmend_chain.errors import InputError
from allmend_chain.keys import Key
from allmend_node.meter_node.agent import recovery
from allmend_node.meter_node.agent.agent import Agent
from allmend_node.meter_node.agent.bookkeeper import PATIENCE_SECONDS
from allmend_node.meter_node.agent.key_file import load_key
from allmend_node.meter_node.agent.phrase import key_from, phrase_of
from allmend_node.meter_node.agent.seed import Seed
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.vault import Vault
from allmend_node.meter_node.node import recorded_count
from allmend_node.meter_node.registers import Sample
from allmend_node.meter_node.slots import SlotCutter
from allmend_node.portal.member import home as portal
from tests.portal.client import words
from tests.portal.test_account import signed_in
from tests.support.community import CALENDAR, DAY, SLOTS
from tests.support.local_agent import LocalGateway
from tests.support.release import FORMAT_1

MAX_WATTS = 50_000
# The day's last six slots, and the import register at each edge.
EDGES = range(SLOTS.stop - 6 * 900, SLOTS.stop + 1, 900)
REGISTER = [7000, 7100, 9000, 9050, 9060, 9500, 9601]


class Home:
    def __init__(self, node):
        self.node, self.cutter = node, SlotCutter(MAX_WATTS)
        self.empty = self.copy()
        self.restart()

    def restart(self):
        node, count = self.node, partial(recorded_count, self.node.store, MAX_WATTS)
        node.agent = Agent(node.key, node.local.genesis, node.store, [LocalGateway(u, node) for u in "AB"], count=count)

    def hear(self, *edges, serial="1", late=0):
        for edge in edges:
            sample = Sample(EDGES[edge] + late, ({"0": REGISTER[edge]}, {"0": 10 * edge}), {"serial": serial})
            for reading in self.cutter.add(sample).readings:
                self.node.store.add_reading(reading)
            self.node.store.set_note("open slot", self.cutter.open.dump())

    def copy(self):
        return self.node.store._db.serialize(), self.cutter.open

    def go_back_to(self, copy):
        (path := self.node.local.folder / "copy.sqlite").write_bytes(copy[0])
        with closing(sqlite3.connect(path)) as source:
            source.backup(self.node.store._db)
        self.cutter = SlotCutter(MAX_WATTS, copy[1])
        self.restart()

    def bill(self):
        self.node.look(8)
        self.node.local.close()
        self.node.look(8)
        return BILLS.require(self.node.local.state, self.node.address, DAY + 1, DAY)

    def imports(self):
        return [(reading.import_wh, reading.estimated) for reading in self.node.store.readings()]


@pytest.fixture
def home(start_agent):
    return Home(start_agent())


def test_the_phrase_is_that_of_bip_39_and_gives_the_key_back():
    """The vector is from BIP-39's reference tests."""
    key, text = Key(b"\x7f" * 32), "legal winner thank year wave sausage worth useful " * 3
    text = text.rsplit(maxsplit=1)[0] + " title"
    assert phrase_of(key) == text
    assert key_from(f" {text.upper().replace(' ', ', ')}\r\n").address == key.address
    for wrong, error in (
        (text.replace("title", ""), "has 23"),
        (text.replace("title", "titel"), "word 24"),
        (text.replace("title", "legal"), "does not pass"),
        ("abandon " * 23 + "art", "does not pass"),
    ):
        with pytest.raises(InputError, match=error):
            key_from(wrong)


def test_a_blinding_depends_on_key_chain_slot_channel_and_round_key():
    one, other = Key(b"\1" * 32), Key(b"\2" * 32)
    cases = [(one, "a", 900, "import", b"X")]
    cases += [(*cases[0][:at], part, *cases[0][at + 1 :]) for at, part in enumerate((other, "b", 0, "export", b"Y"))]
    assert len({Seed(key, chain).blinding(*rest) for key, chain, *rest in cases}) == 6


@pytest.mark.parametrize("page", [2, 200])
def test_an_empty_database_gets_its_readings_back_and_the_rest_from_the_register(home, monkeypatch, page):
    monkeypatch.setattr(recovery, "PAGE", page)
    home.hear(0, 1, 2, 3)
    home.node.run(3)
    home.go_back_to(home.empty)
    assert home.node.run(5) == [] and "registers" in home.node.agent.waiting
    home.restart()
    home.hear(5, 6)
    bill = home.bill()
    assert home.imports() == [(100, False), (1900, False), (50, False), (225, True), (225, True), (101, False)]
    assert (bill.sums[:2], bill.lines.estimated) == ([2601, 60], 2)


@pytest.mark.parametrize("meter_is_first", [False, True])
def test_lost_writes_are_adopted_and_no_energy_counts_twice(home, meter_is_first):
    home.hear(0, 1)
    home.node.run(3)
    early = home.copy()
    home.hear(2, 3)
    home.node.run(3)
    home.go_back_to(early)
    if not meter_is_first:
        home.node.run(3)
    home.hear(5, 6)
    assert home.bill().sums[:2] == [2601, 60]
    assert home.imports()[:5] == [(100, False), (1900, False), (50, False), (225, True), (225, True)]


def test_an_open_slot_that_got_too_much_of_an_estimate_gives_it_back(home):
    home.hear(0, 1)
    early = home.copy()
    home.hear(2)
    home.node.run(3)
    home.go_back_to(early)
    home.hear(3, late=800)
    assert home.node.run(3) == []
    home.hear(4, 5, 6)
    assert home.bill().sums[:2] == [2601, 60]


def test_another_meters_register_fills_nothing(home):
    home.hear(0, 1, 2, 3)
    home.node.run(3)
    home.go_back_to(home.empty)
    home.hear(5, 6, serial="2")
    assert home.bill().sums[0] == 2050 + 101
    assert home.imports()[3:5] == [(None, False)] * 2


def test_a_gateway_cannot_change_the_registers_in_a_seal(home):
    def flip(found):
        for seal in found.seals:
            seal.registers = seal.registers[:12] + bytes([seal.registers[12] ^ 1]) + seal.registers[13:]

    home.hear(0, 1, 2, 3)
    home.node.run(3)
    home.go_back_to(home.empty)
    home.node.alter("seals", flip)
    home.hear(5, 6)
    home.node.run(3)
    assert home.node.agent.recovery.losses.problem and not home.node.agent.recovery.adopted
    home.node.instead.clear()
    home.node.local.time += recovery.REVIEW_SECONDS
    assert home.bill().sums[0] == 2050 + 101


def test_a_seal_that_a_gateway_hid_is_adopted_once_the_chain_refuses_its_twin(home):
    home.hear(0, 1)
    early = home.copy()
    home.hear(2)
    home.node.run(3)
    home.go_back_to(early)
    home.node.alter("seals", lambda found: found.ClearField("seals"))
    home.node.run()
    home.node.instead.clear()
    home.hear(2, 3, 4, 5, 6)
    assert home.bill().sums[:2] == [2601, 60]


def test_an_old_seal_that_is_missing_is_adopted_before_the_bill(home):
    home.hear(*range(7))
    home.node.run(3)
    home.node.store.rows("DELETE FROM secrets WHERE slot = ?", EDGES[1])
    assert home.bill().sums[:2] == [2601, 60]


def test_a_reading_beyond_the_short_search_comes_back(start_agent):
    home = Home(start_agent(reading_bits=32))
    home.node.read([EDGES[0]], 2**20 + 5)
    home.node.run(3)
    home.go_back_to(home.empty)
    home.node.run(2)
    assert home.imports() == [(2**20 + 5, False)]


def test_what_cannot_heal_is_reported_and_lasts_until_the_admin_makes_it_good(home):
    node, local = home.node, home.node.local
    local.accept(node.key, local.seal(node.key, EDGES[0], 5, 0))
    home.hear(1, 2)
    assert ["ReportLoss"] in node.look(9)
    home.restart()
    assert "2024-06-03" in node.agent.recovery.losses.problem
    assert [(loss.meter, loss.day) for loss in archive.losses(local.state).losses] == [(node.address, DAY)]
    local.close()
    assert node.look(9) == [] and "waits for the admin" in node.agent.waiting
    local.accept(local.admin, MsgCorrect(meter=node.address, period_end=DAY + 1, amount=1))
    local.time += recovery.REVIEW_SECONDS
    assert node.look(9) == []
    assert node.agent.recovery.losses.problem is None and not archive.losses(local.state).losses


def test_a_made_up_seal_erases_nothing_and_its_alert_ends(home):
    home.hear(*range(7))
    home.node.run(3)
    home.node.alter("seals", lambda found: found.seals.add(slot=SLOTS.stop, digest=b"x"))
    home.restart()
    home.node.agent.recovery.catch_up()
    assert home.node.agent.recovery.losses.problem
    home.node.instead.clear()
    home.hear(6, late=900)
    home.hear(6, late=1800)
    assert home.bill().sums[:2] == [2601, 60]
    assert home.node.agent.recovery.losses.problem is None


def test_the_chain_takes_no_free_bytes_and_no_loss_of_a_day_without_seals(start_chain):
    local = start_chain()
    meter = local.meters[0]
    local.refuse(codes.MALFORMED, meter, local.seal(meter, SLOTS[0], 1, 0, registers=b"a name"))
    for day in (DAY, -(2**63), 2**63 - 1):
        local.refuse(codes.INVALID_REQUEST, meter, MsgReportLoss(day=day))


def test_a_node_on_version_1_adds_the_registers_after_the_upgrade(start_agent):
    home = Home(start_agent(version=1))
    node = home.node
    home.hear(0, 1)
    assert node.run(3) == [["Seal"]]
    node.local.upgrade()
    node.local.time += recovery.REVIEW_SECONDS
    home.hear(2)
    assert node.run(3) == [["Seal"]]
    old, new = archive.seals(node.local.state, node.address).seals
    seed, (secret, _) = Seed(node.key, node.local.genesis.chain_id), node.vault.between(old.slot, new.slot)[old.slot]
    assert not old.commitments and seed.registers(new)[:2] == (9000, 20)
    assert seed.open(new, 16)[0].value == 1900 and secret.value == 100


def test_patience_outlasts_restarts(start_agent):
    node = start_agent()
    node.read([SLOTS[0]])
    node.run(2)
    node.local.close()
    for _ in range(3):
        assert node.look() == []
        node.local.time += PATIENCE_SECONDS // 3
        node.restart()
    node.agent.hold_bills(60)
    assert node.look(59) == []
    node.local.time += 1
    assert node.look() == [["Bill"]]


def test_an_empty_file_is_not_passed_over_in_silence(tmp_path, caplog):
    NodeStore(tmp_path / "new.sqlite", durable=False).close()
    assert not caplog.text
    (tmp_path / "node.sqlite").touch()
    NodeStore(tmp_path / "node.sqlite", durable=False).close()
    assert "is empty" in caplog.text


def test_the_members_page_warns_of_lost_days(home):
    site = signed_in(portal.Home(home.node.store, "code", CALENDAR, None))
    assert "has lost readings" not in words(site.get("/"))
    home.node.agent.recovery.losses.add(DAY, SLOTS[0])
    assert "has lost readings from 3 June 2024 on" in words(site.get("/"))


def test_an_adopted_seal_that_waits_gets_a_new_key_and_is_counted(start_agent):
    home = Home(start_agent(3))
    node, local, slot = home.node, home.node.local, EDGES[0]
    home.hear(0, 1)
    assert node.run(3) == [["Seal"]]
    home.go_back_to(home.empty)
    assert node.run(3) == [["Rekey"]]
    local.accept_all([(meter, local.seal(meter, slot, 1, 0)) for meter in local.meters[1:]])
    assert node.look(3) == [["Ballot"]] * 2  # through both gateways
    local.vote_all(slot, local.meters[1:])
    assert (local.tally(slot).meters, local.tally(slot).import_wh) == (3, 102)


def test_a_node_that_starts_after_its_enrolment_keeps_nobody_waiting_for_the_time_before(start_agent):
    home = Home(start_agent(4))
    node, local, others = home.node, home.node.local, home.node.local.meters[1:]
    local.accept_all([(meter, local.seal(meter, EDGES[0], 1, 0)) for meter in others])
    assert node.run(3) == []
    home.hear(1, 2)
    assert node.run(3) == [["Skip", "Seal"]]
    local.vote_all(EDGES[0], others)
    assert local.tally(EDGES[0]).import_wh == 3


def test_a_released_node_has_a_phrase_and_changes_over_from_its_next_slot(tmp_path):
    key, path = load_key(FORMAT_1 / "meter.key"), shutil.copy(FORMAT_1 / "node.sqlite", tmp_path)
    with closing(NodeStore(Path(path), durable=False)) as store:
        vault = Vault(store, Seed(key, "chain"))
        before = vault.between(0, 2**40)
        store.add_reading(reading := Reading(store.readings()[-1].slot + 900, 123, 45))
        secrets = vault.draw(reading)
        assert before and vault.between(0, reading.slot) == before
    points = [[getattr(secret, name).encode() for secret in secrets] for name in ("commitment", "round_key")]
    seal = ArchivedSeal(slot=reading.slot, commitments=points[0], round_keys=points[1])
    opened = Seed(key_from(phrase_of(key)), "chain").open(seal, 16)
    assert [secret[:2] for secret in opened] == [secret[:2] for secret in secrets]
    assert Seed(Key(), "chain").open(seal, 16) is None
