"""The verifier that follows docs/protocol.md accepts the published example of each proof and hash."""

import json
from pathlib import Path

from allmend_apps import codes as app_codes
from allmend_chain import codes as chain_codes
from allmend_chain.errors import Code
from scripts.protocol_vectors import vectors
from tests.verifier import proofs
from tests.verifier.proofs import G, H, combine
from tests.verifier.state import AppHash

DOCS = Path(__file__).parents[2] / "docs"
VECTORS = json.loads((DOCS / "protocol-vectors.json").read_text())
ORIGIN = tuple(VECTORS["origin"][name] for name in ("chain_id", "slot", "address"))
CHANNELS = VECTORS["seal"]["channels"]


def raw(source, *names):
    return [bytes.fromhex(source[name]) for name in names]


def test_the_published_vectors_are_what_the_code_makes():
    assert vectors() == VECTORS


def test_generators_and_challenges():
    assert {label: proofs.generator(label).hex() for label in VECTORS["generators"]} == VECTORS["generators"]
    assert proofs.Transcript("ballot", ORIGIN, "import").challenge("c") == int(VECTORS["first_challenge"]["c"], 16)


def test_the_sigma_proofs():
    for name, sent in zip(("import", "export"), CHANNELS, strict=True):
        assert raw(sent, "P") == [combine((sent["v"], G), (int(sent["r"], 16), H))]
        assert proofs.round_key(ORIGIN, name, *raw(sent, "P", "X", "key_proof"))
    keys = raw(VECTORS["import_roster"]["keys"], 0, 1, 2, 3)
    y = combine((1, keys[0]), (-1, keys[2]), (-1, keys[3]))
    ballot = *raw(CHANNELS[0], "P"), keys[1], y, *raw(VECTORS["import_ballot"], "B", "proof")
    assert proofs.ballot(ORIGIN, "import", *ballot)
    assert not proofs.ballot(ORIGIN, "export", *ballot)
    recovery = raw(VECTORS["import_recovery"], "R", "proof")
    assert proofs.recovery(ORIGIN, "import", keys[1], combine((-1, keys[3])), *recovery)


def test_the_bill_and_its_escrow_plaintext():
    bill = VECTORS["bill"]
    assert proofs.bill(ORIGIN, bill["end_slot"], raw(bill["commitments"], 0, 1), bill["values"], *raw(bill, "proof"))
    lines = enumerate(zip(bill["values"], bill["blindings"], strict=True))
    packed = sum(((v + 2**79) * 2**272 + int(r, 16)) * 2 ** (368 * j) for j, (v, r) in lines)
    assert packed == int(bill["escrow_plaintext"], 16)


def test_the_range_proof():
    (v0,), (v1,), (proof,) = *(raw(channel, "P") for channel in CHANNELS), raw(VECTORS["seal"], "range_proof")
    assert proofs.in_range(ORIGIN, 16, v0, v1, proof)
    assert not proofs.in_range(ORIGIN, 16, v1, v0, proof)


def test_the_app_hash():
    entries = {key: bytes.fromhex(value) for key, value in VECTORS["state"]["entries"].items()}
    assert AppHash().of(entries).hex() == VECTORS["state"]["app_hash"]


def test_every_code_is_documented_once():
    codes = [code for module in (chain_codes, app_codes) for code in vars(module).values() if isinstance(code, Code)]
    text = (DOCS / "protocol.md").read_text()
    assert len({code.number for code in codes}) == len(codes)
    assert [code for code in codes if f"| {code.number} | {code.name} |" not in text] == []
