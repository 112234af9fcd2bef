"""Validators that sign whatever a test asks, as faulty ones would."""

import hashlib

from cosmpy.protos.tendermint.types.types_pb2 import LightBlock
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from allmend_chain import blocks

_SECRETS = {}


def validators(*names):
    keys = [Ed25519PrivateKey.from_private_bytes(hashlib.sha256(name.encode()).digest()) for name in names]
    _SECRETS.update({key.public_key().public_bytes_raw(): key for key in keys})
    return {key.public_key().public_bytes_raw(): 10 for key in keys}


def light_block(powers, following=None, signers=None, **header):
    block = LightBlock()
    signed = block.signed_header
    hashes = {
        "validators_hash": blocks.validators_hash(powers),
        "next_validators_hash": blocks.validators_hash(following or powers),
    }
    signed.header.CopyFrom(type(signed.header)(**header, **hashes))
    signed.commit.height = signed.header.height
    signed.commit.block_id.hash = blocks.header_hash(signed.header)
    signed.commit.block_id.part_set_header.total = 1
    for key, power in blocks.in_order(powers):
        block.validator_set.validators.add(pub_key={"ed25519": key}, voting_power=power)
        vote = signed.commit.signatures.add(block_id_flag=1, timestamp={})
        if signers is None or key in signers:
            vote.block_id_flag, vote.validator_address = 2, blocks.validator_address(key)
            vote.signature = _SECRETS[key].sign(blocks.vote_bytes(signed.header.chain_id, signed.commit, vote))
    return block
