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
        *(("InvalidRecipient", [kept], [1]) for kept in (plant, manager, plant.revenueToken())),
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
    assert plant.claim(by(ben)).events["Claimed"]["payout"] == 3_000


def test_revenue_stays_with_who_held_the_shares(assembly, manager, plant, shares, token, ann, ben, cleo, dan):
    freeze(plant, 10_009)
    plant.claim(by(ann))
    defrost(plant)
    shares.transfer(dan, 300, by(ben))
    # The undistributed shares' 1,000.9 are divided again, and nothing else.
    assert freeze(plant, 9_000).events["RevenueSet"]["amount"] == 10_000
    assert [plant.claimable(holder) for holder in (ann, ben, cleo, dan)] == [5_000, 3_002, 2_000, 3_000]
    defrost(plant)
    assembly.decide(manager.deactivateAsset, 1)
    for recipient in (ZERO, plant, shares, manager, token):
        with reverts("InvalidRecipient", recipient):
            plant.claimTo.call(recipient, by(cleo))
    plant.claimTo(dan, by(cleo))
    assert (token.balanceOf(dan), plant.claimable(cleo)) == (2_000, 0)


def test_a_deposit_of_zero_divides_only_what_is_nobodys(plant, ann, ben):
    with reverts("NoRevenue"):
        freeze(plant, 0)
    freeze(plant)
    plant.claim(by(ann))
    defrost(plant)
    freeze(plant, 0)
    assert (plant.claimable(ann), plant.claimable(ben), len(plant.revenues())) == (500, 3_300, 2)


def test_a_lost_keys_shares_and_revenue_are_reassigned_after_the_delay(assembly, manager, plant, shares, ben, dan):
    freeze(plant)
    assembly.decide(manager.reassignShares, 1, ben, dan)
    allowed_from = now() + 90 * DAY
    with reverts("BeingReassigned", ben):
        plant.claimFor(ben, by(dan))
    travel(allowed_from - 1)
    with reverts("TooEarly", allowed_from):
        plant.completeReassignment(ben, by(dan))
    travel(allowed_from)
    with reverts("SharesLocked", State.FROZEN):
        plant.completeReassignment(ben, by(dan))
    plant.defrostAsset(by(dan))
    plant.completeReassignment(ben, by(dan))
    assert [(shares.balanceOf(each), plant.claimable(each)) for each in (ben, dan)] == [(0, 0), (300, 3_000)]
    with reverts("NoReassignment", ben):
        plant.completeReassignment(ben, by(dan))


def test_a_holder_objects_and_nobody_else_moves_its_shares(assembly, manager, plant, shares, ben, dan):
    assembly.decide(manager.reassignShares, 1, ben, dan)
    travel(now() + 90 * DAY)
    for error, function, *arguments in (
        ("NoReassignment", plant.objectToReassignment),
        ("NotAsset", shares.reassign, ben, dan),
        ("NotShares", plant.beforeSharesMove, ben, dan, ben),
        ("NotManager", plant.reassignShares, ben, dan),
        ("OnlyByVote", manager.reassignShares, 1, ben, dan),
        ("NotAsset", manager.markPaid, 1, "meter", 1),
    ):
        with reverts(error, dan):
            function.call(*arguments, by(dan))
    plant.objectToReassignment(by(ben))
    with reverts("NoReassignment", ben):
        plant.completeReassignment(ben, by(dan))


@pytest.mark.parametrize("act", ["claim", "claimTo", "transfer"])
def test_a_holder_who_uses_its_key_keeps_its_shares(assembly, manager, plant, shares, ben, cleo, dan, act):
    freeze(plant)
    defrost(plant)
    assembly.decide(manager.reassignShares, 1, ben, dan)
    # Others can do these, so they show nothing.
    shares.transferFrom(ben, cleo, 0, by(dan))
    shares.transfer(ben, 1, by(cleo))
    assert plant.reassignments(ben)["to"] == dan
    function, *arguments = {
        "claim": [plant.claim],
        "claimTo": [plant.claimTo, cleo],
        "transfer": [shares.transfer, cleo, 1],
    }[act]
    function(*arguments, by(ben))
    travel(now() + 90 * DAY)
    with reverts("NoReassignment", ben):
        plant.completeReassignment(ben, by(dan))


def test_an_oracle_with_most_shares_cannot_collect_what_others_leave(assembly, token, oracle, ann):
    asset = assembly.create_asset(oracle, {oracle: 600, ann: 400})
    token.approve(asset, 1_000, by(oracle))
    freeze(asset, 1_000)
    assert asset.claim(by(oracle)).events["Claimed"]["payout"] == 600
    defrost(asset)
    with reverts("NoRevenue"):
        freeze(asset, 0)
    assert asset.claim(by(ann)).events["Claimed"]["payout"] == 400


def test_two_assets_do_not_pay_one_bill(assembly, plant, token, oracle, ann):
    twin, end = assembly.create_asset(oracle, {ann: 1}), now()
    token.approve(twin, 10_000, by(oracle))
    freeze(plant, source=RevenueSource(end - DAY, end))
    with reverts("AlreadyPaidOut", end):
        freeze(twin, source=RevenueSource(end - DAY, end))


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
