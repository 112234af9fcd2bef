"""The page's sections A round and Rounds of version 1."""

from allmend_apps.tariffs.archive_pb2 import ArchivedSeal
from allmend_apps.tariffs.state_pb2 import RECOVERING, SEALING, VOTING, WAITING, Roster, Round, Sealed, Seat, Tally
from tests.verifier import proofs
from tests.verifier.patient import window_has_passed
from tests.verifier.registry import active_in, declared, report
from tests.verifier.state import check, sha256
from tests.verifier.tally import (
    Ended,
    elapsed,
    first_deadline,
    give_masks,
    is_closed,
    params,
    post,
    put_up,
    round_of,
    statement_for,
    store,
    summed,
    tally_slot,
)

CHANNELS = ("import", "export")


def _holds(s, proof, slot, *statement):
    s.proofs += 1
    check(proof((s.chain_id, slot, s.signer), *statement), 102)


def _proved_keys(s, message):
    check(len(message.channels) == 2, 2)
    for name, sent in zip(CHANNELS, message.channels, strict=True):
        _holds(s, proofs.round_key, message.slot, name, sent.commitment, sent.round_key, sent.key_proof)
    return [sent.commitment for sent in message.channels], [sent.round_key for sent in message.channels]


def _present_or_new(s, slot):
    if s.version == 1:
        return round_of(s, slot) or Round(slot=slot, active=len(active_in(s, slot)))
    return round_of(s, slot) or Round(slot=slot, patient=True, opened_at=max(s.time, slot + 900))


def _takes_answers(round_):
    return not round_.all_drawn if round_.patient else round_.phase < VOTING


def seal(s, message):
    slot, meter = message.slot, report(s, message.slot)
    commitments, keys = _proved_keys(s, message)
    _holds(s, proofs.in_range, slot, s.get("registry/community").reading_bits, *commitments, message.range_proof)
    check(len(message.registers) in (0, 40), 2)
    sealed = Sealed(slot=slot, digest=sha256(*commitments), estimated=message.estimated, partial=message.partial)
    if earlier := s.get("tariffs/sealed", s.signer, slot):
        check(all(getattr(earlier, name) == getattr(sealed, name) for name in ("digest", "estimated", "partial")), 206)
        return
    if s.version == 2:
        archived = ArchivedSeal(commitments=commitments, round_keys=keys, registers=message.registers)
        s.put("tariffs/archive", s.signer, slot, archived)
    if is_closed(s, slot):
        check(statement_for(s, s.signer, s.day(slot)), 303)
        if not s.get("tariffs/tally", slot):
            tally_slot(s, slot)
    if tally := s.get("tariffs/tally", slot):
        post(s, s.signer, sealed, commitments, tally)
        return
    round_, seat = _present_or_new(s, slot), Seat(commitments=commitments, round_keys=keys)
    if round_.patient:
        late = round_.has_latecomers or window_has_passed(s, round_)
        seat.MergeFrom(Seat(from_files=meter.from_files, produces=declared(meter), late=late))
    replaces_a_skip = s.get("tariffs/seat", slot, s.signer) is not None
    s.put("tariffs/sealed", s.signer, slot, sealed)
    s.put("tariffs/seat", slot, s.signer, seat)
    if _takes_answers(round_):
        round_.seals += 1
        round_.skips -= replaces_a_skip
        round_.has_latecomers |= seat.late
        _answered(s, round_)


def skip(s, message):
    slot = message.slot
    report(s, slot)
    round_ = _present_or_new(s, slot)
    is_over = is_closed(s, slot) or s.get("tariffs/tally", slot) or not _takes_answers(round_)
    if not (is_over or s.get("tariffs/seat", slot, s.signer)):
        s.put("tariffs/seat", slot, s.signer, Seat(skipped=True))
        round_.skips += 1
        _answered(s, round_)


