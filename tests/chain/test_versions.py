"""Scheduling an upgrade, the switch, and what a release does that lacks a version."""

import json
import sqlite3
from contextlib import closing

import pytest

from allmend_apps.community import MODULES, community_machine
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.tariffs.messages_pb2 import MsgSkip
from allmend_chain import codes
from allmend_chain.genesis import Genesis
from allmend_chain.ledger import Ledger
from allmend_chain.machine import Machine
from allmend_chain.messages_pb2 import MsgCancelUpgrade, MsgScheduleUpgrade
from allmend_chain.module import Module
from allmend_chain.modules import clock
from allmend_chain.state_pb2 import Protocol
from allmend_chain.store import Store
from allmend_chain.tx import tx_hash
from allmend_chain.versions import NEWEST_VERSION, PROTOCOL, UnknownVersion, protocol
from allmend_node import cli
from tests.support.community import SLOTS
from tests.support.recording import RecordedChain
from tests.support.release import released_python

LATER = NEWEST_VERSION + 1


def test_ticks_carry_an_idle_chain_to_the_height_where_the_apps_migrate(start_chain):
    local, migrated = start_chain(version=1), []
    app = Module(migrations={2: lambda ctx: migrated.append((ctx.height, ctx.version))})
    local.ledger = Ledger(Machine(local.genesis, [*MODULES, app]), local.state)
    local.accept(local.admin, MsgScheduleUpgrade(version=2, height=5))
    for version in (1, 2):
        assert clock.tick_due_ms(local.state, local.ledger.machine.deadlines(local.state)) == 1000 * (local.time + 30)
        assert local.block(clock.next_tick(local.state))[0].code == 0
        assert protocol(local.state).version == version
    assert (migrated, local.last.result.new_version) == ([(4, 2)], 2)
    assert protocol(local.state) == Protocol(version=2, since_height=5)
    local.refuse_tx(codes.NO_TICK_DUE, clock.next_tick(local.state))


def test_only_the_admin_schedules_and_only_the_next_version_ahead(local):
    local.refuse(codes.UNAUTHORIZED, local.meters[0], MsgScheduleUpgrade(version=LATER, height=99))
    for version, height in ((NEWEST_VERSION, 99), (LATER + 1, 99), (LATER, 2), (LATER, -1)):
        local.refuse(codes.INVALID_REQUEST, local.admin, MsgScheduleUpgrade(version=version, height=height))
    local.refuse(codes.NOT_FOUND, local.admin, MsgCancelUpgrade())
    local.accept(local.admin, MsgScheduleUpgrade(version=LATER, height=local.state.height + 4))
    local.refuse(codes.UNAUTHORIZED, local.meters[0], MsgCancelUpgrade())
    local.accept(local.admin, MsgCancelUpgrade())
    local.block()
    assert protocol(local.state) == Protocol(version=NEWEST_VERSION, since_height=1)


def test_version_1_refuses_what_is_new_with_the_codes_of_the_release(start_chain):
    local = start_chain(apps=("tariffs", "metering"), version=1)
    since = {MsgSkip.DESCRIPTOR.full_name: 2, f"{MsgReading.DESCRIPTOR.full_name}.estimated": 2}
    local.ledger = Ledger(Machine(local.genesis, [*MODULES, Module(since=since)]), local.state)
    meter, skip, reading = (
        local.meters[0],
        MsgSkip(slot=SLOTS[0]),
        MsgReading(slot=SLOTS[0], import_wh=1, estimated=True),
    )
    local.refuse(codes.UNKNOWN_MESSAGE, meter, MsgScheduleUpgrade(version=2))
    local.refuse(codes.UNKNOWN_MESSAGE, meter, skip)
    local.refuse(codes.MALFORMED, meter, reading)
    assert PROTOCOL.get(local.state) is None
    local.upgrade()
    local.accept(meter, skip, reading)


NAMES = """
from importlib import import_module
from allmend_chain.modules import admin, bank, validators

def names(descriptor):
    for field in descriptor.fields:
        if field.full_name not in since:
            yield field.full_name
            yield from names(field.message_type) if field.message_type else ()

apps = [import_module(f"allmend_apps.{app}.module").MODULE for app in ("registry", "tariffs", "metering", "prepaid")]
modules = [admin.MODULE, bank.MODULE, validators.MODULE, *apps]
since = {name for module in modules for name in getattr(module, "since", ())}
kinds = [kind.DESCRIPTOR for module in modules for kind in module.handlers if kind.DESCRIPTOR.full_name not in since]
found = sorted({name for kind in kinds for name in (kind.full_name, *names(kind))})
"""


@pytest.mark.e2e
def test_every_message_and_field_that_the_release_lacks_names_its_version():
    ours = {}
    exec(NAMES, ours)
    assert ours["found"] == released_python("-P", "-c", NAMES + "print(*found)").stdout.split()


def test_a_release_that_lacks_the_version_stops_with_one_line_and_stores_nothing(monkeypatch, capsys):
    with RecordedChain() as chain:
        before = chain.state.hash.app_hash
        with pytest.raises(UnknownVersion, match=f"version {LATER} from block 3 on.*install a newer one"):
            chain.upgrade(LATER)
        assert (chain.state.height, chain.state.hash.app_hash) == (1, before)
        with monkeypatch.context() as patch:
            patch.setattr("allmend_chain.versions.NEWEST_VERSION", LATER)
            chain.upgrade(LATER)
        with pytest.raises(UnknownVersion):
            Ledger(community_machine(chain.genesis), chain.state)
        assert cli.main(["audit", str(chain.export())]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert f"version {LATER} from block 3" in line
        document = json.loads(json.dumps(chain.genesis.document))
    document["consensus_params"]["version"]["app"] = str(LATER)
    with pytest.raises(UnknownVersion):
        Genesis.checked(document)


def test_a_store_of_the_release_gives_the_codes_that_it_still_knows(local):
    first, second = (local.tx(meter, MsgSkip(slot=SLOTS[0])) for meter in local.meters[:2])
    blocks = {2: [first, b"noise"], 3: [first, second]}
    for txs in blocks.values():
        local.block(*txs)

    def known(store):
        return [store.codes(height, [tx_hash(tx) for tx in txs]) for height, txs in blocks.items()]

    assert known(local.state) == [[0, 2], [32, 0]]
    with closing(sqlite3.connect(local.state.path)) as db:
        db.executescript("DROP TABLE results")
    with closing(Store(local.state.path)) as migrated:
        assert known(migrated) == [[0, 2], None]
