"""Turns the bytes with which a contract refuses a call into its error's name and a sentence."""

import re
from contextlib import suppress
from functools import cache
from typing import Any

from eth_utils.abi import abi_to_signature, get_abi_input_types
from eth_utils.crypto import keccak

from allmend_apps.contracts.artifacts import NAMES, artifact
from allmend_apps.contracts.decoding import decode
from allmend_apps.contracts.states import AssetState, MarketState, ProposalState
from allmend_apps.contracts.values import format_kw, format_time
from allmend_chain.errors import AllmendError

SENTENCES = {
    "AlreadyClaimed": "{holder} has claimed this revenue already",
    "AlreadyClosed": "the market has closed as {outcome}",
    "AlreadyMember": "{account} is a member already",
    "AlreadyPaidOut": "the bills up to {paidUntil} are paid out already",
    "AlreadyReported": "the key of {account} is reported lost already",
    "BeingReassigned": "a vote has taken the key of {holder} for lost, so nobody else claims for it",
    "ClaimPeriodRunning": "for this account the claim period runs until {until}",
    "DelegationDisabled": "a vote cannot be delegated",
    "ERC20InsufficientBalance": "{sender} has {balance} and needs {needed}, in shares or a token's smallest units",
    "ERC20InvalidReceiver": "{receiver} cannot receive tokens",
    "GovernorAlreadyCastVote": "{voter} has voted already",
    "GovernorInsufficientProposerVotes": "only members propose, and {proposer} is none",
    "GovernorUnableToCancel": "only the proposer cancels, and only before voting begins",
    "GovernorUnexpectedProposalState": "the proposal is {current}",
    "IncompleteSlots": "{incomplete} slots are incomplete, so the validators' peak cannot overrule the DSO's",
    "InexactTransfer": "the token delivered {received} units of {sent}: one that charges a fee cannot be used",
    "InvalidBillingPeriod": "the billing period from {periodStart} to {periodEnd} is empty or not over",
    "InvalidClaimPeriods": "claim periods lie between an hour and a year, the minimum not above the maximum",
    "InvalidFee": "a fee of {feeBps} basis points is more than both stakes",
    "InvalidLimits": "the lower limit, {lower}, is above the upper, {upper}",
    "InvalidMajority": "the majority must be from 50 to 100 percent, not {majorityPercent}",
    "InvalidMember": "{account} cannot be a member",
    "InvalidOracle": "{oracle} cannot be an oracle",
    "InvalidParties": "DSO, player and referee must be three different accounts",
    "InvalidPeriod": "{start} to {end} is no period of whole quarter-hours (under format 1: an hour, a day or a month)",
    "InvalidQuorum": "the quorum must be from 1 to 100 percent, not {quorumPercent}",
    "InvalidRecipient": "{to} cannot receive a payout or shares",
    "InvalidSigners": "a referee needs at least one signer, and none twice",
    "InvalidTolerance": "a tolerance of {tolerance} is more than 5% of the upper limit, {upper}",
    "InvalidVotingTimes": "the voting delay is at most 30 days, and the voting period from an hour to 90 days",
    "InvalidWindow": "the window to respond must be from an hour to 90 days",
    "LengthMismatch": "there are {holders} holders but {counts} counts",
    "MarketHasFee": "the validators rule only markets without a fee, and this one has {feeBps} basis points",
    "NoMemberLeft": "the community needs at least one member",
    "NoReassignment": "no vote has reassigned the shares of {holder}",
    "NoRevenue": "there is nothing to divide",
    "NoShareholders": "no shares have been distributed",
    "NoVote": "{account} was no member when voting began",
    "NotAContract": "there is no contract at {account}",
    "NotAsset": "only the asset itself does this",
    "NotManager": "only the asset manager passes on votes",
    "NotMember": "{account} is no member",
    "NotOracle": "{caller} is not the asset's oracle",
    "NotReported": "nobody has reported the key of {account} lost",
    "NotShares": "only the shares announce a transfer",
    "NotSigner": "{account} is none of the referee's signers, or signed another peak",
    "NothingOwed": "nothing is owed to {account}",
    "NothingToClaim": "{holder} has no part in this revenue",
    "NothingToGain": "{peak} would pay no more than the DSO's {stated}: accept it instead",
    "NothingToReassign": "{holder} has neither shares nor revenue",
    "OnlyByVote": "this needs a vote of the community",
    "OtherPeak": "the DSO stated {stated}, not {accepted}",
    "OtherSidechain": "the market is not about this referee's sidechain, but names {genesis}",
    "OtherTerms": "the market does not have the terms that you saw: their hash is {termsHash}",
    "OwnableUnauthorizedAccount": "{account} is not the token's treasurer",
    "SafeERC20FailedOperation": "the token at {token} refused the transfer",
    "SamePeak": "the DSO stated {peak} too: accept it instead",
    "SharesLocked": "shares do not move while the asset is {state}",
    "SignerOutOfOrder": "the signature of {account} comes twice, or out of order",
    "TooEarly": "this is possible from {allowedFrom}",
    "TooFewSignatures": "{given} validators have signed, and {needed} must",
    "TooLate": "the time for this ended at {deadline}",
    "UnknownAsset": "there is no asset {id}",
    "UnknownMarket": "there is no market {id}",
    "WrongAssetState": "the asset is {state}, and must be {expected} for this",
    "WrongCaller": "this step is for {expected}, not for {caller}",
    "WrongState": "the market is {state}, and must be {expected} for this",
    "ZeroStake": "both stakes must be above zero",
}
_TIMES = {"allowedFrom", "deadline", "end", "paidUntil", "periodEnd", "periodStart", "start", "until"}
_POWERS = {"accepted", "lower", "peak", "stated", "tolerance", "upper"}
_ENUMS = {"enum State": MarketState, "enum AssetState": AssetState, "enum IGovernor.ProposalState": ProposalState}
_BUILT_IN = [
    {"type": "error", "name": "Error", "inputs": [{"name": "reason", "type": "string"}]},
    {"type": "error", "name": "Panic", "inputs": [{"name": "code", "type": "uint256"}]},
]


