// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";

/// @notice From `Open` to `Disputed` a market waits for someone. The later states are its final outcomes.
enum State {
    None,
    Open,
    Running,
    Stated,
    Disputed,
    Cancelled,
    Agreed,
    Ruled,
    DsoSilent,
    PlayerSilent,
    RefereeSilent
}

/// @notice What a DSO offers. Amounts are in the token's smallest unit, powers in watts, times in Unix seconds.
struct Terms {
    address player;
    address referee;
    uint32 start;
    uint32 end;
    uint96 dsoStake;
    uint96 playerStake;
    uint32 lower;
    uint32 upper;
    uint80 penaltyPerWatt;
    // The referee's part of both stakes, if it rules.
    uint16 feeBps;
    // How far a stated peak may be from the referee's, in its speaker's favour, without a forfeit.
    uint32 tolerance;
    // After the end the DSO has one window to act, the player until the second is over, the referee the third.
    uint24 window;
}

/// @notice A peak in watts, and the sidechain block up to which it was audited (both zero if it was not).
struct Statement {
    uint32 peak;
    uint32 height;
    bytes32 appHash;
}

/// @notice The terms, the state and the three statements of a market.
/// @dev Flat and in this order, so that an undisputed market fills five storage slots.
struct Market {
    address dso;
    uint96 dsoStake;
    address player;
    uint96 playerStake;
    address referee;
    uint16 feeBps;
    uint80 penaltyPerWatt;
    uint32 start;
    uint32 end;
    uint32 lower;
    uint32 upper;
    uint32 tolerance;
    uint24 window;
    State state;
    uint32 dsoPeak;
    uint32 dsoHeight;
    bytes32 dsoAppHash;
    uint32 playerPeak;
    uint32 playerHeight;
    uint32 refereePeak;
    uint32 refereeHeight;
    bytes32 playerAppHash;
    bytes32 refereeAppHash;
}

