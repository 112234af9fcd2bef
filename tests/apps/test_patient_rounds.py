"""The rules of version 2: what waits, for how long, and who votes with whom."""

from contextlib import ExitStack

import pytest

from allmend_apps import codes
from allmend_apps.registry.messages_pb2 import MsgDeclare, MsgEnrol, MsgRetire, MsgSuspend
from allmend_apps.tariffs import patience, patient, proofs, queries, tables
from allmend_apps.tariffs.messages_pb2 import MsgBallot, MsgClosePeriod, MsgRekey, MsgSetPatience, Patience
from allmend_apps.tariffs.pricing import MILLION, Sums
from allmend_apps.tariffs.state_pb2 import Phase, Tally
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain import codes as chain_codes
from allmend_chain.errors import InputError
from allmend_chain.state import Entries
from tests.support.community import DAY, SLOTS, TARIFF
from tests.support.local_chain import key_of
from tests.support.street import Street

SLOT, HOUR = SLOTS[40], 3600
SHORT = Patience(seal_ms=8_000 * HOUR, ballot_ms=2_000 * HOUR, reserve=5, early_rosters=True)


@pytest.fixture
def street():
    with ExitStack() as stack:
        yield lambda meters, **changes: stack.enter_context(Street(meters, **{"patience": SHORT} | changes))


def split(chain, missing=(8,), slot=SLOT):
    """All but `missing` seal, and the first window ends."""
    chain.send(slot, [place for place in chain.everyone if place not in missing])
    while not chain.rosters(slot) and chain.wants_ticks:
        chain.pass_window()
    return chain


def leftovers(chain):
    names = ["WAITING", "RUNNING", "ROSTERS", "SEATS", "REVIEWS", "EXPIRIES", "ASKS"]
    return [name for name in names if list(getattr(tables, name).values(chain.state))]


def now(chain):
    return chain.time // 900 * 900 + 900


def test_the_others_vote_early_and_the_reserve_with_the_latecomer(street):
    chain = split(street(9))
    assert chain.rosters(SLOT) == [[5, 6, 7]]
    chain.answer()
    early = chain.provisional(SLOT)
    assert (early.meters, early.active, early.import_wh, chain.tally(SLOT)) == (3, 9, 0b11100000, None)
    assert queries.latest_tally(chain.state, provisional=True).tallies == [early]
    assert not queries.tallies(chain.state).tallies and not queries.latest_tally(chain.state).tallies
    assert queries.slot_report(chain.state, SLOT).missing == [chain.meters[8].address]
    assert not chain.wants_ticks and not list(tables.DAY_ACCOUNTS.values(chain.state))

    chain.live(7 * HOUR)
    chain.send(SLOT, [8])
    assert chain.rosters(SLOT) == [[0, 1, 2, 3, 4, 8]]
    chain.answer()
    tally = chain.tally(SLOT)
    assert (tally.meters, tally.late, tally.import_wh, [part.meters for part in tally.sums]) == (9, 1, 511, [3, 6])
    assert (chain.provisional(SLOT), leftovers(chain)) == (None, [])


@pytest.mark.parametrize(
    "changes",
    [
        {"meters": 8},
        {"meters": 9, "producers": None},
        {"meters": 9, "patience": Patience(seal_ms=SHORT.seal_ms, ballot_ms=SHORT.ballot_ms, reserve=5)},
    ],
    ids=["too few for two rosters", "producers not declared", "early rosters off"],
)
def test_all_wait(street, changes):
    chain = street(**changes)
    last = chain.everyone[-1]
    assert split(chain, [last]).rosters(SLOT) == []
    chain.send(SLOT, [last])
    assert chain.rosters(SLOT) == [list(chain.everyone)]


def test_a_latecomer_is_late_where_too_few_had_sealed_to_open_a_window(street):
    chain = street(4)
    chain.send(SLOT, [0, 1])
    assert not chain.wants_ticks
    chain.time += 121
    chain.send(SLOT, [2, 3])
    chain.answer()
    assert (chain.tally(SLOT).meters, chain.tally(SLOT).late) == (4, 2)


def test_the_reserve_goes_by_enrolment_and_not_by_address(street):
    chain = street(0)
    chain.meters = sorted(map(key_of, range(9)), key=lambda key: key.address, reverse=True)
    chain.everyone, chain.secrets = range(9), {key.address: {} for key in chain.meters}
    chain.accept(chain.admin, *(MsgEnrol(meter=key.address, slot=SLOT, produces=False) for key in chain.meters))
    assert split(chain).rosters(SLOT) == [[7, 6, 5]]


