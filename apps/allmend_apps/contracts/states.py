"""The contracts' enums, in the order of their declarations."""

from enum import IntEnum


class MarketState(IntEnum):
    NONE = 0
    OPEN = 1
    RUNNING = 2
    STATED = 3
    DISPUTED = 4
    CANCELLED = 5
    AGREED = 6
    RULED = 7
    DSO_SILENT = 8
    PLAYER_SILENT = 9
    REFEREE_SILENT = 10


class AssetState(IntEnum):
    ACTIVE = 0
    FROZEN = 1
    INACTIVE = 2


class ProposalState(IntEnum):
    PENDING = 0
    ACTIVE = 1
    CANCELED = 2
    DEFEATED = 3
    SUCCEEDED = 4
    QUEUED = 5
    EXPIRED = 6
    EXECUTED = 7


class Support(IntEnum):
    AGAINST = 0
    FOR = 1
    ABSTAIN = 2
