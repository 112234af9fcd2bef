// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";

import {ExactTransfer} from "../common/ExactTransfer.sol";
import {Market, MarketRules, State, Statement, Terms} from "./MarketRules.sol";

/// @title Peak-shaving markets between a grid operator (DSO) and a flexibility provider (player)
/// @notice Holds the stakes of any number of markets in one token. It has no owner and cannot be upgraded.
/// Every waiting state has a deadline, from which on anyone can call `expire`. Payouts wait in `owed`.
contract FlexibilityMarket is ReentrancyGuardTransient {
    using MarketRules for Market;

    /// @notice The token of all stakes. One that charges a fee is refused; one that rebases must not be used.
    IERC20 public immutable token;
    /// @notice The id of the next market. Ids count from 1.
    uint256 public nextId = 1;
    /// @notice What an account can withdraw.
    mapping(address account => uint256) public owed;

    mapping(uint256 id => Market) private _markets;
    mapping(uint256 id => bytes32) private _genesis;

    /// @notice `getMarket` has the terms.
    event Opened(uint256 indexed id, address indexed dso, address indexed player, address referee);
    event Confirmed(uint256 indexed id);
    event Settled(uint256 indexed id, Statement statement);
    event Disputed(uint256 indexed id, Statement statement);
    event Ruled(uint256 indexed id, Statement statement);
    event Closed(uint256 indexed id, State outcome, uint256 toDso, uint256 toPlayer, uint256 toReferee);
    event Withdrawn(address indexed account, address indexed to, uint256 amount);

    error NotAContract(address account);
    error UnknownMarket(uint256 id);
    error WrongCaller(address caller, address expected);
    error WrongState(State state, State expected);
    error AlreadyClosed(State outcome);
    error TooEarly(uint256 allowedFrom);
    error TooLate(uint256 deadline);
    error OtherPeak(uint32 accepted, uint32 stated);
    error SamePeak(uint32 peak);
    /// @notice The player's peak would pay it no more than the DSO's.
    error NothingToGain(uint32 peak, uint32 stated);
    error OtherTerms(bytes32 termsHash);
    error NothingOwed(address account);
    error InvalidRecipient(address to);

    constructor(IERC20 token_) {
        if (address(token_).code.length == 0) revert NotAContract(address(token_));
        token = token_;
    }

    /// @notice The caller offers a market as its DSO, and pays in its stake, which it must have approved.
    /// @dev Such a market names no sidechain. See `openOn`.
    function open(Terms memory terms) external nonReentrant returns (uint256 id) {
        return _open(terms);
    }

    /// @notice Like `open`, for the peak of the sidechain with this genesis hash.
    function openOn(Terms memory terms, bytes32 genesis) external nonReentrant returns (uint256 id) {
        _genesis[nextId] = genesis;
        return _open(terms);
    }

    /// @notice The DSO takes back an offer that the player has not confirmed.
    function cancel(uint256 id) external nonReentrant {
        Market storage market = _existing(id);
        _checkCaller(market.dso);
        _checkState(market, State.Open);
        _close(id, market, State.Cancelled);
    }

    /// @notice The player takes the offer before its start, and pays in its stake, which it must have approved.
    /// @dev After a reorganisation the id may be another market's. Prefer `confirmTerms`.
    function confirm(uint256 id) external nonReentrant {
        _confirm(id);
    }

    /// @notice Like `confirm`, but only if the market has the terms that the player saw.
    /// @param expected The `termsHash` that it read with them.
    function confirmTerms(uint256 id, bytes32 expected) external nonReentrant {
        bytes32 found = termsHash(id);
        if (found != expected) revert OtherTerms(found);
        _confirm(id);
    }

    /// @notice The DSO states the peak, once the period has ended.
    function settle(uint256 id, Statement calldata statement) external nonReentrant {
        Market storage market = _existing(id);
        _checkTurn(market, market.dso, State.Running);
        if (block.timestamp < market.end) revert TooEarly(market.end);
        market.state = State.Stated;
        (market.dsoPeak, market.dsoHeight, market.dsoAppHash) = (statement.peak, statement.height, statement.appHash);
        emit Settled(id, statement);
    }

    /// @notice The player agrees with the DSO's peak, which closes the market.
    /// @param peak The peak agreed to, so that this transaction can never accept another.
    function accept(uint256 id, uint32 peak) external nonReentrant {
        _close(id, _acceptable(id, peak), State.Agreed);
    }

    /// @notice Like `accept`, but pays both at once, which spares two withdrawals.
    /// @dev It fails if the token refuses either party. `accept` does not.
    function acceptAndPay(uint256 id, uint32 peak) external nonReentrant {
        Market storage market = _acceptable(id, peak);
        (uint256 toDso, uint256 toPlayer, ) = _end(id, market, State.Agreed);
        if (toDso != 0) _pay(market.dso, market.dso, toDso);
        if (toPlayer != 0) _pay(msg.sender, msg.sender, toPlayer);
    }

    /// @notice The player states a peak that would pay it more, and so calls the referee.
    function dispute(uint256 id, Statement calldata statement) external nonReentrant {
        Market storage market = _existing(id);
        _checkTurn(market, market.player, State.Stated);
        if (statement.peak == market.dsoPeak) revert SamePeak(statement.peak);
        if (market.curve(statement.peak) <= market.curve(market.dsoPeak)) {
            revert NothingToGain(statement.peak, market.dsoPeak);
        }
        market.state = State.Disputed;
        (market.playerPeak, market.playerHeight) = (statement.peak, statement.height);
        market.playerAppHash = statement.appHash;
        emit Disputed(id, statement);
    }

    /// @notice The referee states the peak, which closes the market and earns the fee.
    function rule(uint256 id, Statement calldata statement) external nonReentrant {
        Market storage market = _existing(id);
        _checkTurn(market, market.referee, State.Disputed);
        (market.refereePeak, market.refereeHeight) = (statement.peak, statement.height);
        market.refereeAppHash = statement.appHash;
        emit Ruled(id, statement);
        _close(id, market, State.Ruled);
    }

    /// @notice Anyone closes a market whose deadline has come. `MarketRules.payouts` says who gets what.
    function expire(uint256 id) external nonReentrant {
        Market storage market = _existing(id);
        uint256 due = market.deadline();
        if (due == 0) revert AlreadyClosed(market.state);
        if (block.timestamp < due) revert TooEarly(due);
        _close(id, market, MarketRules.afterSilence(market.state));
    }

    /// @notice Pays out all that the caller is owed, from any number of markets.
    /// @param to Who receives it. It may differ from the caller, whom a token might have blocked.
    function withdraw(address to) external nonReentrant returns (uint256 amount) {
        if (to == address(0) || to == address(this)) revert InvalidRecipient(to);
        amount = owed[msg.sender];
        if (amount == 0) revert NothingOwed(msg.sender);
        owed[msg.sender] = 0;
        _pay(msg.sender, to, amount);
    }

    /// @notice A market's terms, state and statements.
    function getMarket(uint256 id) external view returns (Market memory) {
        return _existing(id);
    }

    /// @notice The genesis hash of the sidechain whose peak counts. Zero if the market names none.
    function genesisOf(uint256 id) external view returns (bytes32) {
        _existing(id);
        return _genesis[id];
    }

    /// @notice The hash of the DSO, the `Terms` and the genesis hash, ABI-encoded in this order.
    function termsHash(uint256 id) public view returns (bytes32) {
        Market storage market = _existing(id);
        return keccak256(abi.encode(market.dso, market.toTerms(), _genesis[id]));
    }

    /// @notice The first second in which the awaited step is refused and `expire` is allowed. Zero once closed.
    function deadline(uint256 id) external view returns (uint256) {
        return _existing(id).deadline();
    }

    /// @notice What a closed market has added to `owed`, or paid. All zero before it closes.
    function payouts(uint256 id) external view returns (uint256 toDso, uint256 toPlayer, uint256 toReferee) {
        return _existing(id).payouts();
    }

    /// @notice What the player would receive, of both stakes, if `peak` were agreed.
    function quote(uint256 id, uint32 peak) external view returns (uint256) {
        return _existing(id).curve(peak);
    }

    function _open(Terms memory terms) private returns (uint256 id) {
        MarketRules.validate(terms, msg.sender);
        if (block.timestamp >= terms.start) revert TooLate(terms.start);
        id = nextId++;
        _markets[id].initialize(terms, msg.sender);
        emit Opened(id, msg.sender, terms.player, terms.referee);
        ExactTransfer.pull(token, terms.dsoStake);
    }

    function _confirm(uint256 id) private {
        Market storage market = _existing(id);
        _checkTurn(market, market.player, State.Open);
        market.state = State.Running;
        emit Confirmed(id);
        ExactTransfer.pull(token, market.playerStake);
    }

    function _close(uint256 id, Market storage market, State outcome) private {
        (uint256 toDso, uint256 toPlayer, uint256 toReferee) = _end(id, market, outcome);
        if (toDso != 0) owed[market.dso] += toDso;
        if (toPlayer != 0) owed[market.player] += toPlayer;
        if (toReferee != 0) owed[market.referee] += toReferee;
    }

    /// @dev The one path by which stakes become payouts.
    function _end(
        uint256 id,
        Market storage market,
        State outcome
    ) private returns (uint256 toDso, uint256 toPlayer, uint256 toReferee) {
        market.state = outcome;
        (toDso, toPlayer, toReferee) = market.payouts();
        emit Closed(id, outcome, toDso, toPlayer, toReferee);
    }

    function _pay(address account, address to, uint256 amount) private {
        emit Withdrawn(account, to, amount);
        SafeERC20.safeTransfer(token, to, amount);
    }

    function _acceptable(uint256 id, uint32 peak) private view returns (Market storage market) {
        market = _existing(id);
        _checkTurn(market, market.player, State.Stated);
        if (peak != market.dsoPeak) revert OtherPeak(peak, market.dsoPeak);
    }

    function _existing(uint256 id) private view returns (Market storage market) {
        market = _markets[id];
        if (market.state == State.None) revert UnknownMarket(id);
    }

    function _checkTurn(Market storage market, address actor, State expected) private view {
        _checkCaller(actor);
        _checkState(market, expected);
        uint256 due = market.deadline();
        if (block.timestamp >= due) revert TooLate(due);
    }

    function _checkCaller(address expected) private view {
        if (msg.sender != expected) revert WrongCaller(msg.sender, expected);
    }

    function _checkState(Market storage market, State expected) private view {
        if (market.state != expected) revert WrongState(market.state, expected);
    }
}
