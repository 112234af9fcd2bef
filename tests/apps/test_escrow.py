from functools import cache

import pytest

from allmend_apps import codes
from allmend_apps.tariffs import packing, queries
from allmend_apps.tariffs.accounts import LINE_COUNT, MIN_LATE_SEALS, commitments_hash
from allmend_apps.tariffs.crypto.group import ORDER
from allmend_apps.tariffs.escrow import escrowed
from allmend_apps.tariffs.messages_pb2 import MsgEscrow, MsgOpenEscrow
from allmend_apps.tariffs.state_pb2 import FalseEscrow
from allmend_chain.codes import BAD_PROOF, UNAUTHORIZED
from allmend_node.trustee.paillier import TrusteeKey
from tests.support.community import CALENDAR, DAY

END = DAY + 4
trustee = cache(TrusteeKey.generate)


@pytest.fixture
def local(start_chain, request):
    """Three days with a round each."""
    local = start_chain(trustee_key=trustee().public, version=getattr(request, "param", 2))
    for day in range(DAY, DAY + 3):
        local.round(CALENDAR.first_slot(day), [(1000, 4000), (2000, 0), (0, 0)])
    return local


def escrow(local, day, cheat=0):
    openings = local.openings(local.meters[0], CALENDAR.first_slot(day), CALENDAR.first_slot(day + 1))
    ciphertext = packing.encrypt(local.charter.trustee_key, packing.pack(openings) + cheat)
    return MsgEscrow(day=day, commitments_hash=commitments_hash(openings.commitments()), ciphertext=ciphertext)


def opening(local):
    found = escrowed(local.state, local.meters[0].address, END)
    plaintext, randomness = trustee().open(packing.add_ciphertexts(local.charter.trustee_key, found.ciphertexts))
    return MsgOpenEscrow(
        meter=local.meters[0].address,
        period_end=END,
        end_day=found.end_day,
        plaintext=plaintext,
        randomness=randomness,
    )


def test_the_library_and_the_chains_arithmetic_agree():
    key = TrusteeKey((293).to_bytes(192) + (433).to_bytes(192))
    ciphertext = packing.encrypt(key.public, 10_100, 74_384)
    assert int.from_bytes(ciphertext) == 935_906_717
    assert list(map(int.from_bytes, key.open(ciphertext))) == [10_100, 74_384]
    assert packing.DecryptionClaim(key.public, ciphertext, *key.open(ciphertext)).holds()
    for parts in ([], [ciphertext], [ciphertext, packing.encrypt(key.public, 5)]):
        assert packing.add_ciphertexts(key.public, parts) == packing.product(key.public, parts)


def test_each_encryption_draws_new_randomness():
    assert packing.encrypt(trustee().public, 1) != packing.encrypt(trustee().public, 1)


