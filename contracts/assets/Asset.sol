// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";

import {ExactTransfer} from "../common/ExactTransfer.sol";
import {AssetState, AssetTerms, IAssetState, RevenueSource, TOTAL_SHARES} from "./AssetTypes.sol";
import {RevenueClaiming} from "./RevenueClaiming.sol";
import {SHT} from "./SHT.sol";

/// @title A plant or battery that members own in shares, and whose revenue they divide
/// @notice Shares stand still while a revenue can be claimed, so none is paid twice. Whatever tokens the asset
/// still holds afterwards, unclaimed or dust, are part of the next revenue.
contract Asset is IAssetState, ReentrancyGuardTransient {
    uint256 private constant SHORTEST_CLAIM_PERIOD = 1 hours;
    uint256 private constant LONGEST_CLAIM_PERIOD = 365 days;

    /// @notice The `AssetManager`, which passes on the community's votes.
    address public immutable manager;
    /// @notice The asset's number in the manager.
    uint256 public immutable id;
    /// @notice The asset's shares.
    SHT public immutable shares;
    /// @notice The token of all revenues. One that charges a fee is refused; one that rebases must not be used.
    IERC20 public immutable revenueToken;

    /// @notice The name, the meter, the oracle and the claim periods.
    AssetTerms public terms;
    /// @notice What can be done with the asset now.
    AssetState public state;
    /// @notice The end of the last billing period that was paid out. No earlier bill can be paid.
    uint32 public paidUntil;

    RevenueClaiming[] private _revenues;

    event StateChanged(AssetState state);
    event SharesDistributed(address indexed holder, uint256 count);
    event OracleReplaced(address indexed oracle);
    event MeterReplaced(string meter);
    event RevenueSet(RevenueClaiming indexed revenue, uint256 deposit, uint256 amount, RevenueSource source);
    event Claimed(RevenueClaiming indexed revenue, address indexed holder, uint256 payout);

    error NotManager(address caller);
    error NotOracle(address caller);
    error WrongAssetState(AssetState state, AssetState expected);
    error InvalidOracle(address oracle);
    /// @notice The least is an hour or more, the most a year or less, and not below the least.
    error InvalidClaimPeriods(uint32 minClaimPeriod, uint32 maxClaimPeriod);
    error LengthMismatch(uint256 holders, uint256 counts);
    error NoShareholders();
    error NoRevenue();
    error InvalidBillingPeriod(uint32 periodStart, uint32 periodEnd);
    error AlreadyPaidOut(uint32 paidUntil);
    error ClaimPeriodRunning(uint256 until);

    modifier onlyManager() {
        if (msg.sender != manager) revert NotManager(msg.sender);
        _;
    }

    constructor(uint256 id_, AssetTerms memory terms_, IERC20 revenueToken_) {
        (uint32 least, uint32 most) = (terms_.minClaimPeriod, terms_.maxClaimPeriod);
        if (least < SHORTEST_CLAIM_PERIOD || least > most || most > LONGEST_CLAIM_PERIOD) {
            revert InvalidClaimPeriods(least, most);
        }
        manager = msg.sender;
        id = id_;
        terms = terms_;
        revenueToken = revenueToken_;
        shares = new SHT(terms_.name);
        _setOracle(terms_.oracle);
    }

    /// @notice By vote: hands out shares that are still undistributed.
    function distributeShares(address[] calldata holders, uint256[] calldata counts) external onlyManager {
        if (holders.length != counts.length) revert LengthMismatch(holders.length, counts.length);
        for (uint256 i = 0; i < holders.length; ++i) {
            emit SharesDistributed(holders[i], counts[i]);
            SafeERC20.safeTransfer(shares, holders[i], counts[i]);
        }
    }

    /// @notice By vote: from INACTIVE to ACTIVE.
    function activateAsset() external onlyManager nonReentrant {
        _move(AssetState.INACTIVE, AssetState.ACTIVE);
    }

    /// @notice By vote: from ACTIVE to INACTIVE. A FROZEN asset is defrosted first, so no claim is cut short.
    function deactivateAsset() external onlyManager nonReentrant {
        _move(AssetState.ACTIVE, AssetState.INACTIVE);
    }

    /// @notice By vote, in any state: names another oracle.
    function replaceOracle(address oracle) external onlyManager {
        _setOracle(oracle);
    }

    /// @notice By vote, in any state: names another meter.
    function replaceMeter(string calldata meter) external onlyManager {
        terms.meter = meter;
        emit MeterReplaced(meter);
    }

    /// @notice The oracle pays in a revenue, which it must have approved, and so freezes the asset.
    /// @param deposit May be zero, to divide only what has rolled over.
    function setRevenue(uint256 deposit, RevenueSource calldata source) external nonReentrant {
        if (msg.sender != terms.oracle) revert NotOracle(msg.sender);
        _checkState(AssetState.ACTIVE);
        if (shares.balanceOf(address(this)) >= TOTAL_SHARES) revert NoShareholders();
        _markPaid(source);

        // The asset freezes after the token has run its code, so it is never FROZEN on the previous revenue.
        ExactTransfer.pull(revenueToken, deposit);
        uint256 amount = revenueToken.balanceOf(address(this));
        // slither-disable-next-line incorrect-equality (a gift of tokens to the asset is a revenue like any other)
        if (amount == 0) revert NoRevenue();
        RevenueClaiming revenue = new RevenueClaiming(deposit, amount, source);
        _revenues.push(revenue);
        emit RevenueSet(revenue, deposit, amount, source);
        _move(AssetState.ACTIVE, AssetState.FROZEN);
    }

    /// @notice Pays the caller's part of the current revenue.
    function claim() external returns (uint256) {
        return claimFor(msg.sender);
    }

    /// @notice Anyone has a holder's part of the current revenue paid to that holder.
    function claimFor(address holder) public nonReentrant returns (uint256 payout) {
        _checkState(AssetState.FROZEN);
        RevenueClaiming revenue = _currentRevenue();
        payout = revenue.record(holder, _earningShares(holder));
        emit Claimed(revenue, holder, payout);
        SafeERC20.safeTransfer(revenueToken, holder, payout);
    }

    /// @notice Ends the claim period: the oracle after its minimum, anyone after its maximum.
    function defrostAsset() external nonReentrant {
        _checkState(AssetState.FROZEN);
        uint256 period = msg.sender == terms.oracle ? terms.minClaimPeriod : terms.maxClaimPeriod;
        uint256 until = _currentRevenue().setAt() + period;
        if (block.timestamp < until) revert ClaimPeriodRunning(until);
        _move(AssetState.FROZEN, AssetState.ACTIVE);
    }

    /// @notice What `claimFor` would pay now.
    function claimable(address holder) external view returns (uint256) {
        return state == AssetState.FROZEN ? _currentRevenue().due(holder, _earningShares(holder)) : 0;
    }

    /// @notice Every revenue so far, oldest first. While FROZEN, the last can be claimed.
    function revenues() external view returns (RevenueClaiming[] memory) {
        return _revenues;
    }

    function _move(AssetState from, AssetState to) private {
        _checkState(from);
        state = to;
        emit StateChanged(to);
    }

    function _setOracle(address oracle) private {
        if (oracle == address(0)) revert InvalidOracle(oracle);
        terms.oracle = oracle;
        emit OracleReplaced(oracle);
    }

    /// @dev A period must be over, or an oracle could bar all later bills with one far in the future.
    function _markPaid(RevenueSource calldata source) private {
        (uint32 start, uint32 end) = (source.periodStart, source.periodEnd);
        if (start == 0 && end == 0) return;
        if (start >= end || end > block.timestamp) revert InvalidBillingPeriod(start, end);
        if (start < paidUntil) revert AlreadyPaidOut(paidUntil);
        paidUntil = end;
    }

    function _checkState(AssetState expected) private view {
        if (state != expected) revert WrongAssetState(state, expected);
    }

    function _currentRevenue() private view returns (RevenueClaiming) {
        return _revenues[_revenues.length - 1];
    }

    /// @dev The part of the undistributed shares rolls over.
    function _earningShares(address holder) private view returns (uint256) {
        return holder == address(this) ? 0 : shares.balanceOf(holder);
    }
}
