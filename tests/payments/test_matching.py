from itertools import permutations

import pytest

from allmend_chain.errors import InputError
from allmend_node.payments.items import offset, open_items, reopen, write_off
from allmend_node.payments.matching import assign, payments_of, record, set_aside, suggestions, unassign
from tests.payments.helpers import ANNA, AUSTRIAN, BEAT, REF_A, REF_B, TODAY, A, B, R, day
from tests.support.camt import QR_IBAN, Entry, Paid, batch, entry, notification, statement


def test_whole_partial_double_and_unknown_payments(accounts):
    result = accounts.take(statement(entry(4000, REF_A), entry(5000, REF_B), entry(5000, REF_B), entry(777, "RF1")))
    assert (result.new, result.matched, result.unknown) == (4, 3, 1)
    assert accounts.standing(A) == (6000, "partly_paid")
    assert accounts.standing(A, day("08-01")) == (6000, "overdue")
    assert accounts.standing(B) == (-5000, "paid_twice")
    accounts.take(statement(entry(6000, REF_A, day="2025-07-11"), opening=14777))
    assert accounts.standing(A) == (0, "paid")
    assert [item.number for item in open_items(accounts.ledger)] == [B, R]


PAID = Paid(10000, REF_A, name="Anna Müller"), Paid(5000, REF_B)
SAME_MONEY = {
    "one file twice": [statement(batch(*PAID, booking="X"))] * 2,
    "without the bank's references": [statement(batch(*PAID)), statement(batch(*PAID), version=2)],
    "new references at each download": [statement(batch(*PAID, booking=each)) for each in "XY"],
    "the day's and the month's": [
        statement(batch(*PAID, booking="X")),
        statement(batch(*PAID, booking="Y"), until="2025-07-31"),
    ],
    "details in both": [statement(batch(*PAID, booking="X")), notification(batch(*PAID, booking="X"))],
    "under other references": [statement(batch(*PAID, booking="X")), notification(batch(*PAID, booking="Y"))],
    "a lump and its details": [statement(Entry(15000, booking="X", count=2)), notification(batch(*PAID, booking="X"))],
    "an unmarked lump": [statement(Entry(15000, booking="X")), notification(batch(*PAID, booking="Y"))],
    "a lump, then with details": [statement(Entry(15000, booking="X")), statement(batch(*PAID, booking="X"))],
    "a lump and single advices": [
        statement(Entry(15000, booking="X", count=2)),
        notification(entry(10000, REF_A, booking="Y")),
        notification(entry(5000, REF_B, booking="Z"), account=QR_IBAN),
    ],
    "bare bookings": [
        statement(Entry(10000, booking="1"), Entry(5000, booking="2")),
        notification(entry(10000, REF_A, booking="3"), entry(5000, REF_B, booking="2")),
    ],
}


@pytest.mark.parametrize("case", SAME_MONEY)
def test_a_payment_counts_once_in_whatever_order_its_files_come(new_accounts, case):
    for place, files in enumerate(sorted(set(permutations(SAME_MONEY[case])))):
        accounts = new_accounts(str(place))
        accounts.issue((A, ANNA, 10000), (B, BEAT, 5000))
        for file in files * 2:
            accounts.take(file)
        assert sorted(each.cents for each in payments_of(accounts.ledger)) == [5000, 10000]
        assert (accounts.standing(A), accounts.standing(B), accounts.unknown) == ((0, "paid"), (0, "paid"), [])


@pytest.mark.parametrize("in_statement", ["12", "XY", ("", "")])
def test_two_alike_payments_stay_two(new_accounts, in_statement):
    files = [notification(entry(5000, REF_A, booking=each)) for each in "12"]
    files.append(statement(*(entry(5000, REF_A, booking=each) for each in in_statement)))
    for place in range(3):
        accounts = new_accounts(str(place))
        accounts.issue((A, ANNA, 10000))
        for file in (files[place:] + files[:place]) * 2:
            accounts.take(file)
        assert accounts.item(A).payments == [5000, 5000]


def test_a_statement_that_goes_on_where_one_ended_repeats_nothing(accounts):
    accounts.take(statement(entry(5000, REF_A, booking="1")))
    accounts.take(statement(entry(5000, REF_A, booking="2"), opening=5000, until="2025-07-11"))
    assert accounts.item(A).payments == [5000, 5000]


def test_one_amount_from_two_payers_is_two_payments(accounts):
    accounts.take(notification(entry(300, name="One")), notification(entry(300, name="Other")))
    accounts.take(notification(entry(5000, REF_A)), notification(entry(5000, REF_B)))
    assert (accounts.unknown, accounts.item(A).paid, accounts.item(B).paid) == ([300, 300], 5000, 5000)


def test_a_batchs_details_replace_what_was_assigned_by_hand(accounts):
    accounts.take(statement(Entry(15000, count=2)))
    [lump] = payments_of(accounts.ledger)
    assert lump.state == "batch"
    assign(accounts.ledger, lump.id, A, 10000)
    assert "replace what was assigned by hand" in accounts.take(notification(batch(*PAID))).notes[0]
    assert (accounts.item(A).payments, accounts.item(B).payments, accounts.unknown) == ([10000], [5000], [])


