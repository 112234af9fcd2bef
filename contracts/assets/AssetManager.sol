// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";

import {Governed} from "../governance/Governed.sol";
import {Asset} from "./Asset.sol";
import {AssetTerms, IPaidBills} from "./AssetTypes.sol";

/// @title The community's assets, and the one door through which its votes reach them
contract AssetManager is Governed, IPaidBills {
    /// @notice The token in which every asset pays its revenue.
    IERC20 public immutable revenueToken;

    /// @notice The end of the last billing period of a meter that any asset has paid out.
    mapping(string meter => uint32) public meterPaidUntil;

    Asset[] private _assets;

    event AssetCreated(uint256 indexed id, Asset asset, AssetTerms terms);

    error NotAContract(address account);
    error UnknownAsset(uint256 id);
    error NotAsset(address caller);

    constructor(address governor_, IERC20 revenueToken_) Governed(governor_) {
        if (governor_.code.length == 0) revert NotAContract(governor_);
        if (address(revenueToken_).code.length == 0) revert NotAContract(address(revenueToken_));
        revenueToken = revenueToken_;
    }

    /// @notice By vote: deploys an ACTIVE asset, with all its shares undistributed. Ids count from 1.
    function createAsset(AssetTerms calldata terms) external onlyGovernor returns (uint256 id) {
        id = _assets.length + 1;
        // slither-disable-next-line reentrancy-no-eth (the constructor runs only our own code)
        Asset asset = new Asset(id, terms, revenueToken);
        _assets.push(asset);
        emit AssetCreated(id, asset, terms);
    }

    /// @notice By vote: see `Asset.distributeShares`.
    function distributeShares(uint256 id, address[] calldata holders, uint256[] calldata counts) external onlyGovernor {
        getAsset(id).distributeShares(holders, counts);
    }

    /// @notice By vote: see `Asset.activateAsset`.
    function activateAsset(uint256 id) external onlyGovernor {
        getAsset(id).activateAsset();
    }

    /// @notice By vote: see `Asset.deactivateAsset`.
    function deactivateAsset(uint256 id) external onlyGovernor {
        getAsset(id).deactivateAsset();
    }

    /// @notice By vote: see `Asset.replaceOracle`.
    function replaceOracle(uint256 id, address oracle) external onlyGovernor {
        getAsset(id).replaceOracle(oracle);
    }

    /// @notice By vote: see `Asset.replaceMeter`.
    function replaceMeter(uint256 id, string calldata meter) external onlyGovernor {
        getAsset(id).replaceMeter(meter);
    }

    /// @notice By vote: see `Asset.reassignShares`.
    function reassignShares(uint256 id, address from, address to) external onlyGovernor {
        getAsset(id).reassignShares(from, to);
    }

    /// @notice An asset notes that it has paid out a meter's bills, so that no other pays them again.
    function markPaid(uint256 id, string calldata meter, uint32 until) external {
        if (msg.sender != address(getAsset(id))) revert NotAsset(msg.sender);
        meterPaidUntil[meter] = until;
    }

    /// @notice How many assets there are, which is also the highest id.
    function assetCount() external view returns (uint256) {
        return _assets.length;
    }

    /// @notice An asset's contract.
    function getAsset(uint256 id) public view returns (Asset) {
        if (id == 0 || id > _assets.length) revert UnknownAsset(id);
        return _assets[id - 1];
    }
}
