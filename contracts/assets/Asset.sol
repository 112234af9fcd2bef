// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";

import {ExactTransfer} from "../common/ExactTransfer.sol";
import {AssetState, AssetTerms, IAssetState, IPaidBills, RevenueSource, TOTAL_SHARES} from "./AssetTypes.sol";
import {RevenueClaiming} from "./RevenueClaiming.sol";
import {SHT} from "./SHT.sol";

/// @title A plant or battery that members own in shares, and whose revenue they divide
/// @notice A revenue belongs for good to those who hold the shares when it is set. Only the part of the
/// undistributed shares, and tokens given to the asset, go into the next revenue.
contract Asset is IAssetState, ReentrancyGuardTransient {
    struct Account {
        // What the holder had earned and not claimed when `_divided` stood at `bookedAt`.
        uint256 thousandths;
        uint256 bookedAt;
    }

    struct Reassignment {
        address to;
        uint48 allowedFrom;
    }

    /// @notice A holder has this long to object to a reassignment.
    uint256 public constant REASSIGNMENT_DELAY = 90 days;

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
    /// @notice Where a vote has decided to move a holder's shares, and from when.
    mapping(address holder => Reassignment) public reassignments;

    uint32 private _paidUntil;
    RevenueClaiming[] private _revenues;
    // The sum of all revenues. Accounts are in thousandths of the token's unit, so no share's part is ever rounded.
    uint256 private _divided;
    uint256 private _unclaimedThousandths;
    mapping(address holder => Account) private _accounts;

    event StateChanged(AssetState state);
    event SharesDistributed(address indexed holder, uint256 count);
    event OracleReplaced(address indexed oracle);
    event MeterReplaced(string meter);
    event RevenueSet(RevenueClaiming indexed revenue, uint256 deposit, uint256 amount, RevenueSource source);
    event Claimed(RevenueClaiming indexed revenue, address indexed holder, uint256 payout);
    event ReassignmentStarted(address indexed from, address indexed to, uint256 allowedFrom);
    event ReassignmentStopped(address indexed from);
    event SharesReassigned(address indexed from, address indexed to);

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
    error NotShares(address caller);
    error InvalidRecipient(address to);
    error AlreadyClaimed(address holder);
    error NothingToClaim(address holder);
    error NothingToReassign(address holder);
    error NoReassignment(address holder);
    error BeingReassigned(address holder);
    error TooEarly(uint256 allowedFrom);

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
            _checkRecipient(holders[i]);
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

    /// @notice By vote, for a lost key: its shares and unclaimed revenue go to another, unless it objects in time.
    function reassignShares(address from, address to) external onlyManager {
        if (to == address(0) || to == from || to == address(shares)) revert InvalidRecipient(to);
        _checkRecipient(to);
        // slither-disable-next-line incorrect-equality (it only refuses to reassign nothing)
        if (_earningShares(from) == 0 && _earned(from) == 0) revert NothingToReassign(from);
        uint256 allowedFrom = block.timestamp + REASSIGNMENT_DELAY;
        reassignments[from] = Reassignment(to, uint48(allowedFrom));
        emit ReassignmentStarted(from, to, allowedFrom);
    }

    /// @notice A holder shows that its key is not lost. Its own claim or transfer shows that too.
    function objectToReassignment() external {
        if (reassignments[msg.sender].to == address(0)) revert NoReassignment(msg.sender);
        _keyShown(msg.sender);
    }

    /// @notice Anyone carries out a reassignment whose delay is over, while the asset is ACTIVE.
    function completeReassignment(address from) external nonReentrant {
        Reassignment memory decided = reassignments[from];
        if (decided.to == address(0)) revert NoReassignment(from);
        if (block.timestamp < decided.allowedFrom) revert TooEarly(decided.allowedFrom);
        delete reassignments[from];
        Account storage lost = _book(from);
        _book(decided.to).thousandths += lost.thousandths;
        lost.thousandths = 0;
        emit SharesReassigned(from, decided.to);
        shares.reassign(from, decided.to);
    }

    /// @notice The shares announce a transfer, so that what they have earned stays with their holder.
    function beforeSharesMove(address from, address to, address mover) external {
        if (msg.sender != address(shares)) revert NotShares(msg.sender);
        _keyShown(mover);
        _book(from);
        _book(to);
    }

    /// @notice The oracle pays in a revenue, which it must have approved, and so freezes the asset.
    /// @param deposit May be zero, to divide only what has rolled over.
    function setRevenue(uint256 deposit, RevenueSource calldata source) external nonReentrant {
        if (msg.sender != terms.oracle) revert NotOracle(msg.sender);
        _checkState(AssetState.ACTIVE);
        if (shares.balanceOf(address(this)) >= TOTAL_SHARES) revert NoShareholders();
        // slither-disable-next-line reentrancy-no-eth (it calls only the manager, which calls nothing)
        _markPaid(source);

        // The asset freezes after the token has run its code, so it is never FROZEN on the previous revenue.
        ExactTransfer.pull(revenueToken, deposit);
        uint256 amount = revenueToken.balanceOf(address(this)) - unclaimed();
        // slither-disable-next-line incorrect-equality (a gift of tokens to the asset is a revenue like any other)
        if (amount == 0) revert NoRevenue();
        _divided += amount;
        _unclaimedThousandths += amount * (TOTAL_SHARES - shares.balanceOf(address(this)));
        RevenueClaiming revenue = new RevenueClaiming(deposit, amount, source);
        _revenues.push(revenue);
        emit RevenueSet(revenue, deposit, amount, source);
        _move(AssetState.ACTIVE, AssetState.FROZEN);
    }

    /// @notice Pays all that the caller has earned and not claimed, in any state.
    function claim() external returns (uint256) {
        return claimFor(msg.sender);
    }

    /// @notice Like `claim`, to another address than the caller's, which a token might have blocked.
    function claimTo(address to) external nonReentrant returns (uint256) {
        if (to == address(0) || to == address(shares)) revert InvalidRecipient(to);
        _checkRecipient(to);
        return _pay(msg.sender, to);
    }

    /// @notice Anyone has a holder's revenue paid to that holder, unless a vote has taken its key for lost.
    function claimFor(address holder) public nonReentrant returns (uint256 payout) {
        if (msg.sender != holder && reassignments[holder].to != address(0)) revert BeingReassigned(holder);
        return _pay(holder, holder);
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
        return _earned(holder) / TOTAL_SHARES;
    }

    /// @notice What the asset keeps for its holders, rounded up.
    function unclaimed() public view returns (uint256) {
        return Math.ceilDiv(_unclaimedThousandths, TOTAL_SHARES);
    }

    /// @notice The end of the last billing period that this asset, or another with its meter, has paid out.
    function paidUntil() public view returns (uint32) {
        return uint32(Math.max(_paidUntil, IPaidBills(manager).meterPaidUntil(terms.meter)));
    }

    /// @notice Every revenue so far, oldest first. While FROZEN, the last is in its claim period.
    function revenues() external view returns (RevenueClaiming[] memory) {
        return _revenues;
    }

    function _pay(address holder, address to) private returns (uint256 payout) {
        _keyShown(msg.sender);
        Account storage account = _book(holder);
        // slither-disable-next-line divide-before-multiply (the remainder stays in the account)
        payout = account.thousandths / TOTAL_SHARES;
        // slither-disable-next-line incorrect-equality (it only chooses the error)
        if (payout == 0) {
            _checkState(AssetState.FROZEN);
            if (_currentRevenue().claimed(holder) != 0) revert AlreadyClaimed(holder);
            revert NothingToClaim(holder);
        }
        account.thousandths -= payout * TOTAL_SHARES;
        _unclaimedThousandths -= payout * TOTAL_SHARES;
        RevenueClaiming revenue = _currentRevenue();
        emit Claimed(revenue, holder, payout);
        uint256 count = _earningShares(holder);
        // slither-disable-next-line unused-return (it is the part of the payout that this revenue brought)
        if (state == AssetState.FROZEN && revenue.due(holder, count) != 0) revenue.record(holder, count);
        SafeERC20.safeTransfer(revenueToken, to, payout);
    }

    function _keyShown(address holder) private {
        if (reassignments[holder].to == address(0)) return;
        delete reassignments[holder];
        emit ReassignmentStopped(holder);
    }

    /// @dev Brings a holder's account up to date. It must precede every change of its shares.
    function _book(address holder) private returns (Account storage account) {
        account = _accounts[holder];
        (account.thousandths, account.bookedAt) = (_earned(holder), _divided);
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
        if (start < paidUntil()) revert AlreadyPaidOut(paidUntil());
        _paidUntil = end;
        if (bytes(terms.meter).length != 0) IPaidBills(manager).markPaid(id, terms.meter, end);
    }

    /// @dev None of these could ever claim, or pass anything on.
    function _checkRecipient(address to) private view {
        if (to == address(this) || to == manager || to == address(revenueToken)) revert InvalidRecipient(to);
    }

    function _earned(address holder) private view returns (uint256 thousandths) {
        Account storage account = _accounts[holder];
        return account.thousandths + (_divided - account.bookedAt) * _earningShares(holder);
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