def test_a_reversal_opens_the_invoice_again_even_if_it_is_imported_first(accounts):
    accounts.take(notification(entry(-10000, REF_A, is_reversal=True, day="2025-07-12")))
    assert (accounts.item(A).open, accounts.unknown) == (10000, [-10000])
    accounts.take(notification(entry(10000, REF_A)))
    assert (accounts.standing(A), accounts.unknown) == ((10000, "returned"), [])


@pytest.mark.parametrize(
    ("payment", "paid"),
    [
        (entry(100, text=f"Rechnung {A}, danke"), 100),
        (entry(100, text=f"ref {REF_A[:12]} {REF_A[12:]}"), 100),
        (entry(100, text=f"{A} and {B}"), 0),
        (entry(100, text=f"{A} and 2025-00099"), 0),
        (entry(100, text=f"{A}7"), 0),
        (entry(100, "RF99OTHER", text=A), 0),
        (entry(10000, name="Anna Müller"), 0),
        (entry(100, REF_A, day="2025-06-30"), 0),
        # A supplier who numbers invoices as we do.
        (entry(-100, REF_A), 0),
    ],
)
def test_only_what_names_one_document_is_matched(accounts, payment, paid):
    accounts.take(statement(payment))
    assert (accounts.item(A).paid, accounts.unknown) == (paid, [] if paid else [payment.cents])


def test_a_wrong_account_or_currency_refuses_the_whole_import(accounts):
    good = statement(entry(10000, REF_A))
    with pytest.raises(InputError, match="AT611904300234573201, which no invoice names"):
        accounts.take(good, statement(entry(1), account=AUSTRIAN.iban, qr_iban=""))
    with pytest.raises(InputError, match="is in 'EUR', but the invoices are in CHF"):
        accounts.take(good, statement(entry(5000, REF_B), currency="EUR"))
    assert (payments_of(accounts.ledger), accounts.ledger.settings.iban) == ([], "")


def test_a_missing_statement_is_noticed(accounts):
    days = [statement(entry(100, day=f"2025-07-1{each}"), opening=100 * each) for each in range(3)]
    assert "between 2025-07-10 and 2025-07-12 are missing" in accounts.take(days[0], days[2]).notes[0]
    assert accounts.take(days[1]).notes == []


def test_assigning_by_hand(accounts):
    file, ledger = statement(entry(16000, name="MÜLLER Anna")), accounts.ledger
    accounts.take(file)
    [payment] = payments_of(ledger)
    assert suggestions(payment, open_items(ledger)) == [A]
    assign(ledger, payment.id, A, 10000)
    with pytest.raises(InputError, match=r"60\.00 is left to assign"):
        assign(ledger, payment.id, B, 6001)
    assign(ledger, payment.id, B, 5000)
    assert accounts.unknown == [1000]
    set_aside(ledger, payment.id)
    accounts.take(file)
    assert (accounts.item(A).open, accounts.item(B).open, accounts.unknown) == (0, 0, [])
    unassign(ledger, payment.id)
    assert (accounts.item(A).open, accounts.unknown) == (10000, [16000])


def test_what_the_admin_unassigned_is_not_matched_again(accounts):
    file = statement(entry(10000, REF_A))
    accounts.take(file)
    unassign(accounts.ledger, payments_of(accounts.ledger)[0].id)
    assert (accounts.take(file).matched, accounts.item(A).open) == (0, 10000)


def test_cash_write_off_and_undoing_them(accounts):
    cash = record(accounts.ledger, A, TODAY, 9990)
    assert write_off(accounts.ledger, A, TODAY) == 10
    assert accounts.standing(A) == (0, "paid")
    reopen(accounts.ledger, A, TODAY)
    unassign(accounts.ledger, cash.id)
    assert (accounts.item(A).open, payments_of(accounts.ledger)) == (10000, [])


def test_what_was_paid_on_a_cancelled_invoice_moves_to_its_successor(accounts):
    accounts.take(statement(entry(10000, REF_A)))
    accounts.cancel(A, "2025-00003", ANNA, 10000)
    accounts.issue(("2025-00004", ANNA, 11000), on="07-12")
    assert accounts.standing(A) == (-10000, "overpaid")
    offset(accounts.ledger, TODAY)
    assert (accounts.standing(A), accounts.item("2025-00004").open) == ((0, "cancelled"), 1000)
    assert accounts.item(B).open == 5000


def test_documents_before_the_start_count_as_settled(accounts):
    accounts.ledger.configure({"start": "2025-07-02"})
    assert open_items(accounts.ledger) == []
    accounts.take(statement(entry(10000, REF_A)))
    accounts.cancel(B, "2025-00003", BEAT, 5000)
    assert [(item.number, item.open) for item in open_items(accounts.ledger)] == [(B, -5000)]
