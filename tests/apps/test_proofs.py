"""Every proof holds as made, and fails when any one field of it, its statement or its origin changes."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allmend_apps.tariffs import proofs
from allmend_apps.tariffs.crypto.dlog import find_logarithm
from allmend_apps.tariffs.crypto.group import INFINITY, ORDER, G, H, Point, commit, total
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.proofs import BallotClaim, KeyClaim, OpeningClaim, RangeClaim, RecoveryClaim, Secret
from tests.support.local_chain import scalars

ORIGIN = Origin("chain-a", 900, "allmend1meter")
MASK = 123456789 * G


def range_claim(values, bits=16, blindings=(11, 12)):
    secrets = [Secret(value, blinding, 5) for value, blinding in zip(values, blindings, strict=True)]
    channels, proof = proofs.seal(ORIGIN, bits, secrets, scalars(1))
    return RangeClaim(ORIGIN, bits, tuple(channel.commitment for channel in channels), proof)


def honest_claims(secret=None, mask=MASK):
    secret = secret or Secret(1234, *itertools.islice(scalars(2), 2))
    (sealed, _), _ = proofs.seal(ORIGIN, 16, [secret, Secret(7, 8, 9)], scalars(3))
    ballot = proofs.ballot(ORIGIN, "import", secret, mask, scalars(4))
    recovery = proofs.recovery(ORIGIN, "import", secret, mask, scalars(5))
    values, blindings = (secret.value, -99, 0), (secret.blinding, 6, 7)
    commitments = tuple(commit(*pair).encode() for pair in zip(values, blindings, strict=True))
    p, x, y = sealed.commitment, sealed.round_key, mask.encode()
    return [
        KeyClaim(ORIGIN, "import", p, x, sealed.key_proof),
        range_claim((secret.value, 65535)),
        range_claim((secret.value, 2**32 - 1), 32),
        BallotClaim(ORIGIN, "import", p, x, y, ballot.point, ballot.proof),
        RecoveryClaim(ORIGIN, "import", x, y, recovery.point, recovery.proof),
        OpeningClaim(ORIGIN, 1800, commitments, values, proofs.opening(ORIGIN, 1800, values, blindings, scalars(6))),
    ]


each_claim = pytest.mark.parametrize(
    "claim", honest_claims(), ids=["key", "range16", "range32", "ballot", "recovery", "bill"]
)


def other_points(data):
    point = Point.decode(data)
    return [(point + G).encode(), (point + H).encode(), (-point).encode(), INFINITY.encode(), b"\x02" + b"\xff" * 32]


def other_scalars(data):
    return [((int.from_bytes(data) + 1) % ORDER).to_bytes(32), bytes(32), ORDER.to_bytes(32)]


def proof_fields(claim):
    points = (len(claim.proof) - 5 * 32) // 33 if isinstance(claim, RangeClaim) else 0
    fields = [(33 * index, 33, other_points) for index in range(points)]
    return fields + [(start, 32, other_scalars) for start in range(33 * points, len(claim.proof), 32)]


def refused(claim):
    return not claim.holds() and not proofs.all_hold([claim], scalars(7))


@each_claim
def test_an_honest_proof_holds(claim):
    assert claim.holds()
    assert proofs.all_hold([claim, claim], scalars(7))


@each_claim
def test_each_field_of_a_proof_matters(claim):
    fields = proof_fields(claim)
    assert sum(size for _, size, _ in fields) == len(claim.proof)
    for start, size, others in fields:
        for other in others(claim.proof[start : start + size]):
            assert refused(claim._replace(proof=claim.proof[:start] + other + claim.proof[start + size :])), start


@each_claim
def test_a_proof_of_another_length_fails(claim):
    for proof in (b"", claim.proof[:-1], claim.proof[:-32], claim.proof + b"\0", claim.proof + bytes(32)):
        assert refused(claim._replace(proof=proof))


@each_claim
def test_each_part_of_the_statement_matters(claim):
    def others(value):
        if isinstance(value, tuple):
            changed = [(*value[:i], other, *value[i + 1 :]) for i, one in enumerate(value) for other in others(one)]
            return [*changed, value[::-1]]
        if isinstance(value, bytes):
            return [*other_points(value), value[:-1]]
        return ["export"] if value == "import" else [{16: 32, 32: 16}.get(value, value + 1)]

    for name in set(claim._fields) - {"origin", "proof"}:
        for other in others(getattr(claim, name)):
            assert refused(claim._replace(**{name: other})), name


@each_claim
@pytest.mark.parametrize("change", [{"chain_id": "chain-b"}, {"slot": 1800}, {"address": "allmend1other"}])
def test_a_proof_does_not_replay_elsewhere(claim, change):
    assert refused(claim._replace(origin=ORIGIN._replace(**change)))


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("channel", [0, 1])
def test_the_range_ends_exactly(bits, channel):
    for value, valid in ((0, True), (2**bits - 1, True), (2**bits, False), (-1, False), (ORDER // 2, False)):
        assert range_claim((value, 5) if channel == 0 else (5, value), bits).holds() == valid, value


def test_a_batch_finds_one_false_proof_among_true_ones():
    true = [range_claim((value, value)) for value in range(3)]
    assert proofs.all_hold(true, scalars(8))
    assert not proofs.all_hold([*true, range_claim((-1, 1)), *true], scalars(8))


def test_a_ballot_must_carry_the_sealed_value():
    sealed, cast = Secret(100, 5, 6), Secret(99, 5, 6)
    ballot = proofs.ballot(ORIGIN, "import", cast, MASK, scalars(9))
    known = sealed.commitment.encode(), sealed.round_key.encode(), MASK.encode()
    assert not BallotClaim(ORIGIN, "import", *known, ballot.point, ballot.proof).holds()


def test_infinity_is_an_ordinary_point():
    assert all(claim.holds() for claim in honest_claims(Secret(0, 0, 0), INFINITY))
    assert range_claim((0, 0), blindings=(0, 0)).holds()


@given(st.lists(st.integers(0, ORDER - 1), min_size=1, max_size=8), st.sets(st.integers(0, 7)))
@settings(max_examples=40)
def test_masks_cancel(secrets, among):
    keys, among = [secret * G for secret in secrets], {place for place in among if place < len(secrets)}
    masks = proofs.masks(keys, among)
    assert masks == [proofs.mask(keys, place, among) for place in range(len(keys))]
    assert total(secrets[place] * masks[place] for place in among) == INFINITY


@pytest.mark.parametrize("value", [0, 1, 2047, 2048, 2049, 4096, 6144, 10**6, 2**22, 2**22 + 1, 2**25 + 2**15])
def test_a_total_is_found_up_to_its_bound_and_no_further(value):
    assert find_logarithm(value * G, value) == value
    assert find_logarithm((value + 1) * G, value) is None
    assert find_logarithm(-1 * G, value) is None
