"""What a meter sends into a round: a seal or a skip, a ballot, and perhaps a recovery."""

from collections.abc import Sequence

from google.protobuf.any_pb2 import Any as Packed

from allmend_apps import codes
from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.registry.rules import BOOKS, COMMUNITY, METERS, calendar, count_active, note_report
from allmend_apps.tariffs import accounts, archive, patience, rounds
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgBallot, MsgRecover, MsgRekey, MsgSeal, MsgSkip
from allmend_apps.tariffs.proofs import CHANNELS, BallotClaim, KeyClaim, RangeClaim, RecoveryClaim, all_hold
from allmend_apps.tariffs.state_pb2 import Phase, Round, Sealed, Seat, Tally
from allmend_apps.tariffs.tables import ASKS, PARAMS, RUNNING, SEALED, SEATS, TALLIES, WAITING
from allmend_chain import wire
from allmend_chain.codes import MALFORMED
from allmend_chain.errors import Refused
from allmend_chain.module import Context
from allmend_chain.tx import type_url


def seal(ctx: Context, message: MsgSeal) -> None:
    """Commit to one slot's import and export without showing them, and join the slot's round.

    Checks:
    - The signer is a meter that was active in the slot, and the slot has ended (`note_report`).
    - It has both channels, so that it does not show whether the meter produces.
    - The meter knows the secret of each round key. Otherwise it could choose a key that cancels the others' masks.
    - Both readings fit the community's `reading_bits`. A negative one would lower the total and the meter's bill.
    - Its registers have their one length, so that not even a repeat carries text.
    - The slot has no other seal of this meter. The same one again is accepted and changes nothing.
    - The slot is not on a bill yet, since a bill is final.
    - If it starts the round, fewer than `max_open_rounds` are running, which bounds a block's work.

    The proofs name the chain, the slot and the signer, so they cannot be copied. A seal that comes after the last
    roster is billed, but is in no total and gets no share of the community's energy.
    """
    state, slot = ctx.state, message.slot
    note_report(ctx, slot)
    _verify_keys(ctx, message)
    in_range = _range_claim(ctx, message)
    commitments, round_keys = in_range.commitments, [sent.round_key for sent in message.channels]
    ctx.verify(in_range, "the range proof")
    if len(message.registers) not in (0, archive.REGISTERS_BYTES):
        raise Refused(MALFORMED, f"a seal's registers have {archive.REGISTERS_BYTES} bytes")
    digest = accounts.commitments_hash(commitments)
    sealed = Sealed(slot=slot, digest=digest, estimated=message.estimated, partial=message.partial)
    if earlier := SEALED.get(state, ctx.signer, slot):
        if (earlier.digest, earlier.estimated, earlier.partial) != (digest, sealed.estimated, sealed.partial):
            raise Refused(codes.CONFLICT, f"slot {slot} already has another seal")
        return
    archive.keep(ctx, message)

    if _is_closed(ctx, slot):
        if not accounts.statement_of(state, ctx.signer, calendar(state).day_of(slot)):
            raise Refused(codes.ALREADY_BILLED, f"slot {slot} is on a bill; the admin can book a correction")
        if TALLIES.get(state, slot) is None:
            rounds.finish(ctx, Round(slot=slot), Tally.TOO_FEW_SEALS)
    if tally := TALLIES.get(state, slot):
        sealed.own_power = rounds.own_power(ctx, tally)
        accounts.post(state, ctx.signer, sealed, commitments, tally.prices)
        return

    round_ = _round_of(ctx, slot)
    skipped = SEATS.get(state, slot, ctx.signer) is not None
    SEALED.put(state, sealed, ctx.signer, slot)
    # Once the last roster is fixed, the seat gets no mask. It is posted when the round ends and its prices are known.
    seat = Seat(commitments=commitments, round_keys=round_keys)
    if round_.patient:
        seat.late = round_.has_latecomers = round_.has_latecomers or rounds.is_late(ctx, round_)
        meter = METERS.require(state, ctx.signer)
        seat.from_files = meter.from_files
        if meter.HasField("produces"):
            seat.produces = meter.produces
    SEATS.put(state, seat, slot, ctx.signer)
    if _takes_answers(round_):
        round_.seals += 1
        round_.skips -= skipped
        _store_answered(ctx, round_)


