"""Records whose every signature is real, from validators that break the rules."""

import pytest

from allmend_apps.tariffs.messages_pb2 import MsgBill, MsgPublishTariff
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.codes import BAD_PROOF
from allmend_chain.module import Verdicts
from allmend_chain.record import AuditFailed
from allmend_node.audit import audited
from tests.support.community import DAY, SLOTS
from tests.support.recording import RecordedChain


@pytest.fixture
def chain():
    with RecordedChain() as chain:
        yield chain


@pytest.mark.parametrize("batch", [250, pytest.param(2, marks=pytest.mark.e2e)])
def test_a_false_proof_that_the_chain_refused_in_a_block_passes(chain, monkeypatch, batch):
    monkeypatch.setattr("allmend_node.audit._BATCH", batch)
    undecodable = chain.seal(chain.meters[1], SLOTS[0], 1, 0)
    undecodable.channels[0].round_key = b"no point"
    chain.refuse(BAD_PROOF, chain.meters[0], chain.seal(chain.meters[0], SLOTS[0], -5, 0))
    chain.refuse(BAD_PROOF, chain.meters[1], undecodable)
    chain.round(SLOTS[0], [(1, 2)] * 3)
    with audited(chain.export()) as passed:
        assert [tally.import_wh for tally in passed.tallies()] == [3]


@pytest.mark.parametrize("batch", [250, pytest.param(2, marks=pytest.mark.e2e)])
def test_a_false_proof_that_the_validators_accepted_fails(chain, monkeypatch, batch):
    monkeypatch.setattr("allmend_node.audit._BATCH", batch)
    with monkeypatch.context() as patch:
        patch.setattr(Verdicts, "holds", lambda self, claim: True)
        chain.round(SLOTS[0], [(-5, 0), (10, 0), (10, 0)])
    assert chain.tally(SLOTS[0]).import_wh == 15
    with pytest.raises(AuditFailed, match="height 3: the app hash"), audited(chain.export()):
        pass


def test_a_price_that_the_validators_made_up_fails(chain, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("allmend_apps.tariffs.pricing.divide", lambda numerator, denominator: 7)
        chain.round(SLOTS[0], [(1, 2)] * 3)
    with pytest.raises(AuditFailed, match=r"height 3: .* prices\.buy"), audited(chain.export()):
        pass


def test_a_refused_bill_that_only_its_proof_keeps_from_the_rules_passes(chain):
    chain.close()
    chain.refuse(BAD_PROOF, chain.meters[0], MsgBill(period_end=DAY + 1, sums=[1]))
    with audited(chain.export()) as passed:
        assert list(passed.bills()) == []


def test_a_tariff_that_the_validators_backdated_by_turning_back_time_fails(chain):
    dearer = MsgPublishTariff(tariff=Tariff(first_day=DAY + 1, grid_buy=900_000, local_buy=900_000))
    (result,) = chain.block(chain.tx(chain.admin, dearer), seconds=-40 * 86_400)
    assert result.code == 0
    with pytest.raises(AuditFailed, match=r"height 2: .* time"), audited(chain.export()):
        pass
