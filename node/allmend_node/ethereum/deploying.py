"""Deploys a community's contracts, for `allmend contracts deploy` and Brownie's script alike."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from allmend_apps.contracts.connection import Connection
from allmend_apps.contracts.deployment import Deployment, deploy
from allmend_apps.contracts.journal import Journal
from allmend_apps.contracts.reverts import Reverted
from allmend_apps.contracts.token import Token
from allmend_apps.contracts.votes import Rules
from allmend_chain.errors import InputError


def deploy_community(
    connection: Connection,
    journal: Journal,
    out: Path,
    *,
    chain_id: int,
    members: Sequence[str],
    rules: Rules,
    treasurer: str | None = None,
    token: str | None = None,
    genesis: str = "",
    overwrite: bool = False,
) -> Deployment:
    """After an interruption, the same call finds in the journal what is deployed already, and does the rest."""
    if connection.chain_id != chain_id:
        raise InputError(f"the node is on chain {connection.chain_id}, and not on {chain_id}")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists, and may be the only note of an earlier deployment: name another file")
    if token:
        _check_token(connection, token)
    out.parent.mkdir(parents=True, exist_ok=True)
    connection.sender.begin(journal, f"deploy {out.resolve()}")
    deployed = deploy(connection.create, chain_id, members, rules, treasurer or connection.account, token)
    deployment = replace(deployed, genesis=genesis)
    deployment.write(out)
    connection.sender.finish()
    return deployment


def _check_token(connection: Connection, address: str) -> None:
    """The contracts take any address with code, and keep it for good. The commands need its decimals."""
    try:
        Token(connection, address).format(0)
    except (Reverted, InputError):
        raise InputError(f"there is no token at {address} that tells its decimals") from None
