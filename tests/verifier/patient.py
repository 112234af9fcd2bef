"""The page's section Patient rounds."""

from google.protobuf.wrappers_pb2 import Int64Value

from allmend_apps.tariffs.state_pb2 import RECOVERING, SEALING, VOTING, WAITING, Ask, Roster, Tally
from tests.verifier import registry
from tests.verifier.accounts import admin
from tests.verifier.registry import active_in
from tests.verifier.state import check
from tests.verifier.tally import (
    Ended,
    all_rounds,
    elapsed,
    first_deadline,
    give_masks,
    params,
    patience,
    put_up,
    round_of,
    store,
    summed,
    tally_slot,
)

SEATS_PER_BLOCK = 2048


def now(s):
    return s.read("provable/patience").elapsed_ms


def set_patience(s, message):
    admin(s)
    waits = message.patience.seal_ms, message.patience.ballot_ms
    check(4 * params(s).window_ms <= min(waits) and max(waits) <= 60 * 86_400_000, 18)
    s.put("tariffs/patience", message.patience)


def suspend(s, message):
    registry.suspend(s, message)
    _give_up(s, message, key_lost=False)


def retire(s, message):
    registry.retire(s, message)
    _give_up(s, message, message.key_lost)


def _give_up(s, message, key_lost):
    if s.version == 1 or "tariffs" not in s.apps:
        return
    if key_lost or (message.slot <= s.time + 915 and not s.get("registry/meter", message.meter).from_files):
        s.put("tariffs/given-up", message.meter, Int64Value(value=10**12 - 1 if key_lost else message.slot))
    for round_ in all_rounds(s):
        if round_.patient:
            put_up(s, round_.slot)


def _is_given_up(s, meter, slot):
    return slot < s.read("tariffs/given-up", meter).value


def _missing(s, slot):
    return {meter.address for meter in active_in(s, slot)} - s.table("tariffs/seat", slot).keys()


def _is_closing(s, slot):
    closing = s.get("tariffs/closing")
    return closing and slot < s.start(closing.period_end)


def window_has_passed(s, round_):
    by_time = round_.phase != SEALING and 1000 * (s.time - round_.opened_at) > params(s).window_ms
    return round_.window_over or round_.all_drawn or by_time


def due(s):
    return [entry.value for name, entry in s.table("tariffs/expiry").items() if int(name[:12]) <= now(s)]