def test_a_meter_that_stays_away_costs_one_window_and_then_no_tick(street):
    chain = split(street(9))
    chain.answer()
    for slot in SLOTS[41:44]:
        chain.send(slot, range(8))
        chain.answer()
        assert chain.provisional(slot).meters == 3 and not chain.wants_ticks
    chain.send(SLOTS[44], range(7))
    assert chain.wants_ticks


def test_a_producer_that_skipped_may_still_seal_so_the_plants_stay_together(street):
    chain = street(12, producers=(0, 1, 2, 3))
    chain.send(SLOT, {3: None})
    assert split(chain, [3, 11]).rosters(SLOT) == [[6, 7, 8, 9, 10]]
    chain.send(SLOT, [3, 11])
    chain.answer()
    assert chain.tally(SLOT).meters == 12


def test_a_producer_that_is_declared_after_the_split_is_not_summed_alone(street):
    chain = split(street(9, producers=(5, 6, 7)))
    chain.accept(chain.admin, MsgDeclare(meter=chain.meters[8].address, produces=True))
    chain.send(SLOT, [8])
    assert chain.rosters(SLOT) == [[5, 6, 7], [0, 1, 2, 3, 4]]


def test_a_recovery_that_would_bare_a_plant_is_not_run(street):
    chain = split(street(14, producers=range(7)), [6])
    assert chain.rosters(SLOT) == [[3, 4, 5, 9, 10, 11, 12, 13]]
    chain.send(SLOT, [6])
    chain.answer(place for place in chain.everyone if place != 3)
    chain.live(9 * HOUR)
    tally = chain.tally(SLOT)
    assert (tally.void, [part.meters for part in tally.sums], tally.import_wh) == (0, [0, 6], 0b111000111)


def test_a_meter_that_never_returns_is_waited_for_until_patience_ends(street):
    chain = split(street(9))
    chain.answer()
    chain.live(8 * HOUR - 900)
    assert chain.rosters(SLOT) == []
    chain.live(900)
    chain.answer()
    assert (chain.tally(SLOT).meters, chain.tally(SLOT).active, leftovers(chain)) == (8, 9, [])


def test_too_few_seals_are_void_when_patience_ends(street):
    chain = street(3)
    chain.send(SLOT, [0, 1])
    chain.live(8 * HOUR)
    assert (chain.tally(SLOT).void, leftovers(chain)) == (Tally.TOO_FEW_SEALS, [])


def test_a_halt_uses_up_no_patience(street):
    chain = split(street(4), [3])
    chain.time += 30 * 24 * HOUR
    chain.live(900)
    chain.send(SLOT, [3])
    chain.time += 30 * 24 * HOUR
    chain.live(900)
    chain.answer()
    assert chain.tally(SLOT).meters == 4


@pytest.mark.parametrize("kind", [MsgSuspend, MsgRetire])
@pytest.mark.parametrize(("meters", "counted"), [(9, 8), (3, 0)])
def test_the_admin_ends_the_wait_for_a_meter(street, kind, meters, counted):
    chain = split(street(meters), [meters - 1])
    chain.live(HOUR)
    chain.accept(chain.admin, kind(meter=chain.meters[-1].address, slot=now(chain)))
    chain.answer()
    assert (chain.tally(SLOT).meters, leftovers(chain)) == (counted, [])


def test_a_meter_that_is_retired_keeps_its_first_window_and_until_its_day_its_patience(street):
    chain = street(3)
    chain.accept(chain.admin, MsgRetire(meter=chain.meters[2].address, slot=now(chain)))
    chain.accept(chain.admin, MsgRetire(meter=chain.meters[1].address, slot=now(chain) + 24 * HOUR))
    chain.send(SLOT, [0, 1])
    chain.send(SLOT, [2])
    chain.send(SLOTS[41], [0, 2])
    chain.live(HOUR)
    chain.send(SLOTS[41], [1])
    chain.answer()
    assert [chain.tally(slot).meters for slot in SLOTS[40:42]] == [3, 3]


def test_closing_lets_the_waiting_rosters_vote_first(street):
    chain = split(street(9))
    chain.answer()
    chain.close()
    assert not queries.periods(chain.state).periods and queries.periods(chain.state).closing.period_end == DAY + 1
    assert not list(tables.STATEMENTS.values(chain.state))
    chain.refuse(codes.BAD_PERIOD, chain.admin, MsgClosePeriod(period_end=DAY + 2))
    chain.send(SLOT, [8])
    chain.answer()
    assert (chain.tally(SLOT).meters, chain.tally(SLOT).late) == (8, 0)
    assert [period.period_end for period in queries.periods(chain.state).periods] == [DAY + 1]
    assert [Sums(*chain.prove_bill(chain.meters[place]).sums).import_wh for place in (0, 8)] == [1, 256]


