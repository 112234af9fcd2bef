import pytest

from allmend_apps.contracts.assets import RevenueSource
from allmend_apps.contracts.states import AssetState as State
from tests.contracts.solidity.helpers import (
    DAY,
    HOUR,
    MAX_CLAIM,
    MIN_CLAIM,
    ZERO,
    asset_terms,
    by,
    now,
    reverts,
    travel,
)


@pytest.fixture(scope="module")
def manager(assembly, plant):
    return assembly.manager


def freeze(plant, deposit=10_000, source=None):
    return plant.setRevenue(deposit, source or RevenueSource(), by(plant.terms()["oracle"]))


def defrost(plant):
    travel(now() + MIN_CLAIM)
    return plant.defrostAsset(by(plant.terms()["oracle"]))


def test_a_new_asset_is_active_and_holds_its_thousand_shares(assembly, manager, SHT, token, oracle):
    asset = assembly.create_asset(oracle, {})
    shares = SHT.at(asset.shares())
    assert (asset.id(), manager.assetCount(), manager.getAsset(2), asset.revenueToken()) == (2, 2, asset, token)
    assert (asset.terms(), asset.state()) == (asset_terms(oracle), State.ACTIVE)
    assert (shares.totalSupply(), shares.balanceOf(asset), shares.decimals(), shares.holders()) == (1000, 1000, 0, [])
    with reverts("NoShareholders"):
        freeze(asset)
    for unknown in (0, 3):
        with reverts("UnknownAsset", unknown):
            manager.getAsset(unknown)


def test_the_bounds_of_an_assets_terms(assembly, manager, oracle):
    def create(**changes):
        return manager.createAsset.call(asset_terms(oracle)._replace(**changes), by(assembly.governor.address))

    assert create(min_claim_period=HOUR, max_claim_period=HOUR) == create(max_claim_period=365 * DAY) == 2
    for least, most in ((HOUR - 1, DAY), (DAY + 1, DAY), (DAY, 365 * DAY + 1)):
        with reverts("InvalidClaimPeriods", least, most):
            create(min_claim_period=least, max_claim_period=most)
    with reverts("InvalidOracle", ZERO):
        create(oracle=ZERO)


def test_only_undistributed_shares_are_distributed(assembly, manager, plant, shares, ann, dan):
    for error, holders, counts in (
        ("ERC20InsufficientBalance", [ann, dan], [1, 100]),
        ("LengthMismatch", [ann, dan], [1]),
        ("ERC20InvalidReceiver", [ZERO], [1]),
        ("ERC20InvalidReceiver", [shares], [1]),
    ):
        with reverts(error):
            manager.distributeShares.call(1, holders, counts, by(assembly.governor.address))
    events = assembly.decide(manager.distributeShares, 1, [ann, dan], [1, 99]).events["SharesDistributed"]
    assert [event.values() for event in events] == [[ann, 1], [dan, 99]]
    assert [shares.balanceOf(account) for account in (ann, dan, plant)] == [501, 99, 0]


def test_the_list_of_holders_follows_the_shares(plant, shares, ann, ben, cleo, dan):
    shares.transfer(dan, 0, by(ann))
    assert set(shares.holders()) == {ann.address, ben.address, cleo.address}
    shares.transfer(dan, 500, by(ann))
    shares.transfer(ben, 300, by(ben))
    shares.transfer(plant, 100, by(cleo))
    assert set(shares.holders()) == {ben.address, dan.address}


@pytest.mark.parametrize("state", State, ids=lambda state: state.name)
def test_what_each_state_allows(assembly, manager, plant, shares, oracle, ann, dan, state):
    shares.approve(dan, 1, by(ann))
    if state is State.FROZEN:
        assert freeze(plant).events["StateChanged"]["state"] == state
        travel(now() + MIN_CLAIM)
    elif state is State.INACTIVE:
        assert assembly.decide(manager.deactivateAsset, 1).events["StateChanged"]["state"] == state
    voted = assembly.governor.address
    for needed, error, function, caller, *arguments in (
        (State.ACTIVE, "SharesLocked", shares.transfer, ann, dan, 1),
        (State.ACTIVE, "SharesLocked", shares.transferFrom, dan, ann, dan, 1),
        (State.ACTIVE, "SharesLocked", manager.distributeShares, voted, 1, [dan], [1]),
        (State.ACTIVE, "WrongAssetState", plant.setRevenue, oracle, 1, RevenueSource()),
        (State.ACTIVE, "WrongAssetState", manager.deactivateAsset, voted, 1),
        (State.FROZEN, "WrongAssetState", plant.claim, ann),
        (State.FROZEN, "WrongAssetState", plant.claimFor, dan, ann),
        (State.FROZEN, "WrongAssetState", plant.defrostAsset, oracle),
        (State.INACTIVE, "WrongAssetState", manager.activateAsset, voted, 1),
        (state, None, manager.replaceOracle, voted, 1, dan),
        (state, None, manager.replaceMeter, voted, 1, "other"),
    ):
        if needed is state:
            function.call(*arguments, by(caller))
        else:
            with reverts(error, state):
                function.call(*arguments, by(caller))
    assert plant.claimable(ann) == (5_000 if state is State.FROZEN else 0)


