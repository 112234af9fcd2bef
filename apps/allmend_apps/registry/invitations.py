"""Enrolment by invitation: the admin names a one-time key, and whoever holds that key names the meter."""

from allmend_apps import codes
from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.registry import rules
from allmend_apps.registry.messages_pb2 import MsgInvite, MsgJoin, MsgWithdrawInvitation
from allmend_apps.registry.rules import BOOKS, METERS, calendar
from allmend_apps.registry.state_pb2 import Invitation, Meter
from allmend_chain.codes import BAD_SIGNATURE, INVALID_REQUEST
from allmend_chain.errors import Refused
from allmend_chain.keys import address_of, signature_holds
from allmend_chain.module import Context
from allmend_chain.modules.accounts import close_account, open_account
from allmend_chain.modules.admin import AUTHORITY, require_admin
from allmend_chain.state import Table, View

INVITATIONS = Table("registry/invitation", Invitation)  # the address of its key
MAX_DAYS = 60


def invite(ctx: Context, message: MsgInvite) -> None:
    """Let whoever holds a one-time key enrol one meter, and open an account for that key.

    Checks:
    - The admin signed it, as for any enrolment.
    - It expires within `MAX_DAYS`, so that a forgotten letter is no way in.
    - A slot starts a quarter-hour of the open period.
    - A predecessor is reported from files, and not retired. So an invitation never displaces a node.
    - The address is valid and never had an account.
    """
    require_admin(ctx)
    if not ctx.time < message.expires_at <= ctx.time + MAX_DAYS * DAY_SECONDS:
        raise Refused(INVALID_REQUEST, f"an invitation must expire within {MAX_DAYS} days from now")
    if message.slot:
        rules.check_change(ctx, message.slot)
    if message.predecessor:
        _require_predecessor(ctx.state, message.predecessor)
    open_account(ctx.state, message.invitation)
    invitation = Invitation(terms=message, admin=ctx.signer, backdated=0 < message.slot <= ctx.time)
    INVITATIONS.put(ctx.state, invitation, message.invitation)


def withdraw(ctx: Context, message: MsgWithdrawInvitation) -> None:
    """Make an invitation void, and close its account.

    Checks:
    - The admin signed it.
    - It is not used, so that the admin does not take a meter for gone that has just joined.
    """
    require_admin(ctx)
    if INVITATIONS.require(ctx.state, message.invitation).meter:
        raise Refused(codes.BAD_INVITATION, "it is used already")
    INVITATIONS.delete(ctx.state, message.invitation)
    close_account(ctx.state, message.invitation)


def join(ctx: Context, message: MsgJoin) -> None:
    """Enrol a meter on the terms of an invitation, and retire its predecessor from the same slot.

    Checks:
    - The invitation's key signed it. That key is never sent, so whoever sees the message cannot put in another meter.
    - It is unused and has not expired, and its maker is still the admin, since a handover may answer a leaked key.
    - The meter's key signed this chain and invitation, so that nobody enrols another's address.
    - The predecessor is not retired.
    - The meter's address never had an account.

    The invitation's account is closed.
    """
    state, invitation = ctx.state, INVITATIONS.get(ctx.state, ctx.signer)
    if invitation is None or invitation.meter:
        raise Refused(codes.BAD_INVITATION, "the signer is no invitation, or it is used")
    terms = invitation.terms
    if ctx.time >= terms.expires_at or invitation.admin != AUTHORITY.require(state).admin:
        raise Refused(codes.BAD_INVITATION, "it has expired, or is from a former admin")
    if len(message.public_key) != 33 or not signature_holds(
        message.public_key, consent(ctx.chain_id, ctx.signer), message.signature
    ):
        raise Refused(BAD_SIGNATURE, "the meter's key has not signed this invitation")
    address = invitation.meter = address_of(message.public_key)
    predecessor = _require_predecessor(state, terms.predecessor) if terms.predecessor else None
    slot = _first_slot(ctx, invitation, predecessor)
    open_account(state, address)
    meter = Meter(address=address, spans=[Meter.Span(first_slot=slot)], invitation=ctx.signer)
    if terms.HasField("produces"):
        meter.produces = terms.produces
    METERS.put(state, meter, address)
    if predecessor:
        rules.end_activity(predecessor, slot)
        predecessor.retired, predecessor.successor = True, address
        METERS.put(state, predecessor, predecessor.address)
    INVITATIONS.put(state, invitation, ctx.signer)
    close_account(state, ctx.signer)


def consent(chain_id: str, invitation: str) -> bytes:
    """What a meter's key signs to join. No transaction starts like this."""
    return f"allmend/join/1\n{chain_id}\n{invitation}".encode()


def invitation(state: View, address: str) -> Invitation:
    """An invitation's terms, and the meter that has joined by it."""
    return INVITATIONS.require(state, address)


def _require_predecessor(state: View, address: str) -> Meter:
    meter = rules.require_meter(state, address)
    if meter.retired or not meter.from_files:
        raise Refused(codes.BAD_INVITATION, "the meter that it replaces is retired, or has a node")
    return meter


def _first_slot(ctx: Context, invitation: Invitation, predecessor: Meter | None) -> int:
    local = calendar(ctx.state)
    earliest = [invitation.terms.slot, local.first_slot(BOOKS.require(ctx.state).first_open_day)]
    if not invitation.backdated:
        # Fees go by the day, so a change of meters waits for midnight.
        midnight = local.first_slot(local.day_of(ctx.time) + 1)
        earliest.append(midnight if predecessor else (ctx.time // SLOT_SECONDS + 1) * SLOT_SECONDS)
    if predecessor:
        earliest += [predecessor.spans[0].first_slot, predecessor.last_slot + SLOT_SECONDS]
    return max(earliest)
