// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

uint256 constant TOTAL_SHARES = 1000;

/// @notice ACTIVE: shares move and a revenue can be set. FROZEN: a revenue's claim period. INACTIVE: neither.
enum AssetState {
    ACTIVE,
    FROZEN,
    INACTIVE
}

/// @notice What the community decides when it creates an asset.
struct AssetTerms {
    string name;
    string description;
    // The sidechain address of the plant's meter. Empty if it has none.
    string meter;
    address oracle;
    // Seconds from `setRevenue` until the oracle can defrost, and until anyone can.
    uint32 minClaimPeriod;
    uint32 maxClaimPeriod;
}

/// @notice The bills that a revenue pays out, and the sidechain block up to which they were audited.
/// All zero for a revenue that comes from elsewhere.
struct RevenueSource {
    uint32 periodStart;
    uint32 periodEnd;
    uint32 height;
    bytes32 appHash;
}

/// @notice What shares need to know of their asset.
interface IAssetState {
    function state() external view returns (AssetState);

    function beforeSharesMove(address from, address to, address mover) external;
}

/// @notice What an asset needs of its manager, which knows what all assets have paid out.
interface IPaidBills {
    function meterPaidUntil(string calldata meter) external view returns (uint32);

    function markPaid(uint256 id, string calldata meter, uint32 until) external;
}
