"""Real nodes on a real validator lose their card, or the end of their write-ahead log."""

import json
import os
import shutil
from contextlib import ExitStack, closing
from itertools import pairwise

import pytest

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.reading import Reading
from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.tariffs import proofs
from allmend_apps.tariffs.archive_pb2 import LossList, SealList
from allmend_apps.tariffs.crypto.group import random_scalars
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgSeal
from allmend_apps.tariffs.pricing import Sums, weights
from allmend_chain.keys import Key
from allmend_node.billing.coupling import weighted_sum
from allmend_node.cli import main
from allmend_node.devnet.network import Devnet
from allmend_node.meter_node.agent.key_file import load_key
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.setup import create_node
from tests.agent.test_books import TRUSTEE
from tests.meter_node.rig import advance, charter
from tests.meter_node.test_on_chain import HOUR, Street
from tests.operating.rig import admin_for

pytestmark = pytest.mark.e2e


@pytest.fixture
def run(capsys):
    def run(*arguments, expect=0):
        code = main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        assert code == expect, err
        return err if expect == 2 else out

    return run


def wait_for_seals(street, cabinet, count):
    path = f"/meters/{cabinet.address}/seals"
    cabinet.wait_until(lambda: len(street.devnet.gateway.query(path, SealList).seals) == count)


def priced(registers, tallies):
    """The lines of the bill of a node that was never lost, from the registers at each edge."""
    return weighted_sum(
        (after[channel] - before[channel], factors)
        for (before, after), tally in zip(pairwise(registers), tallies, strict=True)
        for channel, factors in enumerate(weights(tally.prices, counted=True))
    )


def has_rekeyed(cabinet):
    with closing(NodeStore(cabinet.folder / "data" / "node.sqlite")) as store:
        return store.note("slots to rekey") == "[]"


