// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Votes} from "@openzeppelin/contracts/governance/utils/Votes.sol";
import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";
import {EnumerableSet} from "@openzeppelin/contracts/utils/structs/EnumerableSet.sol";
import {Time} from "@openzeppelin/contracts/utils/types/Time.sol";

import {Governed} from "./Governed.sol";

/// @title The community's members, with one vote each
/// @notice A vote can be neither transferred nor delegated.
contract Membership is Votes, Governed {
    using EnumerableSet for EnumerableSet.AddressSet;

    /// @notice A member whose key is reported lost has this long to show that it is not.
    uint256 public constant LOST_KEY_DELAY = 180 days;

    /// @notice From when a member whose key is reported lost can be removed. Zero if there is no report.
    mapping(address member => uint256) public removableFrom;

    EnumerableSet.AddressSet private _members;

    event MemberAdded(address indexed member);
    event MemberRemoved(address indexed member);
    event KeyReportedLost(address indexed member, address indexed reporter, uint256 removableFrom);
    event KeyShown(address indexed member);

    error InvalidMember(address account);
    error AlreadyMember(address account);
    error NotMember(address account);
    /// @notice Without members nothing could be decided ever again.
    error NoMemberLeft();
    error DelegationDisabled();
    error AlreadyReported(address account);
    error NotReported(address account);
    error TooEarly(uint256 allowedFrom);

    /// @dev The governor deploys this contract, so there is no moment in which anyone else controls it.
    constructor(address[] memory founders) EIP712("Allmend Membership", "1") Governed(msg.sender) {
        if (founders.length == 0) revert NoMemberLeft();
        for (uint256 i = 0; i < founders.length; ++i) _add(founders[i]);
    }

    /// @notice By vote: admits a member, who can vote wherever voting has not yet begun.
    function addMember(address account) external onlyGovernor {
        _add(account);
    }

    /// @notice By vote: removes a member, who keeps any shares, and a vote wherever voting has begun.
    function removeMember(address account) external onlyGovernor {
        _remove(account);
    }

    /// @notice A member reports another's key as lost. It needs no vote, as too few keys may be left for one.
    function reportLostKey(address account) external {
        if (!_members.contains(msg.sender)) revert NotMember(msg.sender);
        if (!_members.contains(account)) revert NotMember(account);
        if (removableFrom[account] != 0) revert AlreadyReported(account);
        _keyShown(msg.sender);
        removableFrom[account] = block.timestamp + LOST_KEY_DELAY;
        emit KeyReportedLost(account, msg.sender, removableFrom[account]);
    }

    /// @notice A member shows that its key is not lost.
    function objectToReport() external {
        // slither-disable-next-line incorrect-equality (zero stands for no report, and is no time)
        if (removableFrom[msg.sender] == 0) revert NotReported(msg.sender);
        _keyShown(msg.sender);
    }

    /// @notice The governor tells of a member's vote or proposal, which shows its key too.
    function noteActivity(address account) external onlyGovernor {
        _keyShown(account);
    }

    /// @notice Anyone removes a member who has left a report unanswered for the whole delay.
    function removeLostMember(address account) external {
        uint256 allowedFrom = removableFrom[account];
        // slither-disable-next-line incorrect-equality (zero stands for no report, and is no time)
        if (allowedFrom == 0) revert NotReported(account);
        if (block.timestamp < allowedFrom) revert TooEarly(allowedFrom);
        _remove(account);
    }

    /// @notice All members, in no particular order.
    function members() external view returns (address[] memory) {
        return _members.values();
    }

    /// @notice Votes are timed in seconds, not blocks.
    function clock() public view override returns (uint48) {
        return Time.timestamp();
    }

    /// @notice The clock's description under ERC-6372.
    function CLOCK_MODE() public pure override returns (string memory) {
        return "mode=timestamp";
    }

    /// @notice Everyone votes for themselves.
    function delegates(address account) public pure override returns (address) {
        return account;
    }

    function _delegate(address, address) internal pure override {
        revert DelegationDisabled();
    }

    function _getVotingUnits(address account) internal view override returns (uint256) {
        return _members.contains(account) ? 1 : 0;
    }

    function _remove(address account) private {
        if (!_members.remove(account)) revert NotMember(account);
        if (_members.length() == 0) revert NoMemberLeft();
        delete removableFrom[account];
        _transferVotingUnits(account, address(0), 1);
        emit MemberRemoved(account);
    }

    function _keyShown(address account) private {
        // slither-disable-next-line incorrect-equality (zero stands for no report, and is no time)
        if (removableFrom[account] == 0) return;
        delete removableFrom[account];
        emit KeyShown(account);
    }

    function _add(address account) private {
        if (account == address(0)) revert InvalidMember(account);
        if (!_members.add(account)) revert AlreadyMember(account);
        _transferVotingUnits(address(0), account, 1);
        emit MemberAdded(account);
    }
}
