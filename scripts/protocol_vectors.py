"""Print the test vectors that docs/protocol-vectors.json holds."""

import hashlib
import itertools
import json
from collections.abc import Iterator
from typing import Any

from allmend_apps.tariffs import packing, proofs
from allmend_apps.tariffs.crypto.group import ORDER, G, hash_to_point
from allmend_apps.tariffs.crypto.transcript import Origin, Transcript
from allmend_apps.tariffs.messages_pb2 import MsgSkip
from allmend_chain.apphash import StateHash
from allmend_chain.keys import Key
from allmend_chain.tx import sign_tx


def scalars() -> Iterator[int]:
    return (int.from_bytes(hashlib.sha256(f"vector/{n}".encode()).digest()) % ORDER for n in itertools.count())


def vectors() -> dict[str, Any]:
    draw, key = scalars(), Key(bytes([1]) * 32)
    origin = Origin("allmend-example", 1_750_500_000, key.address)
    secrets = [proofs.Secret(value, next(draw), next(draw)) for value in (1234, 0)]
    channels, range_proof = proofs.seal(origin, 16, secrets, draw)
    keys = [2 * G, secrets[0].round_key, 3 * G, 5 * G]
    masks = proofs.mask(keys, 1, range(4)), proofs.mask(keys, 1, [3])
    ballot = proofs.ballot(origin, "import", secrets[0], masks[0], draw)
    recovery = proofs.recovery(origin, "import", secrets[0], masks[1], draw)
    openings = packing.Openings([1234, -56_000], [next(draw), next(draw)])
    entries = {"bank/supply": b"\x08\x05", "provable/a": b"", "provable/b": b"\x01", "provable/c": b"\x02"}
    state = StateHash().after([(name, None, value) for name, value in entries.items()])
    return {
        "format": 1,
        "origin": origin._asdict(),
        "account": {"secret": key.secret.hex(), "public_key": key.public_key.hex()},
        "skip_tx": {
            "account_number": 1,
            "sequence": 2,
            "bytes": sign_tx(key, [MsgSkip(slot=origin.slot)], origin.chain_id, 1, 2).hex(),
        },
        "generators": {label: hash_to_point(label).encode().hex() for label in ("H", "U", "G0", "H0", "G63", "H63")},
        "first_challenge": {
            "domain": "ballot",
            "channel": "import",
            "c": f"{Transcript('ballot', origin, 'import').challenge('c'):064x}",
        },
        "seal": {
            "bits": 16,
            "channels": [
                {"v": secret.value, "r": f"{secret.blinding:064x}", "x": f"{secret.round_secret:064x}"}
                | {"P": sealed.commitment.hex(), "X": sealed.round_key.hex(), "key_proof": sealed.key_proof.hex()}
                for secret, sealed in zip(secrets, channels, strict=True)
            ],
            "range_proof": range_proof.hex(),
        },
        "import_roster": {"keys": [point.encode().hex() for point in keys], "place": 1, "missing": [3]},
        "import_ballot": {"B": ballot.point.hex(), "proof": ballot.proof.hex()},
        "import_recovery": {"R": recovery.point.hex(), "proof": recovery.proof.hex()},
        "bill": {
            "end_slot": origin.slot + 86_400,
            "values": openings.values,
            "blindings": [f"{blinding:064x}" for blinding in openings.blindings],
            "commitments": [commitment.hex() for commitment in openings.commitments()],
            "proof": proofs.opening(origin, origin.slot + 86_400, *openings, draw).hex(),
            "escrow_plaintext": f"{packing.pack(openings):x}",
        },
        "state": {
            "entries": {name: value.hex() for name, value in entries.items()},
            "state_digest": state.state_digest.hex(),
            "provable_root": state.provable.root.hex(),
            "app_hash": state.app_hash.hex(),
        },
    }


if __name__ == "__main__":
    print(json.dumps(vectors(), indent=1))
