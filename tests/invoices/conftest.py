import pytest

from tests.invoices.helpers import Office


@pytest.fixture
def office(tmp_path, capsys):
    return Office(tmp_path, capsys)
