from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from allmend_chain.errors import InputError
from allmend_node.billing.member_terms import MemberTerms
from allmend_node.payments.items import offset
from allmend_node.payments.ledger import open_ledger
from allmend_node.payments.mail import deliveries
from allmend_node.payments.orders import DEBITS, TRANSFERS, create_order, digest, order_file, proposals, withdraw
from allmend_node.payments.reminders import remind
from allmend_node.payments.restoring import mark_restored
from tests.payments.helpers import ANNA, AUSTRIAN, BEAT, REF_A, ROOF, TODAY, A, B, R, day
from tests.support.camt import IBAN, QR_IBAN, Entry, entry, notification, statement, validated

GERMAN_IBAN = "DE89370400440532013000"
MANDATE = MemberTerms(GERMAN_IBAN, "M-1", "2025-01-15")
IN_EUR = {"account": AUSTRIAN.iban, "currency": "EUR", "qr_iban": ""}


@pytest.fixture
def swiss(accounts):
    accounts.ledger.configure({"iban": IBAN})
    return accounts


@pytest.fixture
def austrian(new_accounts):
    made = new_accounts(issuer=AUSTRIAN, currency="EUR")
    made.issue((A, replace(ANNA, terms=MANDATE), 10000), (B, BEAT, 5000), (R, replace(ROOF, terms=MANDATE), -8000))
    made.ledger.configure({"creditor_id": "DE98 ZZZ0 9999 9999 99"})
    return made


def order(accounts, kind=TRANSFERS, **options):
    made = create_order(accounts.ledger, kind, TODAY, **options)
    return made.id, validated(order_file(accounts.ledger, made.id))


def texts(message, *paths):
    return [message.findtext(f".//{path}") for path in paths]


def assert_nothing_to_order(accounts, kind=TRANSFERS):
    with pytest.raises(InputError, match="no payment to put into a file"):
        order(accounts, kind)


def test_a_swiss_transfer(swiss):
    _, message = order(swiss, day=day("07-19"))
    assert texts(message, "DbtrAcct/Id/IBAN", "MmbId", "ReqdExctnDt/Dt", "SvcLvl") == [
        IBAN,
        "00762",
        "2025-07-21",
        None,
    ]
    assert texts(message, "Cdtr/Nm", "Cdtr/PstlAdr/TwnNm", "CdtrAcct/Id/IBAN") == [
        "Łucja <Roof>",
        "Zürich",
        ROOF.terms.iban,
    ]
    assert texts(message, "InstdAmt[@Ccy='CHF']", "CtrlSum", "Ustrd") == ["80.00", "80.00", f"{R} LEG Sonnenhof"]


def test_a_sepa_transfer_keeps_to_the_letters_and_lengths_that_banks_take(austrian):
    wordy = replace(ROOF.person, name="Иван <b>& " + "ü" * 100, street="\N{SUN WITH FACE}" * 140)
    austrian.issue(("CN-2025-00002", replace(BEAT, person=wordy, terms=MANDATE), -1))
    _, message = order(austrian)
    assert texts(message, "SvcLvl/Cd", "Dbtr/Nm", "NbOfTxs", "CtrlSum") == ["SEPA", "EEG Sued + Nord", "2", "80.01"]
    assert [each.text for each in message.iterfind(".//Cdtr/Nm")] == ["Lucja Roof", "Ivan b + " + "ue" * 30 + "u"]


def test_a_debit_is_for_mandates_alone_and_not_before_the_announced_day(austrian):
    austrian.issue(("2025-00003", replace(ANNA, terms=MANDATE), 700), on="07-05")
    _, message = order(austrian, DEBITS)
    assert texts(message, "CdtrSchmeId//Othr/Id", "MndtId", "DtOfSgntr") == ["DE98ZZZ09999999999", "M-1", "2025-01-15"]
    assert [texts(each, "ReqdColltnDt", "InstdAmt", "DbtrAcct/Id/IBAN") for each in message.iterfind("PmtInf")] == [
        ["2025-07-31", "100.00", GERMAN_IBAN],
        ["2025-08-04", "7.00", GERMAN_IBAN],
    ]
    assert_nothing_to_order(austrian, DEBITS)


def test_who_is_to_be_debited_gets_no_reminder(austrian):
    austrian.take(statement(until="2025-08-19", **IN_EUR))
    assert [each.number for each in remind(austrian.ledger, day("08-20"))] == [B]


def test_a_ledger_from_a_backup_sends_and_pays_nothing_unasked(swiss):
    mark_restored(swiss.book)
    assert {each.state for each in deliveries(swiss.ledger)} == {"unsure"}
    assert_nothing_to_order(swiss)
    assert texts(order(swiss, only=[R])[1], "CtrlSum") == ["80.00"]


