import pytest

from allmend_chain.apphash import StateHash
from allmend_chain.errors import CheckFailed
from allmend_chain.light import LightClient, Trust
from tests.support.signing import light_block, validators

STATE = StateHash().after([("provable/roster", None, b"keys")])
GENESIS = validators(*"abcd")


def signed(powers, height=50, chain_id="chain", **more):
    return light_block(powers, chain_id=chain_id, height=height, app_hash=STATE.app_hash, **more)


def verify(block, history=None, client=None):
    """`history` gives the light block of a height. Without it the gateway sticks to its story."""
    proof = STATE.prove(["provable/roster"])
    proof.light_block = block.SerializeToString()
    powers = {entry.pub_key.ed25519: entry.voting_power for entry in block.validator_set.validators}
    history = history or (lambda height: signed(powers, height))
    client = client or LightClient("chain", Trust.at_genesis(GENESIS))
    return client.verify(proof, lambda height: history(height).SerializeToString())[0].get("provable/roster")


def test_three_of_four_validators_prove_an_entry():
    assert verify(signed(GENESIS, signers=validators(*"abc"))) == b"keys"


@pytest.mark.parametrize(
    "block",
    [
        signed(GENESIS, signers=validators(*"ab")),
        signed(GENESIS, chain_id="other"),
        signed(validators(*"wxyz")),
        signed(validators(*"ab")),
        signed(validators(*"abxy")),
        signed({}),
    ],
    ids=["half", "other chain", "strangers", "half as a set", "half with strangers", "nobody"],
)
def test_less_proves_nothing(block):
    with pytest.raises(CheckFailed):
        verify(block)


def test_a_header_cannot_be_changed_after_signing():
    block = signed(GENESIS)
    block.signed_header.header.time.seconds += 1
    with pytest.raises(CheckFailed, match="not the one that the commit signs"):
        verify(block)


def test_it_follows_a_whole_change_of_validators_and_then_distrusts_the_old_ones():
    def at(height):
        return GENESIS if height < 20 else validators(*"ax") if height < 33 else validators(*"xyz")

    client = LightClient("chain", Trust.at_genesis(GENESIS))
    assert verify(signed(at(50)), lambda h: signed(at(h), h, following=at(h + 1)), client) == b"keys"
    assert client.trust.validators == validators(*"xyz")
    for height in (10, 60):
        with pytest.raises(CheckFailed):
            verify(signed(GENESIS, height), client=client)
