import pytest

from allmend_apps.contracts.states import ProposalState as State
from allmend_apps.contracts.states import Support
from allmend_apps.contracts.votes import Rules
from tests.contracts.solidity.helpers import DAY, HOUR, ZERO, Assembly, asset_terms, by, now, reverts, travel

SUPPORT = {"+": Support.FOR, "-": Support.AGAINST, "0": Support.ABSTAIN}


@pytest.fixture(scope="module")
def governor(assembly):
    return assembly.governor


@pytest.fixture(scope="module")
def membership(assembly):
    return assembly.membership


def outcome(assembly, votes, *motion):
    proposal = assembly.propose(*motion or (assembly.manager.activateAsset, 1))
    assembly.hold_vote(proposal, [SUPPORT[vote] for vote in votes])
    return State(assembly.governor.state(proposal))


@pytest.mark.parametrize(
    ("quorum", "majority", "passing", "failing"),
    [
        (50, 50, ["++", "++-", "+++--"], ["", "+", "+00", "++--0", "000"]),
        (1, 67, ["+", "+++-"], ["++-"]),
        (1, 75, ["+++-"], ["+++--"]),
        (100, 100, ["+++", "++++0"], ["++000", "++++-"]),
    ],
)
def test_quorum_and_majority_among_five(accounts, token, stranger, quorum, majority, passing, failing):
    assembly = Assembly(accounts[5:10], Rules(quorum_percent=quorum, majority_percent=majority), token, stranger)
    expected = dict.fromkeys(passing, State.SUCCEEDED) | dict.fromkeys(failing, State.DEFEATED)
    assert {votes: outcome(assembly, votes) for votes in expected} == expected


def test_among_ten_only_a_majority_of_all_changes_members_or_rules_or_takes_shares(accounts, token, stranger):
    assembly = Assembly(accounts[:10], Rules(), token, stranger)
    assert [outcome(assembly, votes) for votes in ("+0000", "++++---")] == [State.DEFEATED, State.SUCCEEDED]
    governor, removal = assembly.governor, (assembly.membership.removeMember, stranger)
    relayed = governor.relay, assembly.membership, 0, removal[0].encode_input(stranger)
    reassignment = assembly.manager.reassignShares, 1, stranger, accounts[0]
    assert outcome(assembly, "+0000", *removal) == State.DEFEATED
    for motion in (removal, (governor.setRules, Rules()), relayed, reassignment):
        assert outcome(assembly, "+++++0", *motion) == State.DEFEATED
    assert outcome(assembly, "++++++", *removal) == State.SUCCEEDED


def test_a_second_change_of_the_rules_cannot_undo_the_first(assembly, governor):
    first = assembly.approve(governor.setRules, Rules(majority_percent=60))
    second = assembly.approve(governor.setRules, Rules(quorum_percent=60))
    assembly.execute(first)
    with reverts("GovernorUnexpectedProposalState", second, State.EXPIRED):
        assembly.execute(second)


def test_with_three_of_five_keys_lost_the_others_get_out_in_half_a_year(accounts, token, stranger):
    ann, ben, *lost = accounts[5:10]
    assembly = Assembly([ann, ben, *lost], Rules(), token, stranger)
    membership = assembly.membership
    assert outcome(assembly, "++", membership.addMember, stranger) == State.DEFEATED
    with reverts("NotMember", stranger):
        membership.reportLostKey(ann, by(stranger))
    for member in lost:
        membership.reportLostKey(member, by(ann))
    allowed_from = now() + 180 * DAY
    travel(allowed_from - 1)
    with reverts("TooEarly", allowed_from):
        membership.removeLostMember(lost[0], by(stranger))
    travel(allowed_from)
    for member in lost:
        membership.removeLostMember(member, by(stranger))
    assembly.members = [ann, ben]
    assembly.decide(membership.addMember, stranger)
    assert set(membership.members()) == {ann.address, ben.address, stranger.address}


def test_a_member_who_reports_another_shows_its_own_key(membership, ann, ben):
    membership.reportLostKey(ben, by(ann))
    membership.reportLostKey(ann, by(ben))
    assert (membership.removableFrom(ben), membership.removableFrom(ann)) == (0, now() + 180 * DAY)


