"""The page's sections The tally and Posting a seal, and what all rounds share."""

from typing import NamedTuple

from google.protobuf.wrappers_pb2 import Int64Value

from allmend_apps.tariffs.messages_pb2 import Patience
from allmend_apps.tariffs.state_pb2 import RECOVERING, SEALING, Tally
from tests.verifier import prices
from tests.verifier.proofs import INFINITY, combine, logarithm
from tests.verifier.registry import active_in


class Ended(NamedTuple):
    """A roster's members, and its total unless it is void."""

    members: list
    void: int = 0
    total: tuple = (0, 0)


def params(s):
    return s.get("tariffs/params")


def patience(s):
    default = Patience(seal_ms=7 * 86_400_000, ballot_ms=86_400_000, reserve=5, early_rosters=True, missed_wh=25_000)
    return s.get("tariffs/patience") or default


def elapsed(s):
    return s.get("provable/clock").elapsed_ms


def first_deadline(s, slot):
    return elapsed(s) + params(s).window_ms + max(1000 * (slot + 900) - s.time_ms, 0)


def round_of(s, slot):
    return s.get("tariffs/running", slot) or s.get("tariffs/waiting", slot)


def all_rounds(s):
    return s.values("tariffs/running") + s.values("tariffs/waiting")


def delete_round(s, slot):
    s.delete("tariffs/running", slot)
    s.delete("tariffs/waiting", slot)


def store(s, round_):
    delete_round(s, round_.slot)
    s.put(
        "tariffs/running" if round_.phase == SEALING or round_.deadline_ms else "tariffs/waiting", round_.slot, round_
    )


def put_up(s, slot):
    s.put("tariffs/review", slot, Int64Value(value=slot))


def is_closed(s, slot):
    return s.day(slot) < s.first_open_day


def statement_for(s, meter, day):
    return next(
        (each for each in s.values("provable/statement", meter) if each.first_day <= day < each.period_end), None
    )


def give_masks(s, slot, roster):
    among = [(at, member) for at, member in enumerate(roster.members) if member.missing or roster.phase != RECOVERING]
    for place, member in enumerate(roster.members):
        seat = s.get("tariffs/seat", slot, member.meter)
        signed = [(at < place, other.round_keys) for at, other in among if at != place]
        # A point's first byte gives its sign.
        seat.masks[:] = [
            combine(*((1, keys[c] if before else _minus(keys[c])) for before, keys in signed))
            for c in ([] if member.missing else [0, 1])
        ]
        s.put("tariffs/seat", slot, member.meter, seat)


def _minus(point):
    return point if point == INFINITY else bytes([point[0] ^ 1]) + point[1:]


def summed(s, slot, members):
    seats = [s.get("tariffs/seat", slot, meter) for meter in members]
    terms = [(1, seat.ballots) for seat in seats] + [(-1, seat.recoveries) for seat in seats]
    total = tuple(logarithm(combine(*((sign, points[c]) for sign, points in terms if points))) for c in (0, 1))
    return Ended(members, Tally.TOTAL_TOO_LARGE) if None in total else Ended(members, 0, total)


def tally_slot(s, slot, rosters=()):
    seats = s.table("tariffs/seat", slot)
    roster_of = dict(sorted((meter, roster) for roster in rosters for meter in roster.members))
    voters = [meter for meter in roster_of if seats[meter].ballots]
    counted = [meter for meter in voters if not roster_of[meter].void]
    ec, ep = (sum(roster.total[c] for roster in rosters) for c in (0, 1))
    day = s.day(slot)
    tally = Tally(
        slot=slot,
        height=s.height,
        active=len(active_in(s, slot)),
        meters=len(counted),
        import_wh=ec,
        export_wh=ep,
        void=0 if counted else rosters[0].void if rosters else Tally.TOO_FEW_SEALS,
        prices=prices.prices_of(s.last_from("tariffs/tariff", day), s.get("registry/zone"), slot, ec, ep),
        roster=len(roster_of),
        dropouts=[meter for meter in roster_of if meter not in voters],
        failed=[m for m in voters if roster_of[m].void == Tally.RECOVERY_FAILED and not seats[m].recoveries],
        estimated=sum(s.get("tariffs/sealed", meter, slot).estimated for meter in counted),
        partial=sum(s.get("tariffs/sealed", meter, slot).partial for meter in counted),
        late=sum(seats[meter].late for meter in counted),
    )
    for roster in rosters if len(rosters) > 1 else ():
        meters = sum(meter in counted for meter in roster.members)
        tally.sums.add(meters=meters, import_wh=roster.total[0], export_wh=roster.total[1])
    s.put("tariffs/tally", slot, tally)
    s.outcomes.append(tally)

    for meter, seat in seats.items():
        s.delete("tariffs/seat", slot, meter)
        if not seat.skipped:
            sealed = s.get("tariffs/sealed", meter, slot)
            post(s, meter, sealed, seat.commitments, tally, counted=meter in counted, voted=meter in voters)
    delete_round(s, slot)
    s.delete("provable/roster", slot)
    totals = s.read("tariffs/totals", day)
    totals.day = day
    totals.void += bool(tally.void)
    totals.tallies += not tally.void
    totals.import_wh += ec
    totals.export_wh += ep
    totals.shared_wh += min(ec, ep)
    s.put("tariffs/totals", day, totals)


def post(s, meter, sealed, commitments, tally, counted=False, voted=False):
    day = s.day(tally.slot)
    if not (s.version == 1 or tally.void or (voted and meter not in tally.failed)):
        sealed.own_power = prices.power(s.last_from("tariffs/tariff", day), patience(s).missed_wh)
    sealed.posted, sealed.counted, sealed.missed = True, counted, s.version == 2 and not counted
    s.put("tariffs/sealed", meter, tally.slot, sealed)
    weights = prices.weights(tally.prices, counted, s.version, sealed.own_power)

    def add_to(lines):
        lines.commitments[:] = [
            combine((1, line), (a, commitments[0]), (b, commitments[1]))
            for line, (a, b) in zip(lines.commitments or [INFINITY] * 8, weights, strict=True)
        ]
        lines.seals += 1
        lines.estimated += sealed.estimated
        lines.partial += sealed.partial

    account = s.read("tariffs/day", meter, day)
    account.day = day
    if s.version == 1:
        account.escrow = b""
    elif account.escrow and not account.HasField("escrowed"):
        account.escrowed.CopyFrom(account.lines)
    add_to(account.lines)
    s.put("tariffs/day", meter, day, account)
    if is_closed(s, tally.slot):
        statement = statement_for(s, meter, day)
        add_to(statement.lines)
        s.put("provable/statement", meter, statement.period_end, statement)
