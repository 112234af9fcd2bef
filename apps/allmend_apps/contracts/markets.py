"""The client of `FlexibilityMarket`, for DSO, player, referee and readers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from allmend_apps.contracts.states import MarketState
from allmend_apps.contracts.token import Token
from allmend_apps.contracts.values import MAX_WATTS, format_kw
from allmend_chain.errors import CheckFailed

if TYPE_CHECKING:
    from allmend_apps.contracts.connection import Connection

# Of the upper limit.
MAX_TOLERANCE_PERCENT = 5
# Of both stakes: the most that a player gives up by accepting a peak that is within the tolerance of its own.
MAX_CONCEDED_PERCENT = 2


class Terms(NamedTuple):
    """What a DSO offers, in the order of the contract's struct."""

    player: str
    referee: str
    start: int
    end: int
    dso_stake: int
    player_stake: int
    lower: int
    upper: int
    penalty_per_watt: int
    fee_bps: int
    tolerance: int
    window: int


class Statement(NamedTuple):
    """A peak, and the sidechain block up to which it was audited. A height of zero says that it was not."""

    peak: int
    height: int = 0
    app_hash: bytes = bytes(32)


class Payouts(NamedTuple):
    dso: int
    player: int
    referee: int


@dataclass(frozen=True)
class Market:
    id: int
    dso: str
    terms: Terms
    state: MarketState
    # By role, for those who have made one.
    statements: dict[str, Statement]
    # A market that waits has a deadline, and a closed one has payouts.
    deadline: int | None
    payouts: Payouts | None
    # The sidechain's genesis hash in hex, if the market names one.
    genesis: str = ""

    @property
    def terms_hash(self) -> str:
        """What the contract's `termsHash` gives. We work it out, so that it covers exactly what we show."""
        from eth_abi.abi import encode
        from eth_utils.crypto import keccak

        types = ["address"] * 3 + ["uint256"] * (len(self.terms) - 2) + ["bytes32"]
        return keccak(encode(types, [self.dso, *self.terms, bytes.fromhex(self.genesis)])).hex()


_TERMS = "player referee start end dsoStake playerStake lower upper penaltyPerWatt feeBps tolerance window"
_SPEAKERS = {
    MarketState.STATED: ("dso",),
    MarketState.AGREED: ("dso",),
    MarketState.PLAYER_SILENT: ("dso",),
    MarketState.DISPUTED: ("dso", "player"),
    MarketState.REFEREE_SILENT: ("dso", "player"),
    MarketState.RULED: ("dso", "player", "referee"),
}


class Markets:
    def __init__(self, connection: Connection, address: str, token: Token) -> None:
        self._connection = connection
        self._token = token
        self._contract = connection.contract("FlexibilityMarket", address)

    @property
    def is_current(self) -> bool:
        return self._contract.is_current

    def ids(self) -> range:
        """Of all markets, oldest first."""
        return range(1, self._contract.read("nextId"))

    def get(self, market_id: int) -> Market:
        stored: dict[str, Any] = self._contract.read("getMarket", market_id)
        state = MarketState(stored["state"])
        closed = state > MarketState.DISPUTED
        genesis = self._contract.read("genesisOf", market_id) if self._contract.is_current else b""
        return Market(
            id=market_id,
            dso=stored["dso"],
            terms=Terms(*(stored[name] for name in _TERMS.split())),
            state=state,
            statements={
                role: Statement(stored[f"{role}Peak"], stored[f"{role}Height"], stored[f"{role}AppHash"])
                for role in _SPEAKERS.get(state, ())
            },
            deadline=None if closed else self._contract.read("deadline", market_id),
            payouts=Payouts(*self._contract.read("payouts", market_id)) if closed else None,
            genesis=genesis.hex() if any(genesis) else "",
        )

    def quote(self, market_id: int, peak: int) -> int:
        """What the player would receive if this peak were agreed."""
        return int(self._contract.read("quote", market_id, peak))

    def owed(self, account: str) -> int:
        return int(self._contract.read("owed", account))

    def open(self, terms: Terms, genesis: str = "") -> int:
        """Offer a market as its DSO, and return its id."""
        from allmend_apps.contracts.reverts import refusal

        if genesis:
            self._contract.require_current("for terms that name a sidechain")
        call = self._contract.encode(*(("openOn", terms, bytes.fromhex(genesis)) if genesis else ("open", terms)))
        if terms.tolerance > _most_tolerance(terms):
            shown = {"tolerance": f"{format_kw(terms.tolerance)} kW", "upper": f"{format_kw(terms.upper)} kW"}
            raise refusal("InvalidTolerance", **shown)
        receipt = self._token.pay(call, terms.dso_stake)
        return int(self._contract.events(receipt, "Opened")[0]["id"])

    def cancel(self, market_id: int) -> None:
        self._contract.send("cancel", market_id)

    def confirm(self, market_id: int, terms_hash: str = "") -> None:
        """Stake on the terms with this hash, which is `Market.terms_hash` of what you saw, or else on today's."""
        market = self.get(market_id)
        if terms_hash not in ("", market.terms_hash):
            raise CheckFailed(f"market {market_id} has other terms than you saw: their hash is {market.terms_hash}")
        bound = ("confirmTerms", market_id, bytes.fromhex(market.terms_hash))
        call = self._contract.encode(*(bound if self.is_current else ("confirm", market_id)))
        self._token.pay(call, market.terms.player_stake)

    def settle(self, market_id: int, statement: Statement) -> None:
        self._contract.send("settle", market_id, statement)

    def is_acceptable(self, market: Market, own_peak: int) -> bool:
        """Whether the DSO's peak pays the player about as much as its own, or more."""
        terms, offered = market.terms, self.quote(market.id, market.statements["dso"].peak)
        tolerated = min(own_peak + min(terms.tolerance, _most_tolerance(terms)), MAX_WATTS)
        conceded = self.quote(market.id, own_peak) - offered
        is_small = conceded * 100 <= (terms.dso_stake + terms.player_stake) * MAX_CONCEDED_PERCENT
        return is_small and offered >= self.quote(market.id, tolerated)

    def accept(self, market_id: int, peak: int, pay: bool = False) -> None:
        """With `pay` both parties get their tokens at once, and need not withdraw."""
        if pay:
            self._contract.require_current("to pay on accepting")
        self._contract.send("acceptAndPay" if pay else "accept", market_id, peak)

    def dispute(self, market_id: int, statement: Statement) -> None:
        from allmend_apps.contracts.reverts import refusal

        if not self.is_current and (stated := self.get(market_id).statements.get("dso")):
            peaks = statement.peak, stated.peak
            if peaks[0] != peaks[1] and self.quote(market_id, peaks[0]) <= self.quote(market_id, peaks[1]):
                raise refusal("NothingToGain", peak=f"{format_kw(peaks[0])} kW", stated=f"{format_kw(peaks[1])} kW")
        self._contract.send("dispute", market_id, statement)

    def rule(self, market_id: int, statement: Statement) -> None:
        self._contract.send("rule", market_id, statement)

    def expire(self, market_id: int) -> None:
        self._contract.send("expire", market_id)

    def withdraw(self, to: str | None = None) -> int:
        """Take all that we are owed, and return how much it was."""
        receipt = self._contract.send("withdraw", to or self._connection.account)
        return int(self._contract.events(receipt, "Withdrawn")[0]["amount"])


def _most_tolerance(terms: Terms) -> int:
    return terms.upper * MAX_TOLERANCE_PERCENT // 100