def expect_ranges(ctx: Context, messages: Sequence[Packed]) -> None:
    """The range proofs of a meter that catches up share their generators, and cost half as much when checked as one."""
    seals = (wire.canonical(MsgSeal, packed.value) for packed in messages if packed.type_url == type_url(MsgSeal))
    claims = (_range_claim(ctx, each) for each in seals if each is not None and len(each.channels) == len(CHANNELS))
    ctx.verdicts.expect(claims, all_hold)


def rekey(ctx: Context, message: MsgRekey) -> None:
    """Replace the round keys of a seal that waits, for a meter that has lost their secrets.

    Checks:
    - It has both channels, and the meter knows the secret of each new key, as for a seal.
    - The signer has a seal with these commitments in a patient round that has not ended.

    In a roster the keys stay, since others may have voted with them, and two ballots under one key reveal a reading.
    The message then tells the roster that it waits in vain. It does so once: a block reviews only a few slots, the
    earliest first, so repeats could keep all later ones waiting.
    """
    state, slot = ctx.state, message.slot
    _verify_keys(ctx, message)
    round_, seat = RUNNING.get(state, slot) or WAITING.get(state, slot), SEATS.get(state, slot, ctx.signer)
    if round_ is None or not round_.patient or seat is None:
        raise Refused(codes.WRONG_PHASE, f"no seal of this meter waits in slot {slot}")
    if seat.commitments != [sent.commitment for sent in message.channels]:
        raise Refused(codes.CONFLICT, f"slot {slot} has another seal")
    round_keys = [sent.round_key for sent in message.channels]
    if not seat.HasField("roster"):
        seat.round_keys[:] = round_keys
    elif seat.round_keys != round_keys and not seat.key_lost:
        seat.key_lost = True
        ASKS.delete(state, ctx.signer, slot)
        patience.review_later(state, slot)
    SEATS.put(state, seat, slot, ctx.signer)


def skip(ctx: Context, message: MsgSkip) -> None:
    """Say that the meter has no reading for a slot, so that the round need not wait for it.

    Checks:
    - The signer is a meter that was active in the slot, and the slot has ended (`note_report`).

    It changes no round where the period is closed, the last roster is fixed, the slot is tallied or the meter has
    answered. It is accepted all the same, so that a meter that catches up is not held back. A seal may still follow it.
    """
    slot = message.slot
    note_report(ctx, slot)
    if _is_closed(ctx, slot) or TALLIES.get(ctx.state, slot) or SEATS.get(ctx.state, slot, ctx.signer):
        return
    round_ = _round_of(ctx, slot)
    if _takes_answers(round_):
        SEATS.put(ctx.state, Seat(skipped=True), slot, ctx.signer)
        round_.skips += 1
        _store_answered(ctx, round_)


def ballot(ctx: Context, message: MsgBallot) -> None:
    """Add the meter's masked readings to a round. The masks cancel in the sum of all ballots.

    Checks:
    - It has both channels.
    - The signer's roster is voting. A ballot that came after the others' recoveries would reveal its reading.
    - The signer is on the roster.
    - Each point holds the sealed reading, under the mask that the chain worked out from the roster. So the total is the
      sum of the very readings that are billed.

    A second ballot is accepted and not counted again.
    """
    round_, seat = _asked(ctx, message, Phase.VOTING)
    origin = Origin(ctx.chain_id, message.slot, ctx.signer)
    for index, (name, sent) in enumerate(zip(CHANNELS, message.channels, strict=True)):
        claim = BallotClaim(
            origin=origin,
            channel=name,
            commitment=seat.commitments[index],
            round_key=seat.round_keys[index],
            mask=seat.masks[index],
            ballot=sent.point,
            proof=sent.proof,
        )
        ctx.verify(claim, f"the proof for the {name} ballot")
    # The proof allows one point only, so a second ballot repeats the first.
    if not seat.ballots:
        seat.ballots[:] = [sent.point for sent in message.channels]
        _store_step(ctx, round_, seat)


def recover(ctx: Context, message: MsgRecover) -> None:
    """Hand in the part of the meter's mask that it shares with those who did not vote, so that the rest add up.

    Checks:
    - It has both channels.
    - The signer's roster is recovering.
    - The signer has voted in it. No other mask is in the sum.
    - Each point is made from the meter's round key and the keys of those missing. Any other would shift the total.

    A second recovery is accepted and not counted again.
    """
    round_, seat = _asked(ctx, message, Phase.RECOVERING)
    origin = Origin(ctx.chain_id, message.slot, ctx.signer)
    for index, (name, sent) in enumerate(zip(CHANNELS, message.channels, strict=True)):
        claim = RecoveryClaim(
            origin=origin,
            channel=name,
            round_key=seat.round_keys[index],
            mask=seat.masks[index],
            recovery=sent.point,
            proof=sent.proof,
        )
        ctx.verify(claim, f"the proof for the {name} recovery")
    if not seat.recoveries:
        seat.recoveries[:] = [sent.point for sent in message.channels]
        _store_step(ctx, round_, seat)


