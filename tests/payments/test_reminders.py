import pytest

from allmend_chain.errors import InputError
from allmend_node.payments.mail import deliveries, mark_posted
from allmend_node.payments.reminders import overdue, remind
from tests.payments.helpers import ANNA, REF_A, REF_B, A, B, day
from tests.support.camt import IBAN, Entry, entry, statement

LATE = day("08-11")


def reminded(accounts, today=LATE, only=()):
    return [(each.name, each.cents) for each in remind(accounts.ledger, today, only)]


def test_three_reminders_for_what_is_left_each_after_its_time(accounts):
    accounts.take(statement(entry(4000, REF_A), entry(5000, REF_B), until="2025-12-31"))
    assert reminded(accounts, LATE - 1) == []
    for level in (1, 2, 3):
        today = LATE + 15 * (level - 1)
        assert reminded(accounts, today) == [(f"{A}-R{level}", 6000)]
        assert reminded(accounts, today) == reminded(accounts, today + 14) == []
    assert reminded(accounts, LATE + 45) == []
    assert "three reminders" in overdue(accounts.ledger, LATE + 45)[0].caution


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ([], "no statement reaches"),
        ([statement(until="2025-07-30")], "no statement reaches"),
        ([statement(until="2025-07-05"), statement(opening=10000, until="2025-08-10")], "are missing"),
        ([statement(opening=10000, until="2025-08-10")], "are missing"),
        ([statement(Entry(15000, count=2), until="2025-08-10")], "are missing"),
        ([statement(entry(10000, text="power"), until="2025-08-10")], "unknown payment"),
    ],
)
def test_who_may_have_paid_is_reminded_only_if_named(accounts, files, cause):
    accounts.ledger.configure({"iban": IBAN})
    accounts.take(*files)
    assert cause in overdue(accounts.ledger, LATE)[0].caution
    assert (f"{A}-R1", 10000) not in reminded(accounts)
    assert reminded(accounts, only=[A]) == [(f"{A}-R1", 10000)]


def test_a_reminder_is_not_sent_once_it_is_paid(accounts):
    reminded(accounts, only=[A, B])
    accounts.take(statement(entry(10000, REF_A)))
    assert [each.state for each in deliveries(accounts.ledger) if each.letter.level] == ["needless", "waiting"]


def test_nobody_is_reminded_of_an_invoice_that_never_went_out(accounts):
    accounts.take(statement(entry(1, REF_A), until="2025-08-10"))
    mark_posted(accounts.ledger, [B], LATE)
    assert reminded(accounts) == [(f"{B}-R1", 5000)]


def test_a_cancelled_invoice_gets_no_reminder(accounts):
    accounts.cancel(A, "2025-00003", ANNA, 10000)
    with pytest.raises(InputError, match="no reminder is due"):
        reminded(accounts, only=[A])
