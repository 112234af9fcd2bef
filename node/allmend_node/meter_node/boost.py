"""SG-Ready's third state: tells a heat pump to store heat while there is power to spare."""

import math
from dataclasses import dataclass

from allmend_node.meter_node.shelly import Contact

# A cloud or a kettle is no reason to switch.
SETTLE_SECONDS = 300
PAUSE_SECONDS = 600
# Once it runs, the heat pump takes the surplus itself, so only an import ends the boost.
_IMPORT_WATTS = 200


@dataclass(frozen=True)
class BoostSettings:
    contact: Contact
    surplus_watts: int | None
    community_surplus_watts: int | None
    least_seconds: int
    # The relay on the heat pump's other contact. Both closed would force it on.
    block_relay: int | None


class BoostRule:
    """Pure."""

    def __init__(self, settings: BoostSettings) -> None:
        self._settings = settings
        self.is_on = False
        self._switched = -math.inf
        self._differs_since: float | None = None

    def decide(self, now: float, export_watts: float | None, community_watts: float | None) -> bool:
        """Both are net exports, and None where they are not known."""
        own, community = self._settings.surplus_watts, self._settings.community_surplus_watts
        if self.is_on:
            own, community = own and -_IMPORT_WATTS, community and 0
        pairs = (export_watts, own), (community_watts, community)
        is_spare = any(watts is not None and least is not None and watts >= least for watts, least in pairs)
        if is_spare == self.is_on:
            self._differs_since = None
        elif self._differs_since is None:
            self._differs_since = now
        is_settled = self._differs_since is not None and now - self._differs_since >= SETTLE_SECONDS
        if is_settled and now - self._switched >= (self._settings.least_seconds if self.is_on else PAUSE_SECONDS):
            self.is_on, self._switched, self._differs_since = is_spare, now, None
        return self.is_on

    def interrupt(self, now: float) -> None:
        if self.is_on:
            self.is_on, self._switched = False, now
        self._differs_since = None
