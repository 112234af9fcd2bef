"""A transaction has one spelling and no room for text, whichever build of protobuf reads it."""

import json
import os
import random
import subprocess
import sys
from dataclasses import replace

import pytest
from cosmpy.protos.cosmos.bank.v1beta1.tx_pb2 import MsgSend
from cosmpy.protos.cosmos.tx.v1beta1.tx_pb2 import AuthInfo
from google.protobuf.message import Message

from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.tariffs.messages_pb2 import MsgPublishTariff, MsgSkip
from allmend_chain import codes
from allmend_chain.abci.mempool import Mempool
from allmend_chain.errors import Refused
from allmend_chain.state import Draft
from allmend_chain.tx import decode_tx, pack, type_url
from scripts.fuzz.chain import history
from tests.support.community import DAY, SLOTS
from tests.support.release import released_environment
from tests.support.spelling import mutated, respelled, varint, with_auth

SKIP = MsgSkip(slot=SLOTS[0])
SLOT = varint(SLOTS[0])


def other_mode(data):
    auth = AuthInfo.FromString(data)
    auth.signer_infos[0].mode_info.multi.bitarray.elems = b"Anna is away"
    return auth.SerializeToString()


# Version 1 accepts these.
LOOSE = {
    "a padded tag": {"value": b"\x88\x00" + SLOT},
    "a padded number": {"value": b"\x08" + varint(SLOTS[0], 1)},
    "a number beyond 64 bits": {"value": b"\x08" + varint(SLOTS[0] + 2**65)},
    "a field twice": {"value": b"\x08\x01\x08" + SLOT},
    "a default written out": {"body": lambda data: data + b"\x18\x00"},
    "a memo behind an empty one": {"body": lambda data: data + b"\x12\x04Anna\x12\x00"},
    "fields out of order": {"auth": lambda data: data[-2:] + data[:-2]},
    "a payer": {"auth": with_auth(fee={"payer": "x" * 130_000})},
    "a granter": {"auth": with_auth(fee={"granter": "Anna"})},
    "a denomination": {"auth": with_auth(fee={"amount": [{"denom": "Anna", "amount": "0"}]})},
    "an amount in words": {"auth": with_auth(fee={"amount": [{"denom": "credit", "amount": "Anna"}]})},
    "many fees": {"auth": with_auth(fee={"amount": [{"denom": "credit", "amount": "0"}] * 2})},
    "a tip": {"auth": with_auth(tip={"tipper": "Anna"})},
    "another mode": {"auth": other_mode},
}
NEVER = {
    "an unknown field": {"value": b"\x08" + SLOT + b"\x7a\x04Anna"},
    "bad UTF-8": {"body": lambda data: data + b"\x12\x01\xff"},
}


@pytest.mark.parametrize("version", [1, 2])
def test_other_spellings_and_text_stay_out_of_the_mempool_and_out_of_version_2(start_chain, version):
    local = start_chain(version=version)
    for name, spelling in (LOOSE | NEVER).items():
        tx = respelled(local, local.meters[0], SKIP, **spelling)
        assert Mempool(local.ledger).check(tx).code == codes.MALFORMED.number, name
        assert local.block(tx)[0].code == (0 if version == 1 and name in LOOSE else codes.MALFORMED.number), name


def test_a_wallets_fee_is_welcome(local):
    fee = {"amount": [{"denom": "credit", "amount": "0"}], "gas_limit": 200_000}
    assert local.block(respelled(local, local.meters[0], SKIP, auth=with_auth(fee=fee)))[0].code == 0


def with_text(message):
    """Copies with text added to one field of text or bytes, for each such field at any depth."""
    for field in message.DESCRIPTOR.fields:
        value, copy = getattr(message, field.name), type(message).FromString(message.SerializeToString())
        if isinstance(value, str | bytes):
            setattr(copy, field.name, value + ("Anna" if isinstance(value, str) else b"Anna"))
            yield field.full_name, copy
        elif field.message_type and (parts := [value] if isinstance(value, Message) else value):
            for name, changed in with_text(parts[0]):
                target = getattr(copy, field.name)
                (target if isinstance(target, Message) else target[0]).CopyFrom(changed)
                yield name, copy


