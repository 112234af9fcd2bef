"""Individual price policies: each meter has a band of power for each hour, and pays more outside it.

Mancini et al., section III-A. `flexibility.policies` makes the bands.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

HOUR_SECONDS = 3600


class PowerBand(NamedTuple):
    """Of an hour's mean net import. None is no bound."""

    low_watts: int | None
    high_watts: int | None


@dataclass(frozen=True)
class Bands:
    price: int  # millionths of the currency per kWh, on top of the ordinary price
    bands: Mapping[tuple[str, int], PowerBand] = field(hash=False, repr=False)  # by meter and the hour's first slot
    # The paper charges all of an hour's energy, however little it is outside.
    excess_only: bool = False


def charged_wh(scheme: Bands, band: PowerBand, net_wh: int) -> int:
    """The energy of one hour on which the price is due."""
    for bound, sign in ((band.high_watts, 1), (band.low_watts, -1)):
        if bound is not None and (excess := sign * (net_wh - bound)) > 0:
            return excess if scheme.excess_only else abs(net_wh)
    return 0
