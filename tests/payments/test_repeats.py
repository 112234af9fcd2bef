"""Made-up days at a bank, with few amounts and references so that much looks alike, in files of any order."""

import random
from collections import Counter

import pytest

from tests.payments.helpers import REF_A, REF_B, A, B
from tests.support.camt import Entry, Paid, batch, entry, notification, statement


def bank_files(chance):
    """The files, and what was truly paid under each reference."""
    one_reference, lumps_from = chance.random() < 0.5, chance.choice([1, 2, 9])
    files, month, truth = [], [], Counter()
    for day in ("2025-07-10", "2025-07-11"):
        entries = []
        for place in range(chance.randint(1, 3)):
            booking = f"{day}-{place}"
            if chance.random() < 0.3:
                entries.append(entry(chance.choice([1000, 2000]), text="gift", name="X", day=day, booking=booking))
                truth[""] += entries[-1].cents
                continue
            paid = [
                Paid(chance.choice([1000, 2000]), chance.choice([REF_A, REF_B])) for _ in range(chance.randint(1, 3))
            ]
            for each in paid:
                truth[each.reference] += each.cents
            files.append(notification(batch(*paid, day=day, booking=booking if one_reference else f"N{booking}")))
            details = () if len(paid) >= lumps_from else tuple(paid)
            entries.append(Entry(sum(each.cents for each in paid), details, day, booking, count=len(paid)))
        files.append(statement(*entries, opening=sum(each.cents for each in month)))
        month += entries
    files += [statement(*month, until="2025-07-31")] * chance.randint(0, 1)
    files += chance.sample(files, 2)
    chance.shuffle(files)
    return files, truth


@pytest.mark.e2e
@pytest.mark.parametrize("seed", range(40))
def test_all_money_counts_once(accounts, seed):
    files, truth = bank_files(random.Random(seed))
    for file in files:
        notes = accounts.take(file).notes
    found = accounts.item(A).paid, accounts.item(B).paid, sum(accounts.unknown), notes
    assert found == (truth[REF_A], truth[REF_B], truth[""], [])


def test_a_batch_is_not_taken_for_a_payment_of_the_same_amount(accounts):
    lumps = statement(Entry(5000, booking="X", count=2), Entry(10000, booking="Y", count=2))
    accounts.take(notification(entry(5000, REF_A, booking="1")))
    accounts.take(lumps)
    accounts.take(notification(batch(Paid(2000, REF_B), Paid(3000, REF_B), booking="X")))
    accounts.take(notification(entry(5000, REF_A, booking="2")))
    assert (accounts.item(A).paid, accounts.item(B).paid, accounts.unknown) == (10000, 5000, [])
