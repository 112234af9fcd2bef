"""Deploy a community's Ethereum contracts, and check that deployed ones are these."""

import argparse
from dataclasses import asdict, replace
from pathlib import Path

from allmend_apps.contracts.community import Community
from allmend_apps.contracts.deployment import Deployment
from allmend_apps.contracts.origin import Origin
from allmend_apps.contracts.votes import Rules
from allmend_chain.errors import CheckFailed, InputError
from allmend_node.commands._steps import (
    FORMAT_1_FAULTS,
    Steps,
    add_setting,
    add_signing_flags,
    address,
    count,
    hash_text,
    note,
    sidechain_of,
    signing,
)
from allmend_node.commands._votes import add_rule_flags, given_rules
from allmend_node.ethereum.views import View


def configure(parser: argparse.ArgumentParser) -> None:
    steps = Steps(parser)
    deploy, referee, verify = (
        steps.printing(name, step.__doc__, step)
        for name, step in (("deploy", _deploy), ("referee", _referee), ("verify", _verify))
    )
    for each in (deploy, referee, verify):
        add_setting(each, "rpc", "URL", "the Ethereum node")
        if each is not deploy:
            add_setting(each, "deployment", "FILE", "the addresses that the deployment wrote")
        if each is not verify:
            each.add_argument("--genesis", type=hash_text, metavar="HASH", help="of the community's sidechain")
            add_signing_flags(each)
    add = deploy.add_argument
    add("--chain-id", type=count, required=True, metavar="N", help="refuse a node on any other chain")
    add("--members", type=address, nargs="+", required=True, metavar="ADDRESS", help="the founders")
    add("--out", type=Path, required=True, metavar="FILE", help="gets the addresses; it is never overwritten")
    token = deploy.add_mutually_exclusive_group().add_argument
    token("--token", type=address, metavar="ADDRESS", help="the ERC-20 of stakes and revenues (default: a new RVT)")
    token("--treasurer", type=address, metavar="ADDRESS", help="who mints the new RVT (default: you)")
    add_rule_flags(deploy)
    summary = "what `allmend contracts signer` prints for each validator"
    referee.add_argument("--signers", type=address, nargs="+", required=True, metavar="ADDRESS", help=summary)
    verify.add_argument("--solc", type=Path, metavar="FILE", help="the compiler (default: that of py-solc-x)")
    steps.printing("signer", _signer.__doc__, _signer).add_argument(
        "--home", type=Path, default=Path("validator"), metavar="DIR", help="its folder (default: %(default)s)"
    )


def _deploy(flags: argparse.Namespace) -> View:
    """Deploy the contracts. After an interruption, the same command does the rest."""
    from allmend_node.ethereum.deploying import deploy_community

    with signing(flags) as (connection, journal):
        deployment = deploy_community(
            connection,
            journal,
            flags.out,
            chain_id=flags.chain_id,
            members=flags.members,
            rules=Rules(**given_rules(flags)),
            treasurer=flags.treasurer,
            token=flags.token,
            genesis=flags.genesis or "",
        )
    return asdict(deployment)


def _referee(flags: argparse.Namespace) -> View:
    """Deploy a referee that rules what more than two thirds of these validators sign, and note it in the file."""
    path = Path(flags.deployment)
    deployment = Deployment.read(path)
    if not (genesis := sidechain_of(flags, deployment.genesis)):
        raise InputError("the deployment names no sidechain: give --genesis")
    with signing(flags) as (connection, journal):
        connection.sender.begin(journal, f"referee {deployment.market}")
        Community.attach(connection, deployment)
        connection.contract("FlexibilityMarket", deployment.market).require_current("for validators as referee")
        referee = connection.create("ValidatorReferee", [deployment.market, bytes.fromhex(genesis), flags.signers])
        deployment = replace(deployment, genesis=genesis, referee=referee)
        deployment.write(path)
        connection.sender.finish()
    return asdict(deployment)


def _verify(flags: argparse.Namespace) -> list[View]:
    """Compile the sources that ship with Allmend, and compare them with the deployed code."""
    from allmend_apps.contracts.connection import Connection
    from allmend_apps.contracts.verification import compare, compile_sources, deployed

    deployment = Deployment.read(Path(flags.deployment))
    community = Community.attach(Connection(flags.rpc), deployment, any_code=True)
    compiled = compile_sources(flags.solc)
    found = []
    for name, account in deployed(community):
        origin = compare(name, community.connection.code(account), compiled)
        if origin is Origin.FOREIGN and name != "RVT":
            raise CheckFailed(f"the code at {account} is not what the sources of {name} compile to")
        found.append(
            {"contract": "token" if origin is Origin.FOREIGN else name, "address": account, "code": origin.value}
        )
    if Origin.FORMAT_1 in community.origins:
        note(FORMAT_1_FAULTS)
    return found


def _signer(flags: argparse.Namespace) -> View:
    """Validator: print the address with which you sign peaks."""
    from allmend_apps.contracts.peaks import signer_address
    from allmend_node.validator.attesting import attesting_key
    from allmend_node.validator.home import ValidatorHome

    home = ValidatorHome(flags.home)
    home.settings()
    return {"signer": signer_address(attesting_key(home).public_key)}
