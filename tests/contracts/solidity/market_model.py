"""The market as docs/markets.md words it, in exact fractions and without a chain."""

from dataclasses import dataclass, field
from fractions import Fraction
from math import floor

from allmend_apps.contracts.markets import Terms
from allmend_apps.contracts.states import MarketState as State

WAITING = (State.OPEN, State.RUNNING, State.STATED, State.DISPUTED)
TURNS = {
    "cancel": ("dso", State.OPEN),
    "confirm": ("player", State.OPEN),
    "settle": ("dso", State.RUNNING),
    "accept": ("player", State.STATED),
    "acceptAndPay": ("player", State.STATED),
    "dispute": ("player", State.STATED),
    "rule": ("referee", State.DISPUTED),
}


@dataclass
class MarketModel:
    dso: str
    terms: Terms
    state: State = State.OPEN
    peaks: dict = field(default_factory=dict)
    held: int = 0

    def __post_init__(self):
        self.held = self.terms.dso_stake

    def party(self, role):
        return self.dso if role == "dso" else getattr(self.terms, role)

    def deadline(self):
        turn = WAITING.index(self.state)
        return self.terms.end + turn * self.terms.window if turn else self.terms.start

    def allows(self, step, caller, peak, now):
        if self.state not in WAITING:
            return False
        if step == "expire":
            return now >= self.deadline()
        role, state = TURNS[step]
        if caller != self.party(role) or self.state is not state:
            return False
        further = {
            "settle": now >= self.terms.end,
            "accept": peak == self.peaks.get("dso"),
            "acceptAndPay": peak == self.peaks.get("dso"),
            "dispute": self.curve(peak) > self.curve(self.peaks.get("dso", 0)),
        }
        return step == "cancel" or (now < self.deadline() and further.get(step, True))

    def take(self, step, peak):
        """Returns what the step pays to whom."""
        if step in ("settle", "dispute", "rule"):
            self.peaks[TURNS[step][0]] = peak
        if step == "confirm":
            self.held += self.terms.player_stake
        if step in ("confirm", "settle", "dispute"):
            self.state = WAITING[WAITING.index(self.state) + 1]
            return {}
        self.state, to_player, fee = self._outcome(step)
        held, self.held = self.held, 0
        return {self.dso: held - to_player - fee, self.terms.player: to_player, self.terms.referee: fee}

    def curve(self, peak):
        terms = self.terms
        if peak <= terms.lower:
            return terms.player_stake + terms.dso_stake
        if peak <= terms.upper:
            lost = Fraction(peak - terms.lower, terms.upper - terms.lower)
            return floor(terms.player_stake + terms.dso_stake * (1 - lost))
        return max(terms.player_stake - terms.penalty_per_watt * (peak - terms.upper), 0)

    def _outcome(self, step):
        terms, peaks = self.terms, self.peaks
        if self.state is State.OPEN:
            return State.CANCELLED, 0, 0
        if self.state is State.RUNNING:
            return State.DSO_SILENT, self.held, 0
        if self.state is State.STATED:
            return State.PLAYER_SILENT if step == "expire" else State.AGREED, self.curve(peaks["dso"]), 0
        if step == "expire":
            return State.REFEREE_SILENT, sorted([terms.player_stake, *map(self.curve, peaks.values())])[1], 0
        return State.RULED, *self.ruling(peaks["dso"], peaks["player"], peaks["referee"])

    def ruling(self, dso_peak, player_peak, truth):
        """What the player gets, and the fee."""
        terms = self.terms
        pot, offered, asked, due = (
            terms.dso_stake + terms.player_stake,
            *map(self.curve, (dso_peak, player_peak, truth)),
        )
        fee = floor(pot * Fraction(terms.fee_bps, 10_000))
        erred = {"dso": offered < due, "player": asked > due}
        if not erred["player"]:
            fee = min(fee, pot - offered)
        forfeits = offered < self.curve(truth + terms.tolerance), asked > self.curve(truth - terms.tolerance)
        if sum(forfeits) == 1:
            return (pot - fee) * forfeits[0], fee
        if all(erred.values()):
            return floor(due * (1 - Fraction(fee, pot))), fee
        return (min(due, pot - fee) if erred["dso"] else max(due - fee, 0)), fee
