"""The verifiers' quick sums give what plain multiplication gives, and no prover's secret reaches them."""

import random
from contextlib import suppress
from itertools import product

import pytest

from allmend_apps.tariffs import proofs
from allmend_apps.tariffs.crypto import public_sums
from allmend_apps.tariffs.crypto.group import INFINITY, ORDER, G, H, Point, combine, hash_to_point, random_scalars
from allmend_apps.tariffs.crypto.public_sums import public_sum
from allmend_apps.tariffs.crypto.transcript import Origin

EDGES = [0, 1, 2, 63, 64, 64**42, 2**255, ORDER - 1, ORDER, ORDER + 1, -1, 2**252 - 1, 3**400]
GENERATORS = [G, H, *(hash_to_point(f"G{index}") for index in range(20))]
POINTS = [INFINITY, *(index * G for index in range(2, 24))]


@pytest.fixture(params=["generators", "points", "both", "a few"])
def points(request, monkeypatch):
    monkeypatch.setattr(public_sums, "_MANY_POINTS", 8)
    few = [*GENERATORS[:4], *POINTS[:4]]
    return {"generators": GENERATORS, "points": POINTS, "both": GENERATORS + POINTS, "a few": few}[request.param]


def test_any_factors(points):
    draw = random.Random(1)
    for _ in range(5):
        terms = [(draw.choice([draw.randrange(ORDER), draw.choice(EDGES)]), point) for point in points]
        assert public_sum(terms) == combine(terms)


@pytest.mark.parametrize("factor", EDGES)
def test_one_factor_for_all(points, factor):
    terms = [(factor, point) for point in points]
    assert public_sum(terms) == combine(terms)


def test_sums_that_cancel_in_a_bucket_or_as_a_whole(points):
    terms = [(7**90 + index, point) for index, point in enumerate(points)]
    for opposite in ([(-factor, point) for factor, point in terms], [(factor, -point) for factor, point in terms]):
        assert public_sum(terms + opposite) == INFINITY
        assert public_sum([*terms, *opposite, (5, H)]) == 5 * H


@pytest.mark.parametrize("near", [1, ORDER - 9, ORDER, ORDER + 9])
def test_a_multiple_of_g_beside_a_point_whose_x_is_no_scalar(near):
    found = []
    for x in range(near, near + 9):
        for sign in b"\2\3":
            with suppress(ValueError):
                found.append(Point.decode(bytes([sign]) + x.to_bytes(32)))
    assert found
    for point, of_g, factor in product(found, EDGES, (2, ORDER - 1, 3**400)):
        assert public_sum([(of_g, G), (factor, point)]) == of_g * G + factor * point


def test_a_multiple_of_g_that_cancels_its_partner():
    assert public_sum([(-35, G), (5, 7 * G)]) == INFINITY


def test_provers_do_not_use_them(monkeypatch):
    monkeypatch.setattr(public_sums, "lib", None)
    origin, draw = Origin("chain", 900, "meter"), random_scalars()
    secret = proofs.Secret(312, next(draw), next(draw))
    channels, proof = proofs.seal(origin, 16, [secret] * 2, draw)
    proofs.ballot(origin, "import", secret, 5 * G, draw)
    proofs.recovery(origin, "import", secret, 5 * G, draw)
    proofs.opening(origin, 1800, [312], [secret.blinding], draw)
    with pytest.raises(AttributeError):
        proofs.RangeClaim(origin, 16, tuple(channel.commitment for channel in channels), proof).holds()
