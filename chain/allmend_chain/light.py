"""Follows the validators from genesis, so that a node need not take a gateway's word for the state."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from cosmpy.protos.tendermint.types.types_pb2 import LightBlock
from google.protobuf.message import DecodeError

from allmend_chain.apphash import proved_entries
from allmend_chain.blocks import Header, share, validators_hash, verify_commit
from allmend_chain.errors import CheckFailed
from allmend_chain.modules.validators import Powers
from allmend_chain.state import Entries
from allmend_chain.state_pb2 import StateProof


@dataclass(frozen=True)
class Trust:
    """The validators that signed the newest header checked, and those that header announces."""

    height: int
    validators: Powers
    next_validators_hash: bytes

    @classmethod
    def at_genesis(cls, validators: Powers) -> "Trust":
        return cls(0, validators, validators_hash(validators))


class LightClient:
    def __init__(self, chain_id: str, trust: Trust) -> None:
        self.chain_id = chain_id
        self.trust = trust

    def verify(self, proof: StateProof, fetch: Callable[[int], bytes]) -> tuple[Entries, Header]:
        """The entries of a proof, and their header. A gateway can leave an entry out, so its absence proves nothing.

        `fetch` gives the light block of a height, to bridge a large change of validators.
        """
        header = self.follow(proof.light_block, fetch)
        return Entries(proved_entries(proof, header.app_hash)), header

    def follow(self, data: bytes, fetch: Callable[[int], bytes], height: int | None = None) -> Header:
        """Check a light block, and trust its validators from now on."""
        try:
            block = LightBlock.FromString(data)
        except DecodeError:
            raise CheckFailed("the signed header cannot be decoded") from None
        header = block.signed_header.header
        validators = {entry.pub_key.ed25519: entry.voting_power for entry in block.validator_set.validators}
        if header.chain_id != self.chain_id or height not in (None, header.height):
            raise CheckFailed("the header is of another chain or height")
        if not all(power > 0 for power in validators.values()):
            raise CheckFailed("a validator has no voting power")
        signers = verify_commit(header, block.signed_header.commit, validators)
        while not self._vouched(header, signers):
            if header.height <= self.trust.height + 1:
                raise CheckFailed("the header is not signed by this community's validators")
            middle = (self.trust.height + header.height) // 2
            self.follow(fetch(middle), fetch, middle)
        if header.height > self.trust.height:
            self.trust = Trust(header.height, validators, header.next_validators_hash)
        return header

    def _vouched(self, header: Header, signers: list[bytes]) -> bool:
        # CometBFT's light client asks for a third. Two thirds keeps a forged roster as hard as a forged block.
        announced = header.height > self.trust.height and header.validators_hash == self.trust.next_validators_hash
        return announced or share(signers, self.trust.validators) > Fraction(2, 3)