@pytest.mark.parametrize("version", [1, 2])
def test_a_deleted_node_and_one_with_a_truncated_log_prove_their_bills(tmp_path, run, version):
    with ExitStack() as stack:
        street = Street(tmp_path, stack, charter(20, version=version), 22 * HOUR)
        edges = range(street.start, street.start + 2 * HOUR + 1, SLOT_SECONDS)
        deleted, truncated, sound = street.cabinets
        (phrase := tmp_path / "phrase").write_text(run("node", "phrase", "--config", deleted.config))
        log = truncated.folder / "data" / "node.sqlite-wal"
        street.advance(edges[1])
        wait_for_seals(street, truncated, 1)
        size = log.stat().st_size
        street.advance(*edges[2:4])
        sound.wait_until(lambda: len(street.tallies(edges)) == 3)

        settings = deleted.config.read_text()
        deleted.kill()
        deleted.unplug()
        shutil.rmtree(deleted.folder)
        # Version 1 holds no registers, so there a slot without a node would be a gap.
        back = 5 if version == 2 else 3
        advance(street.clock, [truncated, sound], edges[4 : back + 1])
        wait_for_seals(street, truncated, back)
        truncated.kill()
        os.truncate(log, size + 100)

        street.devnet.genesis.save(tmp_path / "genesis.json")
        recover = "node", "recover", "--config", deleted.config, "--genesis", tmp_path / "genesis.json", "--json"
        recover += "--gateway", street.uplinks[-1].url, "--gateway", street.devnet.gateway.url, "--phrase-file"
        stranger = json.loads(run("node", "init", "--config", tmp_path / "other" / "node.toml", "--json"))["phrase"]
        (tmp_path / "stranger").write_text(stranger)
        assert "not a meter" in run(*recover, tmp_path / "stranger", expect=2) and not deleted.folder.exists()
        assert json.loads(run(*recover, phrase)) == {"address": deleted.address, "readings": 3, "lost_days": []}
        deleted.config.write_text(settings)
        deleted.token = (deleted.folder / "api.token").read_text().strip()
        if version == 1:
            street.devnet.gateway.download_record(record := tmp_path / "record")
            again = "node", "recover", "--config", truncated.config, "--record"
            run(*again, tmp_path / "genesis.json", expect=2)
            assert "Recovered 2 readings" in run(*again, record) and record.exists()
        truncated.start()
        # Its seals wait for the deleted node, and need their new keys before that one completes the rosters.
        truncated.wait_for_time(edges[back])
        truncated.wait_until(lambda: version == 1 or has_rekeyed(truncated))
        deleted.plug()
        deleted.start()
        street.advance(*edges[back:])

        bills = street.check_bills(days=1)
        assert [bills[each.address].lines.estimated for each in street.cabinets] == [back - 3, 0, 0]
        assert [tally.meters for tally in street.tallies(edges[:-1])] == [3] * 8
        for cabinet in street.cabinets:
            registers = [cabinet.meter.household.registers(edge)[:2] for edge in edges]
            if cabinet is deleted and back == 5:
                registers[4] = [(before + after) // 2 for before, after in zip(registers[3], registers[5], strict=True)]
            assert Sums(*bills[cabinet.address].sums) == priced(registers, street.tallies(edges[:-1]))
        assert all(each.get("/healthz") for each in street.cabinets)
        if version == 2:
            check_alert(street, sound, run, tmp_path)


def seal_at_random(devnet, key, slot):
    draws = random_scalars()
    secrets = [proofs.Secret(1, next(draws), next(draws)) for _ in range(2)]
    channels, proof = proofs.seal(Origin(devnet.genesis.chain_id, slot, key.address), 16, secrets, draws)
    devnet.gateway.submit(key, devnet.genesis.chain_id, [MsgSeal(slot=slot, channels=channels, range_proof=proof)])


def check_alert(street, cabinet, run, folder):
    """A seal with random blindings, as earlier releases made them, that the node does not hold."""
    devnet, slot, key = street.devnet, street.clock.now + 4 * SLOT_SECONDS, load_key(cabinet.folder / "node.key")
    cabinet.kill()
    seal_at_random(devnet, key, slot)
    assert "does not open" in run("node", "recover", "--config", cabinet.config, expect=1)
    cabinet.start()
    cabinet.wait_until(lambda: devnet.gateway.query("/losses", LossList).losses)
    cabinet.wait_for_time(street.clock.now)
    cabinet.wait_until(lambda: cabinet.get("/status")["alerts"])
    health = cabinet.request("GET", "/healthz")
    assert (health.status, health.json()["alerts"]) == (503, ["lost_seals"])
    status = json.loads(run("admin", "status", "--home", admin_for(devnet, folder / "admin").path, "--json"))
    assert any(key.address in line and "cannot prove" in line for line in status["attention"])


def test_damaged_files_are_kept_and_clear_readings_come_back(tmp_path, run):
    rules, config = charter(20, apps=("metering",), tariffs=()), tmp_path / "node" / "node.toml"
    slot = rules.first_day * DAY_SECONDS
    with Devnet.create(tmp_path / "chain", rules, validators=1) as devnet:
        create_node(config, "/dev/null", "p1", [devnet.gateway.url], devnet.genesis)
        key, phrase = load_key(config.with_name("node.key")), tmp_path / "phrase"
        phrase.write_text(run("node", "phrase", "--config", config), "utf-16")
        devnet.administer([MsgEnrol(meter=key.address, slot=slot)])
        devnet.gateway.submit(key, devnet.genesis.chain_id, [MsgReading(slot=slot, import_wh=7)])
        (database := config.with_name("data") / "node.sqlite").parent.mkdir()
        for path in (database, config.with_name("node.key")):
            path.write_bytes(b"noise" * 1000)
        for count in (1, 0):
            assert f"Recovered {count} " in run("node", "recover", "--config", config, "--phrase-file", phrase)
    with closing(NodeStore(database)) as store:
        assert store.readings() == [Reading(slot, 7, None)]
    assert [path.read_bytes() for path in config.parent.rglob("damaged-*")] == [b"noise" * 1000] * 2


def test_on_version_1_the_admin_is_warned_of_an_escrow_that_stays_out(tmp_path, run):
    rules, key = charter(20, version=1, trustee_key=TRUSTEE), Key()
    slot = rules.first_day * DAY_SECONDS
    with Devnet.create(tmp_path / "chain", rules, validators=1) as devnet:
        status = "admin", "status", "--home", admin_for(devnet, tmp_path / "admin").path, "--json"
        devnet.administer([MsgEnrol(meter=key.address, slot=slot)])
        seal_at_random(devnet, key, slot)
        assert "no escrow" not in run(*status)
        seal_at_random(devnet, key, slot + 4 * DAY_SECONDS)
        assert "no escrow" in run(*status)
