"""The cost of the cryptography, against references timed in the same run."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import NoReturn

from allmend_apps.tariffs import proofs
from allmend_apps.tariffs.crypto.dlog import find_logarithm
from allmend_apps.tariffs.crypto.group import G, H, random_scalars
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_chain.module import Claim
from allmend_node.audit import _BATCH
from scripts.bench.common import Row, cpu_time, median_seconds

# The 1024-bit prime of RFC 2409, group 2.
PRIME = int(
    "FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22514A08798E3404DD"
    "EF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6F44C42E9A637ED6B0BFF5CB6F406B7ED"
    "EE386BFB5A899FA5AE9F24117C4B1FE649286651ECE65381FFFFFFFFFFFFFFFF",
    16,
)
BOUND = 20 * 65_535


def decode() -> Iterator[Row]:
    cold = median_seconds(lambda: find_logarithm(10**6 * G, BOUND), 1)
    warm = median_seconds(lambda: find_logarithm(10**6 * G, BOUND), 50)
    result = f"{1000 * warm:.1f} ms; {1000 * cold:.0f} ms the first time"
    yield Row("decode a tally of 1 MWh", result, "under 50 ms", cold < 0.05, "The first call builds the table.")

    generator = pow(3, PRIME // 3, PRIME)
    tally, start = pow(generator, 100_000, PRIME), time.perf_counter()
    assert next(v for v in range(BOUND) if pow(generator, v, PRIME) == tally) == 100_000
    paper, ours = time.perf_counter() - start, median_seconds(lambda: find_logarithm(100_000 * G, BOUND), 50)
    result = f"{paper / ours:,.0f} times faster ({1000 * ours:.2f} ms against {paper:.1f} s)"
    method = "The paper's search: one exponentiation a candidate in a 1024-bit group, with Python's `pow`."
    yield Row("decode a tally of 100 kWh", result, "1000 times faster", paper / ours >= 1000, method)


def verify() -> Iterator[Row]:
    draw, key, slots = random_scalars(), H.key, _BATCH // 5
    assert key
    claims = [claim for slot in range(slots) for claim in _claims_of_a_slot(slot, draw)]
    factors = [next(draw).to_bytes(32) for _ in range(2000)]
    works: list[Callable[[], object]] = [
        lambda: [key.multiply(factor) for factor in factors],
        lambda: all(claim.holds() for claim in claims[: 5 * 50]) or _fail(),
        lambda: proofs.all_hold(claims, draw) or _fail(),
    ]
    # In turns, so that a change in the machine's speed hits all three alike.
    turns = [[cpu_time(work) for work in works] for _ in range(15)]
    one, single, batched = (
        statistics.median(times) / count
        for times, count in zip(zip(*turns, strict=True), (len(factors), 50, slots), strict=True)
    )
    method = f"Seal and ballot at 16 bits, in multiplications of a point by libsecp256k1 ({1e6 * one:.0f} µs each)."
    result = f"{single / one:.0f} ({1000 * single:.1f} ms)"
    yield Row("verify one meter's slot", result, "90", single <= 90 * one, method)
    result = f"{batched / one:.0f} ({1000 * batched:.1f} ms)"
    yield Row("the same in an audit", result, "42", batched <= 42 * one, f"{slots} slots in a batch, as in the audit.")


def _claims_of_a_slot(slot: int, draw: Iterator[int]) -> Iterator[Claim]:
    origin = Origin("benchmark", 900 * slot, "meter")
    secrets = [proofs.Secret(value, next(draw), next(draw)) for value in (1234, 567)]
    channels, range_proof = proofs.seal(origin, 16, secrets, draw)
    commitments = tuple(sealed.commitment for sealed in channels)
    yield proofs.RangeClaim(origin=origin, bits=16, commitments=commitments, proof=range_proof)
    for name, secret, sealed in zip(proofs.CHANNELS, secrets, channels, strict=True):
        mask = next(draw) * G
        ballot = proofs.ballot(origin, name, secret, mask, draw)
        yield proofs.KeyClaim(
            origin=origin,
            channel=name,
            commitment=sealed.commitment,
            round_key=sealed.round_key,
            proof=sealed.key_proof,
        )
        yield proofs.BallotClaim(
            origin=origin,
            channel=name,
            commitment=sealed.commitment,
            round_key=sealed.round_key,
            mask=mask.encode(),
            ballot=ballot.point,
            proof=ballot.proof,
        )


def _fail() -> NoReturn:
    raise AssertionError("an honest proof was refused")