def test_a_roster_waits_for_a_ballot_as_long_as_its_slot_would_for_a_seal(street):
    chain = street(4)
    chain.send(SLOT, range(4))
    chain.answer(range(3))
    assert chain.tick() == 4
    chain.live(7 * HOUR)
    chain.answer()
    assert chain.tally(SLOT).meters == 4


@pytest.mark.parametrize("reason", ["closing", "retired", "key lost"])
def test_a_roster_that_waits_in_vain_still_leaves_a_ballot_its_whole_wait(street, reason):
    chain = street(4)
    chain.send(SLOT, range(4))
    chain.answer(range(3))
    chain.tick()
    chain.live(3 * HOUR)
    if reason == "closing":
        chain.close()
    elif reason == "retired":
        chain.accept(chain.admin, MsgRetire(meter=chain.meters[3].address, slot=now(chain)))
    else:
        chain.accept(chain.meters[3], rekey(chain, chain.meters[3]))
    chain.live(2 * HOUR - 900)
    assert tables.ROSTERS.require(chain.state, SLOT).phase == Phase.VOTING
    chain.live(900)
    chain.refuse(codes.WRONG_PHASE, chain.meters[3], MsgBallot(slot=SLOT, channels=[{}, {}]))
    chain.answer()
    assert (chain.tally(SLOT).import_wh, chain.tally(SLOT).dropouts) == (7, [chain.meters[3].address])


def test_a_failed_recovery_voids_one_roster_and_the_others_count(street):
    chain = split(street(9))
    chain.send(SLOT, [8])
    chain.answer(range(8))
    chain.live(9 * HOUR)
    chain.answer(range(1, 8))
    chain.live(2 * HOUR)
    tally = chain.tally(SLOT)
    assert (tally.meters, tally.import_wh, tally.failed) == (3, 0b11100000, [chain.meters[0].address])
    assert leftovers(chain) == []


def test_an_early_voter_has_no_part_in_the_last_roster(street):
    chain = split(street(9))
    chain.refuse(codes.NOT_ASKED, chain.meters[0], MsgBallot(slot=SLOT, channels=[{}, {}]))
    chain.answer()
    chain.send(SLOT, [8])
    chain.refuse(codes.WRONG_PHASE, chain.meters[5], MsgBallot(slot=SLOT, channels=[{}, {}]))