def test_nothing_that_needs_a_vote_can_be_done_without(assembly, governor, membership, plant, oracle, ann, stranger):
    manager = assembly.manager
    # The stranger deployed everything.
    for caller in (ann, oracle, stranger):
        for error, function, *arguments in (
            ("OnlyByVote", manager.createAsset, asset_terms(oracle)),
            ("OnlyByVote", manager.distributeShares, 1, [caller], [1]),
            ("OnlyByVote", manager.activateAsset, 1),
            ("OnlyByVote", manager.deactivateAsset, 1),
            ("OnlyByVote", manager.replaceOracle, 1, caller),
            ("OnlyByVote", manager.replaceMeter, 1, "other"),
            ("OnlyByVote", membership.addMember, stranger),
            ("OnlyByVote", membership.removeMember, ann),
            ("OnlyByVote", membership.noteActivity, ann),
            ("GovernorOnlyExecutor", governor.setRules, Rules()),
            ("GovernorOnlyExecutor", governor.relay, manager, 0, manager.deactivateAsset.encode_input(1)),
            ("NotManager", plant.distributeShares, [caller], [1]),
            ("NotManager", plant.activateAsset),
            ("NotManager", plant.deactivateAsset),
            ("NotManager", plant.replaceOracle, caller),
            ("NotManager", plant.replaceMeter, "other"),
        ):
            with reverts(error, caller):
                function.call(*arguments, by(caller))


def test_only_members_propose_and_vote_and_each_once(assembly, governor, membership, ann, dan):
    with reverts("GovernorInsufficientProposerVotes", dan):
        assembly.propose(membership.addMember, dan, proposer=dan)
    proposal = assembly.propose(membership.addMember, dan)
    travel(governor.proposalSnapshot(proposal) + 1)
    with reverts("NoVote", dan):
        governor.castVote(proposal, Support.FOR, by(dan))
    governor.castVote(proposal, Support.FOR, by(ann))
    with reverts("GovernorAlreadyCastVote", ann):
        governor.castVote(proposal, Support.FOR, by(ann))
    assert governor.proposalVotes(proposal) == (0, 1, 0)


def test_a_vote_cannot_be_delegated(membership, ann, ben):
    with reverts("DelegationDisabled"):
        membership.delegate(ben, by(ann))


def test_the_edges_of_voting(assembly, governor, membership, ann, ben, cleo, dan):
    proposal = assembly.propose(membership.addMember, dan)
    starts = now() + DAY
    ends = starts + 7 * DAY
    travel(starts)
    with reverts("GovernorUnexpectedProposalState", proposal, State.PENDING):
        governor.castVote(proposal, Support.FOR, by(ann))
    for instant, member in ((starts + 1, ann), (ends, ben)):
        travel(instant)
        governor.castVote(proposal, Support.FOR, by(member))
    with reverts("GovernorUnexpectedProposalState", proposal, State.ACTIVE):
        assembly.execute(proposal)
    travel(ends + 1)
    with reverts("GovernorUnexpectedProposalState", proposal, State.SUCCEEDED):
        governor.castVote(proposal, Support.AGAINST, by(cleo))
    travel(ends + 7 * DAY)
    with reverts("TooEarly", ends + 7 * DAY + 1):
        assembly.execute(proposal)
    travel(ends + 7 * DAY + 1)
    assembly.execute(proposal)
    with reverts("GovernorUnexpectedProposalState", proposal, State.EXECUTED):
        assembly.execute(proposal)


def test_a_defeated_proposal_is_not_executed(assembly, membership, dan):
    proposal = assembly.propose(membership.addMember, dan)
    assembly.hold_vote(proposal, [Support.FOR, Support.AGAINST, Support.AGAINST])
    with reverts("GovernorUnexpectedProposalState", proposal, State.DEFEATED):
        assembly.execute(proposal)


def test_a_passed_proposal_lapses(assembly, governor, membership, dan):
    proposal = assembly.approve(membership.addMember, dan)
    travel(governor.proposalDeadline(proposal) + 90 * DAY)
    assert governor.state(proposal) == State.SUCCEEDED
    travel(now() + 1)
    with reverts("GovernorUnexpectedProposalState", proposal, State.EXPIRED):
        assembly.execute(proposal)