@pytest.mark.e2e
def test_no_field_of_a_real_message_takes_text():
    machine = history().machine
    kinds = {type_url(kind): kind for module in machine.modules for kind in module.handlers}
    tried, taken = set(), set()
    for moment in history().moments:
        tx = decode_tx(moment.tx)
        for index, packed in enumerate(tx.messages):
            for name, changed in with_text(kinds[packed.type_url].FromString(packed.value)):
                ctx = machine.context(Draft(moment.state), moment.height, moment.time_ms)
                tried.add(name)
                try:
                    machine.apply(ctx, replace(tx, messages=[*tx.messages[:index], pack(changed)]), signed=False)
                    taken.add(name)
                except Refused:
                    pass
    assert (taken, len(tried) > 10) == (set(), True)


REPLAY = """
import json, sys, tempfile, pathlib
from google.protobuf.internal import api_implementation
from allmend_apps.community import community_machine
from allmend_chain.genesis import Genesis
from allmend_chain.ledger import Ledger
from allmend_chain.store import Store
genesis, time, enrolment, txs = json.load(sys.stdin)
with tempfile.TemporaryDirectory() as folder:
    ledger = Ledger(community_machine(Genesis(genesis)), Store(pathlib.Path(folder, "store"), False))
    ledger.commit(ledger.execute(time, [bytes.fromhex(enrolment)]))
    blocks = [ledger.execute(time, [bytes.fromhex(tx)]) for tx in txs]
print(json.dumps([api_implementation.Type(), [[b.result.results[0].code, b.hash.app_hash.hex()] for b in blocks]]))
"""


@pytest.mark.e2e
@pytest.mark.parametrize("version", [1, 2])
def test_both_builds_of_protobuf_give_the_same_blocks_and_version_1_those_of_the_release(start_chain, version):
    local, dice = start_chain(apps=("tariffs", "metering"), version=version), random.Random(version)
    (enrolment,), meter = local.last.txs, local.meters[0]
    period = {"months": 1, "weekdays": 1, "grid_buy": 0}
    tariff = {"first_day": DAY + 50, "grid_buy": 9, "holidays": [DAY + 60, DAY + 61], "periods": [period]}
    sendings = [
        (meter, SKIP),
        (meter, MsgReading(slot=SLOTS[0], import_wh=0, export_wh=5, estimated=True)),
        (meter, MsgSend(from_address=meter.address, to_address=meter.address, amount=[{"denom": "credit"}])),
        (local.admin, MsgPublishTariff(tariff=tariff)),
    ]
    txs = [respelled(local, meter, SKIP, **spelling) for spelling in (LOOSE | NEVER).values()]
    for key, message in sendings * int(os.environ.get("ALLMEND_SPELLINGS", 60)):
        txs.append(respelled(local, key, message, mutated(message.SerializeToString(), dice)))
        txs.append(respelled(local, key, message, **{dice.choice(["body", "auth"]): lambda data: mutated(data, dice)}))
        txs.append(mutated(local.tx(key, message), dice))
    given = json.dumps([local.genesis.document, 1000 * local.time, enrolment.hex(), [tx.hex() for tx in txs]])

    def blocks(build, environment=os.environ):
        environment = {**environment, "PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION": build}
        done = subprocess.run(
            [sys.executable, "-P", "-c", REPLAY], input=given, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        used, results = json.loads(done.stdout)
        assert used == build
        return results

    results = blocks("upb")
    assert {0, codes.MALFORMED.number} <= {code for code, _ in results}
    assert blocks("python") == results
    if version == 1:
        assert blocks("upb", released_environment()) == results
