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

    EnumerableSet.AddressSet private _members;

    event MemberAdded(address indexed member);
    event MemberRemoved(address indexed member);

    error InvalidMember(address account);
    error AlreadyMember(address account);
    error NotMember(address account);
    /// @notice Without members nothing could be decided ever again.
    error NoMemberLeft();
    error DelegationDisabled();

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
        if (!_members.remove(account)) revert NotMember(account);
        if (_members.length() == 0) revert NoMemberLeft();
        _transferVotingUnits(account, address(0), 1);
        emit MemberRemoved(account);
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

    function _add(address account) private {
        if (account == address(0)) revert InvalidMember(account);
        if (!_members.add(account)) revert AlreadyMember(account);
        _transferVotingUnits(address(0), account, 1);
        emit MemberAdded(account);
    }
}
