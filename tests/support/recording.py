"""A local chain that signs each block as its one validator would, and so gives a record."""

import base64

from allmend_chain import blocks, merkle, record
from allmend_chain.versions import app_version, protocol_version
from tests.support.local_chain import CHAIN_ID, LocalChain
from tests.support.signing import light_block, validators

VALIDATORS = validators("only")


def _block_id(value):
    parts = {"total": value.part_set_header.total, "hash": value.part_set_header.hash.hex()}
    return {"hash": value.hash.hex(), "parts": parts}


class RecordedChain(LocalChain):
    record_format = 1

    def __init__(self, *meters, **changes):
        self.lines, self.link = [], {"last_commit_hash": merkle.root([]), "last_results_hash": blocks.results_hash([])}
        self.link["last_block_id"] = {"part_set_header": {}}
        super().__init__(*meters, validators=VALIDATORS, **changes)

    def block(self, *txs, seconds=0):
        version = {"block": 11, "app": app_version(protocol_version(self.state))}
        fields = {"version": version, "data_hash": blocks.data_hash(txs), "app_hash": self.state.hash.app_hash}
        results = super().block(*txs, seconds=seconds)
        codes = [result.code for result in results]
        signed = light_block(
            VALIDATORS, chain_id=CHAIN_ID, height=self.state.height, time={"seconds": self.time}, **fields, **self.link
        ).signed_header
        header, commit, (vote,) = signed.header, signed.commit, signed.commit.signatures
        self.link = {
            "last_block_id": commit.block_id,
            "last_commit_hash": blocks.commit_hash(commit),
            "last_results_hash": blocks.results_hash(codes),
        }
        as_json = {"version": version, "chain_id": CHAIN_ID, "height": header.height}
        as_json |= {"time": header.time.ToJsonString(), "last_block_id": _block_id(header.last_block_id)}
        as_json |= {f.name: getattr(header, f.name).hex() for f in header.DESCRIPTOR.fields if f.type == f.TYPE_BYTES}
        signature = {
            "block_id_flag": 2,
            "validator_address": vote.validator_address.hex(),
            "timestamp": vote.timestamp.ToJsonString(),
            "signature": base64.b64encode(vote.signature).decode(),
        }
        votes = {"height": commit.height, "round": 0, "block_id": _block_id(commit.block_id), "signatures": [signature]}
        block = {"header": as_json, "data": {"txs": [base64.b64encode(tx).decode() for tx in txs]}}
        self.lines.append(record.block_line(block, votes, self.last.outcomes, codes, self.record_format))
        return results

    def export(self):
        path, first = self.folder / "record", record.first_line(self.genesis, self.record_format)
        path.write_bytes(b"".join([first, *self.lines, record.last_line(len(self.lines))]))
        return path
