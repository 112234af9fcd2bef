"""Schnorr proofs of knowledge for a set of linear equations between points. A proof is `c`, then one `s` a secret."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from allmend_apps.tariffs.crypto.group import Point, combine, decode_scalars, encode_scalars
from allmend_apps.tariffs.crypto.public_sums import public_sum
from allmend_apps.tariffs.crypto.transcript import Transcript


class Equation(NamedTuple):
    """`result` is the sum of each base times the secret with its number."""

    result: Point
    bases: dict[int, Point]


def prove(
    transcript: Transcript, equations: Sequence[Equation], secrets: Sequence[int], nonces: Iterator[int]
) -> bytes:
    masks = [next(nonces) for _ in secrets]
    announced = [combine((masks[index], base) for index, base in bases.items()) for _, bases in equations]
    challenge = _challenge(transcript, equations, announced)
    return encode_scalars(
        [challenge, *(mask - challenge * secret for mask, secret in zip(masks, secrets, strict=True))]
    )


def verify(transcript: Transcript, equations: Sequence[Equation], proof: bytes) -> bool:
    """Raises ValueError on a proof that cannot be decoded."""
    count = 1 + max(index for _, bases in equations for index in bases)
    challenge, *responses = decode_scalars(proof, 1 + count)
    announced = [
        public_sum([(challenge, result), *((responses[index], base) for index, base in bases.items())])
        for result, bases in equations
    ]
    return challenge == _challenge(transcript, equations, announced)


def _challenge(transcript: Transcript, equations: Sequence[Equation], announced: Sequence[Point]) -> int:
    for result, bases in equations:
        transcript.add_points("equation", result, *bases.values())
    transcript.add_points("announced", *announced)
    return transcript.challenge("c")
