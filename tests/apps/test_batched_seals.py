"""The seals of one transaction are checked as one, with the verdicts that they would get alone."""

from copy import deepcopy
from itertools import repeat

import pytest

from allmend_apps.tariffs import proofs
from allmend_apps.tariffs.crypto.group import encode_scalars
from allmend_apps.tariffs.messages_pb2 import MsgSeal
from allmend_chain import codes
from allmend_chain.tx import sign_tx
from tests.support.community import SLOTS
from tests.support.local_chain import CHAIN_ID


@pytest.fixture
def seals(local):
    return [local.seal(local.meters[0], slot, 5, 0) for slot in SLOTS[:3]]


def test_true_proofs_are_not_checked_again_one_by_one(local, seals, monkeypatch):
    monkeypatch.setattr(proofs.RangeClaim, "holds", None)
    local.accept(local.meters[0], *seals)
    assert local.ledger.machine.verdicts.computed == 3 * len(seals)


@pytest.mark.parametrize("place", range(3))
def test_a_negative_reading_among_true_ones_is_named(local, seals, place):
    seals[place] = local.seal(local.meters[0], SLOTS[place], -1, 0)
    log = local.refuse(codes.BAD_PROOF, local.meters[0], *seals)
    assert log.endswith(f"the range proof does not hold (message {place})")


def test_two_false_proofs_do_not_cancel(local, seals):
    meter, pair = local.meters[0], [deepcopy(seals[0]) for _ in range(2)]
    for seal, error in zip(pair, (1, -1), strict=True):
        proof = seal.range_proof
        seal.range_proof = proof[:-32] + encode_scalars([int.from_bytes(proof[-32:]) + error])
    commitments = tuple(channel.commitment for channel in seals[0].channels)
    claims = [proofs.RangeClaim(local.origin(meter, SLOTS[0]), 16, commitments, seal.range_proof) for seal in pair]
    assert proofs.all_hold(claims, repeat(1))
    local.refuse(codes.BAD_PROOF, meter, *pair)


@pytest.mark.parametrize("channels", [0, 1, 4])
def test_a_seal_with_other_channels_stays_out_of_the_batch(local, seals, channels):
    odd = MsgSeal(slot=SLOTS[3], channels=[seals[0].channels[0]] * channels, range_proof=seals[0].range_proof)
    local.refuse(codes.MALFORMED, local.meters[0], odd, *seals)
    assert local.ledger.machine.verdicts.computed == len(seals)


def test_nothing_is_checked_for_a_false_signature(local, seals):
    local.refuse_tx(codes.BAD_SIGNATURE, sign_tx(local.meters[0], seals, CHAIN_ID, 999, 0))
    assert local.ledger.machine.verdicts.computed == 0


def test_a_batch_that_has_failed_costs_nothing_when_it_is_replayed(local, seals):
    meter, verdicts = local.meters[0], local.ledger.machine.verdicts
    tx = local.tx(meter, *(local.seal(meter, slot, -1, 0) for slot in SLOTS[3:5]), *seals)
    spent = []
    for _ in range(4):
        local.refuse_tx(codes.BAD_PROOF, tx)
        spent.append(verdicts.computed)
    assert spent[1] == spent[-1]