/// @title Which terms are valid, when a step is due, and who gets what
library MarketRules {
    uint256 private constant BPS = 10_000;
    uint256 private constant SLOT = 15 minutes;
    uint256 private constant MIN_WINDOW = 1 hours;
    uint256 private constant MAX_WINDOW = 90 days;
    uint256 private constant MAX_TOLERANCE_BPS = 500;

    /// @notice DSO, player and referee must be three different accounts.
    error InvalidParties(address dso, address player, address referee);
    /// @notice A period starts and ends on a quarter-hour, and is not empty.
    error InvalidPeriod(uint32 start, uint32 end);
    error ZeroStake();
    error InvalidLimits(uint32 lower, uint32 upper);
    error InvalidFee(uint16 feeBps);
    error InvalidWindow(uint24 window);
    /// @notice The tolerance is at most 5% of the upper limit.
    error InvalidTolerance(uint32 tolerance, uint32 upper);

    function validate(Terms memory terms, address dso) internal pure {
        (address player, address referee) = (terms.player, terms.referee);
        if (player == address(0) || referee == address(0) || player == dso || referee == dso || player == referee) {
            revert InvalidParties(dso, player, referee);
        }
        if (terms.end <= terms.start || terms.start % SLOT != 0 || terms.end % SLOT != 0) {
            revert InvalidPeriod(terms.start, terms.end);
        }
        if (terms.dsoStake == 0 || terms.playerStake == 0) revert ZeroStake();
        if (terms.lower > terms.upper) revert InvalidLimits(terms.lower, terms.upper);
        if (terms.feeBps > BPS) revert InvalidFee(terms.feeBps);
        if (terms.window < MIN_WINDOW || terms.window > MAX_WINDOW) revert InvalidWindow(terms.window);
        if (terms.tolerance * BPS > terms.upper * MAX_TOLERANCE_BPS) {
            revert InvalidTolerance(terms.tolerance, terms.upper);
        }
    }

    function initialize(Market storage market, Terms memory terms, address dso) internal {
        (market.dso, market.dsoStake) = (dso, terms.dsoStake);
        (market.player, market.playerStake) = (terms.player, terms.playerStake);
        (market.referee, market.feeBps, market.penaltyPerWatt) = (terms.referee, terms.feeBps, terms.penaltyPerWatt);
        (market.start, market.end, market.lower, market.upper) = (terms.start, terms.end, terms.lower, terms.upper);
        (market.tolerance, market.window, market.state) = (terms.tolerance, terms.window, State.Open);
    }

    function toTerms(Market storage market) internal view returns (Terms memory terms) {
        (terms.player, terms.referee, terms.start, terms.end) = (market.player, market.referee, market.start, market.end);
        (terms.dsoStake, terms.playerStake) = (market.dsoStake, market.playerStake);
        (terms.lower, terms.upper, terms.penaltyPerWatt) = (market.lower, market.upper, market.penaltyPerWatt);
        (terms.feeBps, terms.tolerance, terms.window) = (market.feeBps, market.tolerance, market.window);
    }

    /// @dev The deadlines are fixed by the terms, so no party can shorten another's time. Zero once closed.
    function deadline(Market storage market) internal view returns (uint256) {
        State state = market.state;
        if (state == State.Open) return market.start;
        if (state > State.Disputed) return 0;
        return market.end + (uint256(state) - uint256(State.Open)) * market.window;
    }

    /// @dev The outcome of a market whose deadline passed in the state `waiting`.
    function afterSilence(State waiting) internal pure returns (State) {
        if (waiting == State.Open) return State.Cancelled;
        if (waiting == State.Running) return State.DsoSilent;
        return waiting == State.Stated ? State.PlayerSilent : State.RefereeSilent;
    }

    /// @dev The DSO gets what the others do not, so the three always add up to what was paid in.
    function payouts(Market storage market) internal view returns (uint256 toDso, uint256 toPlayer, uint256 toReferee) {
        State outcome = market.state;
        if (outcome <= State.Disputed) return (0, 0, 0);
        if (outcome == State.Cancelled) return (market.dsoStake, 0, 0);

        uint256 pot = uint256(market.dsoStake) + market.playerStake;
        if (outcome == State.Agreed || outcome == State.PlayerSilent) {
            toPlayer = curve(market, market.dsoPeak);
        } else if (outcome == State.DsoSilent) {
            toPlayer = pot;
        } else if (outcome == State.RefereeSilent) {
            toPlayer = _withoutRuling(market);
        } else {
            (toPlayer, toReferee) = _afterRuling(market, pot);
        }
        toDso = pot - toPlayer - toReferee;
    }

    /// @dev The player's part of both stakes at `peak`, rounded down.
    function curve(Market storage market, uint256 peak) internal view returns (uint256) {
        (uint256 lower, uint256 upper, uint256 own) = (market.lower, market.upper, market.playerStake);
        if (peak <= lower) return own + market.dsoStake;
        if (peak <= upper) return own + (market.dsoStake * (upper - peak)) / (upper - lower);
        return Math.saturatingSub(own, market.penaltyPerWatt * (peak - upper));
    }

    /// @dev Statements are compared by what they pay, and only an error in its speaker's favour counts.
    /// A dispute asks for more than the DSO offered, so at least one of the two has made such an error.
    function _afterRuling(Market storage market, uint256 pot) private view returns (uint256 toPlayer, uint256 fee) {
        (uint256 offered, uint256 asked) = (curve(market, market.dsoPeak), curve(market, market.playerPeak));
        uint256 truth = market.refereePeak;
        uint256 due = curve(market, truth);
        fee = (pot * market.feeBps) / BPS;
        // A player who is right must not be worse off for disputing, or a lie smaller than the fee would pay.
        if (asked <= due) fee = Math.min(fee, pot - offered);
        uint256 rest = pot - fee;

        bool dsoForfeits = offered < curve(market, truth + market.tolerance);
        bool playerForfeits = asked > curve(market, Math.saturatingSub(truth, market.tolerance));
        if (dsoForfeits != playerForfeits) return (dsoForfeits ? rest : 0, fee);
        // The fee falls on the one who erred, as far as its part reaches. If both did, they bear it in proportion.
        if (asked <= due) return (Math.min(due, rest), fee);
        if (offered >= due) return (Math.saturatingSub(due, fee), fee);
        return ((due * rest) / pot, fee);
    }

    /// @dev The player's own stake, moved into the range between the two statements. What both concede is paid,
    /// and no statement that the other side contests wins any of that side's stake.
    function _withoutRuling(Market storage market) private view returns (uint256) {
        return Math.min(Math.max(market.playerStake, curve(market, market.dsoPeak)), curve(market, market.playerPeak));
    }
}
