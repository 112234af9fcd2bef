"""Drives the real rules and store in this process, with no engine."""

import hashlib
import random
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from allmend_apps.community import community_machine
from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.tariffs import proofs, queries
from allmend_apps.tariffs.crypto.group import ORDER, Point
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgBallot, MsgBill, MsgClosePeriod, MsgRecover, MsgSeal
from allmend_apps.tariffs.tables import SEATS, STATEMENTS, TALLIES
from allmend_chain.keys import Key
from allmend_chain.ledger import Ledger
from allmend_chain.limits import MAX_MESSAGES
from allmend_chain.messages_pb2 import MsgScheduleUpgrade
from allmend_chain.modules import clock
from allmend_chain.modules.accounts import ACCOUNTS
from allmend_chain.store import Store
from allmend_chain.tx import sign_tx
from allmend_node.meter_node.agent.opening import open_lines
from tests.support.community import CALENDAR, DAY, SLOTS, charter

CHAIN_ID = "allmend-test"


def key_of(name):
    return Key(hashlib.sha256(str(name).encode()).digest())


def scalars(seed):
    source = random.Random(seed)
    while True:
        yield source.randrange(1, ORDER)


class LocalChain:
    """Its meters are enrolled from DAY on, in the order of their addresses. Its time starts 40 days later."""

    def __init__(self, meters=3, validators=None, producers=None, **changes):
        self._folder = tempfile.TemporaryDirectory()
        self.folder = Path(self._folder.name)
        self.charter = charter(**changes)
        self.admin = key_of("admin")
        self.meters = sorted((key_of(index) for index in range(meters)), key=lambda key: key.address)
        self.time = CALENDAR.first_slot(DAY + 40)
        started = datetime.fromtimestamp(self.time, UTC)
        self.genesis = self.charter.genesis(CHAIN_ID, started, self.admin.address, validators or {bytes(32): 10})
        self.state = Store(self.folder / "state.sqlite", durable=False)
        self.ledger = Ledger(community_machine(self.genesis), self.state)
        self.nonces = scalars(0)
        self.secrets = {meter.address: {} for meter in self.meters}
        if meters:
            enrolments = [
                MsgEnrol(meter=meter.address, slot=SLOTS[0], produces=None if producers is None else place in producers)
                for place, meter in enumerate(self.meters)
            ]
            for first in range(0, meters, MAX_MESSAGES):
                self.accept(self.admin, *enrolments[first : first + MAX_MESSAGES])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.state.close()
        self._folder.cleanup()

    def tx(self, key, *messages):
        account = ACCOUNTS.get_or_empty(self.state, key.address)
        return sign_tx(key, messages, CHAIN_ID, account.number, account.sequence)

    def block(self, *txs, seconds=1):
        self.time += seconds
        self.last = self.ledger.execute(1000 * self.time, txs)
        self.ledger.commit(self.last)
        assert not list(self.ledger.machine.broken_invariants(self.state))
        return self.last.result.results

    def accept(self, key, *messages):
        self.accept_all([(key, *messages)])

    def accept_all(self, sendings):
        results = self.block(*(self.tx(*sending) for sending in sendings))
        assert [result.log for result in results if result.code] == []

    def refuse(self, code, key, *messages):
        return self.refuse_tx(code, self.tx(key, *messages))

    def refuse_tx(self, code, tx):
        (result,) = self.block(tx)
        assert result.code == code.number, result.log or "it was accepted"
        assert self.last.changes == []
        return result.log

    def upgrade(self, version=2):
        """The next block runs under that version. `LocalChain(version=1)` starts a chain that needs it."""
        self.accept(self.admin, MsgScheduleUpgrade(version=version))

    def pass_window(self):
        """Tick as the validators would, until the deadline that is open has passed."""
        for _ in range(4):
            self.block(clock.next_tick(self.state), seconds=self.charter.window_ms // 4000)

    def origin(self, meter, slot):
        return Origin(CHAIN_ID, slot, meter.address)

    def seal(self, meter, slot, imported, exported, keep=True, **flags):
        secrets = tuple(proofs.Secret(value, next(self.nonces), next(self.nonces)) for value in (imported, exported))
        if keep:
            self.secrets[meter.address][slot] = secrets
        channels, proof = proofs.seal(self.origin(meter, slot), self.charter.reading_bits, secrets, self.nonces)
        return MsgSeal(slot=slot, channels=channels, range_proof=proof, **flags)

    def ballot(self, meter, slot):
        return MsgBallot(slot=slot, channels=self._vote(proofs.ballot, meter, slot))

    def recovery(self, meter, slot):
        return MsgRecover(slot=slot, channels=self._vote(proofs.recovery, meter, slot))

    def _vote(self, prove, meter, slot):
        masks = SEATS.require(self.state, slot, meter.address).masks
        parts = zip(proofs.CHANNELS, self.secrets[meter.address][slot], masks, strict=True)
        return [
            prove(self.origin(meter, slot), name, secret, Point.decode(y), self.nonces) for name, secret, y in parts
        ]

    def seal_all(self, slot, readings):
        """The first meters each seal one (import, export)."""
        self.accept_all([(m, self.seal(m, slot, *reading)) for m, reading in zip(self.meters, readings, strict=False)])

    def vote_all(self, slot, meters=None):
        self.accept_all([(meter, self.ballot(meter, slot)) for meter in meters or self.meters])

    def recover_all(self, slot, meters):
        self.accept_all([(meter, self.recovery(meter, slot)) for meter in meters])

    def round(self, slot, readings):
        self.seal_all(slot, readings)
        self.vote_all(slot)
        return self.tally(slot)

    def tally(self, slot):
        return TALLIES.get(self.state, slot)

    def close(self, period_end=DAY + 1):
        self.accept(self.admin, MsgClosePeriod(period_end=period_end))

    def openings(self, meter, first_slot, end_slot):
        postings = queries.postings(self.state, meter.address, first_slot, end_slot).postings
        return open_lines(postings, self.secrets[meter.address])

    def bill(self, meter, period_end=DAY + 1):
        statement = STATEMENTS.require(self.state, meter.address, period_end)
        openings = self.openings(meter, statement.first_slot, statement.end_slot)
        proof = proofs.opening(self.origin(meter, statement.first_slot), statement.end_slot, *openings, self.nonces)
        return MsgBill(period_end=period_end, sums=openings.values, proof=proof)

    def prove_bill(self, meter, period_end=DAY + 1):
        self.accept(meter, self.bill(meter, period_end))
        return self.last.result.outcomes[-1]
