"""The client of the shared assets, for oracle, holders and readers. What needs a vote is in `votes`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from allmend_apps.contracts.states import AssetState
from allmend_apps.contracts.token import Token

if TYPE_CHECKING:
    from allmend_apps.contracts.connection import Call, Connection, Remote


class AssetTerms(NamedTuple):
    """What the community decides, in the order of the contract's struct. Claim periods are in seconds."""

    name: str
    description: str
    meter: str
    oracle: str
    min_claim_period: int
    max_claim_period: int


class RevenueSource(NamedTuple):
    """The bills that a revenue pays out, and the sidechain block up to which they were audited. Or all zero."""

    period_start: int = 0
    period_end: int = 0
    height: int = 0
    app_hash: bytes = bytes(32)


@dataclass(frozen=True)
class Revenue:
    deposit: int
    # The deposit, and the asset's tokens that were nobody's.
    amount: int
    # In its claim period.
    claimed: int
    set_at: int
    source: RevenueSource


@dataclass(frozen=True)
class Asset:
    id: int
    address: str
    shares_address: str
    terms: AssetTerms
    state: AssetState
    paid_until: int


@dataclass(frozen=True)
class Holding:
    holder: str
    shares: int
    claimable: int


@dataclass(frozen=True)
class Reassignment:
    """A vote has taken a holder's key for lost."""

    holder: str
    to: str
    allowed_from: int


class Assets:
    def __init__(self, connection: Connection, manager: str, token: Token) -> None:
        self._connection = connection
        self._token = token
        self._manager = connection.contract("AssetManager", manager)
        self._deployed: dict[int, tuple[Remote, Remote]] = {}

    def ids(self) -> range:
        """Of all assets, oldest first."""
        return range(1, self._manager.read("assetCount") + 1)

    def get(self, asset_id: int) -> Asset:
        asset, shares = self._contracts(asset_id)
        terms, state = AssetTerms(*asset.read("terms")), AssetState(asset.read("state"))
        return Asset(asset_id, asset.address, shares.address, terms, state, asset.read("paidUntil"))

    def holding(self, asset_id: int, holder: str) -> Holding:
        asset, shares = self._contracts(asset_id)
        return Holding(holder, shares.read("balanceOf", holder), asset.read("claimable", holder))

    def holdings(self, asset_id: int) -> list[Holding]:
        """Of everyone who has a share, the largest first."""
        _, shares = self._contracts(asset_id)
        holdings = (self.holding(asset_id, holder) for holder in shares.read("holders"))
        return sorted(holdings, key=lambda holding: (-holding.shares, holding.holder))

    def revenues(self, asset_id: int) -> list[Revenue]:
        """Oldest first. While the asset is FROZEN, the last is in its claim period."""
        asset, _ = self._contracts(asset_id)
        return [self._revenue(address) for address in asset.read("revenues")]

    def unclaimed(self, asset_id: int) -> int | None:
        """What the asset keeps for its holders. Format 1 keeps nothing."""
        asset, _ = self._contracts(asset_id)
        return int(asset.read("unclaimed")) if asset.is_current else None

    def reassignment(self, asset_id: int, holder: str) -> Reassignment | None:
        asset, _ = self._contracts(asset_id)
        to, allowed_from = asset.read("reassignments", holder) if asset.is_current else ("", 0)
        return Reassignment(holder, to, allowed_from) if allowed_from else None

    def set_revenue(self, asset_id: int, deposit: int, source: RevenueSource) -> Revenue:
        asset, _ = self._contracts(asset_id)
        receipt = self._token.pay(asset.encode("setRevenue", deposit, source), deposit)
        return self._revenue(asset.events(receipt, "RevenueSet")[0]["revenue"])

    def claim(self, asset_id: int, holder: str, decisive: bool = True) -> int:
        """Have a holder's revenue paid to that holder, and return how much it was."""
        asset, _ = self._contracts(asset_id)
        return self._claim(asset, holder, asset.encode("claimFor", holder), decisive)

    def claim_to(self, asset_id: int, to: str) -> int:
        """Have our own revenue paid to another address."""
        asset, _ = self._contracts(asset_id)
        asset.require_current("to pay another address")
        return self._claim(asset, self._connection.account, asset.encode("claimTo", to))

    def object_to_reassignment(self, asset_id: int) -> None:
        asset, _ = self._contracts(asset_id)
        asset.require_current("to reassign shares")
        asset.send("objectToReassignment")

    def complete_reassignment(self, asset_id: int, holder: str) -> None:
        asset, _ = self._contracts(asset_id)
        asset.require_current("to reassign shares")
        asset.send("completeReassignment", holder)

    def defrost(self, asset_id: int) -> None:
        asset, _ = self._contracts(asset_id)
        asset.send("defrostAsset")

    def transfer_shares(self, asset_id: int, to: str, count: int) -> None:
        _, shares = self._contracts(asset_id)
        shares.send("transfer", to, count)

    def _claim(self, asset: Remote, holder: str, call: Call, decisive: bool = True) -> int:
        from allmend_apps.contracts.reverts import Reverted

        try:
            receipt = self._connection.send(call, decisive)
        except Reverted as refusal:
            # The contract keeps the released error, although only format 1 needs a state for claims.
            if refusal.name == "WrongAssetState" and asset.is_current:
                raise Reverted(
                    refusal.name, f"no revenue is being paid out, and {holder} has nothing to claim"
                ) from None
            raise
        return int(asset.events(receipt, "Claimed")[0]["payout"])

    def _revenue(self, address: str) -> Revenue:
        read = self._connection.contract("RevenueClaiming", address).read
        return Revenue(
            read("deposit"), read("amount"), read("totalClaimed"), read("setAt"), RevenueSource(*read("source"))
        )

    def _contracts(self, asset_id: int) -> tuple[Remote, Remote]:
        """The asset and its shares."""
        if asset_id not in self._deployed:
            asset = self._connection.contract("Asset", self._manager.read("getAsset", asset_id))
            self._deployed[asset_id] = asset, self._connection.contract("SHT", asset.read("shares"))
        return self._deployed[asset_id]