def test_packed_openings_add_up_at_their_extremes():
    days = [packing.Openings([-(2**70), 2**70] * (LINE_COUNT // 2), [ORDER - 1] * LINE_COUNT)] * 400
    total = sum(map(packing.pack, days))
    assert total.bit_length() < 8 * packing.KEY_BYTES
    assert packing.unpack(total, LINE_COUNT, 400) == ([400 * v for v in days[0].values], [ORDER - 400] * LINE_COUNT)


@pytest.mark.e2e
def test_escrow_bills_through_the_last_escrowed_day_and_the_meter_can_bill_the_rest(local):
    meter = local.meters[0]
    local.accept(meter, escrow(local, DAY), escrow(local, DAY + 1))
    assert [day.day for day in queries.duties(local.state, meter.address).unescrowed] == [DAY + 2]
    local.close(END)
    message = opening(local)
    local.refuse(UNAUTHORIZED, local.meters[1], message)
    for name, value, code in (
        ("plaintext", b"\1", BAD_PROOF),
        ("randomness", b"\1", BAD_PROOF),
        ("randomness", b"", BAD_PROOF),
        ("end_day", DAY + 1, codes.BAD_ESCROW),
    ):
        changed = MsgOpenEscrow.FromString(message.SerializeToString())
        setattr(changed, name, value)
        local.refuse(code, local.admin, changed)
    local.accept(local.admin, message)
    (bill,) = local.last.result.outcomes
    # Each day: 1 kWh at 16, and 4 kWh at 6 + 3 x 3/4.
    assert (bill.from_escrow, bill.end_day, bill.sums[:2], bill.charges.amount) == (True, DAY + 2, [2000, 8000], -34)
    rest = local.prove_bill(meter, END)
    assert (rest.first_day, rest.sums[:2], rest.gaps + bill.gaps) == (DAY + 2, [1000, 4000], 4 * 96 - 3)


@pytest.mark.e2e
def test_a_false_escrow_names_the_meter_and_gives_no_bill(local):
    meter = local.meters[0]
    local.accept(meter, escrow(local, DAY, cheat=1 << 272), escrow(local, DAY))
    local.close(END)
    local.accept(local.admin, opening(local))
    assert local.last.result.outcomes == [FalseEscrow(meter=meter.address, first_day=DAY, end_day=DAY + 1)]
    report = queries.period_report(local.state, END)
    assert (list(report.bills), [s.meter for s in report.unbilled if s.false_escrow]) == ([], [meter.address])


@pytest.mark.e2e
@pytest.mark.parametrize("local", [1], indirect=True)
def test_an_escrow_must_fit_the_day_and_the_key(local):
    meter, message = local.meters[0], escrow(local, DAY)
    for change in ({"day": DAY + 1}, {"ciphertext": bytes(768)}, {"ciphertext": b"\xff" * 768}, {"ciphertext": b"\1"}):
        fields = {"day": DAY, "commitments_hash": message.commitments_hash, "ciphertext": message.ciphertext}
        local.refuse(codes.BAD_ESCROW, meter, MsgEscrow(**fields | change))
    local.accept(meter, message)
    local.round(CALENDAR.first_slot(DAY) + 900, [(1, 1)] * 3)
    assert queries.duties(local.state, meter.address).unescrowed[0].day == DAY


@pytest.mark.e2e
def test_a_late_seal_takes_back_no_escrow_and_asks_for_none_that_would_show_it(local):
    meter, deposits = local.meters[0], [escrow(local, day) for day in range(DAY, DAY + 3)]
    local.accept(meter, *deposits)
    local.round(CALENDAR.first_slot(DAY) + 900, [(1234, 0)] * 3)
    assert not queries.duties(local.state, meter.address).unescrowed
    local.accept(meter, escrow(local, DAY))
    local.close(END)
    assert escrowed(local.state, meter.address, END).ciphertexts == [sent.ciphertext for sent in deposits]
    local.accept(local.admin, opening(local))
    (bill,) = local.last.result.outcomes
    assert (bill.end_day, bill.sums[:2], bill.gaps) == (DAY + 3, [3000, 12_000], 3 * 96 - 3)


@pytest.mark.e2e
def test_a_day_is_escrowed_again_once_its_late_seals_hide_each_other(local):
    meter = local.meters[0]
    local.accept(meter, escrow(local, DAY))
    local.close(END)
    for number in range(1, MIN_LATE_SEALS + 1):
        assert DAY not in [day.day for day in queries.duties(local.state, meter.address).unescrowed]
        local.accept(meter, local.seal(meter, CALENDAR.first_slot(DAY) + 900 * number, 10, 0))
    assert queries.duties(local.state, meter.address).unescrowed[0].day == DAY
    assert escrowed(local.state, meter.address, END).end_day == DAY + 1
    local.accept(meter, escrow(local, DAY))
    local.accept(local.admin, opening(local))
    assert local.last.result.outcomes[0].sums[0] == 1000 + 10 * MIN_LATE_SEALS


@pytest.mark.e2e
@pytest.mark.parametrize("local", [1], indirect=True)
def test_the_trustee_can_read_a_seal_that_came_after_its_days_escrow(local):
    """A limit that docs/security.md names."""
    meter, before = local.meters[0], escrow(local, DAY)
    local.accept(meter, before)
    local.round(CALENDAR.first_slot(DAY) + 900, [(1234, 0)] * 3)
    local.accept(meter, after := escrow(local, DAY))
    plaintexts = (int.from_bytes(trustee().open(sent.ciphertext)[0]) for sent in (before, after))
    first, second = (packing.unpack(plaintext, LINE_COUNT, 1).values[0] for plaintext in plaintexts)
    assert second - first == 1234
