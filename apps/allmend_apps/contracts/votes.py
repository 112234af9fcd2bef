"""The client of the community's governor, for members and readers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from allmend_apps.contracts.states import ProposalState, Support
from allmend_chain.errors import CheckFailed, InputError

if TYPE_CHECKING:
    from allmend_apps.contracts.connection import Call, Connection, Remote

# An asset may well be in another state by the time the vote is over.
_PASSING_OBSTACLES = ("SharesLocked", "WrongAssetState")
# The governor takes a text that ends so from this proposer alone, so that nobody can put a copy first and cancel it.
_PROPOSER = "#proposer="
_UNDECIDED = (ProposalState.PENDING, ProposalState.ACTIVE, ProposalState.SUCCEEDED)


class Rules(NamedTuple):
    """How the community votes, in the order of the contract's struct. Times are in seconds."""

    voting_delay: int = 86_400
    voting_period: int = 7 * 86_400
    quorum_percent: int = 50
    majority_percent: int = 50


@dataclass(frozen=True)
class Action:
    """What a proposal would do, read from its bytes. The function is `unknown` unless it is one of ours."""

    function: str
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Proposal:
    # Counts from 1. The governor's own id is a hash.
    number: int
    id: int
    proposer: str
    # Free text. Only `actions` say what would happen.
    description: str
    actions: tuple[Action, ...]
    state: ProposalState
    # Votes are taken after the first second, up to and with the second.
    voting_starts: int
    voting_ends: int
    votes_for: int
    votes_against: int
    abstentions: int
    # The fewest votes for (under format 1: for or abstaining). It is not known until voting begins.
    quorum: int | None
    majority_percent: int
    executable_from: int = 0


class Votes:
    """`manager`, `membership` and `governor` encode the calls that `propose` takes."""

    def __init__(self, connection: Connection, governor: str, manager: str) -> None:
        self._connection = connection
        self.governor = connection.contract("CommunityGovernor", governor)
        self.manager = connection.contract("AssetManager", manager)

    @cached_property
    def membership(self) -> Remote:
        return self._connection.contract("Membership", self.governor.read("token"))

    def members(self) -> list[str]:
        return sorted(self.membership.read("members"))

    def removable_from(self, member: str) -> int | None:
        """If the member's key is reported lost."""
        return (self.membership.read("removableFrom", member) or None) if self.membership.is_current else None

    def report_lost_key(self, member: str) -> None:
        self._on_lost_key("reportLostKey", member)

    def object_to_report(self) -> None:
        self._on_lost_key("objectToReport")

    def remove_lost_member(self, member: str) -> None:
        self._on_lost_key("removeLostMember", member)

    def rules(self, instant: int | None = None) -> Rules:
        """Those in force now, or at `instant`."""
        return Rules(*self.governor.read("rulesAt", instant or self._connection.now()).values())

    def numbers(self) -> range:
        """Of all proposals, oldest first."""
        return range(1, self.governor.read("proposalCount") + 1)

    def undecided(self) -> list[int]:
        """The numbers of the proposals that may still be carried out."""
        read = self.governor.read
        return [n for n in self.numbers() if read("state", read("proposalDetailsAt", n - 1)[0]) in _UNDECIDED]

    def get(self, number: int) -> Proposal:
        proposal_id, targets, values, calldatas, _ = self._details(number)
        read = self.governor.read
        state, starts = ProposalState(read("state", proposal_id)), read("proposalSnapshot", proposal_id)
        against, in_favour, abstentions = read("proposalVotes", proposal_id)
        ends, is_current = read("proposalDeadline", proposal_id), self.governor.is_current
        needed = ("votesNeeded", proposal_id) if is_current else ("quorum", starts)
        return Proposal(
            number=number,
            id=proposal_id,
            proposer=read("proposalProposer", proposal_id),
            description=re.sub(rf" {_PROPOSER}0x[0-9a-fA-F]{{40}}\Z", "", read("proposalDescription", proposal_id)),
            actions=tuple(map(self._action, targets, values, calldatas)),
            state=state,
            voting_starts=starts,
            voting_ends=ends,
            votes_for=in_favour,
            votes_against=against,
            abstentions=abstentions,
            quorum=None if state in (ProposalState.PENDING, ProposalState.CANCELED) else read(*needed),
            majority_percent=self.rules(starts).majority_percent,
            executable_from=read("executableFrom", proposal_id) if is_current else ends + 1,
        )

    def propose(self, call: Call, reason: str = "") -> int:
        """Put a call to the vote, unless it could not be executed. Returns the proposal's number."""
        from allmend_apps.contracts.reverts import Reverted

        try:
            self._connection.call(call, self.governor.address)
        except Reverted as refusal:
            if refusal.name not in _PASSING_OBSTACLES:
                raise
        # The governor takes the same call with the same text only once, and a motion may come up again.
        description = f"{reason} (#{len(self.numbers()) + 1}) {_PROPOSER}{self._connection.account}".lstrip()
        receipt = self.governor.send("propose", [call.to], [0], [call.data], description)
        proposal_id = self.governor.events(receipt, "ProposalCreated")[0]["proposalId"]
        return next(number for number in reversed(self.numbers()) if self._details(number)[0] == proposal_id)

    def vote(self, number: int, support: Support, proposal_id: int | None = None) -> None:
        """`proposal_id` is that of the proposal which you saw under this number. It is the hash of all that it does."""
        self.governor.send("castVote", self._id(number, proposal_id), int(support))

    def cancel(self, number: int, proposal_id: int | None = None) -> None:
        self.governor.send("cancel", self._id(number, proposal_id))

    def execute(self, number: int, proposal_id: int | None = None) -> list[int]:
        """Carry out what has passed. Returns the ids of the assets that this created."""
        receipt = self.governor.send("execute", self._id(number, proposal_id))
        return [event["id"] for event in self.manager.events(receipt, "AssetCreated")]

    def _on_lost_key(self, function: str, *arguments: str) -> None:
        self.membership.require_current("to deal with lost keys")
        self.membership.send(function, *arguments)

    def _id(self, number: int, seen: int | None) -> int:
        found: int = self._details(number)[0]
        if seen not in (None, found):
            raise CheckFailed(f"proposal {number} is not the one that you saw: its hash is {found:064x}")
        return found

    def _details(self, number: int) -> Any:
        if number not in self.numbers():
            raise InputError(f"there is no proposal {number}")
        return self.governor.read("proposalDetailsAt", number - 1)

    def _action(self, target: str, value: int, data: bytes) -> Action:
        from allmend_apps.contracts.connection import Call

        for contract in (self.manager, self.membership, self.governor):
            if value == 0 and (known := contract.decode(Call(target, data))):
                return Action(*known)
        return Action("unknown", {"target": target, "value": value, "data": data})
