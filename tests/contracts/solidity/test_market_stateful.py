"""Random steps on overlapping markets, in which everyone plays every role. Then everyone leaves."""

from collections import Counter

from allmend_apps.contracts.markets import Statement, Terms
from allmend_apps.contracts.states import MarketState as State
from tests.contracts.solidity.helpers import BALANCE, DAY, HOUR, UNLIMITED, by, now, travel
from tests.contracts.solidity.market_model import TURNS, WAITING, MarketModel
from tests.contracts.solidity.stateful import SETTINGS, Machine, attempt

PEAKS = (0, 900, 1_000, 1_001, 1_500, 1_510, 1_511, 1_999, 2_000, 2_001, 2_700, 2**32 - 1)


class Markets(Machine):
    def __init__(cls, market, token, people, outcomes):
        cls.market, cls.token, cls.people, cls.outcomes = market, token, people, outcomes

    def setup(self):
        self.moves = {"play": 3, "try_anything": 2, "try_withdrawal": 1}
        self.models = {}
        self.owed = Counter()
        self.wallets = dict.fromkeys(self.people, BALANCE)

    def play(self, random):
        """Takes a few steps in one market, around the edges of their times. Someone may miss a deadline."""
        waiting = [market_id for market_id, model in self.models.items() if model.state in WAITING]
        market_id = random.choice(waiting) if waiting and random.random() < 0.6 else self.open(random)
        model = self.models[market_id]
        missed = random.choice([*WAITING, State.DISPUTED, None, None])
        for _ in range(random.choice([1, 2, 5, 5, 5, 5])):
            if model.state not in WAITING:
                break
            due = model.deadline()
            earliest = model.terms.end if model.state is State.RUNNING else 0
            instant = due if model.state is missed else random.choice([earliest - 1, earliest, earliest, due - 1])
            travel(max(instant, now()))
            steps = [step for step, (_, state) in TURNS.items() if state is model.state]
            (step,) = random.choices(
                steps, [{"cancel": 1, "accept": 3, "acceptAndPay": 3}.get(step, 10) for step in steps]
            )
            peak = model.peaks["dso"] if step.startswith("accept") else random.choice(PEAKS)
            if step in ("settle", "dispute") and random.random() < 0.7:
                # Each party mostly leans its own way, or few disputes would be allowed.
                peak = (max if step == "settle" else min)(random.sample(PEAKS, 4))
            if not self.try_step(market_id, step, model.party(TURNS[step][0]), peak):
                self.try_step(market_id, "expire", random.choice(self.people))

    def try_anything(self, random):
        if self.models:
            market_id, step = random.choice(list(self.models)), random.choice([*TURNS, "expire"])
            self.try_step(market_id, step, random.choice(self.people), random.choice(PEAKS))

    def try_withdrawal(self, random):
        self.withdraw(random.choice(self.people), random.choice(self.people))

    def invariant_tokens_are_conserved(self):
        assert {person: self.token.balanceOf(person) for person in self.people} == self.wallets
        assert [self.market.owed(person) for person in self.people] == [self.owed[person] for person in self.people]
        held = self.token.balanceOf(self.market)
        assert held == self.owed.total() + sum(model.held for model in self.models.values())
        assert held + sum(self.wallets.values()) == BALANCE * len(self.people)

    def teardown(self):
        """Whatever has happened, one account alone can close every market, and everyone gets out."""
        travel(now() + 40 * DAY)
        for market_id, model in self.models.items():
            if model.state in WAITING:
                assert self.try_step(market_id, "expire", self.people[0])
        for person in self.people:
            self.withdraw(person, person)
        self.invariant_tokens_are_conserved()
        assert self.token.balanceOf(self.market) == 0
        self.outcomes.update(model.state for model in self.models.values())

    def open(self, random):
        dso, player, referee = random.sample(self.people, 3)
        start = (now() // HOUR + random.randint(1, 30)) * HOUR
        dso_stake, player_stake = (random.randint(1, 2 ** random.choice([3, 20, 95])) for _ in range(2))
        terms = Terms(
            player=player,
            referee=referee,
            start=start,
            end=start + random.choice([900, DAY, 30 * DAY + 900]),
            dso_stake=dso_stake,
            player_stake=player_stake,
            lower=random.choice([0, 1_000, 2_000]),
            upper=2_000,
            penalty_per_watt=min(random.randint(0, player_stake // 500 + 1), 2**80 - 1),
            fee_bps=random.choice([0, 1, 250, 3_333, 10_000]),
            tolerance=random.choice([0, 10, 100]),
            window=random.choice([HOUR, 2 * DAY]),
        )
        market_id = self.market.open(terms, by(dso)).events["Opened"]["id"]
        self.models[market_id] = MarketModel(dso, terms)
        self.wallets[dso] -= dso_stake
        return market_id

    def try_step(self, market_id, step, caller, peak=0):
        model = self.models[market_id]
        stated = [Statement(peak)]
        arguments = {"accept": [peak], "acceptAndPay": [peak], "settle": stated, "dispute": stated, "rule": stated}.get(
            step, []
        )
        allowed = model.allows(step, caller, peak, now())
        if attempt(allowed, getattr(self.market, step), market_id, *arguments, by(caller)):
            for person, amount in model.take(step, peak).items():
                (self.wallets if step == "acceptAndPay" else self.owed)[person] += amount
            self.wallets[caller] -= model.terms.player_stake if step == "confirm" else 0
            assert self.market.getMarket(market_id)["state"] == model.state
        return allowed

    def withdraw(self, person, to):
        if attempt(self.owed[person] > 0, self.market.withdraw, to, by(person)):
            self.wallets[to] += self.owed.pop(person)


def test_markets_follow_the_model(state_machine, market, token, treasurer, ann, ben, cleo):
    people = [ann, ben, cleo]
    for person in people:
        token.mint(person, BALANCE, by(treasurer))
        token.approve(market, UNLIMITED, by(person))
    outcomes = Counter()
    state_machine(Markets, market, token, people, outcomes, settings=SETTINGS)
    assert set(outcomes) == {state for state in State if state > State.DISPUTED}, "the run missed an outcome"
