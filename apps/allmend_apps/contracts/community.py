"""All clients of one deployment."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from allmend_apps.contracts.artifacts import NAMES
from allmend_apps.contracts.assets import Assets
from allmend_apps.contracts.deployment import Deployment
from allmend_apps.contracts.markets import Markets
from allmend_apps.contracts.origin import Origin, origin_of
from allmend_apps.contracts.token import Token
from allmend_apps.contracts.votes import Votes
from allmend_chain.errors import CheckFailed, InputError

if TYPE_CHECKING:
    from allmend_apps.contracts.connection import Connection

# An asset divides what it is given, and a vote can move what the governor holds.
_KEEPING = set(NAMES) - {"Asset", "CommunityGovernor"}


@dataclass(frozen=True)
class Community:
    connection: Connection
    deployment: Deployment
    markets: Markets
    assets: Assets
    votes: Votes
    token: Token
    # Of the deployment's contracts.
    origins: frozenset[Origin] = frozenset()

    @classmethod
    def attach(cls, connection: Connection, deployment: Deployment, any_code: bool = False) -> Community:
        """Refuses contracts whose code is not ours, unless `any_code` is set."""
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
        origins = {
            (name, address): connection.contract(name, address).origin for name, address in deployment.contracts()
        }
        for (name, address), origin in origins.items():
            if origin is Origin.FOREIGN and not any_code:
                raise CheckFailed(f"the code at {address} is not Allmend's {name}, and may do anything")
        return cls(connection, deployment, markets, assets, votes, token, frozenset(origins.values()))

    def recipient(self, address: str) -> str:
        """Refuses the contracts, also of other deployments, from which neither tokens nor shares ever come back."""
        deployment, code = self.deployment, self.connection.code(address)
        is_known = address in (deployment.market, deployment.asset_manager, deployment.token, deployment.referee)
        if is_known or (code and any(origin_of(name, code) is not Origin.FOREIGN for name in _KEEPING)):
            raise InputError(f"{address} is one of the community's contracts, and what is sent to it is lost")
        return address
