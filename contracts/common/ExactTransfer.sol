// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";

/// @title Deposits that arrive in full or not at all
library ExactTransfer {
    /// @notice The token delivered another amount than was sent, as one that charges a fee does.
    error InexactTransfer(uint256 sent, uint256 received);

    /// @notice Takes `amount` from the caller of the contract.
    /// @dev The calling function must be `nonReentrant`, or a nested deposit could be counted twice.
    function pull(IERC20 token, uint256 amount) internal {
        // Some tokens refuse to move nothing.
        if (amount == 0) return;
        uint256 before = token.balanceOf(address(this));
        SafeERC20.safeTransferFrom(token, msg.sender, address(this), amount);
        uint256 received = token.balanceOf(address(this)) - before;
        if (received != amount) revert InexactTransfer(amount, received);
    }
}