def end_block(s):
    s.move_clock("provable/patience", min(1_200_000, patience(s).ballot_ms // 4))
    for round_ in s.values("tariffs/running"):
        if round_.patient and elapsed(s) >= round_.deadline_ms:
            put_up(s, round_.slot)
    k = max(SEATS_PER_BLOCK // (len(s.table("registry/meter")) or 1), 1)
    for slot in sorted({*[entry.value for entry in s.values("tariffs/review")][:k], *due(s)[:k]})[:k]:
        _review(s, round_of(s, slot))


def _review(s, round_):
    slot = round_.slot
    s.delete("tariffs/review", slot)
    s.delete("tariffs/expiry", round_.review_ms, slot)
    round_.active = len(active_in(s, slot))
    round_.patience_ends_ms = round_.patience_ends_ms or now(s) + patience(s).seal_ms
    if round_.phase == SEALING and not round_.deadline_ms:
        round_.deadline_ms = first_deadline(s, slot)
    if not round_.all_drawn:
        _draw_if_due(s, round_)
    for number, state in enumerate(round_.rosters):
        if not state.ended:
            _move_on(s, slot, number, state)

    still_open = [state for state in round_.rosters if not state.ended]
    if round_.all_drawn and not still_open:
        seats = {meter: seat.roster for meter, seat in s.table("tariffs/seat", slot).items() if seat.HasField("roster")}
        ended = [
            Ended([meter for meter in seats if seats[meter] == number], state.void, (state.import_wh, state.export_wh))
            for number, state in enumerate(round_.rosters)
        ]
        tally_slot(s, slot, ended)
        return
    if still_open:
        round_.phase = max(state.phase for state in still_open)
    elif round_.phase != SEALING or round_.window_over or round_.all_drawn:
        round_.phase = WAITING
    round_.awaited = sum(state.awaited for state in still_open)
    round_.review_ms = min(
        [state.deadline_ms for state in still_open] + [round_.patience_ends_ms] * (not round_.all_drawn)
    )
    if round_.phase == WAITING or elapsed(s) >= round_.deadline_ms:
        round_.deadline_ms = 0
    s.put("tariffs/expiry", round_.review_ms, slot, Int64Value(value=slot))
    store(s, round_)


def _draw_if_due(s, round_):
    slot, missing, before = round_.slot, _missing(s, round_.slot), round_of(s, round_.slot - 900)
    all_given_up = all(_is_given_up(s, meter, slot) for meter in missing)
    were_away = before and before.window_over and missing <= _missing(s, slot - 900)
    if not missing or _is_closing(s, slot) or now(s) >= round_.patience_ends_ms:
        _draw_last(s, round_)
    elif round_.phase == SEALING and (elapsed(s) >= round_.deadline_ms or were_away):
        round_.window_over = True
        (_draw_last if all_given_up else _draw_early)(s, round_)
    elif round_.phase == SEALING or not all_given_up:
        pass
    elif window_has_passed(s, round_):
        _draw_last(s, round_)
    else:
        round_.phase, round_.deadline_ms = SEALING, first_deadline(s, slot)


def _headcount(group):
    return sum(not (member.missing or member.from_files) for member in group)


def _hides_export(s, group):
    producers = [member for member in group if member.produces and not member.missing]
    return not producers or _headcount(producers) >= params(s).min_meters


def _bares_a_producer(s, slot, group):
    outside = {meter for meter, seat in s.table("tariffs/seat", slot).items() if seat.produces}
    return not _hides_export(s, group) and outside - {member.meter for member in group}


def _may_be_split(s, slot):
    seals = [seat for seat in s.values("tariffs/seat", slot) if not seat.skipped]
    return all(each.HasField("produces") for each in seals + active_in(s, slot))


def _rank(s, address):
    return s.get("chain/account", address).number


def _without_roster(s, slot):
    return [
        Roster.Member(meter=meter, round_keys=seat.round_keys, produces=seat.produces, from_files=seat.from_files)
        for meter, seat in s.table("tariffs/seat", slot).items()
        if not seat.skipped and not seat.HasField("roster")
    ]


def _draw_early(s, round_):
    if not (patience(s).early_rosters and _may_be_split(s, round_.slot)):
        return
    m = params(s).min_meters
    r = max(patience(s).reserve, m)
    seals = [member for member in _without_roster(s, round_.slot) if not member.from_files]
    seals.sort(key=lambda member: _rank(s, member.meter))
    producers, others = ([member for member in seals if member.produces == kind] for kind in (True, False))
    for h in range(len(producers) + 1):
        reserve = producers[:h] + others[: max(r - h, 0)]
        voters = [member for member in seals if member not in reserve]
        if h == len(producers):
            holds = True
        elif h == 0:
            plants = {meter.address for meter in active_in(s, round_.slot) if meter.produces}
            holds = plants <= {member.meter for member in seals}
        else:
            holds = _hides_export(s, reserve) and _hides_export(s, voters)
        if holds and len(reserve) >= r and len(voters) >= m:
            _draw(s, round_, voters)
            round_.deadline_ms = elapsed(s) + params(s).window_ms
            return


def _draw_last(s, round_):
    round_.all_drawn = True
    group = _without_roster(s, round_.slot)
    if _bares_a_producer(s, round_.slot, group):
        group = [member for member in group if not member.produces]
    if _headcount(group) >= params(s).min_meters:
        _draw(s, round_, group)


def _divided(s, slot, group):
    m = params(s).min_meters
    largest = max(64, 4 * m)
    if len(group) <= largest or not _may_be_split(s, slot):
        return [group]
    ranked = sorted(s.values("registry/meter"), key=lambda meter: _rank(s, meter.address))
    kinds = [[meter.address for meter in ranked if meter.produces == kind] for kind in (True, False)]
    place = {address: at for kind in kinds for at, address in enumerate(kind)}
    homes = {}
    for member in group:
        homes.setdefault((not member.produces, place[member.meter] // (largest - 3 * (m - 1))), []).append(member)
    rosters = [[]]
    for home in sorted(homes):
        rest = [member for other in homes if other >= home for member in homes[other]]
        if _headcount(rosters[-1]) >= m and _headcount(rest) >= m and _hides_export(s, rest):
            rosters.append([])
        rosters[-1] += homes[home]
    return rosters


def _draw(s, round_, group):
    for members in _divided(s, round_.slot, group):
        number, notice = len(round_.rosters), patience(s).ballot_ms
        for member in members:
            seat = s.get("tariffs/seat", round_.slot, member.meter)
            seat.roster = number
            s.put("tariffs/seat", round_.slot, member.meter, seat)
        roster = Roster(members=sorted(members, key=lambda member: member.meter), notice_ms=notice)
        deadline = max(now(s) + notice, round_.patience_ends_ms)
        _ask(s, round_.slot, number, round_.rosters.add(size=len(members)), roster, VOTING, deadline)


def _roster_key(slot, number):
    return ("provable/roster", slot, number) if number else ("provable/roster", slot)


def _ask(s, slot, number, state, roster, phase, deadline):
    roster.phase = state.phase = phase
    roster.deadline_ms = state.deadline_ms = deadline
    state.awaited = sum(not member.missing for member in roster.members)
    give_masks(s, slot, roster)
    for member in roster.members:
        s.put("tariffs/ask", member.meter, slot, Ask(slot=slot, roster=number))
        if member.missing:
            s.delete("tariffs/ask", member.meter, slot)
    s.put(*_roster_key(slot, number), roster)


def _move_on(s, slot, number, state):
    roster = s.get(*_roster_key(slot, number))
    seats = {member.meter: s.get("tariffs/seat", slot, member.meter) for member in roster.members}
    silent = [meter for meter, seat in seats.items() if not seat.ballots]
    if not state.awaited:
        ended = summed(s, slot, list(seats))
    elif now(s) < roster.deadline_ms:
        if _is_closing(s, slot) or all(seats[meter].key_lost or _is_given_up(s, meter, slot) for meter in silent):
            roster.deadline_ms = state.deadline_ms = min(roster.deadline_ms, now(s) + roster.notice_ms)
            s.put(*_roster_key(slot, number), roster)
        return
    elif roster.phase == RECOVERING:
        ended = Ended([], Tally.RECOVERY_FAILED)
    else:
        for member in roster.members:
            member.missing = member.meter in silent
        if _headcount(roster.members) >= params(s).min_meters and not _bares_a_producer(s, slot, roster.members):
            _ask(s, slot, number, state, roster, RECOVERING, now(s) + roster.notice_ms)
            return
        ended = Ended([], Tally.TOO_FEW_BALLOTS)
    s.delete(*_roster_key(slot, number))
    for meter in seats:
        s.delete("tariffs/ask", meter, slot)
    state.ended, state.awaited, state.void = True, 0, ended.void
    if not ended.void:
        state.meters, state.import_wh, state.export_wh = len(seats) - len(silent), *ended.total
