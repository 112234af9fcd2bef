from dataclasses import asdict, replace

import pytest
from coincurve import PrivateKey
from eth_account import Account

from allmend_apps.contracts.markets import Statement
from allmend_apps.contracts.peaks import Peak, signer_address
from allmend_apps.contracts.states import MarketState
from tests.contracts.solidity.helpers import ZERO, by, reverts, travel
from tests.contracts.solidity.test_gas import check_docs

GENESIS = "ab" * 32
*KEYS, OUTSIDER = sorted((PrivateKey.from_int(n) for n in range(1, 8)), key=lambda key: signer_address(key.public_key))
SIGNERS = [signer_address(key.public_key) for key in KEYS]


@pytest.fixture(scope="module")
def validators(ValidatorReferee, market, stranger):
    return ValidatorReferee.deploy(market, f"0x{GENESIS}", SIGNERS, by(stranger))


def disputed(table, validators, genesis=GENESIS, fee_bps=0):
    """Market 1, in which the DSO states 15 kW and the player 12. Returns the peak that bears the player out."""
    terms = table.terms(referee=validators, fee_bps=fee_bps)
    table.market.openOn(terms, f"0x{genesis}", by(table.dso))
    table.market.confirm(1, by(table.player))
    travel(terms.end)
    table.market.settle(1, Statement(15_000), by(table.dso))
    table.market.dispute(1, Statement(12_000), by(table.player))
    return Peak(GENESIS, terms.start, terms.end, 12_000, 0)


def test_a_signature_is_that_of_eip_712():
    peak = Peak(GENESIS, 900, 1800, 12_000, 3)
    fields = [{"name": name, "type": "bytes32" if name == "genesis" else "uint32"} for name in asdict(peak)]
    message = asdict(peak) | {"genesis": bytes.fromhex(GENESIS)}
    signed = Account.sign_typed_data(
        KEYS[0].secret, {"name": "Allmend Peak", "version": "1"}, {"Peak": fields}, message
    )
    assert (peak.sign(KEYS[0]), peak.signer(signed.signature)) == (signed.signature, SIGNERS[0])


def test_more_than_two_thirds_rule(table, market, validators, stranger):
    peak = disputed(table, validators)
    signatures = [peak.sign(key) for key in KEYS]
    for error, given in (
        ("TooFewSignatures", signatures[:4]),
        ("SignerOutOfOrder", [*signatures[:4], signatures[3]]),
        ("NotSigner", [*signatures[:4], peak.sign(OUTSIDER)]),
        *(
            ("NotSigner", [*signatures[:4], replace(peak, **change).sign(KEYS[4])])
            for change in ({"genesis": "cd" * 32}, {"start": 0}, {"end": 0}, {"watts": 12_001}, {"incomplete": 1})
        ),
    ):
        with reverts(error):
            validators.rule.call(1, 12_000, 0, given, by(stranger))
    ruling = validators.rule(1, 12_000, 0, signatures[:5], by(stranger))
    assert market.payouts(1) == (0, 16_000, 0)
    check_docs({"a ruling by five of six validators": ruling.gas_used})


def test_a_liar_earns_no_fee_by_bringing_the_ruling_against_itself(table, validators, dso):
    """At 5 kW the truth leaves the DSO nothing, so any fee would make its lie pay."""
    peak = replace(disputed(table, validators, fee_bps=250), watts=5_000)
    with reverts("MarketHasFee", 250):
        validators.rule(1, 5_000, 0, [peak.sign(key) for key in KEYS], by(dso))


def test_gaps_can_bear_out_the_dso_but_not_the_player(table, validators, stranger):
    peak = disputed(table, validators)
    low, high = (replace(peak, watts=watts, incomplete=2) for watts in (14_999, 15_000))
    with reverts("IncompleteSlots", 2):
        validators.rule(1, 14_999, 2, [low.sign(key) for key in KEYS], by(stranger))
    validators.rule(1, 15_000, 2, [high.sign(key) for key in KEYS], by(stranger))
    assert (table.state(1), table.owed()[:2]) == (MarketState.RULED, (16_000, 0))


def test_a_market_about_another_sidechain_is_not_ruled(table, validators, stranger):
    peak = disputed(table, validators, "cd" * 32)
    with reverts("OtherSidechain"):
        validators.rule(1, 12_000, 0, [peak.sign(key) for key in KEYS], by(stranger))


def test_the_signers_are_distinct(ValidatorReferee, market, stranger):
    for signers in ([], [ZERO], SIGNERS[:1] * 2):
        with reverts("InvalidSigners"):
            ValidatorReferee.deploy(market, f"0x{GENESIS}", signers, by(stranger))
