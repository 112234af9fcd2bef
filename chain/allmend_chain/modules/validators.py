"""The validator set, which the admin changes."""

from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.limits import MAX_POWER, MAX_VALIDATORS
from allmend_chain.messages_pb2 import MsgSetValidator
from allmend_chain.module import Context, Module
from allmend_chain.modules.admin import require_admin
from allmend_chain.state import Draft, Table, View
from allmend_chain.state_pb2 import ValidatorList

VALIDATORS = Table("chain/validators", ValidatorList)
# Ed25519 public key to voting power.
Powers = dict[bytes, int]


def powers(state: View) -> Powers:
    return {entry.public_key: entry.power for entry in VALIDATORS.get_or_empty(state).validators}


def set_powers(state: Draft, wanted: Powers) -> None:
    entries = [MsgSetValidator(public_key=key, power=power) for key, power in sorted(wanted.items()) if power]
    if not 1 <= len(entries) <= MAX_VALIDATORS:
        raise Refused(codes.INVALID_REQUEST, f"a chain needs from 1 to {MAX_VALIDATORS} validators")
    if any(len(entry.public_key) != 32 or entry.power > MAX_POWER for entry in entries):
        raise Refused(codes.INVALID_REQUEST, f"a validator needs a 32-byte key and a power of at most {MAX_POWER}")
    VALIDATORS.put(state, ValidatorList(validators=entries))


def set_validator(ctx: Context, message: MsgSetValidator) -> None:
    """Add a validator, change its power, or remove it with power 0.

    Checks:
    - The admin signed it.
    - A key to remove is in the set, so that a mistyped key does not pass for a removal.
    - The new set has from 1 to `MAX_VALIDATORS` keys, each of 32 bytes and at most `MAX_POWER`. The engine halts on a
      set that it cannot use.
    """
    require_admin(ctx)
    current = powers(ctx.state)
    if not message.power and message.public_key not in current:
        raise Refused(codes.NOT_FOUND, "no validator has that key")
    set_powers(ctx.state, current | {message.public_key: message.power})


def updates(block: Draft) -> Powers:
    """What a block changed, with power 0 for a removed validator."""
    if VALIDATORS.key() not in block.changes:
        return {}
    before, after = powers(block.base), powers(block)
    return {key: after.get(key, 0) for key in sorted(before | after) if before.get(key) != after.get(key)}


def validators(state: View) -> ValidatorList:
    """The validators and their voting powers."""
    return VALIDATORS.require(state)


MODULE = Module(handlers={MsgSetValidator: set_validator}, queries={"/validators": validators})