def test_the_proposer_alone_cancels_and_only_before_voting(assembly, governor, membership, ann, ben, dan):
    first, second = (assembly.propose(membership.addMember, dan) for _ in range(2))
    cancel = governor.cancel["uint256"]
    with reverts("GovernorUnableToCancel", first, ben):
        cancel(first, by(ben))
    cancel(first, by(ann))
    assert governor.state(first) == State.CANCELED
    travel(governor.proposalSnapshot(second) + 1)
    with reverts("GovernorUnableToCancel", second, ann):
        cancel(second, by(ann))


def test_the_members_at_the_start_of_voting_decide(assembly, governor, membership, ann, ben, cleo, dan, stranger):
    admit, expel = assembly.approve(membership.addMember, dan), assembly.approve(membership.removeMember, cleo)
    running = assembly.propose(membership.addMember, stranger)
    travel(governor.proposalSnapshot(running) + 1)
    later = assembly.propose(membership.addMember, stranger)
    assert assembly.execute(admit).events["MemberAdded"]["member"] == dan
    assert assembly.execute(expel).events["MemberRemoved"]["member"] == cleo
    assert set(membership.members()) == {ann.address, ben.address, dan.address}
    travel(governor.proposalSnapshot(later) + 1)
    for proposal, voter, outsider in ((running, cleo, dan), (later, dan, cleo)):
        governor.castVote(proposal, Support.FOR, by(voter))
        with reverts("NoVote", outsider):
            governor.castVote(proposal, Support.FOR, by(outsider))
    assert membership.getPastTotalSupply(now() - 1) == 3


def test_the_membership_stays_sound(token, ann, ben, stranger):
    alone = Assembly([ann], Rules(), token, stranger)
    add, remove = alone.membership.addMember, alone.membership.removeMember
    for error, function, account in (
        ("AlreadyMember", add, ann),
        ("InvalidMember", add, ZERO),
        ("NotMember", remove, ben),
        ("NoMemberLeft", remove, ann),
    ):
        proposal = alone.approve(function, account)
        with reverts(error):
            alone.execute(proposal)


def test_new_rules_do_not_reach_back(assembly, governor, membership, dan):
    defeated = assembly.propose(assembly.manager.activateAsset, 1)
    assembly.hold_vote(defeated, [Support.FOR])
    passed = assembly.propose(membership.addMember, dan)
    assembly.hold_vote(passed, [Support.FOR, Support.FOR, Support.AGAINST])
    rules = Rules(voting_delay=0, voting_period=HOUR, quorum_percent=10, majority_percent=90)
    assert assembly.decide(governor.setRules, rules).events["RulesSet"]["rules"] == rules
    assert (governor.state(defeated), governor.state(passed)) == (State.DEFEATED, State.SUCCEEDED)
    assert (governor.votingDelay(), governor.votingPeriod()) == (0, HOUR)
    assert (outcome(assembly, "+"), outcome(assembly, "++-")) == (State.SUCCEEDED, State.DEFEATED)


@pytest.mark.parametrize(
    ("rule", "lowest", "highest", "error"),
    [
        ("voting_delay", 0, 30 * DAY, "InvalidVotingTimes"),
        ("voting_period", HOUR, 90 * DAY, "InvalidVotingTimes"),
        ("quorum_percent", 1, 100, "InvalidQuorum"),
        ("majority_percent", 50, 100, "InvalidMajority"),
    ],
)
def test_the_bounds_of_the_rules(governor, rule, lowest, highest, error):
    for value in (lowest, highest):
        governor.setRules.call(Rules(**{rule: value}), by(governor.address))
    for value in {lowest - 1, highest + 1} - {-1}:
        with reverts(error):
            governor.setRules.call(Rules(**{rule: value}), by(governor.address))


def test_a_deployment_needs_founders_and_contracts(CommunityGovernor, AssetManager, governor, token, ann, stranger):
    for error, founders in (("NoMemberLeft", []), ("AlreadyMember", [ann, ann])):
        with reverts(error):
            CommunityGovernor.deploy(founders, Rules(), by(stranger))
    for arguments in ((ann, token), (governor, ann)):
        with reverts("NotAContract", ann):
            AssetManager.deploy(*arguments, by(stranger))
