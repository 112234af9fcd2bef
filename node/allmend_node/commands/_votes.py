"""The steps of `allmend asset` that concern votes."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from allmend_apps.contracts.assets import AssetTerms
from allmend_apps.contracts.community import Community
from allmend_apps.contracts.states import Support
from allmend_apps.contracts.values import parse_address, parse_count
from allmend_apps.contracts.votes import Rules, Votes
from allmend_chain.errors import InputError
from allmend_node.commands._steps import Steps, address, count, duration, flag_type
from allmend_node.ethereum.views import View, proposal_view

if TYPE_CHECKING:
    from allmend_apps.contracts.connection import Call

Motion = Callable[[argparse.Namespace, Votes], "Call"]


def add_vote_steps(steps: Steps) -> None:
    _add_motions(Steps(steps.group("propose", "Member: put a motion to the vote."), "MOTION"))
    steps.add("cancel", _cancel, on="proposal")
    steps.add("vote", _vote, on="proposal").add_argument(
        "support", choices=("for", "against", "abstain"), help="your vote"
    )
    steps.add("execute", _execute, on="proposal")
    steps.add("proposals", _proposals, signs=False).add_argument(
        "numbers", type=count, nargs="*", metavar="PROPOSAL", help="default: all"
    )
    steps.add("members", _members, signs=False)


def _add_motions(motions: Steps) -> None:
    def add(name: str, summary: str, motion: Motion, on: str = "") -> argparse.ArgumentParser:
        def propose(flags: argparse.Namespace, community: Community) -> View:
            votes = community.votes
            return proposal_view(votes.get(votes.propose(motion(flags, votes), flags.reason)))

        propose.__doc__ = summary
        parser = motions.add(name, propose, on=on)
        parser.add_argument("--reason", default="", metavar="TEXT", help="for the voters; public for ever")
        return parser

    create = add("create", "Create an asset with 1000 undistributed shares.", _create)
    create.add_argument("--name", required=True, help="public for ever, like the description")
    create.add_argument("--description", default="", metavar="TEXT", help="what and where the asset is")
    create.add_argument("--meter", type=flag_type(_parse_meter), default="", help="its meter's sidechain address")
    create.add_argument("--oracle", type=address, required=True, metavar="ADDRESS", help="who sets its revenue")
    for flag, default, who in (("--min-claim", "14d", "the oracle"), ("--max-claim", "60d", "anyone")):
        summary = f"after which {who} can end a claim period (default: {default})"
        create.add_argument(flag, type=duration, default=default, metavar="DURATION", help=summary)

    add("distribute", "Hand out undistributed shares.", _distribute, on="asset").add_argument(
        "shares", type=flag_type(_parse_shares), nargs="+", metavar="ADDRESS=N", help="a holder and its shares"
    )
    add("activate", "Put an INACTIVE asset back to work.", _on_asset("activateAsset"), on="asset")
    add("deactivate", "Stop an ACTIVE asset's shares and revenues.", _on_asset("deactivateAsset"), on="asset")
    add("oracle", "Replace an asset's oracle.", _on_asset("replaceOracle", "oracle"), on="asset").add_argument(
        "oracle", type=address, metavar="ADDRESS", help="the new oracle"
    )
    add("meter", "Replace an asset's meter.", _on_asset("replaceMeter", "meter"), on="asset").add_argument(
        "meter", type=flag_type(_parse_meter), metavar="METER", help="the new meter's sidechain address"
    )
    for name, summary, function in (
        ("add-member", "Admit a member.", "addMember"),
        ("remove-member", "Remove a member, who keeps any shares.", "removeMember"),
    ):
        add(name, summary, _on_member(function)).add_argument("member", type=address, metavar="ADDRESS", help="who")

    rules = add("rules", "Change how the community votes. What you leave out stays as it is now.", _rules)
    for flag, parse, metavar, summary in (
        ("--voting-delay", duration, "DURATION", "from a proposal to the start of voting"),
        ("--voting-period", duration, "DURATION", "from the start of voting to its end"),
        ("--quorum-percent", count, "N", "of the members, who must vote for or abstain"),
        ("--majority-percent", count, "N", "of the votes for and against, which must be for"),
    ):
        rules.add_argument(flag, type=parse, metavar=metavar, help=summary)


def _create(flags: argparse.Namespace, votes: Votes) -> "Call":
    terms = AssetTerms(flags.name, flags.description, flags.meter, flags.oracle, flags.min_claim, flags.max_claim)
    return votes.manager.encode("createAsset", terms)


def _distribute(flags: argparse.Namespace, votes: Votes) -> "Call":
    return votes.manager.encode("distributeShares", flags.id, *zip(*flags.shares, strict=True))


def _on_asset(function: str, *arguments: str) -> Motion:
    return lambda flags, votes: votes.manager.encode(function, flags.id, *(vars(flags)[name] for name in arguments))


def _on_member(function: str) -> Motion:
    return lambda flags, votes: votes.membership.encode(function, flags.member)


def _rules(flags: argparse.Namespace, votes: Votes) -> "Call":
    changes = {name: value for name in Rules._fields if (value := vars(flags)[name]) is not None}
    if not changes:
        raise InputError("name at least one rule to change")
    return votes.governor.encode("setRules", votes.rules()._replace(**changes))


def _cancel(flags: argparse.Namespace, community: Community) -> View:
    """Proposer: take a proposal back, before voting begins."""
    community.votes.cancel(flags.id)
    return proposal_view(community.votes.get(flags.id))


def _vote(flags: argparse.Namespace, community: Community) -> View:
    """Member: cast your one vote."""
    community.votes.vote(flags.id, Support[flags.support.upper()])
    return proposal_view(community.votes.get(flags.id))


def _execute(flags: argparse.Namespace, community: Community) -> View:
    """Anyone: carry out a proposal that has passed."""
    created = community.votes.execute(flags.id)
    return {**proposal_view(community.votes.get(flags.id)), "created_assets": created}


def _proposals(flags: argparse.Namespace, community: Community) -> list[View]:
    """Print proposals, with what each would do and how the votes stand."""
    return [proposal_view(community.votes.get(number)) for number in flags.numbers or community.votes.numbers()]


def _members(_: argparse.Namespace, community: Community) -> View:
    """Print the members, and the rules by which they vote."""
    return {"members": community.votes.members(), "rules": community.votes.rules()._asdict()}


def _parse_shares(text: str) -> tuple[str, int]:
    holder, separator, shares = text.partition("=")
    if not separator:
        raise InputError("write a holder and its shares as ADDRESS=N")
    return parse_address(holder), parse_count(shares)


def _parse_meter(text: str) -> str:
    """A serial number must not end up on a public chain by mistake."""
    from allmend_chain.keys import is_address

    if text and not is_address(text):
        raise InputError(f"{text!r} is not a sidechain address (allmend1...)")
    return text
