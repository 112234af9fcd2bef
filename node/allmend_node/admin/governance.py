"""Who runs the chain: its validators, and its admin."""

from contextlib import closing, suppress
from fractions import Fraction
from urllib.parse import urlsplit

from cosmpy.protos.tendermint.types.types_pb2 import LightBlock

from allmend_chain.blocks import share, verify_commit
from allmend_chain.client import Gateway
from allmend_chain.errors import InputError, Unreachable
from allmend_chain.keys import is_address
from allmend_chain.messages_pb2 import MsgAcceptAdmin, MsgOfferAdmin, MsgSetValidator
from allmend_chain.modules.validators import Powers
from allmend_chain.state_pb2 import ValidatorList
from allmend_node.admin.office import Office, View, gateway_fault
from allmend_node.common.invitation import Invitation
from allmend_node.common.sentences import sentence
from allmend_node.validator.descriptor import Descriptor, validator_id
from allmend_node.validator.joining import is_loopback

# One block may lack the signature of a validator that was merely slow.
_RECENT_BLOCKS = 5


def powers(office: Office) -> Powers:
    return {entry.public_key: entry.power for entry in office.gateway.query("/validators", ValidatorList).validators}


def recent_signers(office: Office) -> set[bytes]:
    status, signers = office.gateway.status(), set()
    for height in range(max(status.height - _RECENT_BLOCKS + 1, status.earliest_height, 1), status.height + 1):
        # A pruning node may just have dropped it.
        with suppress(Unreachable):
            block = LightBlock.FromString(office.gateway.light_block(height))
            validators = {entry.pub_key.ed25519: entry.voting_power for entry in block.validator_set.validators}
            signers.update(verify_commit(block.signed_header.header, block.signed_header.commit, validators))
    return signers


def list_validators(office: Office) -> list[View]:
    known, signers = {one.public_key: one for one in office.home.descriptors()}, recent_signers(office)
    return [
        {
            "id": validator_id(key),
            "power": power,
            "signing": key in signers,
            "peer": known[key].peer if key in known else None,
        }
        for key, power in powers(office).items()
    ]


def gateways_for_newcomers(office: Office) -> tuple[str, ...]:
    """The admin's and those that the validators name. Those on loopback only if there is no other."""
    known = [*(gateway.url for gateway in office.gateways), *(one.gateway for one in office.home.descriptors())]
    urls = tuple(dict.fromkeys(filter(None, known)))
    return tuple(url for url in urls if not _is_local(url)) or urls


def reach_notes(invitation: Invitation) -> list[str]:
    note = sentence("no gateway is open to other hosts, so the invitation works on this machine alone")
    return [note] if all(map(_is_local, invitation.gateways)) else []


def _is_local(url: str) -> bool:
    return is_loopback(urlsplit(url).hostname or "")


def invite_validator(office: Office) -> Invitation:
    peers, gateways = tuple(one.peer for one in office.home.descriptors()), gateways_for_newcomers(office)
    if not (peers and gateways):
        raise InputError(f"no validator with a gateway is known: {office.home.validator_folder} needs a descriptor")
    return Invitation(office.genesis.hash, gateways, peers=peers)


def add_validator(office: Office, descriptor: Descriptor, power: int, force: bool = False) -> None:
    """Also changes the power of one that is there."""
    if not force:
        running = recent_signers(office)
        if descriptor.gateway:
            with closing(Gateway(descriptor.gateway)) as gateway:
                running |= set() if gateway_fault(gateway, office.genesis.hash) else {descriptor.public_key}
        _require_quorum(powers(office) | {descriptor.public_key: power}, running)
    office.send(MsgSetValidator(public_key=descriptor.public_key, power=power))
    office.home.keep_descriptor(descriptor)


def remove_validator(office: Office, wanted_id: str, force: bool = False) -> None:
    remaining = powers(office)
    key = next((key for key in remaining if validator_id(key) == wanted_id.lower()), None)
    if key is None:
        raise InputError(f"no validator has the id {wanted_id!r}: see `allmend admin validator list`")
    del remaining[key]
    if not remaining:
        raise InputError("that is the only validator: add another one first")
    if not force:
        _require_quorum(remaining, recent_signers(office))
    office.send(MsgSetValidator(public_key=key, power=0))
    office.home.drop_descriptor(validator_id(key))


def offer_role(office: Office, successor: str) -> None:
    if not is_address(successor):
        raise InputError(f"{successor!r} is not an address; it may have a typing error")
    office.send(MsgOfferAdmin(successor=successor))


def withdraw_offer(office: Office) -> None:
    if not office.authority().offered_to:
        raise InputError("the admin role is not on offer")
    office.send(MsgOfferAdmin())


def accept_role(office: Office) -> None:
    if office.authority().offered_to != (address := office.home.keystore.public()):
        raise InputError(f"the admin role is not offered to this folder's key, {address}")
    office.gateway.submit(office.key, office.genesis.chain_id, [MsgAcceptAdmin()])


def _require_quorum(after: Powers, running: set[bytes]) -> None:
    """A chain that has halted cannot take the transaction that would undo the change."""
    if share(running, after) <= Fraction(2, 3):
        absent = ", ".join(validator_id(key) for key in after if key not in running)
        raise InputError(
            f"this would halt the chain, since {absent} would be needed and cannot be seen to run: "
            "start it and let it catch up, or give --force if you know that it has"
        )
