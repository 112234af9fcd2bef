"""The steps of the trusted sum: what a meter publishes, and the claims that the chain checks about it.

Every pair is import, then export. A claim holds bytes as they came, and is false where they cannot be decoded.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from allmend_apps.tariffs.crypto import bulletproof, sigma
from allmend_apps.tariffs.crypto.group import INFINITY, G, H, Point, Terms, commit, total
from allmend_apps.tariffs.crypto.public_sums import public_sum
from allmend_apps.tariffs.crypto.sigma import Equation
from allmend_apps.tariffs.crypto.transcript import Origin, Transcript
from allmend_apps.tariffs.messages_pb2 import Proved, SealedChannel
from allmend_chain.module import Claim

CHANNELS = ("import", "export")
BOTH = "both"


class Secret(NamedTuple):
    """One channel of one slot: v, r and x."""

    value: int
    blinding: int
    round_secret: int

    @property
    def commitment(self) -> Point:
        return commit(self.value, self.blinding)

    @property
    def round_key(self) -> Point:
        return self.round_secret * G


def mask(keys: Sequence[Point], place: int, among: Collection[int]) -> Point:
    """The keys before `place` minus those after, of the places `among`: Y for all of them, Y' for the missing."""
    return total(keys[other] for other in among if other < place) - total(
        keys[other] for other in among if other > place
    )


def masks(keys: Sequence[Point], among: Collection[int]) -> list[Point]:
    """`mask` for every place, in linear time."""
    counted = [key if place in among else INFINITY for place, key in enumerate(keys)]
    minus_all = -total(counted)
    before = accumulate(counted, initial=INFINITY)
    return [total([prefix, prefix, key, minus_all]) for key, prefix in zip(counted, before, strict=False)]


def seal(
    origin: Origin, bits: int, secrets: Sequence[Secret], nonces: Iterator[int]
) -> tuple[list[SealedChannel], bytes]:
    """Both channels, and their range proof."""
    channels = sealed_channels(origin, secrets, nonces)
    values, blindings = [secret.value for secret in secrets], [secret.blinding for secret in secrets]
    return channels, bulletproof.prove(Transcript("range", origin, BOTH), bits, values, blindings, nonces)


def sealed_channels(origin: Origin, secrets: Sequence[Secret], nonces: Iterator[int]) -> list[SealedChannel]:
    """Each channel's commitment and round key, with the key's proof: for a seal, or to give one new keys."""
    channels = []
    for name, secret in zip(CHANNELS, secrets, strict=True):
        commitment, key = secret.commitment, secret.round_key
        proof = sigma.prove(*_round_key(origin, name, commitment, key), [secret.round_secret], nonces)
        channels.append(SealedChannel(commitment=commitment.encode(), round_key=key.encode(), key_proof=proof))
    return channels


def ballot(origin: Origin, channel: str, secret: Secret, y: Point, nonces: Iterator[int]) -> Proved:
    point = secret.value * G + secret.round_secret * y
    statement = _ballot(origin, channel, secret.commitment, secret.round_key, y, point)
    return Proved(point=point.encode(), proof=sigma.prove(*statement, secret, nonces))


def recovery(origin: Origin, channel: str, secret: Secret, y: Point, nonces: Iterator[int]) -> Proved:
    point = secret.round_secret * y
    statement = _recovery(origin, channel, secret.round_key, y, point)
    return Proved(point=point.encode(), proof=sigma.prove(*statement, [secret.round_secret], nonces))


def opening(
    origin: Origin, end_slot: int, values: Sequence[int], blindings: Sequence[int], nonces: Iterator[int]
) -> bytes:
    """Prove that a bill's lines open their commitments. The origin's slot is the first that the bill covers."""
    commitments = [commit(*pair) for pair in zip(values, blindings, strict=True)]
    return sigma.prove(*_opening(origin, end_slot, commitments, values), blindings, nonces)


class KeyClaim(NamedTuple):
    origin: Origin
    channel: str
    commitment: bytes
    round_key: bytes
    proof: bytes

    def holds(self) -> bool:
        return _holds(_round_key, self.origin, self.channel, [self.commitment, self.round_key], self.proof)


class RangeClaim(NamedTuple):
    origin: Origin
    bits: int
    commitments: tuple[bytes, ...]
    proof: bytes

    def checks(self) -> list[Terms]:
        points = [Point.decode(data) for data in self.commitments]
        return bulletproof.checks(Transcript("range", self.origin, BOTH), self.bits, points, self.proof)

    def holds(self) -> bool:
        try:
            return all(public_sum(terms) == INFINITY for terms in self.checks())
        except ValueError:
            return False


class BallotClaim(NamedTuple):
    origin: Origin
    channel: str
    commitment: bytes
    round_key: bytes
    mask: bytes
    ballot: bytes
    proof: bytes

    def holds(self) -> bool:
        points = [self.commitment, self.round_key, self.mask, self.ballot]
        return _holds(_ballot, self.origin, self.channel, points, self.proof)


class RecoveryClaim(NamedTuple):
    origin: Origin
    channel: str
    round_key: bytes
    mask: bytes
    recovery: bytes
    proof: bytes

    def holds(self) -> bool:
        return _holds(_recovery, self.origin, self.channel, [self.round_key, self.mask, self.recovery], self.proof)


class OpeningClaim(NamedTuple):
    origin: Origin
    end_slot: int
    commitments: tuple[bytes, ...]
    values: tuple[int, ...]
    proof: bytes

    def holds(self) -> bool:
        try:
            points = [Point.decode(data) for data in self.commitments]
            return sigma.verify(*_opening(self.origin, self.end_slot, points, self.values), self.proof)
        except ValueError:
            return False


def all_hold(claims: Iterable[Claim], weights: Iterator[int]) -> bool:
    """Check many claims, the range proofs among them as one. Their provers must not foresee the weights."""
    sums: list[Terms] = []
    for claim in claims:
        if isinstance(claim, RangeClaim):
            try:
                sums += claim.checks()
            except ValueError:
                return False
        elif not claim.holds():
            return False
    return bulletproof.all_vanish(sums, weights)


_Statement = tuple[Transcript, list[Equation]]


def _round_key(origin: Origin, channel: str, commitment: Point, key: Point) -> _Statement:
    transcript = Transcript("round-key", origin, channel)
    transcript.add_points("P", commitment)
    return transcript, [Equation(key, {0: G})]


def _ballot(origin: Origin, channel: str, commitment: Point, key: Point, y: Point, point: Point) -> _Statement:
    equations = [Equation(commitment, {0: G, 1: H}), Equation(key, {2: G}), Equation(point, {0: G, 2: y})]
    return Transcript("ballot", origin, channel), equations


def _recovery(origin: Origin, channel: str, key: Point, y: Point, point: Point) -> _Statement:
    return Transcript("recovery", origin, channel), [Equation(key, {0: G}), Equation(point, {0: y})]


def _opening(origin: Origin, end_slot: int, commitments: Sequence[Point], values: Sequence[int]) -> _Statement:
    transcript = Transcript("bill", origin, BOTH)
    transcript.add_number("end", end_slot)
    transcript.add_points("C", *commitments)
    transcript.add_scalars("values", *values)
    lines = enumerate(zip(commitments, values, strict=True))
    return transcript, [Equation(commitment + -value * G, {line: H}) for line, (commitment, value) in lines]


def _holds(
    statement: Callable[..., _Statement], origin: Origin, channel: str, points: Sequence[bytes], proof: bytes
) -> bool:
    try:
        return sigma.verify(*statement(origin, channel, *map(Point.decode, points)), proof)
    except ValueError:
        return False
