import pytest
from cosmpy.protos.cosmos.bank.v1beta1.tx_pb2 import MsgSend
from cosmpy.protos.cosmos.tx.v1beta1.tx_pb2 import AuthInfo, SignDoc, TxBody, TxRaw
from google.protobuf.any_pb2 import Any
from google.protobuf.descriptor import FieldDescriptor
from hypothesis import given, settings
from hypothesis import strategies as st

from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.prepaid.messages_pb2 import MsgTopUp
from allmend_apps.tariffs.crypto.group import ORDER
from allmend_chain import codes
from allmend_chain.limits import MAX_MESSAGES, MAX_TX_BYTES
from allmend_chain.messages_pb2 import MsgAcceptAdmin, MsgOfferAdmin, MsgSetValidator
from allmend_chain.modules import bank
from allmend_chain.modules.accounts import ACCOUNTS
from allmend_chain.tx import pack, sign_tx, tx_hash
from tests.support.community import DAY, SLOTS
from tests.support.local_chain import CHAIN_ID, LocalChain, key_of

READING = MsgReading(slot=SLOTS[0], import_wh=1)


def with_body(local, key, **body):
    raw = TxRaw.FromString(local.tx(key, READING))
    raw.body_bytes = TxBody(**{"messages": [pack(READING)]} | body).SerializeToString()
    number = ACCOUNTS.require(local.state, key.address).number
    doc = SignDoc(
        body_bytes=raw.body_bytes, auth_info_bytes=raw.auth_info_bytes, chain_id=CHAIN_ID, account_number=number
    )
    raw.signatures[0] = key.sign(doc.SerializeToString())
    return raw.SerializeToString()


def send(sender, receiver, amount="5", denom=bank.DENOM):
    return MsgSend(
        from_address=sender.address, to_address=receiver.address, amount=[{"denom": denom, "amount": amount}]
    )


def test_only_an_enrolled_key_signing_for_this_chain_and_account_gets_in(local):
    meter = local.meters[0]
    number = ACCOUNTS.require(local.state, meter.address).number
    local.refuse(codes.UNKNOWN_ACCOUNT, key_of("stranger"), READING)
    local.refuse_tx(codes.BAD_SIGNATURE, sign_tx(meter, [READING], "another-chain", number, 0))
    local.refuse_tx(codes.BAD_SIGNATURE, sign_tx(meter, [READING], CHAIN_ID, number + 1, 0))
    local.refuse_tx(codes.WRONG_SEQUENCE, sign_tx(meter, [READING], CHAIN_ID, number, 1))


def test_a_replay_fails_and_leaves_the_first_receipt(local):
    tx = local.tx(local.meters[0], READING)
    local.block(tx)
    receipt = local.state.receipt(tx_hash(tx))
    local.refuse_tx(codes.WRONG_SEQUENCE, tx)
    assert local.state.receipt(tx_hash(tx)) == receipt
    assert (receipt.code, receipt.height) == (0, local.state.height - 1)


def test_a_transaction_has_one_spelling(local):
    raw = TxRaw.FromString(local.tx(local.meters[0], READING))
    reordered = TxRaw(signatures=raw.signatures).SerializeToString()
    reordered += TxRaw(body_bytes=raw.body_bytes, auth_info_bytes=raw.auth_info_bytes).SerializeToString()
    local.refuse_tx(codes.MALFORMED, reordered)
    signature = raw.signatures[0]
    for other in (signature[:32] + (ORDER - int.from_bytes(signature[32:])).to_bytes(32), signature + b"\0", b""):
        raw.signatures[0] = other
        local.refuse_tx(codes.BAD_SIGNATURE, raw.SerializeToString())


def test_what_a_body_may_not_hold(local):
    meter, packed = local.meters[0], pack(READING)
    for code, body in (
        (codes.MEMO, {"memo": "rent for Anna"}),
        (codes.EXPIRED, {"timeout_height": 1}),
        (codes.MALFORMED, {"messages": []}),
        (codes.MALFORMED, {"extension_options": [packed]}),
        (codes.MALFORMED, {"messages": [Any(type_url=packed.type_url, value=packed.value + b"\x7a\x01x")]}),
        (codes.UNKNOWN_MESSAGE, {"messages": [Any(type_url="/cosmos.staking.v1beta1.MsgDelegate")]}),
        (codes.TOO_LARGE, {"messages": [packed] * (MAX_MESSAGES + 1)}),
        (codes.TOO_LARGE, {"memo": "x" * MAX_TX_BYTES}),
    ):
        local.refuse_tx(code, with_body(local, meter, **body))
    assert local.block(with_body(local, meter, timeout_height=local.state.height + 1))[0].code == 0


def test_messages_apply_all_or_nothing(local):
    log = local.refuse(codes.UNAUTHORIZED, local.meters[0], READING, MsgTopUp(meter=local.meters[0].address, amount=1))
    assert log.endswith("(message 1)")


def test_the_quota_is_per_account_and_hour(start_chain):
    local = start_chain(apps=("metering",), messages_per_hour=4)
    local.accept(local.meters[0], *[READING] * 4)
    local.refuse(codes.OVER_QUOTA, local.meters[0], READING)
    local.accept(local.meters[1], READING)
    local.time += 3600
    local.accept(local.meters[0], READING)


