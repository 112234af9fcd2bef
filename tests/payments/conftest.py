from contextlib import ExitStack

import pytest

from tests.payments.helpers import ANNA, BEAT, ROOF, A, Accounts, B, R


@pytest.fixture
def new_accounts(tmp_path):
    with ExitStack() as stack:
        yield lambda name="book", **options: Accounts(tmp_path / name, stack, **options)


@pytest.fixture
def accounts(new_accounts):
    """Anna owes 100.00 and Beat 50.00, and the roof is owed 80.00. All is due on 31 July."""
    made = new_accounts()
    made.issue((A, ANNA, 10000), (B, BEAT, 5000), (R, ROOF, -8000))
    return made
