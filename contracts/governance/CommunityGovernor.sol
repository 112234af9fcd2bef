// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Governor} from "@openzeppelin/contracts/governance/Governor.sol";
import {GovernorCountingSimple} from "@openzeppelin/contracts/governance/extensions/GovernorCountingSimple.sol";
import {GovernorStorage} from "@openzeppelin/contracts/governance/extensions/GovernorStorage.sol";
import {GovernorVotes} from "@openzeppelin/contracts/governance/extensions/GovernorVotes.sol";
import {IGovernor} from "@openzeppelin/contracts/governance/IGovernor.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Checkpoints} from "@openzeppelin/contracts/utils/structs/Checkpoints.sol";

import {Membership} from "./Membership.sol";

/// @title The community's assembly: one member, one vote
/// @notice Any member proposes, and anyone executes what has passed. `token()` is the `Membership`.
contract CommunityGovernor is GovernorCountingSimple, GovernorStorage, GovernorVotes {
    using Checkpoints for Checkpoints.Trace208;

    struct Rules {
        // Seconds from a proposal to the start of voting, and from there to its end.
        uint32 votingDelay;
        uint32 votingPeriod;
        // A part of the members, more than half of which must vote for.
        uint8 quorumPercent;
        // The least part in favour, of the votes for and against. A tie always fails.
        uint8 majorityPercent;
    }

    struct Reach {
        // It calls the membership or the governor, or takes a holder's shares.
        bool fundamental;
        // If it calls the governor: how many sets of rules there had been when it was proposed. Else zero.
        uint32 rulesSeen;
    }

    // Of the `AssetManager`, which is deployed later, so that its address is not known here.
    bytes4 private constant REASSIGN_SHARES = bytes4(keccak256("reassignShares(uint256,address,address)"));

    /// @notice A change of the members or the rules, or a reassignment, waits this long after its vote.
    uint256 public constant CHANGE_DELAY = 7 days;
    /// @notice A passed proposal lapses after this time, so nobody can keep it for when things have changed.
    uint256 public constant EXECUTION_PERIOD = 90 days;

    /// @notice A proposal's text, kept so that a reader needs no event logs.
    mapping(uint256 proposalId => string) public proposalDescription;

    // A proposal's state is computed on every read, so a later change of the rules must not reach it.
    Rules[] private _rules;
    Checkpoints.Trace208 private _rulesIndex;
    mapping(uint256 proposalId => Reach) private _reach;

    event RulesSet(Rules rules);

    /// @notice The delay is at most 30 days, and the period between an hour and 90 days.
    error InvalidVotingTimes(uint32 votingDelay, uint32 votingPeriod);
    error InvalidQuorum(uint8 quorumPercent);
    error InvalidMajority(uint8 majorityPercent);
    /// @notice The account was no member when voting began.
    error NoVote(address account);
    error TooEarly(uint256 allowedFrom);

    constructor(
        address[] memory founders,
        Rules memory initialRules
    ) Governor("Allmend Governor") GovernorVotes(new Membership(founders)) {
        _setRules(initialRules);
    }

    /// @notice By vote: changes the rules. Where voting has begun, the old ones hold.
    function setRules(Rules calldata newRules) external onlyGovernance {
        _setRules(newRules);
    }

    /// @notice The rules in force at `timepoint`.
    function rulesAt(uint256 timepoint) public view returns (Rules memory) {
        return _rules[_rulesIndex.upperLookupRecent(SafeCast.toUint48(timepoint))];
    }

    /// @inheritdoc Governor
    function votingDelay() public view override returns (uint256) {
        return rulesAt(clock()).votingDelay;
    }

    /// @inheritdoc Governor
    function votingPeriod() public view override returns (uint256) {
        return rulesAt(clock()).votingPeriod;
    }

    /// @notice Only members propose.
    function proposalThreshold() public pure override returns (uint256) {
        return 1;
    }

    /// @notice The fewest votes for that carry a motion: a majority of `quorumPercent` of the members, rounded up.
    /// @dev No other vote counts towards it, so neither abstaining nor voting against ever helps a motion.
    function quorum(uint256 timepoint) public view override returns (uint256) {
        return Math.ceilDiv(token().getPastTotalSupply(timepoint) * rulesAt(timepoint).quorumPercent, 100) / 2 + 1;
    }

    /// @notice The fewest votes for that carry this proposal, once voting has begun.
    /// A change of the members or the rules, or a reassignment of shares, needs a majority of all members.
    function votesNeeded(uint256 proposalId) public view returns (uint256) {
        uint256 start = proposalSnapshot(proposalId);
        return _reach[proposalId].fundamental ? token().getPastTotalSupply(start) / 2 + 1 : quorum(start);
    }

    /// @notice The first second in which the proposal can be executed, if it passes.
    function executableFrom(uint256 proposalId) public view returns (uint256) {
        return proposalDeadline(proposalId) + 1 + (_reach[proposalId].fundamental ? CHANGE_DELAY : 0);
    }

    /// @inheritdoc IGovernor
    function COUNTING_MODE() public pure override(IGovernor, GovernorCountingSimple) returns (string memory) {
        return "support=bravo&quorum=for";
    }

    /// @notice A passed proposal expires with time. One about the rules also expires when they change, since it
    /// sets them all and would undo that change.
    function state(uint256 proposalId) public view override returns (ProposalState) {
        ProposalState current = super.state(proposalId);
        if (current != ProposalState.Succeeded) return current;
        uint256 rulesSeen = _reach[proposalId].rulesSeen;
        bool outdated = rulesSeen != 0 && rulesSeen != _rules.length;
        return outdated || clock() > proposalDeadline(proposalId) + EXECUTION_PERIOD ? ProposalState.Expired : current;
    }

    function _propose(
        address[] memory targets,
        uint256[] memory values,
        bytes[] memory calldatas,
        string memory description,
        address proposer
    ) internal override(Governor, GovernorStorage) returns (uint256 proposalId) {
        proposalId = super._propose(targets, values, calldatas, description, proposer);
        proposalDescription[proposalId] = description;
        Reach storage reach = _reach[proposalId];
        for (uint256 i = 0; i < targets.length; ++i) {
            if (targets[i] == address(this)) reach.rulesSeen = SafeCast.toUint32(_rules.length);
            if (targets[i] == address(this) || targets[i] == address(token())) reach.fundamental = true;
            if (bytes4(calldatas[i]) == REASSIGN_SHARES) reach.fundamental = true;
        }
        Membership(address(token())).noteActivity(proposer);
    }

    function _executeOperations(
        uint256 proposalId,
        address[] memory targets,
        uint256[] memory values,
        bytes[] memory calldatas,
        bytes32 descriptionHash
    ) internal override {
        if (clock() < executableFrom(proposalId)) revert TooEarly(executableFrom(proposalId));
        super._executeOperations(proposalId, targets, values, calldatas, descriptionHash);
    }

    function _countVote(
        uint256 proposalId,
        address account,
        uint8 support,
        uint256 totalWeight,
        bytes memory params
    ) internal override(Governor, GovernorCountingSimple) returns (uint256 weight) {
        if (totalWeight == 0) revert NoVote(account);
        weight = super._countVote(proposalId, account, support, totalWeight, params);
        Membership(address(token())).noteActivity(account);
    }

    function _quorumReached(uint256 proposalId) internal view override(Governor, GovernorCountingSimple) returns (bool) {
        (, uint256 inFavour, ) = proposalVotes(proposalId);
        return inFavour >= votesNeeded(proposalId);
    }

    function _voteSucceeded(uint256 proposalId) internal view override(Governor, GovernorCountingSimple) returns (bool) {
        (uint256 against, uint256 inFavour, ) = proposalVotes(proposalId);
        uint256 majority = rulesAt(proposalSnapshot(proposalId)).majorityPercent;
        return inFavour > against && inFavour * 100 >= (inFavour + against) * majority;
    }

    /// @dev The bounds keep the community from voting itself into rules under which it cannot vote again.
    function _setRules(Rules memory rules) private {
        if (rules.votingDelay > 30 days || rules.votingPeriod < 1 hours || rules.votingPeriod > 90 days) {
            revert InvalidVotingTimes(rules.votingDelay, rules.votingPeriod);
        }
        if (rules.quorumPercent == 0 || rules.quorumPercent > 100) revert InvalidQuorum(rules.quorumPercent);
        if (rules.majorityPercent < 50 || rules.majorityPercent > 100) revert InvalidMajority(rules.majorityPercent);
        // slither-disable-next-line unused-return (it returns the old and the new index, and cannot fail silently)
        _rulesIndex.push(clock(), SafeCast.toUint208(_rules.length));
        _rules.push(rules);
        emit RulesSet(rules);
    }
}
