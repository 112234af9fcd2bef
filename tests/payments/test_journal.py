import csv
import io
from collections import Counter
from dataclasses import replace
from decimal import Decimal

from allmend_node.invoices.documents import Line, Subtotal
from allmend_node.payments.items import items_of, write_off
from allmend_node.payments.journal import journal_csv
from allmend_node.payments.matching import payments_of, record, set_aside
from tests.payments.helpers import ANNA, REF_A, ROOF, TODAY, A, B, R, day
from tests.support.camt import entry, statement


def rows(accounts, *days):
    return list(csv.DictReader(io.StringIO(journal_csv(accounts.ledger, *days))))


def balances(accounts):
    found = Counter()
    for row in rows(accounts):
        found.update({row["debit"]: int(Decimal(row["amount"]) * 100)})
        found.subtract({row["credit"]: int(Decimal(row["amount"]) * 100)})
    return {account: cents for account, cents in found.items() if cents}


def test_the_accounts_agree_with_the_bank_and_the_open_items(accounts):
    accounts.take(statement(entry(9000, REF_A), entry(-300, text="fee"), entry(2000, text="advance")))
    set_aside(accounts.ledger, payments_of(accounts.ledger)[-1].id, "advance")
    record(accounts.ledger, B, TODAY, 4900)
    write_off(accounts.ledger, B, TODAY)
    assert balances(accounts) == {
        "1020": 10700,
        "1000": 4900,
        "1099": 300,
        "2030": -2000,
        "1100": 1000,
        "2000": -8000,
        "3000": -15000,
        "3805": 100,
        "4000": 8000,
    }
    assert sum(item.open for item in items_of(accounts.ledger).values()) == 1000 - 8000
    assert {row["date"] for row in rows(accounts, range(day("07-10"), TODAY))} == {"2025-07-10"}


def test_vat_feed_in_and_advances_go_to_their_own_accounts(new_accounts):
    accounts = new_accounts()
    taxed = {"vat": -648, "vat_base": -8000, "subtotals": (Subtotal(81000, -8000, -648),)}
    accounts.issue((R, ROOF, -8648), **taxed)
    accounts.issue(("CN-2025-00002", ROOF, -1000), reverse_vat=200)
    # A community that charges no VAT reclaims none.
    assert balances(accounts) == {"2000": -9648, "4000": 9848, "2200": -200}
    lines = Line("import", 10810), Line("grid_export", -2000)
    accounts.issue((A, ANNA, 8810), lines=lines, vat=810, subtotals=(Subtotal(81000, 10000, 810),), advances=3000)
    assert balances(accounts) == {
        "1100": 5810,
        "2030": 3000,
        "3000": -10000,
        "2200": -1010,
        "2000": -9648,
        "4000": 11000,
        "1170": 848,
    }
    assert [row["vat_percent"] for row in rows(accounts) if row["credit"] == "3000"] == ["8.1"]


def test_a_name_is_no_formula(new_accounts):
    accounts = new_accounts()
    accounts.issue((A, replace(ANNA, person=replace(ANNA.person, name="=1+1")), 100))
    accounts.ledger.configure({"account_sales": "-8400"})
    assert [(row["name"], row["credit"]) for row in rows(accounts)] == [("'=1+1", "'-8400")]
