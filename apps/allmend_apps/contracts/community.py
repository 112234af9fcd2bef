"""All clients of one deployment."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from allmend_apps.contracts.assets import Assets
from allmend_apps.contracts.deployment import Deployment
from allmend_apps.contracts.markets import Markets
from allmend_apps.contracts.token import Token
from allmend_apps.contracts.votes import Votes
from allmend_chain.errors import InputError

if TYPE_CHECKING:
    from allmend_apps.contracts.connection import Connection


@dataclass(frozen=True)
class Community:
    connection: Connection
    deployment: Deployment
    markets: Markets
    assets: Assets
    votes: Votes
    token: Token

    @classmethod
    def attach(cls, connection: Connection, deployment: Deployment) -> Community:
        if connection.chain_id != deployment.chain_id:
            raise InputError(f"the node is on chain {connection.chain_id}, the deployment on {deployment.chain_id}")
        # A call to an address without code succeeds and does nothing, so a step would seem to have been taken.
        for name, address, view, expected in (
            ("FlexibilityMarket", deployment.market, "token", deployment.token),
            ("AssetManager", deployment.asset_manager, "revenueToken", deployment.token),
            ("AssetManager", deployment.asset_manager, "governor", deployment.governor),
        ):
            if connection.contract(name, address).read(view) != expected:
                raise InputError(f"the {name} at {address} does not use the deployment's {view}")
        token = Token(connection, deployment.token)
        markets = Markets(connection, deployment.market, token)
        assets = Assets(connection, deployment.asset_manager, token)
        votes = Votes(connection, deployment.governor, deployment.asset_manager)
        return cls(connection, deployment, markets, assets, votes, token)

    def recipient(self, address: str) -> str:
        """Refuses the addresses in the deployment's file from which neither tokens nor shares ever come back."""
        if address in (self.deployment.market, self.deployment.asset_manager, self.deployment.token):
            raise InputError(f"{address} is one of the community's contracts, and what is sent to it is lost")
        return address
