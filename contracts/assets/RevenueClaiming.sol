// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";

import {RevenueSource, TOTAL_SHARES} from "./AssetTypes.sol";

/// @title The lasting account of one revenue: its amount, its source, and who claimed in its claim period
/// @notice The tokens stay in the asset, where holders call `claim`, also later.
contract RevenueClaiming {
    /// @notice The asset that deployed this account.
    address public immutable asset;
    /// @notice What the oracle paid in.
    uint256 public immutable deposit;
    /// @notice What the 1000 shares divide: the deposit, and the asset's tokens that were nobody's.
    uint256 public immutable amount;
    /// @notice When the revenue was set.
    uint256 public immutable setAt;
    /// @notice Where the deposit comes from.
    RevenueSource public source;
    /// @notice The sum of the claims in the claim period.
    uint256 public totalClaimed;
    /// @notice What a holder was paid of this revenue in its claim period.
    mapping(address holder => uint256) public claimed;

    event ClaimRecorded(address indexed holder, uint256 shares, uint256 payout);

    error NotAsset(address caller);
    error AlreadyClaimed(address holder);
    error NothingToClaim(address holder);

    constructor(uint256 deposit_, uint256 amount_, RevenueSource memory source_) {
        asset = msg.sender;
        deposit = deposit_;
        amount = amount_;
        setAt = block.timestamp;
        source = source_;
    }

    /// @notice The asset books a holder's one claim.
    function record(address holder, uint256 shares) external returns (uint256 payout) {
        if (msg.sender != asset) revert NotAsset(msg.sender);
        if (claimed[holder] != 0) revert AlreadyClaimed(holder);
        payout = due(holder, shares);
        if (payout == 0) revert NothingToClaim(holder);
        claimed[holder] = payout;
        totalClaimed += payout;
        emit ClaimRecorded(holder, shares, payout);
    }

    /// @notice What is still to be paid to a holder of `shares`, rounded down.
    function due(address holder, uint256 shares) public view returns (uint256) {
        return claimed[holder] == 0 ? Math.mulDiv(amount, shares, TOTAL_SHARES) : 0;
    }
}
