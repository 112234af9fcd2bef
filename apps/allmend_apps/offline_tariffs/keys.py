"""Who gets how much of a slot's feed-in, under a static key or with participation factors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from allmend_apps.offline_tariffs.apportion import apportion
from allmend_apps.tariffs.pricing import MILLION, divide


@dataclass(frozen=True)
class Key:
    """Without `shares` and `equal` it is the dynamic key: in proportion to what each draws."""

    # By meter, in millionths.
    shares: Mapping[str, int] = field(default_factory=dict)
    equal: bool = False
    # The part of a meter's import and export that takes part, where that is not all.
    participation: Mapping[str, int] = field(default_factory=dict)
    # The meters that get no equal share though they draw, where the tariff says which.
    without: tuple[str, ...] | None = None


def share_slot(
    imports: Sequence[int], exports: Sequence[int], factors: Sequence[int] | None, shares: Sequence[int] | None
) -> tuple[list[int], list[int]]:
    """The shared Wh of each meter's import and export. Both come to the same.

    What a meter leaves of its static share is not offered again. Producers supply in proportion to their feed-in.
    """
    if factors:
        imports, exports = (
            [divide(wh * factor, MILLION) for wh, factor in zip(values, factors, strict=True)]
            for values in (imports, exports)
        )
    offered = apportion(sum(exports), imports if shares is None else shares)
    taken = list(map(min, imports, offered))
    return taken, apportion(sum(taken), exports)
