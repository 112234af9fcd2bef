// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @title A contract that the community changes by vote, and nobody else
abstract contract Governed {
    /// @notice Carries out the community's votes. It can be neither replaced nor renounced.
    address public immutable governor;

    error OnlyByVote(address caller);

    constructor(address governor_) {
        governor = governor_;
    }

    modifier onlyGovernor() {
        if (msg.sender != governor) revert OnlyByVote(msg.sender);
        _;
    }
}
