"""Brings markets and assets into the state that a test is about."""

import re
from itertools import count

import brownie
from brownie import web3

from allmend_apps.contracts.assets import AssetTerms
from allmend_apps.contracts.markets import Statement, Terms
from allmend_apps.contracts.states import MarketState, Support

HOUR, DAY = 3600, 86_400
BALANCE = 2**110
UNLIMITED = 2**256 - 1
ZERO = "0x" + "00" * 20
MIN_CLAIM, MAX_CLAIM = 7 * DAY, 30 * DAY


def by(account):
    return {"from": account}


def rpc(method, *arguments):
    response = web3.provider.make_request(method, list(arguments))
    assert "error" not in response, response


def now():
    return web3.eth.get_block("latest").timestamp


def travel(instant):
    if instant != now():
        rpc("evm_setNextBlockTimestamp", instant)
        rpc("evm_mine")


def reverts(error, *values):
    """Expects this custom error, with these leading values."""
    shown = ", ".join(str(int(value)) if isinstance(value, int) else str(value).lower() for value in values)
    return brownie.reverts(revert_pattern=f"{error}: {re.escape(shown)}" + ("(, .*)?" if values else ".*"))


class MarketTable:
    """A market contract, and the people around it."""

    def __init__(self, market, dso, player, referee, stranger):
        self.market = market
        self.dso, self.player, self.referee, self.stranger = dso, player, referee, stranger

    def terms(self, **changes):
        start = changes.get("start") or (now() // HOUR + 2) * HOUR
        return Terms(
            player=self.player,
            referee=self.referee,
            start=start,
            end=start + DAY,
            dso_stake=10_000,
            player_stake=6_000,
            lower=10_000,
            upper=20_000,
            penalty_per_watt=2,
            fee_bps=250,
            tolerance=100,
            window=2 * DAY,
        )._replace(**changes)

    def reach(self, state, dso_peak=15_000, player_peak=12_000, **changes):
        """Opens a market and plays it up to a waiting state, at a time when its next step is due."""
        terms = self.terms(**changes)
        market_id = self.market.open(terms, by(self.dso)).events["Opened"]["id"]
        if state >= MarketState.RUNNING:
            self.market.confirm(market_id, by(self.player))
            travel(terms.end)
        if state >= MarketState.STATED:
            self.market.settle(market_id, Statement(dso_peak), by(self.dso))
        if state >= MarketState.DISPUTED:
            self.market.dispute(market_id, Statement(player_peak), by(self.player))
        return market_id, terms

    def state(self, market_id):
        return MarketState(self.market.getMarket(market_id)["state"])

    def owed(self):
        return tuple(self.market.owed(account) for account in (self.dso, self.player, self.referee))


class Assembly:
    """A governor with its membership and asset manager."""

    def __init__(self, members, rules, token, deployer):
        self.members = members
        self.anyone = deployer
        self.governor = brownie.CommunityGovernor.deploy(members, rules, by(deployer))
        self.membership = brownie.Membership.at(self.governor.token())
        self.manager = brownie.AssetManager.deploy(self.governor, token, by(deployer))
        self._motions = count()
        # A member's vote counts from the second after joining.
        travel(now() + 1)

    def propose(self, function, *arguments, proposer=None):
        call = [function._address], [0], [function.encode_input(*arguments)], f"motion {next(self._motions)}"
        return self.governor.propose(*call, by(proposer or self.members[0])).events["ProposalCreated"]["proposalId"]

    def hold_vote(self, proposal, votes):
        travel(self.governor.proposalSnapshot(proposal) + 1)
        for member, support in zip(self.members, votes, strict=False):
            self.governor.castVote(proposal, support, by(member))
        travel(self.governor.proposalDeadline(proposal) + 1)

    def approve(self, function, *arguments):
        proposal = self.propose(function, *arguments)
        self.hold_vote(proposal, [Support.FOR] * (len(self.members) // 2 + 1))
        travel(self.governor.executableFrom(proposal))
        return proposal

    def execute(self, proposal):
        return self.governor.execute["uint256"](proposal, by(self.anyone))

    def decide(self, function, *arguments):
        return self.execute(self.approve(function, *arguments))

    def create_asset(self, oracle, shares):
        created = self.decide(self.manager.createAsset, asset_terms(oracle)).events["AssetCreated"]
        if shares:
            self.decide(self.manager.distributeShares, created["id"], list(shares), list(shares.values()))
        return brownie.Asset.at(created["asset"])


def asset_terms(oracle, **changes):
    return AssetTerms("Roof", "30 kWp on the school", "allmend1meter", oracle, MIN_CLAIM, MAX_CLAIM)._replace(**changes)
