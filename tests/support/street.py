"""Meters that follow the rules of patient rounds on a local chain. Proofs are left out, which makes them cheap."""

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.tariffs import queries
from allmend_apps.tariffs.crypto.group import G, Point
from allmend_apps.tariffs.messages_pb2 import MsgBallot, MsgRecover, MsgSeal, MsgSkip
from allmend_apps.tariffs.proofs import Secret
from allmend_apps.tariffs.state_pb2 import Phase
from allmend_apps.tariffs.tables import ROSTERS, SEATS, roster_key
from allmend_chain.limits import MAX_MESSAGES
from allmend_chain.messages_pb2 import MsgOfferAdmin
from allmend_chain.modules import clock
from tests.support.local_chain import LocalChain


class Street(LocalChain):
    """Meters are named by their places, which are also the order of their enrolment."""

    def __init__(self, meters, producers=(), **changes):
        super().__init__(meters, producers=producers, **changes)
        self.ledger.machine.verdicts.holds = lambda claim: True
        self.everyone = range(meters)

    def seal(self, meter, slot, imported, exported, **flags):
        secrets = tuple(Secret(value, next(self.nonces), next(self.nonces)) for value in (imported, exported))
        self.secrets[meter.address][slot] = secrets
        channels = [{"commitment": s.commitment.encode(), "round_key": s.round_key.encode()} for s in secrets]
        return MsgSeal(slot=slot, channels=channels, **flags)

    def send(self, slot, readings):
        """By place: an (import, export) to seal, or None to skip. A list of places seals 2 to the place's power."""
        readings = readings if isinstance(readings, dict) else {place: (2**place, 0) for place in readings}
        self.accept_all(
            (self.meters[place], self.seal(self.meters[place], slot, *pair) if pair else MsgSkip(slot=slot))
            for place, pair in readings.items()
        )

    def answer(self, places=None):
        """Those meters send the ballots and recoveries that they are asked for, until none is."""
        meters = [self.meters[place] for place in (self.everyone if places is None else places)]
        while sendings := [(meter, *votes) for meter in meters if (votes := self._votes(meter))]:
            self.accept_all(sendings)

    def _votes(self, meter):
        duties, votes = queries.duties(self.state, meter.address), []
        for slot, number in list(zip(duties.asked, duties.rosters, strict=True))[:MAX_MESSAGES]:
            voting = ROSTERS.require(self.state, *roster_key(slot, number)).phase == Phase.VOTING
            masks = SEATS.require(self.state, slot, meter.address).masks
            channels = [
                {"point": (voting * secret.value * G + secret.round_secret * Point.decode(mask)).encode()}
                for secret, mask in zip(self.secrets[meter.address][slot], masks, strict=True)
            ]
            votes.append((MsgBallot if voting else MsgRecover)(slot=slot, channels=channels))
        return votes

    @property
    def wants_ticks(self):
        return next(self.ledger.machine.deadlines(self.state), None) is not None

    def tick(self):
        """As the validators would, until no deadline calls for a block. Returns how many ticks that took."""
        count = 0
        while self.wants_ticks:
            self.block(clock.next_tick(self.state), seconds=self.charter.window_ms // 4000)
            count += 1
        return count

    def live(self, seconds):
        """Time passes with a block in each quarter-hour, as the seals of later slots would make."""
        for _ in range(seconds // SLOT_SECONDS):
            self.time += SLOT_SECONDS - 1
            self.accept(self.admin, MsgOfferAdmin())

    def rosters(self, slot):
        """The places in each of the slot's open rosters."""
        place = {meter.address: index for index, meter in enumerate(self.meters)}
        found = (ROSTERS.get(self.state, *roster_key(slot, number)) for number in range(len(self.meters)))
        return [[place[member.meter] for member in roster.members] for roster in found if roster]

    def provisional(self, slot):
        tallies = queries.tallies(self.state, slot, slot + 1, provisional=True).tallies
        return next((tally for tally in tallies if tally.provisional), None)
