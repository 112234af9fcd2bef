"""Cosmos SDK transactions: one signer, SIGN_MODE_DIRECT."""

import hashlib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from cosmpy.protos.cosmos.crypto.secp256k1.keys_pb2 import PubKey
from cosmpy.protos.cosmos.tx.signing.v1beta1.signing_pb2 import SIGN_MODE_DIRECT
from cosmpy.protos.cosmos.tx.v1beta1.tx_pb2 import AuthInfo, SignDoc, TxBody, TxRaw
from google.protobuf.any_pb2 import Any as Packed
from google.protobuf.message import Message

from allmend_chain import codes, wire
from allmend_chain.errors import Refused
from allmend_chain.keys import Key, address_of, signature_holds
from allmend_chain.limits import MAX_MESSAGES, MAX_TX_BYTES
from allmend_chain.versions import NEWEST_VERSION

M = TypeVar("M", bound=Message)
# The chain's one token.
DENOM = "credit"
_PUBLIC_KEY_URL = "/cosmos.crypto.secp256k1.PubKey"


@dataclass(frozen=True, slots=True)
class Transaction:
    """A well-formed transaction whose signature is not checked yet."""

    signer: str
    public_key: bytes
    sequence: int
    timeout_height: int
    messages: Sequence[Packed]
    raw: Any
    # The protocol version whose spelling it must have.
    version: int = 1

    def is_signed(self, chain_id: str, account_number: int) -> bool:
        signed = _sign_doc(self.raw.body_bytes, self.raw.auth_info_bytes, chain_id, account_number)
        return signature_holds(self.public_key, signed, self.raw.signatures[0])


def decode_tx(data: bytes, version: int = NEWEST_VERSION) -> Transaction:
    if len(data) > MAX_TX_BYTES:
        raise Refused(codes.TOO_LARGE, f"{len(data)} bytes, and the limit is {MAX_TX_BYTES}")
    # In every version: the envelope is not signed, so a second spelling would give one transaction two hashes.
    raw = parse(TxRaw, data, NEWEST_VERSION)
    body, auth = parse(TxBody, raw.body_bytes, version), parse(AuthInfo, raw.auth_info_bytes, version)
    if len(auth.signer_infos) != 1 or len(raw.signatures) != 1:
        raise Refused(codes.MALFORMED, "a transaction needs exactly one signer")
    if not body.messages or body.extension_options or body.non_critical_extension_options:
        raise Refused(codes.MALFORMED, "a transaction needs a message, and takes no extension options")
    if len(body.messages) > MAX_MESSAGES:
        raise Refused(codes.TOO_LARGE, f"{len(body.messages)} messages, and the limit is {MAX_MESSAGES}")
    if body.memo:
        raise Refused(codes.MEMO, "blocks are public for ever, so they take no free text")
    if version >= 2:
        _require_no_text(body, auth)
    signer = auth.signer_infos[0]
    public_key = parse(PubKey, signer.public_key.value, version).key
    if signer.public_key.type_url != _PUBLIC_KEY_URL or len(public_key) != 33:
        raise Refused(codes.MALFORMED, "the signer needs a compressed secp256k1 key")
    return Transaction(
        address_of(public_key), public_key, signer.sequence, body.timeout_height, body.messages, raw, version
    )


def sign_tx(key: Key, messages: Sequence[Message], chain_id: str, account_number: int, sequence: int) -> bytes:
    body = TxBody(messages=[pack(message) for message in messages]).SerializeToString()
    signer = {
        "public_key": pack(PubKey(key=key.public_key)),
        "mode_info": {"single": {"mode": SIGN_MODE_DIRECT}},
        "sequence": sequence,
    }
    auth = AuthInfo(signer_infos=[signer], fee={}).SerializeToString()
    signature = key.sign(_sign_doc(body, auth, chain_id, account_number))
    return bytes(TxRaw(body_bytes=body, auth_info_bytes=auth, signatures=[signature]).SerializeToString())


def tx_hash(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def type_url(kind: type[Message]) -> str:
    return f"/{kind.DESCRIPTOR.full_name}"


def pack(message: Message) -> Packed:
    return Packed(type_url=type_url(type(message)), value=message.SerializeToString())


def parse(kind: type[M], data: bytes, version: int = 1, later: Collection[str] = ()) -> M:
    """Decode as that protocol version does. A field that it does not know could mean something to a later one."""
    message = (wire.canonical if version >= 2 else wire.as_version_1)(kind, data, later)
    if message is None:
        spelling = " in canonical form" if version >= 2 else ""
        raise Refused(codes.MALFORMED, f"not a {kind.DESCRIPTOR.name}{spelling}, or it has an unknown field")
    return message


def _require_no_text(body: Any, auth: Any) -> None:
    """Version 1 ignores the rest of the envelope, which so could carry anything. Version 2 names what it may hold."""
    signer, coins = auth.signer_infos[0], auth.fee.amount
    plain = (
        _has_only(body, "messages", "timeout_height")
        and _has_only(auth, "signer_infos", "fee")
        and _has_only(auth.fee, "amount", "gas_limit")
        and _has_only(signer.mode_info, "single")
        and len(coins) <= 1
        and all(coin.denom == DENOM and re.fullmatch("[0-9]{1,19}", coin.amount) for coin in coins)
    )
    if not plain:
        raise Refused(codes.MALFORMED, f"a transaction takes no payer, granter or tip, and a fee only in {DENOM}")


def _has_only(message: Message, *names: str) -> bool:
    return all(field.name in names for field, _ in message.ListFields())


def _sign_doc(body: bytes, auth: bytes, chain_id: str, account_number: int) -> bytes:
    doc = SignDoc(body_bytes=body, auth_info_bytes=auth, chain_id=chain_id, account_number=account_number)
    return bytes(doc.SerializeToString())
