"""What the ledger holds about some documents, for the member who asks."""

from collections.abc import Collection

from allmend_apps.calendar import day_date
from allmend_node.billing.rows import money
from allmend_node.payments.ledger import Ledger
from allmend_node.payments.mail import deliveries
from allmend_node.payments.matching import payments_of
from allmend_node.readings.output import Cell, csv_text


def history_csv(ledger: Ledger, numbers: Collection[str]) -> str:
    rows: list[list[Cell]] = []

    def add(day: int, name: str, event: str, cents: int | None = None, *texts: str) -> None:
        amount = None if cents is None else money(cents)
        rows.append([str(day_date(day)), name, event, amount, *(texts or ("", "", ""))])

    for payment in payments_of(ledger):
        # One that was split among members may be another's.
        texts = (payment.name, payment.iban, payment.text) if set(payment.assigned) <= set(numbers) else ()
        for number in payment.assigned.keys() & set(numbers):
            add(payment.day, number, "payment", payment.assigned[number], *texts)
    for number, other, day, cents in ledger.rows("SELECT number, other, day, cents FROM adjustments"):
        if number in numbers:
            add(day, number, "offset" if other else "write_off", cents)
    own = [each for each in deliveries(ledger) if each.letter.number in numbers]
    for letter in (each.letter for each in own if each.letter.level):
        add(letter.day, letter.name, "reminder", letter.cents)
    for each in own:
        if each.day is not None:
            add(each.day, each.letter.name, each.state)
    titles = "date", "document", "event", "amount", "name", "iban", "text"
    return csv_text([titles, *sorted(rows, key=lambda row: str(row[0]))])
