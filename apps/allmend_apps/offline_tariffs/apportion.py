"""Splits a whole number so that nothing is lost to rounding."""

from collections.abc import Sequence


def apportion(total: int, weights: Sequence[int]) -> list[int]:
    """In proportion to the weights, by largest remainder; the earlier wins a tie. Without any weight, all get 0."""
    whole = sum(weights)
    if not whole or not total:
        return [0] * len(weights)
    if total < 0:
        return [-part for part in apportion(-total, weights)]
    parts = [total * weight // whole for weight in weights]
    if left := total - sum(parts):
        for place in sorted(range(len(weights)), key=lambda each: -(total * weights[each] % whole))[:left]:
            parts[place] += 1
    return parts
