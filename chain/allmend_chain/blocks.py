"""What CometBFT hashes and signs, and how its JSON maps to those bytes."""

import base64
import hashlib
import struct
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from cosmpy.protos.tendermint.abci.types_pb2 import ExecTxResult
from cosmpy.protos.tendermint.types import types_pb2 as types
from cosmpy.protos.tendermint.types.validator_pb2 import SimpleValidator
from google.protobuf.timestamp_pb2 import Timestamp
from google.protobuf.wrappers_pb2 import BytesValue, Int64Value, StringValue
from nacl.exceptions import CryptoError
from nacl.signing import VerifyKey

from allmend_chain import merkle
from allmend_chain.errors import CheckFailed
from allmend_chain.modules.validators import Powers
from allmend_chain.tx import tx_hash
from allmend_chain.wire import delimited as delimited

# cosmpy's generated classes have no type information.
Header = Any
Commit = Any
_ABSENT, _FOR_BLOCK, _FOR_NIL = 1, 2, 3
_HASH_FIELDS = (
    "last_commit_hash",
    "data_hash",
    "validators_hash",
    "next_validators_hash",
    "consensus_hash",
    "app_hash",
    "last_results_hash",
    "evidence_hash",
    "proposer_address",
)


def header_hash(header: Header) -> bytes:
    fields = [
        header.version,
        StringValue(value=header.chain_id),
        Int64Value(value=header.height),
        header.time,
        header.last_block_id,
        *(BytesValue(value=getattr(header, name)) for name in _HASH_FIELDS),
    ]
    return merkle.root(field.SerializeToString() for field in fields)


def data_hash(txs: Iterable[bytes]) -> bytes:
    return merkle.root(map(tx_hash, txs))


def results_hash(codes: Iterable[int]) -> bytes:
    return merkle.root(ExecTxResult(code=code).SerializeToString() for code in codes)


def commit_hash(commit: Commit) -> bytes:
    return merkle.root(signature.SerializeToString() for signature in commit.signatures)


def validator_address(public_key: bytes) -> bytes:
    return hashlib.sha256(public_key).digest()[:20]


def in_order(validators: Powers) -> list[tuple[bytes, int]]:
    """The order of a commit's signatures: by falling power, then by address."""
    return sorted(validators.items(), key=lambda entry: (-entry[1], validator_address(entry[0])))


def validators_hash(validators: Powers) -> bytes:
    return merkle.root(
        SimpleValidator(pub_key={"ed25519": key}, voting_power=power).SerializeToString()
        for key, power in in_order(validators)
    )


def verify_commit(header: Header, commit: Commit, validators: Powers) -> list[bytes]:
    """Check that more than two thirds of `validators` signed the header, and return the keys that did."""
    if header.validators_hash != validators_hash(validators):
        raise CheckFailed("the header names other validators than the chain has")
    if commit.height != header.height or commit.block_id.hash != header_hash(header):
        raise CheckFailed("the header is not the one that the commit signs")
    if len(commit.signatures) != len(validators):
        raise CheckFailed("the commit does not have one entry for each validator")
    signers = []
    for (key, _), vote in zip(in_order(validators), commit.signatures, strict=True):
        if vote.block_id_flag == _ABSENT and not vote.signature and not vote.validator_address:
            continue
        if not _vote_holds(header.chain_id, commit, vote, key):
            raise CheckFailed(f"the commit signature of validator {validator_address(key).hex().upper()} is wrong")
        if vote.block_id_flag == _FOR_BLOCK:
            signers.append(key)
    if share(signers, validators) <= Fraction(2, 3):
        raise CheckFailed("the commit signatures hold no more than two thirds of the voting power")
    return signers


def share(signers: Iterable[bytes], validators: Powers) -> Fraction:
    return Fraction(sum(validators.get(key, 0) for key in signers), sum(validators.values()) or 1)


def vote_bytes(chain_id: str, commit: Commit, vote: Any) -> bytes:
    """The length-prefixed CanonicalVote of a precommit. cosmpy does not ship that message."""
    body = b"\x08\x02" + b"\x11" + struct.pack("<q", commit.height)
    if commit.round:
        body += b"\x19" + struct.pack("<q", commit.round)
    if vote.block_id_flag == _FOR_BLOCK:
        body += b"\x22" + delimited(commit.block_id.SerializeToString())
    return delimited(
        body + b"\x2a" + delimited(vote.timestamp.SerializeToString()) + b"\x32" + delimited(chain_id.encode())
    )


def _vote_holds(chain_id: str, commit: Commit, vote: Any, key: bytes) -> bool:
    if vote.block_id_flag not in (_FOR_BLOCK, _FOR_NIL) or vote.validator_address != validator_address(key):
        return False
    try:
        VerifyKey(key).verify(vote_bytes(chain_id, commit, vote), vote.signature)
    except (CryptoError, ValueError):
        return False
    return True


def header_from_json(document: Mapping[str, Any]) -> Header:
    return types.Header(
        version={"block": int(document["version"]["block"]), "app": int(document["version"].get("app", 0))},
        chain_id=document["chain_id"],
        height=int(document["height"]),
        time=_time(document["time"]),
        last_block_id=_block_id(document["last_block_id"]),
        **{name: bytes.fromhex(document[name]) for name in _HASH_FIELDS},
    )


def commit_from_json(document: Mapping[str, Any]) -> Commit:
    signatures = [
        types.CommitSig(
            block_id_flag=int(vote["block_id_flag"]),
            validator_address=bytes.fromhex(vote["validator_address"]),
            timestamp=_time(vote["timestamp"]),
            signature=from_base64(vote["signature"] or ""),
        )
        for vote in document["signatures"]
    ]
    return types.Commit(
        height=int(document["height"]),
        round=int(document["round"]),
        block_id=_block_id(document["block_id"]),
        signatures=signatures,
    )


def from_base64(text: str) -> bytes:
    data = base64.b64decode(text, validate=True)
    if base64.b64encode(data).decode() != text:
        raise ValueError("base64 with stray bits")
    return data


def _block_id(document: Mapping[str, Any]) -> Any:
    parts = types.PartSetHeader(total=int(document["parts"]["total"]), hash=bytes.fromhex(document["parts"]["hash"]))
    return types.BlockID(hash=bytes.fromhex(document["hash"]), part_set_header=parts)


def _time(text: str) -> Timestamp:
    stamp = Timestamp()
    stamp.FromJsonString(text)
    return stamp
