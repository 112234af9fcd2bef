// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @title For tests: a token that misbehaves in the ways real ones do, each with a switch
contract OddToken {
    enum Answer {
        True,
        Nothing,
        False
    }

    uint8 public constant decimals = 6;

    mapping(address => uint256) public balanceOf;
    mapping(address => mapping(address => uint256)) public allowance;
    mapping(address => bool) private _blocked;
    Answer private _answer;
    bool private _nameless;
    uint256 private _feeBps;
    address private _hookTarget;
    bytes private _hookCall;

    /// @notice What the last hook's call returned or reverted with.
    bytes public hookResult;

    function mint(address to, uint256 amount) external {
        balanceOf[to] += amount;
    }

    function symbol() external view returns (string memory) {
        require(!_nameless);
        return "ODD";
    }

    function dropSymbol() external {
        _nameless = true;
    }

    function setAnswer(Answer answer) external {
        _answer = answer;
    }

    function setFee(uint256 feeBps) external {
        _feeBps = feeBps;
    }

    function blockAccount(address account) external {
        _blocked[account] = true;
    }

    /// @notice Makes this call once, in the middle of the next transfer.
    function setHook(address target, bytes calldata call) external {
        (_hookTarget, _hookCall) = (target, call);
    }

    /// @notice Like USDT, it changes an allowance only from or to zero.
    function approve(address spender, uint256 amount) external returns (bool) {
        require(amount == 0 || allowance[msg.sender][spender] == 0, "allowance is not zero");
        allowance[msg.sender][spender] = amount;
        return _reply(true);
    }

    function transfer(address to, uint256 amount) external returns (bool) {
        return _reply(_move(msg.sender, to, amount));
    }

    function transferFrom(address from, address to, uint256 amount) external returns (bool) {
        allowance[from][msg.sender] -= amount;
        return _reply(_move(from, to, amount));
    }

    function _move(address from, address to, uint256 amount) private returns (bool) {
        require(amount > 0, "zero amount");
        require(!_blocked[to], "blocked");
        if (_answer == Answer.False) return false;
        balanceOf[from] -= amount;
        balanceOf[to] += amount - (amount * _feeBps) / 10_000;
        address target = _hookTarget;
        if (target != address(0)) {
            delete _hookTarget;
            bool succeeded;
            (succeeded, hookResult) = target.call(_hookCall);
        }
        return true;
    }

    function _reply(bool answer) private view returns (bool) {
        if (_answer == Answer.Nothing) {
            assembly {
                return(0, 0)
            }
        }
        return answer;
    }
}