def test_the_members_account_of_today_counts(austrian):
    austrian.reopen([ANNA, replace(BEAT, terms=MANDATE), ROOF])
    assert proposals(austrian.ledger, DEBITS) == []
    assert texts(order(austrian)[1], "CdtrAcct/Id/IBAN") == [ROOF.terms.iban]


def test_a_returned_debit_is_open_again_and_collected_only_if_named(austrian):
    name, _ = order(austrian, DEBITS)
    austrian.take(notification(entry(10000, end_to_end=f"{name}-1", day="2025-07-31"), **IN_EUR))
    assert austrian.standing(A) == (0, "paid")
    austrian.take(notification(entry(-10000, end_to_end=f"{name}-1", day="2025-08-04"), **IN_EUR))
    assert austrian.standing(A) == (10000, "returned")
    assert_nothing_to_order(austrian, DEBITS)
    assert texts(order(austrian, DEBITS, only=[A])[1], "CtrlSum") == ["100.00"]


@pytest.mark.parametrize("shown_as", ["identifier", "batch", "text"])
def test_nobody_is_paid_twice(swiss, shown_as):
    name, _ = order(swiss)
    assert swiss.standing(R) == (-8000, "ordered")
    assert_nothing_to_order(swiss)
    bookings = {
        "identifier": entry(-8000, end_to_end=f"{name}-1"),
        "batch": Entry(-8000, batch=f"{name}-B1"),
        "text": entry(-8000, text=f"{R} LEG Sonnenhof"),
    }
    swiss.take(statement(bookings[shown_as]))
    assert (swiss.standing(R), swiss.item(R).ordered) == ((0, "paid"), 0)
    assert_nothing_to_order(swiss)
    for refused in (order_file, withdraw):
        with pytest.raises(InputError, match=name):
            refused(swiss.ledger, name)


def test_two_admins_at_once_make_one_file(swiss):
    def attempt(_):
        with open_ledger(swiss.book) as ledger:
            try:
                return create_order(ledger, TRANSFERS, TODAY).cents
            except InputError:
                return 0

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(attempt, range(4))) == 8000


def test_a_withdrawn_payment_can_be_ordered_anew_and_shows_if_the_bank_ran_both(swiss):
    first, _ = order(swiss)
    withdraw(swiss.ledger, first)
    second, _ = order(swiss)
    swiss.take(statement(*(entry(-8000, end_to_end=f"{name}-1") for name in (first, second))))
    assert swiss.standing(R) == (8000, "paid_twice")


def test_a_corrected_payout_pays_only_the_difference(swiss):
    order(swiss)
    swiss.cancel(R, "2025-00003", ROOF, -8000)
    swiss.issue(("CN-2025-00002", ROOF, -8500), on="07-12")
    with pytest.raises(InputError, match="offset that first"):
        order(swiss, only=["CN-2025-00002"])
    offset(swiss.ledger, TODAY)
    assert texts(order(swiss)[1], "CtrlSum") == ["5.00"]


def test_a_payout_that_may_have_been_made_in_e_banking_is_held(swiss):
    swiss.take(statement(entry(-8000, text="solar June")))
    assert_nothing_to_order(swiss)


def test_a_surplus_is_paid_back_only_if_named(swiss):
    swiss.take(statement(entry(12000, REF_A)))
    swiss.reopen([replace(ANNA, terms=ROOF.terms)])
    assert texts(order(swiss)[1], "CtrlSum") == ["80.00"]
    assert texts(order(swiss, only=[A])[1], "CtrlSum") == ["20.00"]


@pytest.mark.parametrize(("iban", "cause"), [("", "plain IBAN"), (QR_IBAN, "plain IBAN"), (GERMAN_IBAN, "e-banking")])
def test_what_a_bank_would_refuse_is_held(swiss, iban, cause):
    seen = digest(proposals(swiss.ledger, TRANSFERS))
    swiss.reopen([replace(ROOF, terms=MemberTerms(iban))])
    with pytest.raises(InputError, match=cause):
        order(swiss, only=[R])
    with pytest.raises(InputError, match="has changed"):
        order(swiss, expect=seen)


def test_after_a_change_of_bank_the_new_account_pays(swiss):
    swiss.issuer = replace(swiss.issuer, iban="CH3600000000000000001")
    swiss.issue(("2025-00003", ANNA, 100))
    assert texts(order(swiss)[1], "DbtrAcct/Id/IBAN") == [swiss.issuer.iban]


def test_a_qr_iban_pays_nothing(accounts):
    with pytest.raises(InputError, match="only receives"):
        order(accounts)
    assert accounts.item(R).ordered == 0
