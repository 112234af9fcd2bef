"""How a round of version 1 moves on at the end of a block, and how a round of any version is summed and posted.

patient.py moves the rounds of version 2.
"""

from collections.abc import Collection, Iterator, Mapping

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.registry.rules import COMMUNITY, calendar, count_active
from allmend_apps.tariffs import accounts
from allmend_apps.tariffs.crypto.dlog import find_logarithm
from allmend_apps.tariffs.crypto.group import Point, total
from allmend_apps.tariffs.patience import patience
from allmend_apps.tariffs.pricing import Totals, power_of, price_slot
from allmend_apps.tariffs.proofs import CHANNELS, masks
from allmend_apps.tariffs.rules import tariffs_between
from allmend_apps.tariffs.state_pb2 import Phase, Roster, Round, Seat, Tally
from allmend_apps.tariffs.tables import DAY_TOTALS, PARAMS, ROSTERS, RUNNING, SEALED, SEATS, TALLIES, WAITING
from allmend_apps.tariffs.tariff_pb2 import Prices
from allmend_chain.module import Context
from allmend_chain.modules.clock import CLOCK
from allmend_chain.state import Draft, View

# 17 GWh in a quarter-hour. It bounds the search that meters with absurd readings can cause.
MAX_TOTAL_WH = 2**34


def deadlines(state: View) -> Iterator[int]:
    return (round_.deadline_ms for round_ in RUNNING.values(state))


def end_block(ctx: Context) -> None:
    now = CLOCK.require(ctx.state).elapsed_ms
    for round_ in [each for each in RUNNING.values(ctx.state) if not each.patient]:
        if not round_.deadline_ms:
            slot_remains_ms = max(1000 * (round_.slot + SLOT_SECONDS) - ctx.time_ms, 0)
            round_.deadline_ms = now + slot_remains_ms + PARAMS.require(ctx.state).window_ms
            RUNNING.put(ctx.state, round_, round_.slot)
        expired = now >= round_.deadline_ms
        if round_.phase == Phase.SEALING:
            if expired or all_answered(ctx, round_):
                _fix_roster(ctx, round_)
        elif not round_.awaited:
            finish(ctx, round_)
        elif expired:
            _handle_dropouts(ctx, round_)


def all_answered(ctx: Context, round_: Round) -> bool:
    """Counting the meters takes long, so it happens again only when the last count is reached."""
    answered = round_.seals + round_.skips
    if answered >= round_.active:
        round_.active = count_active(ctx.state, round_.slot)
    return answered >= round_.active


def is_late(ctx: Context, round_: Round) -> bool:
    """Whether a patient round's first window has passed. With too few seals to open one, block time decides."""
    if round_.window_over or round_.all_drawn or round_.phase == Phase.SEALING:
        return round_.window_over or round_.all_drawn
    return 1000 * (ctx.time - round_.opened_at) > PARAMS.require(ctx.state).window_ms


def any_between(state: View, first_slot: int, end_slot: int) -> bool:
    """Whether one of these slots has a round that is not over."""
    return any(next(table.between(state, start=first_slot, end=end_slot), None) for table in (RUNNING, WAITING))


def put(state: Draft, round_: Round) -> None:
    is_running = round_.deadline_ms or round_.phase == Phase.SEALING
    (RUNNING if is_running else WAITING).put(state, round_, round_.slot)


def finish(ctx: Context, round_: Round, void: Tally.Void = Tally.NOT_VOID) -> None:
    """Tally or void a round that has one roster at most."""
    state, slot = ctx.state, round_.slot
    seats = dict(SEATS.items(state, slot))
    voters = {meter: seat for meter, seat in seats.items() if seat.ballots}
    totals = None if void else find_totals(voters, COMMUNITY.require(state).reading_bits)
    members = ROSTERS.get_or_empty(state, slot).members
    tally = Tally(
        slot=slot,
        active=count_active(state, slot),
        void=Tally.NOT_VOID if totals else void or Tally.TOTAL_TOO_LARGE,
        dropouts=[member.meter for member in members if member.meter not in voters],
        failed=[meter for meter, seat in voters.items() if void == Tally.RECOVERY_FAILED and not seat.recoveries],
        roster=len(members),
    )
    conclude(ctx, tally, totals, seats, voters if totals else ())


