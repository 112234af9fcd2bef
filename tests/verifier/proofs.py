"""The page's section Proofs. A point is its 33 bytes, and libsecp256k1 does the curve's arithmetic."""

import hashlib
import itertools
import math
from functools import cache

from coincurve import PublicKey

from tests.verifier.state import sha256

Q = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141
G = bytes.fromhex("0279be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798")
INFINITY = bytes(33)


def is_point(data):
    try:
        return data == INFINITY or (len(data) == 33 and bool(PublicKey(data)))
    except ValueError:
        return False


def combine(*terms):
    """The sum of each number times its point."""
    terms = [(n % Q, PublicKey(point)) for n, point in terms if n % Q and point != INFINITY]
    keys = [point if n == 1 else point.multiply(n.to_bytes(32)) for n, point in terms]
    try:
        return PublicKey.combine_keys(keys).format() if keys else INFINITY
    except ValueError:
        return INFINITY


@cache
def generator(label):
    points = (b"\2" + sha256(f"allmend/generator/1/{label}/{n}".encode()) for n in itertools.count())
    return next(filter(is_point, points))


H = generator("H")
_STRIDE = 2**10


@cache
def _baby_steps():
    points = itertools.accumulate([G] * (_STRIDE - 1), lambda a, b: combine((1, a), (1, b)), initial=INFINITY)
    return {point: n for n, point in enumerate(points)}


def logarithm(point):
    back = combine((-_STRIDE, G))
    for base in range(0, 2**34 + 1, _STRIDE):
        if point in _baby_steps():
            return found if (found := base + _baby_steps()[point]) <= 2**34 else None
        point = combine((1, point), (1, back))
    return None


def split(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


class Transcript:
    def __init__(self, domain, origin, channel):
        chain_id, slot, address = origin
        self.said = b""
        self.add("domain", f"allmend/{domain}".encode()).number("version", 1).add("chain", chain_id.encode())
        self.number("slot", slot).add("channel", channel.encode()).add("address", address.encode())

    def add(self, label, *parts):
        data = b"".join(parts)
        self.said += bytes([len(label)]) + label.encode() + len(data).to_bytes(4) + data
        return self

    def number(self, label, number):
        return self.add(label, number.to_bytes(8, signed=True))

    def challenge(self, label):
        return 1 + int.from_bytes(hashlib.sha512(self.add(label).said).digest()) % (Q - 1)


def _knows(transcript, proof, secrets, *equations):
    """An equation is its result, then a secret's number and its base for each term."""
    points = [[result, *(base for _, base in terms)] for result, *terms in equations]
    if len(proof) != 32 * (1 + secrets) or not all(map(is_point, itertools.chain(*points))):
        return False
    c, *s = map(int.from_bytes, split(proof, 32))
    for each in points:
        transcript.add("equation", *each)
    announced = [combine((c, result), *((s[k], base) for k, base in terms)) for result, *terms in equations]
    return max(s) < Q and c == transcript.add("announced", *announced).challenge("c")


def round_key(origin, channel, p, x, proof):
    return is_point(p) and _knows(Transcript("round-key", origin, channel).add("P", p), proof, 1, (x, (0, G)))


def ballot(origin, channel, p, x, y, b, proof):
    equations = (p, (0, G), (1, H)), (x, (2, G)), (b, (0, G), (2, y))
    return _knows(Transcript("ballot", origin, channel), proof, 3, *equations)


def recovery(origin, channel, x, y, r, proof):
    return _knows(Transcript("recovery", origin, channel), proof, 1, (x, (0, G)), (r, (0, y)))


def bill(origin, end_slot, commitments, values, proof):
    if len(values) != len(commitments):
        return False
    transcript = Transcript("bill", origin, "both").number("end", end_slot).add("C", *commitments)
    transcript.add("values", *((value % Q).to_bytes(32) for value in values))
    equations = [(combine((1, c), (-values[j], G)), (j, H)) for j, c in enumerate(commitments)]
    return _knows(transcript, proof, len(values), *equations)


def in_range(origin, n, v0, v1, proof):
    foldings = int(math.log2(2 * n))
    if len(proof) != 33 * (4 + 2 * foldings) + 160:
        return False
    big_a, big_s, t1, t2, *folds = points = split(proof[:-160], 33)
    tau, mu, t, a, b = scalars = list(map(int.from_bytes, split(proof[-160:], 32)))
    if max(scalars) >= Q or not all(map(is_point, [v0, v1, *points])):
        return False
    transcript = Transcript("range", origin, "both").number("bits", n).add("V", v0, v1)
    y, z = transcript.add("A,S", big_a, big_s).challenge("y"), transcript.challenge("z")
    x = transcript.add("T1,T2", t1, t2).challenge("x")
    w = transcript.add("tau,mu,t", proof[-160:-64]).challenge("w")
    u = [transcript.add("L,R", *pair).challenge("u") for pair in split(folds, 2)]

    delta = (z - z**2) * sum(pow(y, i, Q) for i in range(2 * n)) - (z**3 + z**4) * (2**n - 1)
    first = combine((t, G), (tau, H)) == combine((z**2, v0), (z**3, v1), (delta, G), (x, t1), (x**2, t2))
    terms = [(1, big_a), (x, big_s), (-mu, H), (w * (t - a * b), generator("U"))]
    by_bit = [(pow(each, -1, Q), each) for each in u]
    for i in range(2 * n):
        s = math.prod(by_bit[k][i >> foldings - 1 - k & 1] for k in range(foldings)) % Q
        d = z ** (2 + i // n) * 2 ** (i % n)
        terms += [(-z - a * s, generator(f"G{i}")), (z + pow(y, -i, Q) * (d - b * pow(s, -1, Q)), generator(f"H{i}"))]
    for (inverse, u_k), (left, right) in zip(by_bit, split(folds, 2), strict=True):
        terms += [(u_k**2, left), (inverse**2, right)]
    return first and combine(*terms) == INFINITY
