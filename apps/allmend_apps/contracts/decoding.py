"""ABI decoding for bytes that strangers wrote."""

from collections.abc import Sequence
from typing import Any

from eth_abi.codec import ABIDecoder
from eth_abi.decoding import AddressDecoder, StringDecoder
from eth_abi.exceptions import DecodingError
from eth_abi.registry import BaseEquals, registry
from eth_utils.address import to_checksum_address


class _ChecksummedAddress(AddressDecoder):
    decoder_fn = staticmethod(to_checksum_address)


def _decoder() -> ABIDecoder:
    ours = registry.copy()  # type: ignore[no-untyped-call]
    # Solidity does not check that a string is UTF-8, and one bad proposal must not hide all the others.
    for name, decoder in (("string", StringDecoder("replace")), ("address", _ChecksummedAddress)):  # type: ignore[no-untyped-call]
        ours.unregister_decoder(name)
        ours.register_decoder(BaseEquals(name), decoder, label=name)  # type: ignore[no-untyped-call]
    return ABIDecoder(ours)


_DECODER = _decoder()


def decode(types: Sequence[str], data: bytes) -> tuple[Any, ...] | None:
    """The values, or None if the bytes do not hold such values."""
    try:
        return _DECODER.decode(types, data)
    except (DecodingError, OverflowError, MemoryError):
        return None
