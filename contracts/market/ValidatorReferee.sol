// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";

import {Market, Statement} from "./MarketRules.sol";

/// @notice What a referee needs of `FlexibilityMarket`.
interface IRefereed {
    function getMarket(uint256 id) external view returns (Market memory);
    function genesisOf(uint256 id) external view returns (bytes32);
    function quote(uint256 id, uint32 peak) external view returns (uint256);
    function rule(uint256 id, Statement calldata statement) external;
}

/// @title A referee that rules the peak which more than two thirds of a sidechain's validators have signed
/// @notice Anyone brings the signatures. The signers are fixed: a new set needs a new referee.
contract ValidatorReferee {
    // A peak is a fact about the sidechain, so its domain names neither an Ethereum chain nor a contract.
    bytes32 private constant DOMAIN =
        keccak256(
            abi.encode(keccak256("EIP712Domain(string name,string version)"), keccak256("Allmend Peak"), keccak256("1"))
        );
    bytes32 private constant PEAK =
        keccak256("Peak(bytes32 genesis,uint32 start,uint32 end,uint32 watts,uint32 incomplete)");

    // A DSO may bring its own referee, with our code from another constructor. So there is no immutable and no
    // mapping here: what the getters show is all that counts.

    /// @notice The contract whose markets it rules.
    IRefereed public market;
    /// @notice The sidechain's genesis hash.
    bytes32 public genesis;

    address[] private _signers;

    event Attested(uint256 indexed id, uint32 watts, uint32 incomplete, address indexed sender);

    /// @notice There must be a signer, and none twice.
    error InvalidSigners();
    error OtherSidechain(bytes32 genesis);
    /// @notice A party could bring the signatures, and so earn a fee by its own lie.
    error MarketHasFee(uint16 feeBps);
    error NotSigner(address account);
    /// @notice Signatures come in the rising order of their signers' addresses, so that none counts twice.
    error SignerOutOfOrder(address account);
    error TooFewSignatures(uint256 given, uint256 needed);
    error IncompleteSlots(uint32 incomplete);

    constructor(IRefereed market_, bytes32 genesis_, address[] memory signers_) {
        if (signers_.length == 0) revert InvalidSigners();
        for (uint256 i = 0; i < signers_.length; ++i) {
            if (signers_[i] == address(0) || _isSigner(signers_[i])) revert InvalidSigners();
            _signers.push(signers_[i]);
        }
        (market, genesis) = (market_, genesis_);
    }

    /// @notice Rules a disputed market whose terms have no fee.
    /// @param watts The peak of the period's complete slots.
    /// @param incomplete How many slots are not complete. The true peak may lie in one of them, and then be higher.
    function rule(uint256 id, uint32 watts, uint32 incomplete, bytes[] calldata signatures) external {
        Market memory disputed = market.getMarket(id);
        bytes32 named = market.genesisOf(id);
        if (named != genesis) revert OtherSidechain(named);
        if (disputed.feeBps != 0) revert MarketHasFee(disputed.feeBps);
        bytes32 peak = keccak256(abi.encode(PEAK, genesis, disputed.start, disputed.end, watts, incomplete));
        _checkSignatures(keccak256(abi.encodePacked(hex"1901", DOMAIN, peak)), signatures);
        // With gaps, the figure is only a lower bound. That can bear out the DSO, but never the player.
        if (incomplete != 0 && market.quote(id, watts) > market.quote(id, disputed.dsoPeak)) {
            revert IncompleteSlots(incomplete);
        }
        emit Attested(id, watts, incomplete, msg.sender);
        market.rule(id, Statement(watts, 0, 0));
    }

    /// @notice The addresses with which the validators sign.
    function signers() external view returns (address[] memory) {
        return _signers;
    }

    /// @notice The fewest signatures that are more than two thirds.
    function threshold() public view returns (uint256) {
        return (2 * _signers.length) / 3 + 1;
    }

    function _checkSignatures(bytes32 digest, bytes[] calldata signatures) private view {
        if (signatures.length < threshold()) revert TooFewSignatures(signatures.length, threshold());
        address previous = address(0);
        for (uint256 i = 0; i < signatures.length; ++i) {
            address signer = ECDSA.recoverCalldata(digest, signatures[i]);
            if (!_isSigner(signer)) revert NotSigner(signer);
            if (signer <= previous) revert SignerOutOfOrder(signer);
            previous = signer;
        }
    }

    function _isSigner(address account) private view returns (bool) {
        for (uint256 i = 0; i < _signers.length; ++i) {
            if (_signers[i] == account) return true;
        }
        return false;
    }
}
