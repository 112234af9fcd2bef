"""Random motions, votes and reports of lost keys. Whoever is left can always decide again."""

from collections import Counter
from math import ceil

from allmend_apps.contracts.states import ProposalState, Support
from allmend_apps.contracts.votes import Rules
from tests.contracts.solidity.helpers import DAY, Assembly, by, now, travel
from tests.contracts.solidity.stateful import SETTINGS, Machine, attempt


class Members(Machine):
    def __init__(cls, assembly, people, seen):
        cls.assembly, cls.governor, cls.membership = assembly, assembly.governor, assembly.membership
        cls.people, cls.seen = people, seen

    def setup(self):
        self.moves = {"try_motion": 3, "try_report": 3, "try_objection": 1, "try_removal": 2}
        self.members, self.rules, self.reports = list(self.assembly.members), Rules(), {}

    def try_motion(self, random):
        person, rules = random.choice(self.people), Rules(quorum_percent=random.choice([1, 50, 100]))
        change = self.membership.removeMember if person in self.members else self.membership.addMember
        motion = random.choice([(change, person), (self.governor.setRules, rules), None])
        choices = [Support.FOR, Support.FOR, Support.FOR, Support.AGAINST, Support.ABSTAIN]
        voters = random.sample(self.members, random.randint(len(self.members) // 2, len(self.members)))
        proposal, passes = self.vote(motion, {voter: random.choice(choices) for voter in voters})
        self.seen["change" if motion else "ordinary", passes] += 1
        if motion and passes and (motion[0] is not change or self.members != [person]):
            assert not attempt(False, self.governor.execute["uint256"], proposal, by(person))
            travel(now() + 7 * DAY)
            self.assembly.execute(proposal)
            if motion[0] is not change:
                self.rules = rules
            elif person in self.members:
                self.remove(person)
            else:
                self.members.append(person)

    def try_report(self, random):
        reporter, person = random.choice(self.people), random.choice(self.people)
        allowed = reporter in self.members and person in self.members and person not in self.reports
        if attempt(allowed, self.membership.reportLostKey, person, by(reporter)):
            self.reports.pop(reporter, None)
            self.reports[person] = now() + 180 * DAY

    def try_objection(self, random):
        person = random.choice([*self.reports, random.choice(self.people)])
        if attempt(person in self.reports, self.membership.objectToReport, by(person)):
            del self.reports[person]

    def try_removal(self, random):
        person = random.choice([*self.reports, random.choice(self.people)])
        travel(max(now(), self.reports.get(person, 0) - random.choice([0, 0, 1])))
        allowed = person in self.reports and now() >= self.reports[person] and len(self.members) > 1
        if attempt(allowed, self.membership.removeLostMember, person, by(self.people[0])):
            self.remove(person)
            self.seen["lost key removed"] += 1

    def invariant_members_and_reports_are_the_models(self):
        assert set(self.membership.members()) == {member.address for member in self.members}
        assert {
            member: due for member in self.members if (due := self.membership.removableFrom(member))
        } == self.reports

    def teardown(self):
        assert self.vote((self.governor.setRules, Rules()), dict.fromkeys(self.members, Support.FOR))[1]

    def vote(self, motion, votes):
        travel(now() + 1)
        call = motion or (self.assembly.manager.activateAsset, 1)
        proposal = self.assembly.propose(*call, proposer=self.members[0])
        travel(self.governor.proposalSnapshot(proposal) + 1)
        for voter, support in votes.items():
            self.governor.castVote(proposal, support, by(voter))
        travel(self.governor.proposalDeadline(proposal) + 1)
        for active in (self.members[0], *votes):
            self.seen["a vote shows a key"] += self.reports.pop(active, None) is not None
        counts = Counter(votes.values())
        among = len(self.members) if motion else ceil(len(self.members) * self.rules.quorum_percent / 100)
        passes = counts[Support.FOR] > max(counts[Support.AGAINST], among / 2)
        assert self.governor.state(proposal) == (ProposalState.SUCCEEDED if passes else ProposalState.DEFEATED)
        return proposal, passes

    def remove(self, person):
        self.members.remove(person)
        self.reports.pop(person, None)


def test_the_assembly_follows_the_model(state_machine, accounts, token, stranger):
    seen, people = Counter(), accounts[5:10]
    assembly = Assembly(people[:4], Rules(), token, stranger)
    state_machine(Members, assembly, people, seen, settings=SETTINGS | {"stateful_step_count": 3})
    outcomes = {(kind, passes) for kind in ("change", "ordinary") for passes in (True, False)}
    assert set(+seen) == {"lost key removed", "a vote shows a key", *outcomes}, "the run missed a case"
