"""The client of `FlexibilityMarket`, for DSO, player, referee and readers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from allmend_apps.contracts.states import MarketState
from allmend_apps.contracts.token import Token

if TYPE_CHECKING:
    from allmend_apps.contracts.connection import Connection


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

    def ids(self) -> range:
        """Of all markets, oldest first."""
        return range(1, self._contract.read("nextId"))

    def get(self, market_id: int) -> Market:
        stored: dict[str, Any] = self._contract.read("getMarket", market_id)
        state = MarketState(stored["state"])
        closed = state > MarketState.DISPUTED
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
        )

    def quote(self, market_id: int, peak: int) -> int:
        """What the player would receive if this peak were agreed."""
        return int(self._contract.read("quote", market_id, peak))

    def owed(self, account: str) -> int:
        return int(self._contract.read("owed", account))

    def open(self, terms: Terms) -> int:
        """Offer a market as its DSO, and return its id."""
        receipt = self._token.pay(self._contract.encode("open", terms), terms.dso_stake)
        return int(self._contract.events(receipt, "Opened")[0]["id"])

    def cancel(self, market_id: int) -> None:
        self._contract.send("cancel", market_id)

    def confirm(self, market_id: int) -> None:
        self._token.pay(self._contract.encode("confirm", market_id), self.get(market_id).terms.player_stake)

    def settle(self, market_id: int, statement: Statement) -> None:
        self._contract.send("settle", market_id, statement)

    def accept(self, market_id: int, peak: int) -> None:
        self._contract.send("accept", market_id, peak)

    def dispute(self, market_id: int, statement: Statement) -> None:
        self._contract.send("dispute", market_id, statement)

    def rule(self, market_id: int, statement: Statement) -> None:
        self._contract.send("rule", market_id, statement)

    def expire(self, market_id: int) -> None:
        self._contract.send("expire", market_id)

    def withdraw(self, to: str | None = None) -> int:
        """Take all that we are owed, and return how much it was."""
        receipt = self._contract.send("withdraw", to or self._connection.account)
        return int(self._contract.events(receipt, "Withdrawn")[0]["amount"])
