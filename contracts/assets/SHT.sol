// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";
import {EnumerableSet} from "@openzeppelin/contracts/utils/structs/EnumerableSet.sol";

import {AssetState, IAssetState, TOTAL_SHARES} from "./AssetTypes.sol";

/// @title The 1000 shares of one asset
/// @notice They move only while the asset is ACTIVE. Those that the asset holds are undistributed.
contract SHT is ERC20 {
    using EnumerableSet for EnumerableSet.AddressSet;

    /// @notice The asset that deployed this token.
    IAssetState public immutable asset;

    EnumerableSet.AddressSet private _holders;

    error SharesLocked(AssetState state);
    error NotAsset(address caller);

    constructor(string memory name_) ERC20(name_, "SHT") {
        asset = IAssetState(msg.sender);
        _mint(msg.sender, TOTAL_SHARES);
    }

    /// @notice The asset moves all of a holder's shares, once a reassignment has gone unopposed.
    function reassign(address from, address to) external {
        if (msg.sender != address(asset)) revert NotAsset(msg.sender);
        _transfer(from, to, balanceOf(from));
    }

    /// @notice Everyone who has a share, the asset aside, in no particular order.
    function holders() external view returns (address[] memory) {
        return _holders.values();
    }

    /// @notice A share cannot be split.
    function decimals() public pure override returns (uint8) {
        return 0;
    }

    function _update(address from, address to, uint256 value) internal override {
        // The one mint happens while the asset is still being deployed, and cannot be asked.
        if (from != address(0)) {
            AssetState state = asset.state();
            if (state != AssetState.ACTIVE) revert SharesLocked(state);
            asset.beforeSharesMove(from, to, msg.sender);
        }
        if (to == address(this)) revert ERC20InvalidReceiver(to);
        super._update(from, to, value);
        _list(from);
        _list(to);
    }

    // slither-disable-next-line unused-return (whether the account was listed before does not matter)
    function _list(address account) private {
        if (balanceOf(account) == 0) _holders.remove(account);
        else if (account != address(asset)) _holders.add(account);
    }
}
