"""Random revenues, claims, transfers, votes and lost keys on one asset. Then everything is claimed, down to dust."""

from collections import Counter
from fractions import Fraction
from math import floor

from allmend_apps.contracts.assets import RevenueSource
from allmend_apps.contracts.states import AssetState as State
from tests.contracts.solidity.helpers import BALANCE, DAY, MAX_CLAIM, MIN_CLAIM, UNLIMITED, by, now, travel
from tests.contracts.solidity.stateful import SETTINGS, Machine, attempt


class Plant(Machine):
    def __init__(cls, manager, voted, plant, shares, token, holders, oracles, seen):
        cls.manager, cls.voted, cls.plant, cls.shares, cls.token = manager, voted, plant, shares, token
        cls.holders, cls.oracles, cls.seen = holders, oracles, seen

    def setup(self):
        self.moves = {"try_revenue": 3, "try_claim": 1, "try_defrost": 1, "try_transfer": 2, "try_vote": 3}
        self.moves["try_reassignment"] = 1
        self.state, self.oracle = State.ACTIVE, self.oracles[0]
        self.owned = dict(zip(self.holders, (500, 300, 100, 0), strict=True))
        self.received = dict.fromkeys(self.holders, 0)
        self.deposited, self.set_at = 0, 0
        # Each holder's unpaid parts of all revenues, each fixed when it was set.
        self.due = dict.fromkeys(self.holders, Fraction(0))

    def try_revenue(self, random):
        """Plays some of a revenue's life."""
        deposit = random.choice([0, 1, 999, random.randint(1_000, 10**7), random.randint(1, 10**24)])
        self.set_revenue(deposit, random.choice([self.oracle, self.oracle, *self.oracles]))
        for rule in (self.try_claim, self.try_transfer, self.try_claim, self.try_defrost, self.try_transfer):
            if random.random() < 0.7:
                rule(random)

    def try_claim(self, random):
        self.claim(random.choice(self.holders), random.choice(self.holders))

    def try_reassignment(self, random):
        lost, heir = random.sample(self.holders, 2)
        if not attempt(self.owned[lost] or self.due[lost], self.manager.reassignShares, 1, lost, heir, by(self.voted)):
            return
        days = random.choice([89, 90, 90])
        travel(now() + days * DAY)
        if attempt(days == 90 and self.state is State.ACTIVE, self.plant.completeReassignment, lost, by(heir)):
            for holdings in (self.owned, self.due):
                holdings[heir], holdings[lost] = holdings[heir] + holdings[lost], 0
            self.seen["reassigned"] += 1
        else:
            self.plant.objectToReassignment(by(lost))

    def try_defrost(self, random):
        travel(max(now(), self.set_at + random.choice([MIN_CLAIM - 1, MIN_CLAIM, MAX_CLAIM - 1, MAX_CLAIM])))
        self.defrost(random.choice(self.oracles))

    def try_transfer(self, random):
        sender, receiver = random.choice(self.holders), random.choice(self.holders)
        count = random.choice([1, self.owned[sender], random.randint(0, 400)])
        allowed = self.state is State.ACTIVE and count <= self.owned[sender]
        if attempt(allowed, self.shares.transfer, receiver, count, by(sender)):
            self.owned[sender] -= count
            self.owned[receiver] += count
        self.seen["transfer", self.state] += 1

    def try_vote(self, random):
        motion = random.choice(["distribute", "activate", "activate", "deactivate", "oracle"])
        if motion == "distribute":
            self.distribute(random.choice(self.holders), random.randint(0, 70))
        elif motion == "oracle":
            self.oracle = random.choice(self.oracles)
            self.manager.replaceOracle(1, self.oracle, by(self.voted))
        else:
            self.switch(motion == "activate")

    def invariant_shares_and_tokens_are_conserved(self):
        assert self.plant.state() == self.state
        assert {holder: self.shares.balanceOf(holder) for holder in self.holders} == self.owned
        assert {holder: self.token.balanceOf(holder) for holder in self.holders} == self.received
        assert self.shares.balanceOf(self.plant) + sum(self.owned.values()) == 1000
        assert self.token.balanceOf(self.plant) == self.pool() >= sum(self.due.values())
        assert [self.plant.claimable(holder) for holder in self.holders] == [*map(floor, self.due.values())]

    def teardown(self):
        """Whatever has happened, and without the oracle's help, the community gets all but dust out."""
        travel(now() + MAX_CLAIM)
        self.defrost(self.holders[0])
        self.switch(on=True)
        assert self.distribute(self.holders[0], 1000 - sum(self.owned.values()))
        self.oracle = self.holders[0]
        self.manager.replaceOracle(1, self.oracle, by(self.voted))
        self.set_revenue(0, self.oracle)
        for holder in self.holders:
            self.claim(holder, self.holders[0])
        self.invariant_shares_and_tokens_are_conserved()
        assert self.pool() <= len(self.holders)
        assert set(self.shares.holders()) == {holder.address for holder, count in self.owned.items() if count}
        assert sum(map(self.token.balanceOf, self.oracles)) == BALANCE * len(self.oracles) - self.deposited

    def pool(self):
        return self.deposited - sum(self.received.values())

    def set_revenue(self, deposit, caller):
        amount = floor(self.pool() + deposit - sum(self.due.values()))
        allowed = caller == self.oracle and self.state is State.ACTIVE and amount > 0
        if attempt(allowed, self.plant.setRevenue, deposit, RevenueSource(), by(caller)):
            self.seen["unclaimed is kept"] += max(self.due.values()) >= 1 and deposit > 0
            self.deposited += deposit
            self.state, self.set_at = State.FROZEN, now()
            for holder, count in self.owned.items():
                self.due[holder] += Fraction(amount * count, 1000)

    def claim(self, holder, caller):
        """A holder has its own paid to the caller, or the caller has it paid to the holder."""
        payout, elsewhere = floor(self.due[holder]), self.owned[caller] % 2
        call = (self.plant.claimTo, caller, by(holder)) if elsewhere else (self.plant.claimFor, holder, by(caller))
        if attempt(payout > 0, *call):
            self.received[caller if elsewhere else holder] += payout
            self.due[holder] -= payout
        self.seen["late claim"] += payout > 0 and self.state is not State.FROZEN
        self.seen["second claim"] += payout == 0 and self.state is State.FROZEN and self.owned[holder] > 0

    def defrost(self, caller):
        over = now() >= self.set_at + (MIN_CLAIM if caller == self.oracle else MAX_CLAIM)
        if attempt(self.state is State.FROZEN and over, self.plant.defrostAsset, by(caller)):
            self.state = State.ACTIVE

    def distribute(self, holder, count):
        allowed = self.state is State.ACTIVE and count + sum(self.owned.values()) <= 1000
        if attempt(allowed, self.manager.distributeShares, 1, [holder], [count], by(self.voted)):
            self.owned[holder] += count
        return allowed

    def switch(self, on):
        before, after = (State.INACTIVE, State.ACTIVE) if on else (State.ACTIVE, State.INACTIVE)
        function = self.manager.activateAsset if on else self.manager.deactivateAsset
        if attempt(self.state is before, function, 1, by(self.voted)):
            self.state = after


def test_an_asset_follows_the_model(state_machine, accounts, assembly, plant, shares, token, oracle, dso):
    # The governor has tests of its own. Here its decisions are sent from its address.
    voted = accounts.at(assembly.governor.address, force=True)
    token.approve(plant, UNLIMITED, by(dso))
    seen = Counter()
    holders = accounts[6:10]
    state_machine(Plant, assembly.manager, voted, plant, shares, token, holders, [oracle, dso], seen, settings=SETTINGS)
    cases = {"unclaimed is kept", "late claim", "second claim", "reassigned", *(("transfer", state) for state in State)}
    assert set(+seen) == cases, "the run missed a case"
