"""How a patient round moves on at the end of a block: its first window, its rosters, and the final tally.

A block looks only at rounds in their first window, and at those that a message or a deadline has put up for review.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

from google.protobuf.wrappers_pb2 import Int64Value

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.registry.rules import COMMUNITY, METERS, calendar, is_active
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs import patience, rosters, rounds
from allmend_apps.tariffs.pricing import Totals
from allmend_apps.tariffs.state_pb2 import Ask, Phase, Roster, RosterState, Round, Tally
from allmend_apps.tariffs.tables import (
    ASKS,
    CLOSING,
    EXPIRIES,
    PARAMS,
    PATIENCE_CLOCK,
    REVIEWS,
    ROSTERS,
    RUNNING,
    SEATS,
    WAITING,
    roster_key,
)
from allmend_chain.module import Context
from allmend_chain.modules.accounts import ACCOUNTS
from allmend_chain.modules.clock import CLOCK
from allmend_chain.state import View

# A block reviews this many slots, divided by the number of meters. Ticks bring the rest at once.
SEATS_PER_BLOCK = 2048


def deadlines(state: View) -> Iterator[int]:
    """Ticks finish what a block has left undone. Active meters keep the patience clock going without them."""
    clock = CLOCK.require(state)
    if _has_reviews(state):
        yield clock.elapsed_ms
    elif CLOSING.get(state) and not any(is_active(meter, clock.time_ms // 1000) for meter in METERS.values(state)):
        yield clock.elapsed_ms + patience.MAX_STEP_MS


def _has_reviews(state: View) -> bool:
    now = PATIENCE_CLOCK.get_or_empty(state).elapsed_ms
    return bool(next(REVIEWS.values(state), None) or next(EXPIRIES.between(state, start=0, end=now + 1), None))


def end_block(ctx: Context) -> None:
    state, block = ctx.state, _Block(ctx)
    elapsed = CLOCK.require(state).elapsed_ms
    for round_ in list(RUNNING.values(state)):
        if round_.patient and elapsed >= round_.deadline_ms:
            patience.review_later(state, round_.slot)
    if not _has_reviews(state):
        return
    most = max(SEATS_PER_BLOCK // len(block.meters), 1)
    expired = islice(EXPIRIES.between(state, start=0, end=block.now + 1), most)
    for slot in sorted({entry.value for entry in (*expired, *islice(REVIEWS.values(state), most))})[:most]:
        REVIEWS.delete(state, slot)
        _Review(block, RUNNING.get(state, slot) or WAITING.require(state, slot)).run()


def take_over(ctx: Context) -> None:
    """On the upgrade: rounds that have no roster yet become patient. The others end by the rules they began under."""
    for table in (RUNNING, WAITING):
        for round_ in list(table.values(ctx.state)):
            if round_.phase <= Phase.SEALING:
                round_.patient, round_.opened_at = True, ctx.time
                table.put(ctx.state, round_, round_.slot)
                patience.review_later(ctx.state, round_.slot)


def totals_so_far(round_: Round) -> tuple[int, Totals | None]:
    """The meters in the rosters that have a sum, and those sums together."""
    summed = [roster for roster in round_.rosters if roster.meters]
    totals = Totals(sum(roster.import_wh for roster in summed), sum(roster.export_wh for roster in summed))
    return sum(roster.meters for roster in summed), totals if summed else None


class _Block:
    """What all reviews of a block share."""

    def __init__(self, ctx: Context) -> None:
        self.ctx = ctx
        self.now = patience.advance_clock(ctx)
        self.params = PARAMS.require(ctx.state)
        self.settings = patience.patience(ctx.state)
        closing = CLOSING.get(ctx.state)
        self.closing_end = calendar(ctx.state).first_slot(closing.period_end) if closing else 0

    @cached_property
    def meters(self) -> list[Meter]:
        return list(METERS.values(self.ctx.state))

    @cached_property
    def rank(self) -> dict[str, int]:
        return {meter.address: ACCOUNTS.require(self.ctx.state, meter.address).number for meter in self.meters}

    @cached_property
    def place(self) -> dict[str, int]:
        ranked = sorted(self.meters, key=lambda meter: self.rank[meter.address])
        kinds = ([meter for meter in ranked if meter.produces == produces] for produces in (True, False))
        return {meter.address: place for kind in kinds for place, meter in enumerate(kind)}


class _Review:
    """Takes one round as far as it can go now."""

    def __init__(self, block: _Block, round_: Round) -> None:
        self.block, self.round = block, round_
        self.ctx, self.state, self.slot = block.ctx, block.ctx.state, round_.slot
        self.min_meters = block.params.min_meters
        self.elapsed = CLOCK.require(self.state).elapsed_ms
        self.seats = dict(SEATS.items(self.state, self.slot))
        self.active = [meter for meter in block.meters if is_active(meter, self.slot)]
        self.is_closing = self.slot < block.closing_end

    def run(self) -> None:
        round_ = self.round
        EXPIRIES.delete(self.state, round_.review_ms, self.slot)
        round_.active = len(self.active)
        round_.patience_ends_ms = round_.patience_ends_ms or self.block.now + self.block.settings.seal_ms
        if round_.phase == Phase.SEALING and not round_.deadline_ms:
            self._open_window()
        if not round_.all_drawn:
            self._gather()
        for number, progress in enumerate(round_.rosters):
            if not progress.ended:
                self._move_roster(number, progress)
        if round_.all_drawn and all(progress.ended for progress in round_.rosters):
            self._finish()
        else:
            self._store()

    def _open_window(self) -> None:
        slot_remains_ms = max(1000 * (self.slot + SLOT_SECONDS) - self.ctx.time_ms, 0)
        self.round.phase = Phase.SEALING
        self.round.deadline_ms = self.elapsed + slot_remains_ms + self.block.params.window_ms

    def _gather(self) -> None:
        """Draw the early rosters when the first window ends, and the last ones when the wait does."""
        round_ = self.round
        missing = [meter.address for meter in self.active if meter.address not in self.seats]
        is_awaited = any(not patience.is_given_up(self.state, meter, self.slot) for meter in missing)
        if not missing or self.is_closing or self.block.now >= round_.patience_ends_ms:
            self._draw_last()
        elif round_.phase == Phase.SEALING:
            if self.elapsed >= round_.deadline_ms or self._were_away(missing):
                round_.window_over = True
                if is_awaited:
                    self._draw_early()
                else:
                    self._draw_last()
        elif not is_awaited and rounds.is_late(self.ctx, round_):
            self._draw_last()
        elif not is_awaited:
            # A meter that is retired while it runs still has a first window for its last slots.
            self._open_window()

    def _were_away(self, missing: Sequence[str]) -> bool:
        """Whether all of them still lack the slot before. Then no window is spent on them, and so no ticks."""
        slot = self.slot - SLOT_SECONDS
        before = WAITING.get(self.state, slot) or RUNNING.get(self.state, slot)
        if before is None or not before.window_over:
            return False
        return all(
            is_active(METERS.require(self.state, meter), slot) and SEATS.get(self.state, slot, meter) is None
            for meter in missing
        )

    def _undrawn(self) -> list[Roster.Member]:
        return [
            Roster.Member(meter=meter, round_keys=seat.round_keys, produces=seat.produces, from_files=seat.from_files)
            for meter, seat in self.seats.items()
            if not (seat.skipped or seat.HasField("roster"))
        ]

    def _may_split(self) -> bool:
        """Where it is not known who produces, a split could leave a plant alone in its roster."""
        sealed = (seat.HasField("produces") for seat in self.seats.values() if not seat.skipped)
        return all(sealed) and all(meter.HasField("produces") for meter in self.active)

    def _draw_early(self) -> None:
        # Seals from files fill no reserve, so they wait for the last rosters like latecomers.
        settings, sealed = self.block.settings, [member for member in self._undrawn() if not member.from_files]
        if not (settings.early_rosters and self._may_split()):
            return
        present = {member.meter for member in sealed}
        early = rosters.early_voters(
            sealed,
            self.block.rank,
            reserve=settings.reserve,
            min_meters=self.min_meters,
            # A seal may follow a skip.
            producer_may_come=any(meter.produces and meter.address not in present for meter in self.active),
        )
        if early:
            self._draw(early)
            # The round runs on while they vote, so that meters look out for the early total.
            self.round.deadline_ms = self.elapsed + self.block.params.window_ms

    def _draw_last(self) -> None:
        self.round.all_drawn = True
        members = self._undrawn()
        if self._splits_producers(members) and not rosters.hides_export(members, self.min_meters):
            # Only a producer that was enrolled or declared after the early split can be without company.
            members = [member for member in members if not member.produces]
        if rosters.headcount(members) >= self.min_meters:
            self._draw(members)

    def _splits_producers(self, members: Sequence[Roster.Member]) -> bool:
        """Whether a producer has sealed who is not one of them."""
        return sum(seat.produces for seat in self.seats.values()) > sum(member.produces for member in members)

    def _draw(self, members: Sequence[Roster.Member]) -> None:
        is_divided = len(members) > rosters.MAX_ROSTER and self._may_split()
        notice_ms = self.block.settings.ballot_ms
        for group in rosters.divide(members, self.block.place, self.min_meters) if is_divided else [members]:
            in_order = sorted(group, key=lambda member: member.meter)
            roster = Roster(
                phase=Phase.VOTING,
                # A meter that goes away between its seal and its ballot has as long as one that never sealed.
                deadline_ms=max(self.block.now + notice_ms, self.round.patience_ends_ms),
                notice_ms=notice_ms,
                members=in_order,
            )
            self._ask(len(self.round.rosters), self.round.rosters.add(size=len(group)), roster)

    def _ask(self, number: int, progress: RosterState, roster: Roster) -> None:
        """Open the roster's phase for its members that are not missing."""
        progress.phase, progress.deadline_ms, progress.awaited = roster.phase, roster.deadline_ms, 0
        for member, masks in zip(roster.members, rounds.roster_masks(roster), strict=True):
            seat = self.seats[member.meter]
            seat.roster = number
            seat.masks[:] = [] if member.missing else [mask.encode() for mask in masks]
            SEATS.put(self.state, seat, self.slot, member.meter)
            if member.missing:
                ASKS.delete(self.state, member.meter, self.slot)
            else:
                ASKS.put(self.state, Ask(slot=self.slot, roster=number), member.meter, self.slot)
                progress.awaited += 1
        ROSTERS.put(self.state, roster, *roster_key(self.slot, number))

    def _move_roster(self, number: int, progress: RosterState) -> None:
        roster, now = ROSTERS.require(self.state, *roster_key(self.slot, number)), self.block.now
        if not progress.awaited:
            self._end_roster(number, progress, roster)
        elif now < roster.deadline_ms:
            if now + roster.notice_ms < roster.deadline_ms and self._waits_in_vain(roster):
                # Never sooner: a ballot may be on its way, and beside a recovery it would reveal its reading.
                progress.deadline_ms = roster.deadline_ms = now + roster.notice_ms
                ROSTERS.put(self.state, roster, *roster_key(self.slot, number))
        elif roster.phase == Phase.RECOVERING:
            # A second recovery would let anyone subtract two totals and get the readings of those who failed.
            self._end_roster(number, progress, roster, Tally.RECOVERY_FAILED)
        else:
            self._recover(number, progress, roster)

    def _waits_in_vain(self, roster: Roster) -> bool:
        return self.is_closing or all(
            self.seats[member.meter].key_lost or patience.is_given_up(self.state, member.meter, self.slot)
            for member in roster.members
            if not self.seats[member.meter].ballots
        )

    def _recover(self, number: int, progress: RosterState, roster: Roster) -> None:
        roster.phase, roster.deadline_ms = Phase.RECOVERING, self.block.now + roster.notice_ms
        for member in roster.members:
            member.missing = not self.seats[member.meter].ballots
        bares_export = self._splits_producers(roster.members) and not rosters.hides_export(
            roster.members, self.min_meters
        )
        if bares_export or rosters.headcount(roster.members) < self.min_meters:
            self._end_roster(number, progress, roster, Tally.TOO_FEW_BALLOTS)
        else:
            self._ask(number, progress, roster)

    def _end_roster(
        self, number: int, progress: RosterState, roster: Roster, void: Tally.Void = Tally.NOT_VOID
    ) -> None:
        seats = {member.meter: self.seats[member.meter] for member in roster.members}
        voters = {meter: seat for meter, seat in seats.items() if seat.ballots}
        totals = None if void else rounds.find_totals(voters, COMMUNITY.require(self.state).reading_bits)
        progress.ended, progress.awaited = True, 0
        if totals:
            progress.meters, progress.import_wh, progress.export_wh = len(voters), *totals
        else:
            progress.void = void or Tally.TOTAL_TOO_LARGE
        for meter in seats:
            ASKS.delete(self.state, meter, self.slot)
        ROSTERS.delete(self.state, *roster_key(self.slot, number))

    def _finish(self) -> None:
        drawn = self.round.rosters
        listed = [(meter, seat, drawn[seat.roster]) for meter, seat in self.seats.items() if seat.HasField("roster")]
        voters = [(meter, seat, roster) for meter, seat, roster in listed if seat.ballots]
        _, totals = totals_so_far(self.round)
        tally = Tally(
            slot=self.slot,
            active=len(self.active),
            void=Tally.NOT_VOID if totals else drawn[0].void if drawn else Tally.TOO_FEW_SEALS,
            dropouts=[meter for meter, seat, _ in listed if not seat.ballots],
            failed=[m for m, seat, roster in voters if roster.void == Tally.RECOVERY_FAILED and not seat.recoveries],
            roster=len(listed),
        )
        for roster in drawn if len(drawn) > 1 else ():
            tally.sums.add(meters=roster.meters, import_wh=roster.import_wh, export_wh=roster.export_wh)
        rounds.conclude(self.ctx, tally, totals, self.seats, {meter for meter, _, roster in voters if roster.meters})

    def _store(self) -> None:
        round_ = self.round
        voting = [progress for progress in round_.rosters if not progress.ended]
        in_window = round_.phase == Phase.SEALING and not (round_.window_over or round_.all_drawn)
        round_.phase = max((each.phase for each in voting), default=Phase.SEALING if in_window else Phase.WAITING)
        round_.awaited = sum(progress.awaited for progress in voting)
        waits = [progress.deadline_ms for progress in voting] + ([] if round_.all_drawn else [round_.patience_ends_ms])
        round_.review_ms = min(waits)
        EXPIRIES.put(self.state, Int64Value(value=self.slot), round_.review_ms, self.slot)
        if round_.phase == Phase.WAITING or self.elapsed >= round_.deadline_ms:
            round_.deadline_ms = 0
        (WAITING if round_.deadline_ms else RUNNING).delete(self.state, self.slot)
        rounds.put(self.state, round_)