class Reverted(AllmendError):
    """A contract refused a call, which therefore changed nothing."""

    def __init__(self, name: str, detail: str) -> None:
        super().__init__(f"{name}: {detail}")
        self.name = name


def refusal(name: str, **shown: str) -> Reverted:
    """For a rule that a client applies itself, since the contracts of format 1 do not."""
    return Reverted(name, SENTENCES[name].format_map(shown))


def decode_revert(answer: object) -> Reverted:
    """`answer` is the data of a node's error: hex digits, where the node is of the usual kind."""
    data = (
        bytes.fromhex(answer[2:]) if isinstance(answer, str) and re.fullmatch(r"0x([0-9a-fA-F]{2})*", answer) else b""
    )
    error = _errors().get(data[:4])
    if error and (values := decode(get_abi_input_types(error), data[4:])) is not None:
        # A foreign token may answer with anything, also with one of our selectors.
        with suppress(ValueError, OverflowError, OSError):
            shown = {field["name"]: _show(field, value) for field, value in zip(error["inputs"], values, strict=True)}
            plain = ", ".join(f"{name} {value}" for name, value in shown.items()) or "the contract gave no details"
            sentence = SENTENCES.get(error["name"])
            return Reverted(error["name"], sentence.format_map(shown) if sentence else plain)
    return Reverted("Reverted", f"unknown error 0x{data[:68].hex()}" if data else "the contract gave no reason")


@cache
def _errors() -> dict[bytes, Any]:
    entries = [*_BUILT_IN, *(entry for name in NAMES for entry in artifact(name).abi if entry["type"] == "error")]
    return {keccak(text=abi_to_signature(entry))[:4]: entry for entry in entries}


def _show(field: dict[str, str], value: Any) -> str:
    if enum := _ENUMS.get(field.get("internalType", "")):
        return enum(value).name
    if field["type"] == "address":
        return str(value)
    if field["name"] in _TIMES:
        return format_time(value)
    if field["name"] in _POWERS:
        return f"{format_kw(value)} kW"
    return f"0x{value.hex()}" if isinstance(value, bytes) else repr(value)
