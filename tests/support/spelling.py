"""Transactions spelled by hand, as no library would write them."""

import random

from cosmpy.protos.cosmos.tx.v1beta1.tx_pb2 import AuthInfo, SignDoc, TxBody, TxRaw

from allmend_chain.modules.accounts import ACCOUNTS
from allmend_chain.tx import type_url
from tests.support.local_chain import CHAIN_ID


def varint(number, padding=0):
    groups = [number >> shift & 127 for shift in range(0, max(number.bit_length(), 1), 7)] + [0] * padding
    return bytes([group | 128 for group in groups[:-1]] + groups[-1:])


def respelled(local, key, message, value=None, body=lambda data: data, auth=lambda data: data):
    """A signed transaction with those bytes for its message, and its body and auth info changed."""
    raw = TxRaw.FromString(local.tx(key, message))
    packed = {"type_url": type_url(type(message)), "value": message.SerializeToString() if value is None else value}
    raw.body_bytes = body(TxBody(messages=[packed]).SerializeToString())
    raw.auth_info_bytes = auth(raw.auth_info_bytes)
    number = ACCOUNTS.require(local.state, key.address).number
    doc = SignDoc(
        body_bytes=raw.body_bytes, auth_info_bytes=raw.auth_info_bytes, chain_id=CHAIN_ID, account_number=number
    )
    raw.signatures[0] = key.sign(doc.SerializeToString())
    return raw.SerializeToString()


def with_auth(**fields):
    def change(data):
        auth = AuthInfo.FromString(data)
        auth.MergeFrom(AuthInfo(**fields))
        return auth.SerializeToString()

    return change


def mutated(data, dice: random.Random):
    """Leans to what stays protobuf: padded and overlong numbers, repeated fields, odd tags."""
    place = dice.choice([0, len(data), dice.randrange(len(data) + 1)])
    head, tail = data[:place], data[place:]
    number = varint(dice.choice([0, 1, 2**31, 2**32 + 1, 2**63, 2**64 + 1, 2**65]), dice.choice([0, 0, 1, 4]))
    tag = varint(dice.randrange(0, 7) << 3 | dice.choice([0, 0, 1, 2, 2, 3, 4, 5]), dice.choice([0, 0, 1, 4, 5]))
    padded = varint(tail[0] & 127, dice.randrange(1, 11)) + tail[1:] if tail else b""
    text = dice.choice([b"", b"a", b"\xff", b"\xed\xa0\x80", b"\x08\x01", number])
    return dice.choice(
        [
            head + padded,
            head + tag + number + tail,
            head + tag + varint(len(text), dice.choice([0, 1, 9])) + text + tail,
            head + dice.randbytes(1) + tail[1:],
            data + data,
            tail + head,
        ]
    )