def _answered(s, round_):
    if round_.phase == WAITING and round_.seals >= params(s).min_meters and not round_.window_over:
        check(len(s.table("tariffs/running")) < params(s).max_open_rounds, 302)
        round_.phase = SEALING
    if round_.patient:
        put_up(s, round_.slot)
    elif round_.phase == WAITING and _all_have_answered(s, round_):
        tally_slot(s, round_.slot)
        return
    store(s, round_)


def ballot(s, message):
    _vote(s, message, VOTING)


def recover(s, message):
    _vote(s, message, RECOVERING)


def _vote(s, message, phase):
    check(len(message.channels) == 2, 2)
    slot = message.slot
    round_, seat = check(round_of(s, slot), 300), s.read("tariffs/seat", slot, s.signer)
    if seat.HasField("roster"):
        check(round_.rosters[seat.roster].phase == phase and not round_.rosters[seat.roster].ended, 300)
    else:
        check(round_.phase == phase, 300)
    check(seat.masks, 301)
    for c, sent in enumerate(message.channels):
        rest = seat.round_keys[c], seat.masks[c], sent.point, sent.proof
        if phase == VOTING:
            _holds(s, proofs.ballot, slot, CHANNELS[c], seat.commitments[c], *rest)
        else:
            _holds(s, proofs.recovery, slot, CHANNELS[c], *rest)
    points = seat.ballots if phase == VOTING else seat.recoveries
    if not points:
        points.extend(sent.point for sent in message.channels)
        s.put("tariffs/seat", slot, s.signer, seat)
        round_.awaited -= 1
        if round_.patient:
            round_.rosters[seat.roster].awaited -= 1
            s.delete("tariffs/ask", s.signer, slot)
            put_up(s, slot)
        store(s, round_)


def rekey(s, message):
    slot = message.slot
    commitments, keys = _proved_keys(s, message)
    round_, seat = round_of(s, slot), s.get("tariffs/seat", slot, s.signer)
    check(round_ and round_.patient and seat, 300)
    check(list(seat.commitments) == commitments, 206)
    if not seat.HasField("roster"):
        seat.round_keys[:] = keys
    elif list(seat.round_keys) != keys and not seat.key_lost:
        seat.key_lost = True
        s.delete("tariffs/ask", s.signer, slot)
        put_up(s, slot)
    s.put("tariffs/seat", slot, s.signer, seat)


def _all_have_answered(s, round_):
    if round_.seals + round_.skips >= round_.active:
        round_.active = len(active_in(s, round_.slot))
    return round_.seals + round_.skips >= round_.active


def move_on(s, round_):
    """A running round of version 1, at the end of a block."""
    slot, seats = round_.slot, s.table("tariffs/seat", round_.slot)
    if not round_.deadline_ms:
        round_.deadline_ms = first_deadline(s, slot)
        store(s, round_)
    has_passed, roster = elapsed(s) >= round_.deadline_ms, s.read("provable/roster", slot)
    members = [member.meter for member in roster.members]
    if round_.phase == SEALING:
        if has_passed or _all_have_answered(s, round_):
            sealed = [{"meter": m, "round_keys": seat.round_keys} for m, seat in seats.items() if not seat.skipped]
            _ask(s, round_, Roster(members=sealed), VOTING)
    elif not round_.awaited:
        tally_slot(s, slot, [summed(s, slot, members)])
    elif has_passed and round_.phase == VOTING:
        for member in roster.members:
            member.missing = not seats[member.meter].ballots
        if sum(not member.missing for member in roster.members) < params(s).min_meters:
            tally_slot(s, slot, [Ended(members, Tally.TOO_FEW_BALLOTS)])
        else:
            _ask(s, round_, roster, RECOVERING)
    elif has_passed:
        tally_slot(s, slot, [Ended(members, Tally.RECOVERY_FAILED)])


def _ask(s, round_, roster, phase):
    roster.phase = round_.phase = phase
    roster.deadline_ms = round_.deadline_ms = elapsed(s) + params(s).window_ms
    round_.awaited = sum(not member.missing for member in roster.members)
    give_masks(s, round_.slot, roster)
    s.put("provable/roster", round_.slot, roster)
    store(s, round_)
