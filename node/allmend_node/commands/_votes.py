"""The steps of `allmend asset` that concern votes."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from allmend_apps.contracts.assets import AssetTerms
from allmend_apps.contracts.community import Community
from allmend_apps.contracts.states import AssetState, Support
from allmend_apps.contracts.values import format_time, parse_address, parse_count
from allmend_apps.contracts.votes import Rules
from allmend_chain.errors import InputError
from allmend_node.commands._steps import Steps, add_expect_flags, address, count, duration, flag_type, show_first
from allmend_node.ethereum.views import View, proposal_view

if TYPE_CHECKING:
    from allmend_apps.contracts.connection import Call

Motion = Callable[[argparse.Namespace, Community], "Call"]


def add_vote_steps(steps: Steps) -> None:
    _add_motions(Steps(steps.group("propose", "Member: put a motion to the vote."), "MOTION"))
    steps.add("cancel", _cancel, on="proposal")
    vote = steps.add("vote", _vote, on="proposal")
    vote.add_argument("support", choices=("for", "against", "abstain"), help="your vote")
    for parser in (vote, steps.add("execute", _execute, on="proposal")):
        add_expect_flags(parser, "of the proposal, as `proposals` prints it")
    steps.add("proposals", _proposals, signs=False).add_argument(
        "numbers", type=count, nargs="*", metavar="PROPOSAL", help="default: all"
    )
    steps.add("members", _members, signs=False)
    lost = Steps(steps.group("lost-key", "Remove a member whose key is lost, without a vote, in half a year."))
    for name, step in (("report", _report_lost), ("object", _object_to_report), ("remove", _remove_lost)):
        parser = lost.add(name, step)
        if step is not _object_to_report:
            parser.add_argument("member", type=address, metavar="ADDRESS", help="whose key is lost")


def _add_motions(motions: Steps) -> None:
    def add(name: str, summary: str, motion: Motion, on: str = "") -> argparse.ArgumentParser:
        def propose(flags: argparse.Namespace, community: Community) -> View:
            votes = community.votes
            return proposal_view(votes.get(votes.propose(motion(flags, community), flags.reason)))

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
    add("meter", "Replace an asset's meter.", _replace_meter, on="asset").add_argument(
        "meter", type=flag_type(_parse_meter), metavar="METER", help="the new meter's sidechain address"
    )
    reassign = add("reassign", "Move a lost key's shares and revenue, unless it objects.", _reassign, on="asset")
    reassign.add_argument("holder", type=address, metavar="FROM", help="the holder whose key is lost")
    reassign.add_argument("to", type=address, metavar="TO", help="its new address")
    for name, summary, function in (
        ("add-member", "Admit a member.", "addMember"),
        ("remove-member", "Remove a member, who keeps any shares.", "removeMember"),
    ):
        add(name, summary, _on_member(function)).add_argument("member", type=address, metavar="ADDRESS", help="who")

    add_rule_flags(add("rules", "Change how the community votes. What you leave out stays as it is now.", _rules))


def add_rule_flags(parser: argparse.ArgumentParser) -> None:
    for flag, parse, metavar, summary in (
        ("--voting-delay", duration, "DURATION", "from a proposal to the start of voting"),
        ("--voting-period", duration, "DURATION", "from the start of voting to its end"),
        ("--quorum-percent", count, "N", "of the members; more than half of that many must vote for"),
        ("--majority-percent", count, "N", "of the votes for and against, which must be for"),
    ):
        parser.add_argument(flag, type=parse, metavar=metavar, help=summary)


def given_rules(flags: argparse.Namespace) -> dict[str, int]:
    return {name: value for name in Rules._fields if (value := vars(flags)[name]) is not None}


def _create(flags: argparse.Namespace, community: Community) -> "Call":
    _check_meter_is_free(community, flags.meter)
    terms = AssetTerms(flags.name, flags.description, flags.meter, flags.oracle, flags.min_claim, flags.max_claim)
    return community.votes.manager.encode("createAsset", terms)


def _distribute(flags: argparse.Namespace, community: Community) -> "Call":
    holders, counts = zip(*flags.shares, strict=True)
    return community.votes.manager.encode("distributeShares", flags.id, [*map(community.recipient, holders)], counts)


def _replace_meter(flags: argparse.Namespace, community: Community) -> "Call":
    _check_meter_is_free(community, flags.meter)
    return community.votes.manager.encode("replaceMeter", flags.id, flags.meter)


def _reassign(flags: argparse.Namespace, community: Community) -> "Call":
    community.votes.manager.require_current("to reassign shares")
    return community.votes.manager.encode("reassignShares", flags.id, flags.holder, community.recipient(flags.to))


def _on_asset(function: str, *arguments: str) -> Motion:
    def motion(flags: argparse.Namespace, community: Community) -> "Call":
        return community.votes.manager.encode(function, flags.id, *(vars(flags)[name] for name in arguments))

    return motion


def _on_member(function: str) -> Motion:
    return lambda flags, community: community.votes.membership.encode(function, flags.member)


def _rules(flags: argparse.Namespace, community: Community) -> "Call":
    if not (changes := given_rules(flags)):
        raise InputError("name at least one rule to change")
    return community.votes.governor.encode("setRules", community.votes.rules()._replace(**changes))


def _check_meter_is_free(community: Community, meter: str) -> None:
    for asset in map(community.assets.get, community.assets.ids() if meter else ()):
        if asset.terms.meter == meter and asset.state is not AssetState.INACTIVE:
            raise InputError(f"asset {asset.id} has this meter, and a bill is paid out only once")


def _cancel(flags: argparse.Namespace, community: Community) -> View:
    """Proposer: take a proposal back, before voting begins."""
    community.votes.cancel(flags.id)
    return proposal_view(community.votes.get(flags.id))


def _vote(flags: argparse.Namespace, community: Community) -> View:
    """Member: cast your one vote. It shows the proposal first, and votes on no other."""
    seen = _shown_proposal(flags, community, f"Vote {flags.support}?")
    community.votes.vote(flags.id, Support[flags.support.upper()], seen)
    return proposal_view(community.votes.get(flags.id))


def _execute(flags: argparse.Namespace, community: Community) -> View:
    """Anyone: carry out a proposal that has passed."""
    created = community.votes.execute(flags.id, _shown_proposal(flags, community, "Carry it out?"))
    return {**proposal_view(community.votes.get(flags.id)), "created_assets": created}


def _shown_proposal(flags: argparse.Namespace, community: Community, question: str) -> int:
    proposal = community.votes.get(flags.id)
    show_first(flags, proposal_view(proposal), question)
    return int(flags.expect, 16) if flags.expect else proposal.id


def _proposals(flags: argparse.Namespace, community: Community) -> list[View]:
    """Print proposals, with what each would do and how the votes stand."""
    return [proposal_view(community.votes.get(number)) for number in flags.numbers or community.votes.numbers()]


def _members(_: argparse.Namespace, community: Community) -> View:
    """Print the members, the rules by which they vote, and the keys that are reported lost."""
    votes = community.votes
    members = votes.members()
    reported = [
        {"member": member, "removable_from": format_time(instant)}
        for member in members
        if (instant := votes.removable_from(member))
    ]
    return {"members": members, "rules": votes.rules()._asdict()} | ({"reported_lost": reported} if reported else {})


def _report_lost(flags: argparse.Namespace, community: Community) -> View:
    """Member: report another's key as lost."""
    community.votes.report_lost_key(flags.member)
    return _members(flags, community)


def _object_to_report(flags: argparse.Namespace, community: Community) -> View:
    """Member: show that your key is not lost. A vote or a proposal does that too."""
    community.votes.object_to_report()
    return _members(flags, community)


def _remove_lost(flags: argparse.Namespace, community: Community) -> View:
    """Anyone: remove a member who has left a report unanswered for 180 days."""
    community.votes.remove_lost_member(flags.member)
    return _members(flags, community)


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
