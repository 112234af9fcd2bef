"""Over seeded outages: bills equal those from files, and no sum or difference of sums covers too few readings."""

import os
import random
from itertools import combinations

import pytest

import allmend
from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.tariffs import queries, rosters
from allmend_apps.tariffs.pricing import Sums
from allmend_apps.tariffs.state_pb2 import Roster
from tests.support.community import CALENDAR, SLOTS
from tests.support.street import Street

PLAYED = SLOTS[44:52]


def outages(dice, meters):
    """For each step, who is away. Single meters go for a while, and sometimes all do and return one by one."""
    away = [set() for _ in range(2 * len(PLAYED))]
    for _ in range(dice.randint(1, 4)):
        place, start = dice.randrange(meters), dice.randrange(len(away))
        for step in away[start : start + dice.randint(1, 10)]:
            step.add(place)
    if dice.random() < 0.4:
        start, order = dice.randrange(len(away)), dice.sample(range(meters), meters)
        for count, step in enumerate(away[start:]):
            step.update(order[2 * count :])
    return [*away, set()]


def play(seed):
    """A meter's reading is a bit of its own in each slot, so that a published number shows whom it covers."""
    dice = random.Random(seed)
    meters, min_meters = dice.randint(6, 15), dice.choice([2, 3, 3, 4])
    producers = dice.sample(range(meters), dice.choice([1, 2, 3, 5, 6]))
    readings = {}
    for slot in PLAYED:
        bits = dice.sample(range(16), meters)
        readings[slot] = [(1 << bit, (place in producers) << bit) for place, bit in enumerate(bits)]
    published = {slot: {(0, 0)} for slot in PLAYED}

    with Street(meters, producers, min_meters=min_meters) as chain:

        def look():
            for round_ in queries.rounds(chain.state).rounds:
                published[round_.slot] |= {(part.import_wh, part.export_wh) for part in round_.rosters}
            for tally in queries.tallies(chain.state, provisional=True).tallies:
                published[tally.slot] |= {(part.import_wh, part.export_wh) for part in (tally, *tally.sums)}

        # Two steps a slot, so that a meter can leave between its seal and its ballot.
        for step, away in enumerate(outages(dice, meters)):
            online = [place for place in chain.everyone if place not in away]
            if step % 2 == 0:
                chain.time += SLOT_SECONDS
                for slot in PLAYED[: step // 2 + 1]:
                    unsent = [place for place in online if slot not in chain.secrets[chain.meters[place].address]]
                    chain.send(slot, {place: readings[slot][place] for place in unsent})
            else:
                chain.answer(online)
                chain.tick()
                chain.answer(online)
            look()
        chain.answer()
        look()
        tallies = queries.tallies(chain.state).tallies
        chain.close()
        bills = [chain.prove_bill(meter) for meter in chain.meters]
    return readings, published, tallies, bills, min_meters


@pytest.mark.parametrize("seed", range(int(os.environ.get("ALLMEND_OUTAGE_SEEDS", 6))))
def test_outages_change_no_bill_and_bare_no_reading(seed):
    readings, published, tallies, bills, min_meters = play(seed)

    sums = [tuple(map(sum, zip(*readings[slot], strict=True))) for slot in PLAYED]
    assert [(tally.import_wh, tally.export_wh) for tally in tallies] == sums
    curves = {f"{place:02}": [readings[slot][place] for slot in PLAYED] for place in range(len(bills))}
    from_files = allmend.bill(allmend.Readings.of(CALENDAR.local(PLAYED[0]), curves)).bills
    proved = [(bill.charges.amount, round(Sums(*bill.sums).community_import / 1e6)) for bill in bills]
    assert proved == [(100 * bill.amount, bill.community_import_wh) for bill in from_files]

    for slot, (_, all_export) in zip(PLAYED, sums, strict=True):
        # Meters that no published sum tells apart. Any sum or difference of sums covers whole such groups.
        groups = {}
        for bit, exported in readings[slot]:
            groups.setdefault(tuple(bool(total & bit) for total, _ in published[slot]), []).append(exported)
        for exports in groups.values():
            assert len(exports) >= min_meters
            assert sum(exports) in (0, all_export) or sum(exports).bit_count() >= min_meters


def members_of(dice, count):
    share = dice.choice([0, 0.01, 0.03, 0.3, 0.97, 1])
    return [Roster.Member(meter=str(number), produces=dice.random() < share) for number in range(count)]


def check(groups, members, min_meters):
    assert sorted(member.meter for group in groups for member in group) == sorted(member.meter for member in members)
    for group in groups:
        plants = sum(member.produces for member in group)
        assert len(group) >= min_meters
        assert plants in (0, sum(member.produces for member in members)) or plants >= min_meters


def test_an_early_split_is_safe_whoever_comes_late():
    dice, splits = random.Random(1), 0
    for _ in range(400):
        min_meters, (*sealed, one, two) = dice.randint(2, 4), members_of(dice, dice.randint(6, 22))
        one.produces = dice.random() < 0.5
        rank = {member.meter: int(member.meter) for member in sealed}
        may_come = one.produces or two.produces
        if early := rosters.early_voters(sealed, rank, reserve=5, min_meters=min_meters, producer_may_come=may_come):
            splits, kept = splits + 1, [member for member in sealed if member not in early]
            assert len(kept) >= 5
            for late in (list(some) for count in range(3) for some in combinations((one, two), count)):
                check([early, kept + late], sealed + late, min_meters)
    assert splits > 200


def test_a_large_community_is_divided_safely_into_at_most_64():
    dice = random.Random(2)
    for _ in range(150):
        min_meters, enrolled = dice.choice([2, 3, 5, 16]), members_of(dice, dice.randint(65, 400))
        kinds = ([member for member in enrolled if member.produces == kind] for kind in (True, False))
        place = {member.meter: index for kind in kinds for index, member in enumerate(kind)}
        present = dice.sample(enrolled, dice.randint(65, len(enrolled)))
        groups = rosters.divide(present, place, min_meters)
        check(groups, present, min_meters)
        assert max(map(len, groups)) <= 64


def test_an_absence_moves_nobody_else_to_another_roster():
    enrolled = [Roster.Member(meter=f"{number:03}") for number in range(200)]
    place = {member.meter: index for index, member in enumerate(enrolled)}
    first, *others = rosters.divide(enrolled, place, 3)
    assert rosters.divide(enrolled[1:], place, 3) == [first[1:], *others]
