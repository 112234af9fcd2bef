"""The admin role, and handing it over in two steps so that a mistyped address cannot lose it."""

from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.messages_pb2 import MsgAcceptAdmin, MsgOfferAdmin
from allmend_chain.module import Context, Module
from allmend_chain.modules.accounts import PARAMS, close_account, open_account
from allmend_chain.state import Table, View
from allmend_chain.state_pb2 import Authority, Params

AUTHORITY = Table("chain/authority", Authority)


def require_admin(ctx: Context) -> None:
    if ctx.signer != AUTHORITY.require(ctx.state).admin:
        raise Refused(codes.UNAUTHORIZED, "only the admin may send this")


def load_genesis(ctx: Context, params: Params) -> None:
    if not params.messages_per_hour or not params.max_step_ms:
        raise Refused(codes.INVALID_REQUEST, "messages_per_hour and max_step_ms must be positive")
    PARAMS.put(ctx.state, params)
    open_account(ctx.state, params.admin)
    AUTHORITY.put(ctx.state, Authority(admin=params.admin))


def offer(ctx: Context, message: MsgOfferAdmin) -> None:
    """Offer the admin role to a key, or withdraw the offer with an empty successor.

    Checks:
    - The admin signed it.
    - The successor is an address that never had an account, so that no meter and no former admin gets the role.

    The successor gets an account, with which to accept. That of an earlier offer is closed. Repeating the offer that
    stands changes nothing.
    """
    require_admin(ctx)
    authority = AUTHORITY.require(ctx.state)
    if authority.offered_to == message.successor:
        return
    if authority.offered_to:
        close_account(ctx.state, authority.offered_to)
    if message.successor:
        open_account(ctx.state, message.successor)
    authority.offered_to = message.successor
    AUTHORITY.put(ctx.state, authority)


def accept(ctx: Context, _: MsgAcceptAdmin) -> None:
    """Take over the admin role.

    Checks:
    - The signer is the key that it was offered to. Signing shows that someone holds that key.

    The former admin's account is closed, since a handover may be the answer to a leaked key.
    """
    authority = AUTHORITY.require(ctx.state)
    if ctx.signer != authority.offered_to:
        raise Refused(codes.UNAUTHORIZED, "the admin role was not offered to this key")
    close_account(ctx.state, authority.admin)
    AUTHORITY.put(ctx.state, Authority(admin=ctx.signer))


def authority(state: View) -> Authority:
    """The admin, and whom the role is offered to."""
    return AUTHORITY.require(state)


MODULE = Module(
    handlers={MsgOfferAdmin: offer, MsgAcceptAdmin: accept},
    queries={"/admin": authority},
    genesis=("chain", Params, load_genesis),
)
