"""Equation 8 and the bill in exact fractions, sharing no code with the product."""

import math
from collections import defaultdict
from fractions import Fraction


def exact_bills(slots):
    """From one {meter: (import Wh, export Wh)} for each slot to {meter: (amount, grid amount)} in cents."""
    amounts = defaultdict(lambda: [0, 0])
    for readings in slots:
        consumed, produced = map(sum, zip(*readings.values(), strict=True))
        shared = min(consumed, produced)
        buy, sell = 21 - 5 * Fraction(shared, consumed or 1), 6 + 3 * Fraction(shared, produced or 1)
        for meter, (imported, exported) in readings.items():
            amounts[meter][0] += (buy * imported - sell * exported) / 1000
            amounts[meter][1] += Fraction(21 * imported - 6 * exported, 1000)
    return {meter: tuple(map(nearest, pair)) for meter, pair in amounts.items()}


def nearest(cents):
    return math.floor(abs(cents) + Fraction(1, 2)) * (1 if cents >= 0 else -1)
