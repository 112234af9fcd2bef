// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Ownable} from "@openzeppelin/contracts/access/Ownable.sol";
import {Ownable2Step} from "@openzeppelin/contracts/access/Ownable2Step.sol";
import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";
import {ERC20Burnable} from "@openzeppelin/contracts/token/ERC20/extensions/ERC20Burnable.sol";

/// @title The revenue token: a claim on one unit of the community's currency
/// @notice Its owner, the treasurer, mints it against money received, and burns what is handed back for money.
contract RVT is ERC20Burnable, Ownable2Step {
    constructor(address treasurer) ERC20("Allmend Revenue Token", "RVT") Ownable(treasurer) {}

    /// @notice The treasurer issues tokens.
    function mint(address to, uint256 amount) external onlyOwner {
        _mint(to, amount);
    }
}