def conclude(
    ctx: Context, tally: Tally, totals: Totals | None, seats: Mapping[str, Seat], counted: Collection[str]
) -> None:
    """Fix a slot's prices, post its seals and clear its round away."""
    state, slot = ctx.state, tally.slot
    tally.height, tally.meters = ctx.height, len(counted)
    tally.import_wh, tally.export_wh = totals or (0, 0)
    tally.prices.CopyFrom(prices_of(state, slot, totals))
    for meter, seat in seats.items():
        SEATS.delete(state, slot, meter)
        if not seat.skipped:
            sealed = SEALED.require(state, meter, slot)
            sealed.counted = meter in counted
            if not seat.ballots or meter in tally.failed:
                sealed.own_power = own_power(ctx, tally)
            tally.estimated += sealed.counted and sealed.estimated
            tally.partial += sealed.counted and sealed.partial
            tally.late += sealed.counted and seat.late
            accounts.post(state, meter, sealed, seat.commitments, tally.prices)
    for table in (WAITING, RUNNING, ROSTERS):
        table.delete(state, slot)
    TALLIES.put(state, tally, slot)
    _add_to_day(ctx, calendar(state).day_of(slot), tally)
    ctx.outcomes.append(tally)


def own_power(ctx: Context, tally: Tally) -> int:
    """For a seal that lacks its ballot or recovery. A large plant would gain by staying out of the total."""
    if ctx.version < 2 or tally.void:
        return 0
    day = calendar(ctx.state).day_of(tally.slot)
    return max(power_of(tariffs_between(ctx.state, day, day + 1)[0], patience(ctx.state).missed_wh), 0)


def prices_of(state: View, slot: int, totals: Totals | None) -> Prices:
    day = calendar(state).day_of(slot)
    return price_slot(tariffs_between(state, day, day + 1), calendar(state), slot, totals)


def _fix_roster(ctx: Context, round_: Round) -> None:
    seats = {meter: seat for meter, seat in SEATS.items(ctx.state, round_.slot) if not seat.skipped}
    members = [Roster.Member(meter=meter, round_keys=seat.round_keys) for meter, seat in seats.items()]
    _ask(ctx, round_, Roster(phase=Phase.VOTING, members=members), seats)


def _handle_dropouts(ctx: Context, round_: Round) -> None:
    if round_.phase == Phase.RECOVERING:
        # A second recovery would let anyone subtract two totals and get the readings of those who failed.
        finish(ctx, round_, Tally.RECOVERY_FAILED)
        return
    seats = dict(SEATS.items(ctx.state, round_.slot))
    roster = ROSTERS.require(ctx.state, round_.slot)
    roster.phase = Phase.RECOVERING
    for member in roster.members:
        member.missing = not seats[member.meter].ballots
    if sum(not member.missing for member in roster.members) < PARAMS.require(ctx.state).min_meters:
        finish(ctx, round_, Tally.TOO_FEW_BALLOTS)
    else:
        _ask(ctx, round_, roster, seats)


def _ask(ctx: Context, round_: Round, roster: Roster, seats: Mapping[str, Seat]) -> None:
    """Open the roster's phase for its members that are not missing."""
    roster.deadline_ms = CLOCK.require(ctx.state).elapsed_ms + PARAMS.require(ctx.state).window_ms
    for member, pair in zip(roster.members, roster_masks(roster), strict=True):
        seat = seats[member.meter]
        seat.masks[:] = [] if member.missing else [mask.encode() for mask in pair]
        SEATS.put(ctx.state, seat, round_.slot, member.meter)
    round_.phase, round_.deadline_ms = roster.phase, roster.deadline_ms
    round_.awaited = sum(not member.missing for member in roster.members)
    RUNNING.put(ctx.state, round_, round_.slot)
    ROSTERS.put(ctx.state, roster, round_.slot)


def roster_masks(roster: Roster) -> list[tuple[Point, ...]]:
    """For each member, the import and export mask of the roster's phase: Y, or Y' while recovering."""
    missing = {place for place, member in enumerate(roster.members) if member.missing}
    among = missing if roster.phase == Phase.RECOVERING else range(len(roster.members))
    keys = [[Point.decode(member.round_keys[index]) for member in roster.members] for index in range(len(CHANNELS))]
    return list(zip(*(masks(channel, among) for channel in keys), strict=True))


def find_totals(voters: Mapping[str, Seat], bits: int) -> Totals | None:
    bound = min(len(voters) * (2**bits - 1), MAX_TOTAL_WH)
    found = []
    for index in range(len(CHANNELS)):
        ballots = total(Point.decode(seat.ballots[index]) for seat in voters.values())
        recoveries = total(Point.decode(seat.recoveries[index]) for seat in voters.values() if seat.recoveries)
        value = find_logarithm(ballots - recoveries, bound)
        if value is None:
            return None
        found.append(value)
    return Totals(*found)


def _add_to_day(ctx: Context, day: int, tally: Tally) -> None:
    totals = DAY_TOTALS.get_or_empty(ctx.state, day)
    totals.day = day
    totals.tallies += not tally.void
    totals.void += bool(tally.void)
    totals.import_wh += tally.import_wh
    totals.export_wh += tally.export_wh
    totals.shared_wh += min(tally.import_wh, tally.export_wh)
    DAY_TOTALS.put(ctx.state, totals, day)
