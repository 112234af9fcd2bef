"""No money moves by a total that is not final."""

import asyncio

import pytest

from allmend_chain.errors import CheckFailed, Refused
from allmend_node.audit import Audited
from allmend_node.ethereum.settlement import peak_statement
from allmend_node.validator.attesting import final_peak
from tests.support.community import SLOTS
from tests.support.street import Street


def test_a_peak_is_stated_and_attested_only_from_final_totals():
    with Street(9) as chain:
        record = Audited(chain.genesis, 1, bytes(32), chain.state, 0)
        chain.send(SLOTS[0], range(8))
        chain.pass_window()
        chain.answer()
        assert chain.provisional(SLOTS[0])
        with pytest.raises(CheckFailed, match="not final yet"):
            peak_statement(record, SLOTS[0], SLOTS[1])
        with pytest.raises(Refused, match="no final tally"):
            asyncio.run(final_peak(chain.state, "", SLOTS[0], SLOTS[1]))
        chain.send(SLOTS[0], [8])
        chain.answer()
        assert peak_statement(record, SLOTS[0], SLOTS[1]).peak == 4 * 511
        assert asyncio.run(final_peak(chain.state, "", SLOTS[0], SLOTS[1])).watts == 4 * 511
