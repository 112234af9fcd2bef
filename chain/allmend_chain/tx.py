"""Cosmos SDK transactions: one signer, SIGN_MODE_DIRECT."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from cosmpy.protos.cosmos.crypto.secp256k1.keys_pb2 import PubKey
from cosmpy.protos.cosmos.tx.signing.v1beta1.signing_pb2 import SIGN_MODE_DIRECT
from cosmpy.protos.cosmos.tx.v1beta1.tx_pb2 import AuthInfo, SignDoc, TxBody, TxRaw
from google.protobuf.any_pb2 import Any as Packed
from google.protobuf.message import DecodeError, Message

from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.keys import Key, address_of, signature_holds
from allmend_chain.limits import MAX_MESSAGES, MAX_TX_BYTES

M = TypeVar("M", bound=Message)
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

    def is_signed(self, chain_id: str, account_number: int) -> bool:
        signed = _sign_doc(self.raw.body_bytes, self.raw.auth_info_bytes, chain_id, account_number)
        return signature_holds(self.public_key, signed, self.raw.signatures[0])


def decode_tx(data: bytes) -> Transaction:
    if len(data) > MAX_TX_BYTES:
        raise Refused(codes.TOO_LARGE, f"{len(data)} bytes, and the limit is {MAX_TX_BYTES}")
    raw = parse(TxRaw, data)
    if raw.SerializeToString() != data:
        # The envelope is not signed, so a second spelling would give one transaction two hashes.
        raise Refused(codes.MALFORMED, "the envelope is not in canonical form")
    body, auth = parse(TxBody, raw.body_bytes), parse(AuthInfo, raw.auth_info_bytes)
    if len(auth.signer_infos) != 1 or len(raw.signatures) != 1:
        raise Refused(codes.MALFORMED, "a transaction needs exactly one signer")
    if not body.messages or body.extension_options or body.non_critical_extension_options:
        raise Refused(codes.MALFORMED, "a transaction needs a message, and takes no extension options")
    if len(body.messages) > MAX_MESSAGES:
        raise Refused(codes.TOO_LARGE, f"{len(body.messages)} messages, and the limit is {MAX_MESSAGES}")
    if body.memo:
        raise Refused(codes.MEMO, "blocks are public for ever, so they take no free text")
    signer = auth.signer_infos[0]
    public_key = parse(PubKey, signer.public_key.value).key
    if signer.public_key.type_url != _PUBLIC_KEY_URL or len(public_key) != 33:
        raise Refused(codes.MALFORMED, "the signer needs a compressed secp256k1 key")
    return Transaction(address_of(public_key), public_key, signer.sequence, body.timeout_height, body.messages, raw)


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


def parse(kind: type[M], data: bytes, later: Collection[str] = ()) -> M:
    """Decode strictly: a field that we do not know could mean something to a later version."""
    try:
        message = kind.FromString(data)
    except DecodeError:
        raise Refused(codes.MALFORMED, f"not a {kind.DESCRIPTOR.name}") from None
    size = message.ByteSize()
    message.DiscardUnknownFields()
    if message.ByteSize() != size or (later and _uses(message, later)):
        raise Refused(codes.MALFORMED, f"{kind.DESCRIPTOR.name} has an unknown field")
    return message


def _uses(message: Message, fields: Collection[str]) -> bool:
    for field, value in message.ListFields():
        inner = () if field.message_type is None else [value] if isinstance(value, Message) else value
        if field.full_name in fields or any(_uses(part, fields) for part in inner):
            return True
    return False


def _sign_doc(body: bytes, auth: bytes, chain_id: str, account_number: int) -> bytes:
    doc = SignDoc(body_bytes=body, auth_info_bytes=auth, chain_id=chain_id, account_number=account_number)
    return bytes(doc.SerializeToString())
