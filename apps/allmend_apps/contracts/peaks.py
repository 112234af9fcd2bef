"""A period's peak as validators sign it under EIP-712. It needs no web3, since a validator has none."""

from dataclasses import dataclass

from coincurve import PrivateKey, PublicKey

_DOMAIN = (b"EIP712Domain(string name,string version)", b"Allmend Peak", b"1")
_TYPE = b"Peak(bytes32 genesis,uint32 start,uint32 end,uint32 watts,uint32 incomplete)"
# Ethereum counts the recovery id from here.
_V = 27


@dataclass(frozen=True)
class Peak:
    # In hex.
    genesis: str
    start: int
    end: int
    # The peak of the complete slots, and how many others there are.
    watts: int
    incomplete: int

    def sign(self, key: PrivateKey) -> bytes:
        signature = key.sign_recoverable(self._digest(), hasher=None)
        return signature[:64] + bytes([signature[64] + _V])

    def signer(self, signature: bytes) -> str:
        """Raises ValueError for what is no signature."""
        if len(signature) != 65 or signature[64] not in (_V, _V + 1):
            raise ValueError("not a signature")
        recoverable = signature[:64] + bytes([signature[64] - _V])
        return signer_address(PublicKey.from_signature_and_message(recoverable, self._digest(), hasher=None))

    def _digest(self) -> bytes:
        numbers = (number.to_bytes(32) for number in (self.start, self.end, self.watts, self.incomplete))
        domain = _keccak(b"".join(map(_keccak, _DOMAIN)))
        return _keccak(
            b"\x19\x01" + domain + _keccak(b"".join([_keccak(_TYPE), bytes.fromhex(self.genesis), *numbers]))
        )


def signer_address(key: PublicKey) -> str:
    """In lower case."""
    return "0x" + _keccak(key.format(compressed=False)[1:])[-20:].hex()


def _keccak(data: bytes) -> bytes:
    # A validator that nobody asks for a peak saves 3 MB.
    from Crypto.Hash import keccak

    return keccak.new(data=data, digest_bits=256).digest()