def _is_closed(ctx: Context, slot: int) -> bool:
    return calendar(ctx.state).day_of(slot) < BOOKS.require(ctx.state).first_open_day


def _round_of(ctx: Context, slot: int) -> Round:
    known = RUNNING.get(ctx.state, slot) or WAITING.get(ctx.state, slot)
    if known or ctx.version < 2:
        return known or Round(slot=slot, active=count_active(ctx.state, slot))
    return Round(slot=slot, patient=True, opened_at=max(ctx.time, slot + SLOT_SECONDS))


def _takes_answers(round_: Round) -> bool:
    return not round_.all_drawn if round_.patient else round_.phase <= Phase.SEALING


def _store_answered(ctx: Context, round_: Round) -> None:
    params = PARAMS.require(ctx.state)
    if round_.phase == Phase.WAITING and round_.seals >= params.min_meters and not round_.window_over:
        if sum(1 for _ in RUNNING.values(ctx.state)) >= params.max_open_rounds:
            raise Refused(codes.TOO_MANY_ROUNDS, f"{params.max_open_rounds} are running; send this seal again later")
        WAITING.delete(ctx.state, round_.slot)
        round_.phase = Phase.SEALING
    if round_.patient:
        rounds.put(ctx.state, round_)
        patience.review_later(ctx.state, round_.slot)
    elif round_.phase != Phase.WAITING:
        RUNNING.put(ctx.state, round_, round_.slot)
    elif rounds.all_answered(ctx, round_):
        rounds.finish(ctx, round_, Tally.TOO_FEW_SEALS)
    else:
        WAITING.put(ctx.state, round_, round_.slot)


def _asked(ctx: Context, message: MsgBallot | MsgRecover, phase: Phase) -> tuple[Round, Seat]:
    _require_both_channels(message)
    round_ = RUNNING.get(ctx.state, message.slot) or WAITING.get_or_empty(ctx.state, message.slot)
    seat = SEATS.get_or_empty(ctx.state, message.slot, ctx.signer)
    own = round_.rosters[seat.roster] if seat.HasField("roster") else None
    if (own or round_).phase != phase or (own and own.ended):
        raise Refused(codes.WRONG_PHASE, f"the round of slot {message.slot} is not {Phase.Name(phase).lower()}")
    if not seat.masks:
        raise Refused(codes.NOT_ASKED, f"of slot {message.slot}")
    return round_, seat


def _store_step(ctx: Context, round_: Round, seat: Seat) -> None:
    round_.awaited -= 1
    if round_.patient:
        ASKS.delete(ctx.state, ctx.signer, round_.slot)
        round_.rosters[seat.roster].awaited -= 1
        patience.review_later(ctx.state, round_.slot)
    rounds.put(ctx.state, round_)
    SEATS.put(ctx.state, seat, round_.slot, ctx.signer)


def _range_claim(ctx: Context, message: MsgSeal) -> RangeClaim:
    return RangeClaim(
        origin=Origin(ctx.chain_id, message.slot, ctx.signer),
        bits=COMMUNITY.require(ctx.state).reading_bits,
        commitments=tuple(sent.commitment for sent in message.channels),
        proof=message.range_proof,
    )


def _verify_keys(ctx: Context, message: MsgSeal | MsgRekey) -> None:
    _require_both_channels(message)
    origin = Origin(ctx.chain_id, message.slot, ctx.signer)
    for name, sent in zip(CHANNELS, message.channels, strict=True):
        claim = KeyClaim(
            origin=origin, channel=name, commitment=sent.commitment, round_key=sent.round_key, proof=sent.key_proof
        )
        ctx.verify(claim, f"the {name} key's proof")


def _require_both_channels(message: MsgSeal | MsgRekey | MsgBallot | MsgRecover) -> None:
    if len(message.channels) != len(CHANNELS):
        raise Refused(MALFORMED, "the message needs two channels: import and export")
