"""Aggregated range proofs: Bünz et al., "Bulletproofs" (2018), sections 4.3 and 3. Names follow the paper.

A proof is the points A, S, T1, T2, then L and R of each folding, then the scalars tau, mu, t, a, b.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from math import prod

from allmend_apps.tariffs.crypto.group import (
    INFINITY,
    ORDER,
    POINT_BYTES,
    G,
    H,
    Point,
    Terms,
    combine,
    commit,
    decode_scalars,
    encode_scalars,
    hash_to_point,
    total,
)
from allmend_apps.tariffs.crypto.public_sums import public_sum
from allmend_apps.tariffs.crypto.transcript import Transcript

U = hash_to_point("U")


def prove(
    transcript: Transcript, bits: int, values: Sequence[int], blindings: Sequence[int], nonces: Iterator[int]
) -> bytes:
    """Prove that each commitment holds a value below 2**bits. For any other value the proof will not verify."""
    size = bits * len(values)
    gs, hs = _generators(size)
    _bind(transcript, bits, [commit(*opening) for opening in zip(values, blindings, strict=True)])

    a_left = [value >> bit & 1 for value in values for bit in range(bits)]
    alpha, rho, tau1, tau2 = (next(nonces) for _ in range(4))
    s_left, s_right = ([next(nonces) for _ in range(size)] for _ in range(2))
    big_a = total(
        [alpha * H, *(g if bit else minus_h for bit, g, minus_h in zip(a_left, gs, _negated(hs), strict=True))]
    )
    big_s = combine([(rho, H), *zip(s_left, gs, strict=True), *zip(s_right, hs, strict=True)])
    transcript.add_points("A,S", big_a, big_s)
    y, z = transcript.challenge("y"), transcript.challenge("z")

    y_powers, z_powers = _powers(y, size), _powers(z, len(values) + 2)[2:]
    offsets = _offsets(z_powers, bits)
    l0 = [bit - z for bit in a_left]
    r0 = [
        (power * (bit - 1 + z) + offset) % ORDER for power, bit, offset in zip(y_powers, a_left, offsets, strict=True)
    ]
    r1 = [power * s % ORDER for power, s in zip(y_powers, s_right, strict=True)]
    big_t1, big_t2 = commit(_dot(l0, r1) + _dot(s_left, r0), tau1), commit(_dot(s_left, r1), tau2)
    transcript.add_points("T1,T2", big_t1, big_t2)
    x = transcript.challenge("x")

    left, right = _mix(l0, 1, s_left, x), _mix(r0, 1, r1, x)
    tau, mu, t = tau2 * x * x + tau1 * x + _dot(z_powers, blindings), alpha + rho * x, _dot(left, right)
    transcript.add_scalars("tau,mu,t", tau, mu, t)
    u = transcript.challenge("w") * U
    scaled_hs = list(zip(_powers(pow(y, -1, ORDER), size), hs, strict=True))
    folds, a, b = _prove_inner_product(transcript, left, right, [(1, g) for g in gs], scaled_hs, u)
    points = [big_a, big_s, big_t1, big_t2, *folds]
    return b"".join(point.encode() for point in points) + encode_scalars([tau, mu, t, a, b])


def checks(transcript: Transcript, bits: int, commitments: Sequence[Point], proof: bytes) -> list[Terms]:
    """The two sums that are both infinity for a valid proof. Raises ValueError on one that cannot be decoded."""
    size = bits * len(commitments)
    gs, hs = _generators(size)
    end = POINT_BYTES * (4 + 2 * (size.bit_length() - 1))
    tau, mu, t, a, b = decode_scalars(proof[end:], 5)
    big_a, big_s, big_t1, big_t2, *folds = (
        Point.decode(proof[at : at + POINT_BYTES]) for at in range(0, end, POINT_BYTES)
    )

    _bind(transcript, bits, commitments)
    transcript.add_points("A,S", big_a, big_s)
    y, z = transcript.challenge("y"), transcript.challenge("z")
    transcript.add_points("T1,T2", big_t1, big_t2)
    x = transcript.challenge("x")
    transcript.add_scalars("tau,mu,t", tau, mu, t)
    w = transcript.challenge("w")
    challenges = []
    for big_l, big_r in zip(folds[::2], folds[1::2], strict=True):
        transcript.add_points("L,R", big_l, big_r)
        challenges.append(transcript.challenge("u"))
    y_inverse, *inverses = _invert([y, *challenges])

    # Equation 72: t is the committed polynomial's value at x.
    z_powers = _powers(z, len(commitments) + 2)[2:]
    delta = (z - z * z) * prod(1 + power for power in _squares(y, len(challenges))) - z * sum(z_powers) * (2**bits - 1)
    polynomial = [(delta - t, G), (-tau, H), (x, big_t1), (x * x, big_t2), *zip(z_powers, commitments, strict=True)]

    # Equations 66 and 67 with the inner-product argument, unrolled as in section 3.1. A generator's factor is a product
    # over the bits of its index, and the last challenge belongs to the lowest bit.
    y_steps = _squares(y_inverse, len(challenges))
    offset_steps = [*_squares(2, bits.bit_length() - 1), *_squares(z, len(commitments).bit_length() - 1)]
    a_s = _products(a * prod(inverses), [u * u for u in reversed(challenges)])
    b_over_s = _products(b * prod(challenges), [v * v * step for v, step in zip(inverses[::-1], y_steps, strict=True)])
    offsets = _products(z * z, [one * other for one, other in zip(offset_steps, y_steps, strict=True)])
    vectors = [(1, big_a), (x, big_s), (-mu, H), (w * (t - a * b), U)]
    vectors += zip([-z - each for each in a_s], gs, strict=True)
    vectors += zip([z + offset - each for offset, each in zip(offsets, b_over_s, strict=True)], hs, strict=True)
    for u, inverse, big_l, big_r in zip(challenges, inverses, folds[::2], folds[1::2], strict=True):
        vectors += [(u * u, big_l), (inverse * inverse, big_r)]
    return [polynomial, vectors]


def all_vanish(sums: Iterable[Terms], weights: Iterator[int]) -> bool:
    """Check many sums as one, so that each generator is multiplied once. The prover must not know the weights."""
    # By identity, which is quicker to hash than a point.
    merged: defaultdict[int, int] = defaultdict(int)
    points: dict[int, Point] = {}
    for terms in sums:
        weight = next(weights)
        for scalar, point in terms:
            merged[id(point)] += weight * scalar
            points[id(point)] = point
    return public_sum(zip(merged.values(), points.values(), strict=True)) == INFINITY


def _prove_inner_product(
    transcript: Transcript, a: list[int], b: list[int], gs: Terms, hs: Terms, u_point: Point
) -> tuple[list[Point], int, int]:
    """Protocol 2. A generator is kept as a factor and a point, so that folding two takes one multiplication."""
    folds: list[Point] = []
    while len(a) > 1:
        half = len(a) // 2
        low, high = slice(half), slice(half, None)
        big_l, big_r = (
            combine([*_scaled(a[one], gs[other]), *_scaled(b[other], hs[one]), (_dot(a[one], b[other]), u_point)])
            for one, other in ((low, high), (high, low))
        )
        transcript.add_points("L,R", big_l, big_r)
        folds += [big_l, big_r]
        u = transcript.challenge("u")
        inverse = pow(u, -1, ORDER)
        a, b = _mix(a[low], u, a[high], inverse), _mix(b[low], inverse, b[high], u)
        if half > 1:
            gs, hs = _fold(gs[low], inverse, gs[high], u), _fold(hs[low], u, hs[high], inverse)
    return folds, a[0], b[0]


def _fold(low: Terms, low_weight: int, high: Terms, high_weight: int) -> Terms:
    # The factors form a geometric series, so every pair has the same ratio.
    ratio = high_weight * high[0][0] * pow(low_weight * low[0][0], -1, ORDER)
    return [
        (factor * low_weight % ORDER, one + ratio * other) for (factor, one), (_, other) in zip(low, high, strict=True)
    ]


def _bind(transcript: Transcript, bits: int, commitments: Sequence[Point]) -> None:
    transcript.add_number("bits", bits)
    transcript.add_points("V", *commitments)


@cache
def _generators(size: int) -> tuple[tuple[Point, ...], tuple[Point, ...]]:
    return tuple(hash_to_point(f"G{i}") for i in range(size)), tuple(hash_to_point(f"H{i}") for i in range(size))


@cache
def _negated(points: tuple[Point, ...]) -> list[Point]:
    return [-point for point in points]


def _offsets(z_powers: Sequence[int], bits: int) -> list[int]:
    return [power << bit for power in z_powers for bit in range(bits)]


def _powers(base: int, count: int) -> list[int]:
    powers = [1]
    for _ in range(count - 1):
        powers.append(powers[-1] * base % ORDER)
    return powers


def _squares(base: int, count: int) -> list[int]:
    """Its powers 1, 2, 4 and so on."""
    squares = []
    for _ in range(count):
        squares.append(base)
        base = base * base % ORDER
    return squares


def _products(first: int, steps: Sequence[int]) -> list[int]:
    """For each index, `first` times the steps whose bits it has."""
    products = [first % ORDER]
    for step in steps:
        factor = step % ORDER
        products += [product * factor % ORDER for product in products]
    return products


def _invert(scalars: Sequence[int]) -> list[int]:
    """Montgomery's trick: one inversion for all."""
    prefixes = [1]
    for scalar in scalars:
        prefixes.append(prefixes[-1] * scalar % ORDER)
    inverse, inverses = pow(prefixes.pop(), -1, ORDER), []
    for scalar, prefix in zip(reversed(scalars), reversed(prefixes), strict=True):
        inverses.append(inverse * prefix % ORDER)
        inverse = inverse * scalar % ORDER
    return inverses[::-1]


def _dot(one: Sequence[int], other: Sequence[int]) -> int:
    return sum(x * y for x, y in zip(one, other, strict=True)) % ORDER


def _mix(one: Sequence[int], one_weight: int, other: Sequence[int], other_weight: int) -> list[int]:
    return [(x * one_weight + y * other_weight) % ORDER for x, y in zip(one, other, strict=True)]


def _scaled(scalars: Sequence[int], generators: Terms) -> Terms:
    return [(scalar * factor, point) for scalar, (factor, point) in zip(scalars, generators, strict=True)]