def test_a_repaired_asset_goes_back_to_work(assembly, manager, plant):
    assembly.decide(manager.deactivateAsset, 1)
    assembly.decide(manager.activateAsset, 1)
    assert plant.state() == State.ACTIVE


def test_a_vote_to_deactivate_waits_for_the_claims(assembly, manager, plant):
    proposal = assembly.approve(manager.deactivateAsset, 1)
    freeze(plant)
    with reverts("WrongAssetState", State.FROZEN):
        assembly.execute(proposal)
    defrost(plant)
    assembly.execute(proposal)
    assert plant.state() == State.INACTIVE


def test_only_the_current_oracle_sets_a_revenue(assembly, manager, plant, oracle, ann, dan):
    assert assembly.decide(manager.replaceOracle, 1, dan).events["OracleReplaced"]["oracle"] == dan
    assert assembly.decide(manager.replaceMeter, 1, "other").events["MeterReplaced"]["meter"] == "other"
    assert plant.terms() == asset_terms(dan, meter="other")
    for caller in (oracle, ann):
        with reverts("NotOracle", caller):
            plant.setRevenue(1, RevenueSource(), by(caller))
    with reverts("InvalidOracle", ZERO):
        manager.replaceOracle.call(1, ZERO, by(assembly.governor.address))


def test_a_holder_is_paid_once_whoever_claims(RevenueClaiming, plant, token, ann, ben, dan, stranger):
    revenue = RevenueClaiming.at(freeze(plant).events["RevenueSet"]["revenue"])
    assert plant.claim(by(ann)).events["Claimed"].values() == [revenue, ann, 5_000]
    plant.claimFor(ben, by(stranger))
    assert [token.balanceOf(account) for account in (ann, ben, stranger, plant)] == [5_000, 3_000, 0, 2_000]
    assert (revenue.claimed(ben), revenue.totalClaimed(), plant.claimable(ann)) == (3_000, 8_000, 0)
    for error, holder in (("AlreadyClaimed", ann), ("NothingToClaim", dan), ("NothingToClaim", plant)):
        with reverts(error, holder):
            plant.claimFor(holder, by(stranger))
    with reverts("NotAsset", dan):
        revenue.record(dan, 1000, by(dan))


@pytest.mark.parametrize(("role", "period"), [("oracle", MIN_CLAIM), ("stranger", MAX_CLAIM)])
def test_the_edges_of_defrosting(request, plant, token, ann, ben, role, period):
    caller = request.getfixturevalue(role)
    freeze(plant)
    until = now() + period
    travel(until - 1)
    with reverts("ClaimPeriodRunning", until):
        plant.defrostAsset(by(caller))
    travel(until)
    plant.claim(by(ann))
    assert plant.defrostAsset(by(caller)).events["StateChanged"]["state"] == State.ACTIVE
    with reverts("WrongAssetState", State.ACTIVE):
        plant.claim(by(ben))


def test_unclaimed_revenue_and_dust_roll_over(plant, shares, token, ann, ben, cleo, dan):
    freeze(plant, 10_009)
    for holder in (ann, ben):
        plant.claim(by(holder))
    assert (token.balanceOf(ann), token.balanceOf(ben)) == (5_004, 3_002)
    defrost(plant)
    shares.transfer(dan, 500, by(ann))
    # 1,000 of Cleo's, 1,000 of the undistributed shares, and 3 of dust.
    assert freeze(plant, 7_997).events["RevenueSet"]["amount"] == 10_000
    assert [plant.claimable(holder) for holder in (ann, ben, cleo, dan)] == [0, 3_000, 1_000, 5_000]


def test_a_deposit_of_zero_divides_only_what_rolled_over(plant, ann):
    with reverts("NoRevenue"):
        freeze(plant, 0)
    freeze(plant)
    defrost(plant)
    freeze(plant, 0)
    assert (plant.claimable(ann), len(plant.revenues())) == (5_000, 2)


def test_a_bill_is_paid_out_once_and_its_source_is_kept(RevenueClaiming, plant):
    end = now()
    for period in ((end - DAY, end + 1), (end, end), (end, 0)):
        with reverts("InvalidBillingPeriod", *period):
            freeze(plant, source=RevenueSource(*period))
    source = (end - DAY, end, 77, "0x" + "ab" * 32)
    freeze(plant, source=source)
    assert RevenueClaiming.at(plant.revenues()[0]).source() == source
    defrost(plant)
    freeze(plant)
    defrost(plant)
    with reverts("AlreadyPaidOut", end):
        freeze(plant, source=RevenueSource(end - 1, end + DAY))
    freeze(plant, source=RevenueSource(end, end + DAY))
    assert plant.paidUntil() == end + DAY


def test_only_the_treasurer_mints(token, oracle):
    with reverts("OwnableUnauthorizedAccount", oracle):
        token.mint(oracle, 1, by(oracle))