@pytest.mark.parametrize(("others", "buy", "sell"), [((1000, 0), 240_000, 60_000), ((0, 1000), 210_000, 30_000)])
def test_a_seal_that_misses_every_roster_takes_the_power_component_only_against_it(street, others, buy, sell):
    tariff = Tariff(power=MILLION // 100)
    tariff.MergeFrom(TARIFF)
    chain = street(4, tariffs=[tariff])
    chain.send(SLOT, {0: others, 1: others, 2: others, 3: None})
    chain.answer()
    chain.send(SLOT, {3: (1, 1000)})
    chain.close()
    sums = Sums(*chain.prove_bill(chain.meters[3]).sums)
    assert (sums.amount - sums.feed_in, -sums.feed_in) == (buy, 1000 * sell)


@pytest.mark.parametrize("reading", [(0, 25_000), (25_000, 0), (300, 12_000)])
@pytest.mark.parametrize("way", ["skips first", "misses the roster", "drops out"])
def test_staying_out_of_the_total_does_not_pay_a_meter_that_dominates_it(street, reading, way):
    tariff = Tariff(power=MILLION // 100)
    tariff.MergeFrom(TARIFF)

    def amount(way):
        short = Patience(seal_ms=1_000 * HOUR, ballot_ms=1_000 * HOUR, missed_wh=patience.DEFAULT.missed_wh)
        chain = street(4, tariffs=[tariff], patience=short)
        first = {"skips first": {3: None}, "misses the roster": {}}.get(way, {3: reading})
        chain.send(SLOT, dict.fromkeys(range(3), (500, 0)) | first)
        for _ in range(2):
            chain.answer(None if way == "in time" else range(3))
            chain.live(HOUR)
        if not first.get(3):
            chain.send(SLOT, {3: reading})
        chain.answer()
        assert chain.tally(SLOT).meters == 3 + (way == "in time")
        chain.close()
        return Sums(*chain.prove_bill(chain.meters[3]).sums).amount

    assert amount(way) >= amount("in time")


def rekey(chain, meter):
    secrets = tuple(secret._replace(round_secret=next(chain.nonces)) for secret in chain.secrets[meter.address][SLOT])
    chain.secrets[meter.address][SLOT] = secrets
    return MsgRekey(slot=SLOT, channels=proofs.sealed_channels(chain.origin(meter, SLOT), secrets, chain.nonces))


def test_a_seal_that_waits_takes_new_keys_with_their_proofs(start_chain):
    local = start_chain()
    first, second, last = local.meters
    local.seal_all(SLOT, [(1, 0), (2, 0)])
    message = rekey(local, first)
    local.refuse(chain_codes.BAD_PROOF, second, message)
    other = local.seal(first, SLOT, 9, 0, keep=False)
    local.refuse(codes.CONFLICT, first, MsgRekey(slot=SLOT, channels=other.channels))
    local.accept(first, message)
    assert queries.seats(local.state, first.address).seats[0].round_keys == [c.round_key for c in message.channels]
    local.accept(last, local.seal(last, SLOT, 4, 0))
    forged = local.ballot(first, SLOT)
    forged.channels.reverse()
    local.refuse(chain_codes.BAD_PROOF, first, forged)
    local.vote_all(SLOT)
    assert local.tally(SLOT).import_wh == 7
    local.refuse(codes.WRONG_PHASE, first, message)


def test_a_day_is_escrowed_only_once_it_is_final(street):
    chain = street(3, trustee_key=b"\xff" * 384)
    chain.send(SLOT, range(3))
    chain.answer()
    chain.send(SLOTS[41], [0, 1])
    assert not queries.duties(chain.state, chain.meters[0].address).unescrowed
    chain.send(SLOTS[41], {2: None})
    assert [day.day for day in queries.duties(chain.state, chain.meters[0].address).unescrowed] == [DAY]


def test_a_block_reviews_a_bounded_number_of_slots_and_ticks_bring_the_rest(street, monkeypatch):
    chain = street(3)
    for slot in SLOTS[:5]:
        chain.send(slot, [0])
    monkeypatch.setattr(patient, "SEATS_PER_BLOCK", 6)
    chain.close()
    assert len(queries.tallies(chain.state).tallies) == 2
    assert (chain.tick(), len(queries.periods(chain.state).periods), leftovers(chain)) == (2, 1, [])


def test_a_large_community_votes_in_several_rosters(street):
    chain = street(70, producers=range(0, 70, 10))
    chain.send(SLOT, {place: (place, 5 * (place % 10 == 0)) for place in chain.everyone})
    assert [len(roster) for roster in chain.rosters(SLOT)] == [7, 58, 5]
    chain.answer()
    assert (chain.tally(SLOT).import_wh, chain.tally(SLOT).export_wh) == (sum(range(70)), 35)


def test_an_upgrade_ends_voting_rounds_by_the_old_rules_and_lets_the_others_wait(street):
    chain = street(4, version=1, patience=None, producers=None)
    voting, sealing, waiting = SLOTS[:3]
    chain.send(voting, range(4))
    chain.answer(range(3))
    chain.send(sealing, range(3))
    chain.send(waiting, [0])
    chain.refuse(chain_codes.UNKNOWN_MESSAGE, chain.admin, MsgSetPatience(patience=SHORT))
    chain.refuse(chain_codes.MALFORMED, chain.admin, MsgEnrol(meter=key_of("new").address, slot=SLOT, produces=False))
    chain.upgrade()
    chain.pass_window()
    chain.answer()
    assert (chain.tally(voting).meters, chain.tick()) == (3, 0)
    chain.accept(chain.admin, MsgSetPatience(patience=SHORT))
    chain.live(HOUR)
    chain.send(sealing, [3])
    chain.send(waiting, [1, 2, 3])
    chain.answer()
    assert [chain.tally(slot).import_wh for slot in (sealing, waiting)] == [15, 15]
    assert leftovers(chain) == []


@pytest.mark.parametrize("wait", [0, 479_999, 61 * 24_000 * HOUR])
@pytest.mark.parametrize("field", ["seal_ms", "ballot_ms"])
def test_a_wait_is_between_four_windows_and_two_months(local, field, wait):
    settings = Patience(**{"seal_ms": SHORT.seal_ms, "ballot_ms": SHORT.ballot_ms, field: wait})
    local.refuse(chain_codes.INVALID_REQUEST, local.admin, MsgSetPatience(patience=settings))


def test_a_genesis_of_version_1_takes_no_patience(street):
    with pytest.raises(InputError, match="has no patience"):
        street(3, version=1)


def test_retiring_one_absent_voter_does_not_cut_short_the_wait_for_another(street):
    chain = street(5)
    chain.send(SLOT, range(5))
    chain.answer(range(3))
    chain.accept(chain.admin, MsgRetire(meter=chain.meters[4].address, slot=now(chain)))
    chain.live(4 * HOUR)
    chain.answer(range(4))
    chain.live(2 * HOUR)
    chain.answer(range(4))
    assert chain.tally(SLOT).import_wh == 15


def test_saying_again_that_a_key_is_lost_keeps_no_later_slot_from_its_review(street, monkeypatch):
    chain = street(3)
    monkeypatch.setattr(patient, "SEATS_PER_BLOCK", 3)
    chain.send(SLOT, range(3))
    nuisance, later = chain.meters[0], SLOT + 900
    lost = rekey(chain, nuisance)
    chain.accept(nuisance, lost)
    chain.send(later, [0, 1])
    chain.accept_all([(nuisance, lost), (chain.meters[2], chain.seal(chain.meters[2], later, 4, 0))])
    assert chain.rosters(later) == [[0, 1, 2]]


def test_failing_a_recovery_does_not_pay_a_plant_that_dominates_the_total(street):
    tariff = Tariff(power=MILLION // 100)
    tariff.MergeFrom(TARIFF)
    short = Patience(seal_ms=1_000 * HOUR, ballot_ms=1_000 * HOUR, reserve=5, early_rosters=True, missed_wh=25_000)

    def amounts(recovering):
        chain = street(9, producers=[0, 8], tariffs=[tariff], patience=short)
        chain.send(SLOT, {0: (0, 25_000)} | dict.fromkeys(range(1, 8), (500, 0)))
        chain.pass_window()
        chain.send(SLOT, {8: (500, 0)})
        for places in (range(8), recovering):
            chain.answer(places)
            chain.live(HOUR)
        chain.close()
        return [Sums(*chain.prove_bill(chain.meters[place]).sums).amount for place in (0, 1)]

    (in_time, _), (failed, neighbour) = amounts(range(8)), amounts(range(1, 8))
    assert failed >= in_time
    # The grid's price and the power component of the early roster's 1500 Wh: it has done nothing wrong.
    assert neighbour == 500 * (210_000 + 15_000)


def test_a_community_whose_meters_have_all_left_can_close_its_last_period(street):
    chain = street(4, patience=Patience(seal_ms=8_000 * HOUR, ballot_ms=480_000))
    chain.send(SLOT, range(4))
    chain.answer(range(3))
    chain.tick()
    chain.close()
    assert not chain.wants_ticks, "meters that are active make the blocks"
    chain.accept(chain.admin, *(MsgRetire(meter=meter.address, slot=SLOT + 900) for meter in chain.meters))
    chain.tick()
    assert chain.tally(SLOT).void == Tally.RECOVERY_FAILED
    assert len(queries.periods(chain.state).periods) == 1


def test_a_repeated_seal_has_no_room_for_text(street):
    chain = street(3)
    seal = chain.seal(chain.meters[0], SLOT, 1, 0)
    chain.accept(chain.meters[0], seal)
    seal.registers = b"Anna is away"
    chain.refuse(chain_codes.MALFORMED, chain.meters[0], seal)


@pytest.mark.parametrize("reading", [(4000, 0), (0, 4000)])
def test_staying_out_of_the_total_does_not_pay_where_only_shared_energy_is_billed(street, reading):
    """The grid operator allocates shared energy to the meter all the same, and no supplier bills that."""

    def amount(first):
        chain = street(4, tariffs=[Tariff(local_buy=140_000, local_sell=120_000, shared_only=True)])
        chain.send(SLOT, {0: (1000, 0), 1: (3000, 0), 2: (0, 2000), 3: first})
        chain.answer()
        if not first:
            chain.send(SLOT, {3: reading})
        chain.close()
        return Sums(*chain.prove_bill(chain.meters[3]).sums).amount

    assert amount(None) >= amount(reading)
    assert amount(None) == reading[0] * 70_000


def test_changing_an_answer_about_patience_changes_no_rule():
    patience.patience(Entries({})).seal_ms = 1
    assert patience.patience(Entries({})).seal_ms == 7 * 24 * 3600 * 1000