def test_transfers(local):
    rich, poor, _ = local.meters
    local.accept(local.admin, MsgTopUp(meter=rich.address, amount=10))
    local.refuse(codes.UNAUTHORIZED, poor, send(rich, poor))
    local.refuse(codes.INSUFFICIENT_FUNDS, rich, send(rich, poor, "11"))
    local.refuse(codes.UNKNOWN_ACCOUNT, rich, send(rich, key_of("stranger")))
    local.refuse(codes.INVALID_COINS, rich, send(rich, poor, denom="atom"))
    for amount in ("0", "-1", "1.5", " 1", "\N{ARABIC-INDIC DIGIT ONE}", "9" * 5000, ""):
        local.refuse(codes.INVALID_COINS, rich, send(rich, poor, amount))
    local.accept(rich, send(rich, rich, "10"), send(rich, poor, "4"))
    assert [bank.balance(local.state, key.address) for key in (rich, poor)] == [6, 4]


def test_the_admin_role_passes_in_two_steps(local):
    mistyped, successor = key_of("mistyped"), key_of("successor")
    local.accept(local.admin, MsgOfferAdmin(successor=mistyped.address), MsgOfferAdmin())
    local.refuse(codes.UNKNOWN_ACCOUNT, mistyped, MsgAcceptAdmin())
    local.accept(local.admin, MsgOfferAdmin(successor=successor.address))
    top_up = MsgTopUp(meter=local.meters[0].address, amount=1)
    local.refuse(codes.UNAUTHORIZED, successor, top_up)
    local.accept(successor, MsgAcceptAdmin(), top_up)
    local.refuse(codes.UNKNOWN_ACCOUNT, local.admin, top_up)


def test_validator_updates_are_what_the_block_changed(local):
    first, second, third = bytes(32), b"\1" * 32, b"\2" * 32
    local.refuse(codes.INVALID_REQUEST, local.admin, MsgSetValidator(public_key=first))
    local.refuse(codes.NOT_FOUND, local.admin, MsgSetValidator(public_key=second))
    local.refuse(codes.INVALID_REQUEST, local.admin, MsgSetValidator(public_key=b"short", power=1))
    changes = [(second, 5), (third, 5), (third, 0), (first, 0)]
    local.accept(local.admin, *(MsgSetValidator(public_key=key, power=power) for key, power in changes))
    assert local.last.result.validator_updates == {first: 0, second: 5}


@pytest.fixture(scope="module")
def lasting():
    with LocalChain(apps=("tariffs", "metering", "prepaid"), messages_per_hour=10**6) as local:
        local.seal_all(SLOTS[1], [(1, 2)] * 3)
        yield local


@given(st.binary(max_size=300), st.integers(0, 300), st.integers(0, 3))
@settings(max_examples=300)
def test_garbage_is_refused_and_changes_nothing(lasting, noise, place, cut):
    valid = lasting.tx(lasting.meters[0], READING)
    auth = AuthInfo.FromString(TxRaw.FromString(valid).auth_info_bytes)
    auth.signer_infos[0].public_key.value = noise
    spliced = [noise, b"allmend/tick/" + noise, valid[:place] + noise + valid[place + cut :]]
    spliced.append(
        TxRaw(
            body_bytes=TxRaw.FromString(valid).body_bytes, auth_info_bytes=auth.SerializeToString(), signatures=[noise]
        ).SerializeToString()
    )
    results = lasting.block(*(tx for tx in spliced if tx != valid))
    assert all(result.code for result in results)
    assert lasting.last.changes == []


def fields_of(descriptor, addresses, depth=0):
    """Any content for a message, leaning to the values that get past its first checks."""
    edges = [0, 1, 10, DAY, DAY + 1, DAY + 50, SLOTS[0], SLOTS[1], 2**31 - 1]
    signed, wide = [*edges, -1, -900], [2**63 - 1, 900 * 10**15]
    values = {
        FieldDescriptor.CPPTYPE_BOOL: st.booleans(),
        FieldDescriptor.CPPTYPE_ENUM: st.integers(0, 9),
        FieldDescriptor.CPPTYPE_UINT32: st.sampled_from(edges),
        FieldDescriptor.CPPTYPE_INT32: st.sampled_from(signed),
        FieldDescriptor.CPPTYPE_UINT64: st.sampled_from([*edges, *wide, 2**64 - 1]),
        FieldDescriptor.CPPTYPE_INT64: st.sampled_from([*signed, *wide, -(2**63)]),
    }

    def one(field):
        if field.type == field.TYPE_STRING:
            return st.one_of(st.sampled_from(addresses), st.text(max_size=5))
        if field.type == field.TYPE_BYTES:
            return st.one_of(st.sampled_from([bytes(32), bytes(33), bytes(64)]), st.binary(max_size=40))
        return fields_of(field.message_type, addresses, depth + 1) if field.message_type else values[field.cpp_type]

    each = {f.name: st.lists(one(f), max_size=2) if f.label == f.LABEL_REPEATED else one(f) for f in descriptor.fields}
    return st.fixed_dictionaries({}, optional=each)


@pytest.mark.e2e
@given(st.data())
@settings(max_examples=600)
def test_no_signed_message_stops_the_application(lasting, data):
    kinds = [kind for module in lasting.ledger.machine.modules for kind in module.handlers]
    kind = data.draw(st.sampled_from(kinds))
    message = kind(**data.draw(fields_of(kind.DESCRIPTOR, [meter.address for meter in lasting.meters])))
    for key in (lasting.admin, lasting.meters[0]):
        block = lasting.ledger.execute(1000 * lasting.time, [lasting.tx(key, message)])
        assert bool(block.changes) == (block.result.results[0].code == 0)
