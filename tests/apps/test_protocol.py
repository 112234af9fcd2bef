"""A second verifier, written from docs/protocol.md with the standard library alone, accepts the published vectors."""

import hashlib
import itertools
import json
from functools import reduce
from pathlib import Path

from allmend_apps import codes as app_codes
from allmend_chain import codes as chain_codes
from allmend_chain.errors import Code
from scripts.protocol_vectors import vectors

DOCS = Path(__file__).parents[2] / "docs"
VECTORS = json.loads((DOCS / "protocol-vectors.json").read_text())
FIELD = 2**256 - 2**32 - 977
N = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


def decode(data):
    data = bytes.fromhex(data) if isinstance(data, str) else data
    x = int.from_bytes(data[1:])
    y = pow(x**3 + 7, (FIELD + 1) // 4, FIELD)
    if (y * y - x**3 - 7) % FIELD:
        return None
    return x, y if y % 2 == data[0] % 2 else FIELD - y


def encode(*points):
    return b"".join(bytes([2 + p[1] % 2]) + p[0].to_bytes(32) if p else bytes(33) for p in points)


def add(p, q):
    if not p or not q or (p[0] == q[0] and p[1] != q[1]):
        return None if p and q else p or q
    slope = 3 * p[0] ** 2 * pow(2 * p[1], -1, FIELD) if p == q else (q[1] - p[1]) * pow(q[0] - p[0], -1, FIELD)
    x = (slope**2 - p[0] - q[0]) % FIELD
    return x, (slope * (p[0] - x) - p[1]) % FIELD


def combine(*terms):
    result = None
    for bit in reversed(range(256)):
        result = reduce(add, [point for scalar, point in terms if scalar % N >> bit & 1], add(result, result))
    return result


def generator(label):
    digests = (hashlib.sha256(f"allmend/generator/1/{label}/{n}".encode()).digest() for n in itertools.count())
    return next(filter(None, (decode(b"\2" + digest) for digest in digests)))


G = decode("0279be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798")
H, U = generator("H"), generator("U")


class Transcript:
    def __init__(self, domain, channel):
        origin, self.said = VECTORS["origin"], b""
        self.add("domain", b"allmend/" + domain.encode()).add("version", (1).to_bytes(8))
        self.add("chain", origin["chain_id"].encode()).add("slot", origin["slot"].to_bytes(8))
        self.add("channel", channel.encode()).add("address", origin["address"].encode())

    def add(self, label, data):
        self.said += bytes([len(label)]) + label.encode() + len(data).to_bytes(4) + data
        return self

    def challenge(self, label):
        return 1 + int.from_bytes(hashlib.sha512(self.add(label, b"").said).digest()) % (N - 1)


def split(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def sigma_holds(transcript, proof, *equations):
    c, *s = map(int.from_bytes, split(bytes.fromhex(proof), 32))
    for result, *terms in equations:
        transcript.add("equation", encode(result, *(base for _, base in terms)))
    announced = [combine((c, result), *((s[k], base) for k, base in terms)) for result, *terms in equations]
    return c == transcript.add("announced", encode(*announced)).challenge("c")


def test_the_published_vectors_are_what_the_code_makes():
    assert vectors() == VECTORS


def test_generators_and_challenges():
    assert {label: encode(generator(label)).hex() for label in VECTORS["generators"]} == VECTORS["generators"]
    assert Transcript("ballot", "import").challenge("c") == int(VECTORS["first_challenge"]["c"], 16)


def test_the_sigma_proofs():
    for name, sent in zip(("import", "export"), VECTORS["seal"]["channels"], strict=True):
        assert decode(sent["P"]) == combine((sent["v"], G), (int(sent["r"], 16), H))
        transcript = Transcript("round-key", name).add("P", bytes.fromhex(sent["P"]))
        assert sigma_holds(transcript, sent["key_proof"], (decode(sent["X"]), (0, G)))
    p, keys = decode(VECTORS["seal"]["channels"][0]["P"]), list(map(decode, VECTORS["import_roster"]["keys"]))
    ballot, y = VECTORS["import_ballot"], combine((1, keys[0]), (-1, keys[2]), (-1, keys[3]))
    equations = (p, (0, G), (1, H)), (keys[1], (2, G)), (decode(ballot["B"]), (0, G), (2, y))
    assert sigma_holds(Transcript("ballot", "import"), ballot["proof"], *equations)
    assert not sigma_holds(Transcript("ballot", "export"), ballot["proof"], *equations)
    recovery = VECTORS["import_recovery"]
    equations = (keys[1], (0, G)), (decode(recovery["R"]), (0, combine((-1, keys[3]))))
    assert sigma_holds(Transcript("recovery", "import"), recovery["proof"], *equations)


def test_the_bill_and_its_escrow_plaintext():
    bill = VECTORS["bill"]
    lines = list(zip(map(decode, bill["commitments"]), bill["values"], bill["blindings"], strict=True))
    transcript = Transcript("bill", "both").add("end", bill["end_slot"].to_bytes(8))
    transcript.add("C", encode(*(c for c, _, _ in lines))).add(
        "values", b"".join((v % N).to_bytes(32) for _, v, _ in lines)
    )
    assert sigma_holds(
        transcript, bill["proof"], *((combine((1, c), (-v, G)), (j, H)) for j, (c, v, _) in enumerate(lines))
    )
    packed = sum(((v + 2**79) * 2**272 + int(r, 16)) * 2 ** (368 * j) for j, (_, v, r) in enumerate(lines))
    assert packed == int(bill["escrow_plaintext"], 16)


def test_the_range_proof():
    proof, n = bytes.fromhex(VECTORS["seal"]["range_proof"]), 16
    big_a, big_s, t1, t2, *folds = map(decode, split(proof[:-160], 33))
    tau, mu, t, a, b = map(int.from_bytes, split(proof[-160:], 32))
    v0, v1 = (decode(channel["P"]) for channel in VECTORS["seal"]["channels"])
    transcript = Transcript("range", "both").add("bits", n.to_bytes(8)).add("V", encode(v0, v1))
    y, z = transcript.add("A,S", encode(big_a, big_s)).challenge("y"), transcript.challenge("z")
    x = transcript.add("T1,T2", encode(t1, t2)).challenge("x")
    w = transcript.add("tau,mu,t", proof[-160:-64]).challenge("w")
    u = [transcript.add("L,R", encode(*pair)).challenge("u") for pair in split(folds, 2)]

    delta = (z - z**2) * sum(y**i for i in range(2 * n)) - (z**3 + z**4) * (2**n - 1)
    assert combine((t, G), (tau, H)) == combine((z**2, v0), (z**3, v1), (delta, G), (x, t1), (x**2, t2))
    terms = [(1, big_a), (x, big_s), (-mu, H), (w * (t - a * b), U)]
    for i in range(2 * n):
        s = reduce(lambda s, k: s * pow(u[k], 1 if i >> len(u) - 1 - k & 1 else -1, N), range(len(u)), 1)
        offset = z ** (2 + i // n) * 2 ** (i % n)
        terms += [
            (-z - a * s, generator(f"G{i}")),
            (z + pow(y, -i, N) * (offset - b * pow(s, -1, N)), generator(f"H{i}")),
        ]
    for u_k, (left, right) in zip(u, split(folds, 2), strict=True):
        terms += [(u_k**2, left), (pow(u_k, -2, N), right)]
    assert combine(*terms) is None


def test_the_app_hash():
    def sha256(data):
        return hashlib.sha256(data).digest()

    state = VECTORS["state"]
    entries = [len(key).to_bytes(4) + key.encode() + bytes.fromhex(value) for key, value in state["entries"].items()]
    streams = [split(hashlib.shake_128(b"allmend/entry/1" + entry).digest(2048), 2) for entry in entries]
    lanes = [sum(int.from_bytes(term, "little") for term in lane) % 2**16 for lane in zip(*streams, strict=True)]
    digest = sha256(b"".join(lane.to_bytes(2, "little") for lane in lanes))
    a, b, c = (sha256(b"\0" + entry) for entry in entries[1:])
    assert sha256(b"allmend/app/1" + digest + sha256(b"\1" + sha256(b"\1" + a + b) + c)).hex() == state["app_hash"]


def test_every_code_is_documented_once():
    codes = [code for module in (chain_codes, app_codes) for code in vars(module).values() if isinstance(code, Code)]
    text = (DOCS / "protocol.md").read_text()
    assert len({code.number for code in codes}) == len(codes)
    assert [code for code in codes if f"| {code.number} | {code.name} |" not in text] == []
