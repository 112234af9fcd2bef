"""Drops the points of billed seals from a pruning node's store. No rule reads them, so its hashes stay the same."""

from collections.abc import Iterator

from allmend_apps.registry.rules import calendar
from allmend_apps.tariffs.archive import ARCHIVE
from allmend_apps.tariffs.tables import BILLS
from allmend_chain.store import Store


def drop_billed_seals(store: Store) -> Iterator[int]:
    """One bill at a time, so that blocks can come between. Gives the number of seals dropped for each."""
    days = calendar(store)
    billed = [(bill.meter, bill.first_day, bill.end_day) for bill in BILLS.values(store)]
    for meter, first_day, end_day in billed:
        yield store.drop(*(ARCHIVE.key(meter, days.first_slot(day)) for day in (first_day, end_day)))
