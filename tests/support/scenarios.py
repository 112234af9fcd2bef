"""The stories behind docs/protocol-scenarios. Each asserts that it shows what the page says it does."""

import hashlib
import math
from itertools import count

from cosmpy.protos.cosmos.bank.v1beta1.tx_pb2 import MsgSend

from allmend_apps import codes
from allmend_apps.calendar_pb2 import Zone
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.prepaid.messages_pb2 import MsgPassOn, MsgSetFactors, MsgTopUp
from allmend_apps.registry import messages_pb2 as registry
from allmend_apps.registry.invitations import consent
from allmend_apps.tariffs import messages_pb2 as tariffs
from allmend_apps.tariffs import packing, proofs, tables
from allmend_apps.tariffs.accounts import commitments_hash
from allmend_apps.tariffs.archive_pb2 import MsgReportLoss
from allmend_apps.tariffs.escrow import escrowed
from allmend_apps.tariffs.state_pb2 import Tally
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain import codes as chain_codes
from allmend_chain import messages_pb2 as governance
from allmend_chain.modules import clock
from allmend_chain.tx import sign_tx
from tests.support.community import CALENDAR, DAY, SLOTS, TARIFF
from tests.support.local_chain import CHAIN_ID, LocalChain, key_of
from tests.support.recording import VALIDATORS, RecordedChain
from tests.support.spelling import respelled, varint, with_auth
from tests.support.street import Street

# Written out, so that no host's zone files change a vector.
ZONE = Zone(name="Europe/Zurich", offsets=[{"seconds": 7200}, {"since": 1_729_990_800, "seconds": 3600}])
# Four steps of the patience clock each, so that few blocks pass.
SHORT = tariffs.Patience(seal_ms=480_000, ballot_ms=480_000, reserve=3, early_rosters=True, missed_wh=25_000)
NOON = SLOTS[48]
SCENARIOS = {}


def tariff(**fields):
    merged = Tariff()
    merged.CopyFrom(TARIFF)
    merged.MergeFrom(Tariff(**fields))
    return merged


class Story(RecordedChain, Street):
    """A street with real proofs."""

    record_format = 2
    seal = LocalChain.seal

    def __init__(self, meters, **changes):
        self.writes = []
        super().__init__(meters, zone=ZONE, **changes)
        del self.ledger.machine.verdicts.holds

    def block(self, *txs, seconds=1):
        # The first block has the time of genesis.
        results = super().block(*txs, seconds=seconds if self.lines else 0)
        self.writes.append(self.last.changes)
        return results

    def _votes(self, meter):
        return [
            (self.ballot if isinstance(vote, tariffs.MsgBallot) else self.recovery)(meter, vote.slot)
            for vote in super()._votes(meter)
        ]

    def wait(self, minutes):
        """Time passes, with blocks such as later slots would make."""
        for _ in range(minutes // 2):
            self.block(self.tx(self.admin, governance.MsgOfferAdmin()), seconds=120)

    def rekey(self, place, slot):
        meter = self.meters[place]
        known = self.secrets[meter.address]
        known[slot] = [secret._replace(round_secret=next(self.nonces)) for secret in known[slot]]
        channels = proofs.sealed_channels(self.origin(meter, slot), known[slot], self.nonces)
        self.accept(meter, tariffs.MsgRekey(slot=slot, channels=channels))

    def prove_bills(self, end=DAY + 1):
        owing = [meter for meter in self.meters if tables.STATEMENTS.get(self.state, meter.address, end)]
        self.accept_all([(meter, self.bill(meter, end)) for meter in owing])
        return self.last.result.outcomes

    def refuse_all(self, *cases):
        """One block for many refusals, each a code and a transaction."""
        assert [result.code for result in self.block(*(tx for _, tx in cases))] == [code.number for code, _ in cases]


def scenario(meters, **changes):
    def register(story):
        def play():
            chain = Story(meters, **changes)
            story(chain)
            chain.block()
            return chain

        SCENARIOS[story.__name__.strip("_").replace("_", "-")] = play

    return register


@scenario(4, version=1, producers=None, tariffs=[tariff(power=1000, vat=81_000)])
def version_1(chain):
    a, b, c, d = chain.meters
    slots = SLOTS[48:54]
    chain.send(slots[0], {0: (310, 0), 1: (1250, 0), 2: (0, 900), 3: None})
    chain.accept(d, chain.seal(d, slots[0], 77, 0, estimated=True))
    chain.answer()
    assert chain.tally(slots[0]).meters == 3

    # Two rounds at once: one recovers from a dropout, and in the other too few vote.
    chain.send(slots[1], {0: (100, 0), 1: (200, 0), 2: (0, 4000), 3: (50, 0)})
    chain.send(slots[2], {0: (1, 0), 1: (2, 0), 2: (3, 0)})
    chain.vote_all(slots[1], [a, b, c])
    chain.pass_window()
    chain.refuse(codes.NOT_ASKED, d, tariffs.MsgRecover(slot=slots[1], channels=[{}, {}]))
    chain.recover_all(slots[1], [a, b, c])
    chain.send(slots[3], {0: (5, 0), 1: (6, 0), 2: (7, 0), 3: (8, 0)})
    chain.vote_all(slots[3], [a, b, c])
    chain.refuse(codes.BAD_PERIOD, chain.admin, tariffs.MsgClosePeriod(period_end=DAY + 1))
    chain.pass_window()
    chain.recover_all(slots[3], [a])
    chain.pass_window()
    assert [chain.tally(slot).void for slot in slots[1:4]] == [0, Tally.TOO_FEW_BALLOTS, Tally.RECOVERY_FAILED]

    skip = tariffs.MsgSkip(slot=slots[4])
    loose = respelled(chain, a, skip, b"\x88\x00" + varint(slots[4] + 2**65), auth=with_auth(fee={"payer": "anyone"}))
    assert chain.block(loose)[0].code == 0
    chain.refuse_all(
        (chain_codes.UNKNOWN_MESSAGE, chain.tx(a, MsgReportLoss(day=DAY))),
        (chain_codes.MALFORMED, chain.tx(chain.admin, registry.MsgEnrol(produces=True))),
        (chain_codes.UNKNOWN_MESSAGE, chain.tx(chain.admin, governance.MsgCancelUpgrade())),
    )
    chain.close()
    chain.send(slots[5], {0: (40, 0)})
    assert [chain.tally(slot).void for slot in slots[4:]] == [Tally.TOO_FEW_SEALS] * 2
    chain.prove_bills()
    chain.refuse(codes.ALREADY_BILLED, b, chain.seal(b, slots[5], 1, 0))
    chain.accept(chain.admin, tariffs.MsgCorrect(meter=b.address, period_end=DAY + 1, amount=-250, reason="GOODWILL"))


@scenario(4, version=1, producers=None, tariffs=[tariff(power=1000)])
def upgrade(chain):
    voting, sealing, waiting = SLOTS[48:51]
    chain.accept(chain.admin, governance.MsgScheduleUpgrade(version=2, height=100))
    chain.accept(chain.admin, governance.MsgCancelUpgrade())
    chain.send(waiting, {0: (11, 0)})
    chain.send(voting, {0: (300, 0), 1: (400, 0), 2: (0, 500), 3: None})
    chain.send(sealing, {0: (30, 0), 1: (40, 0), 2: (0, 50)})
    chain.accept(chain.admin, governance.MsgScheduleUpgrade(version=2, height=chain.state.height + 3))
    chain.block(clock.next_tick(chain.state))
    chain.block()
    chain.refuse_tx(chain_codes.MALFORMED, respelled(chain, chain.meters[3], tariffs.MsgSkip(), b"\x88\x00\x01"))
    chain.answer()
    chain.send(voting, {3: (0, 800)})
    chain.tick()
    chain.send(sealing, {3: (60, 0)})
    chain.send(waiting, {1: None, 2: None, 3: None})
    chain.answer()
    assert [(chain.tally(slot).meters, chain.tally(slot).late) for slot in SLOTS[48:51]] == [(3, 0), (4, 1), (0, 0)]
    chain.close()
    chain.prove_bills()


@scenario(7, producers=[5], patience=SHORT)
def outages(chain):
    # The first slot ends 10 s after the block that seals it, which makes its window longer.
    chain.time += 900 - 10
    first, second = (chain.time // 900 * 900 + shift for shift in (0, -900))
    readings = {place: (0, 3000) if place == 5 else (100 + 10 * place, 0) for place in range(6)}
    chain.send(second, readings)
    chain.send(first, readings)
    chain.tick()
    assert chain.rosters(first) == chain.rosters(second) == [[3, 4, 5]]
    chain.answer()
    chain.rekey(0, second)
    chain.send(second, {6: (777, 0)})
    chain.answer()
    assert (chain.tally(second).meters, chain.tally(second).late, chain.tally(first)) == (7, 1, None)
    chain.wait(6)
    chain.answer()
    chain.send(first, {6: (555, 0)})
    assert chain.tally(first).meters == 6
    chain.time += 86_400
    chain.close(DAY + 41)
    chain.prove_bills(DAY + 41)


@scenario(4, patience=SHORT, tariffs=[tariff(power=1000)])
def dropouts(chain):
    a, b, c, d = chain.meters
    recovered, failed, too_few, skipped, unfinished = SLOTS[48:53]
    chain.accept(
        chain.admin, tariffs.MsgSetPatience(patience={"seal_ms": 10**7, "ballot_ms": 480_000, "missed_wh": 9000})
    )
    chain.send(recovered, {0: (500, 0), 1: (700, 0), 2: (0, 300), 3: (20, 6000)})
    chain.vote_all(recovered, [a, b, c])
    chain.rekey(3, recovered)
    chain.send(failed, {0: (1, 0), 1: (2, 0), 2: (3, 0), 3: (4, 0)})
    chain.vote_all(failed, [a, b, c])
    chain.send(too_few, {0: (5, 0), 1: (6, 0), 2: (7, 0), 3: None})
    chain.send(skipped, {0: (8, 0), 1: None, 2: None, 3: None})
    chain.send(unfinished, {1: (9, 0)})
    chain.wait(8)
    chain.refuse(codes.WRONG_PHASE, d, tariffs.MsgBallot(slot=recovered, channels=[{}, {}]))
    chain.recover_all(recovered, [a, b, c])
    chain.close()
    chain.refuse(codes.BAD_PERIOD, chain.admin, tariffs.MsgClosePeriod(period_end=DAY + 2))
    chain.wait(8)
    chain.recover_all(failed, [a, b])
    chain.wait(8)
    reasons = [0, Tally.RECOVERY_FAILED, Tally.TOO_FEW_BALLOTS, Tally.TOO_FEW_SEALS, Tally.TOO_FEW_SEALS]
    assert [chain.tally(slot).void for slot in SLOTS[48:53]] == reasons
    late = chain.seal(d, skipped, 10, 0, registers=bytes(40), partial=True)
    chain.accept(d, late, late, MsgReportLoss(day=DAY))
    chain.refuse_all(
        (codes.CONFLICT, chain.tx(d, chain.seal(d, skipped, 11, 0, keep=False))),
        (chain_codes.BAD_PROOF, chain.tx(c, chain.seal(c, skipped, -1, 0, keep=False))),
        (chain_codes.BAD_PROOF, chain.tx(a, chain.bill(b))),
    )
    chain.prove_bills()


@scenario(4, patience=SHORT, tariffs=[tariff(monthly_fee=3_000_000)])
def members(chain):
    admin, (_, _, _, absent) = chain.admin, chain.meters
    filed, joiner, letter, unused = map(key_of, ("from files", "joiner", "letter", "unused"))
    chain.meters += [filed, joiner]
    chain.secrets |= {filed.address: {}, joiner.address: {}}
    chain.accept(admin, registry.MsgEnrol(meter=filed.address, slot=NOON, produces=False, from_files=True))
    chain.accept(admin, registry.MsgDeclare(meter=filed.address, produces=True))
    chain.send(NOON, {0: (100, 0), 1: (200, 0), 2: (300, 0)})
    chain.tick()
    chain.accept(admin, registry.MsgSuspend(meter=absent.address, slot=NOON + 900))
    assert not chain.rosters(NOON)
    chain.send(NOON, {4: (0, 450)})
    chain.answer(range(5))
    assert chain.tally(NOON).meters == 4
    chain.send(NOON + 900, {0: (1, 0), 1: (2, 0), 2: None, 4: (0, 3)})
    assert chain.tally(NOON + 900).void == Tally.TOO_FEW_SEALS

    day_two, expires_at = CALENDAR.first_slot(DAY + 1), chain.time + 3600
    terms = {"expires_at": expires_at, "slot": day_two, "produces": True, "predecessor": filed.address}
    chain.accept(admin, registry.MsgInvite(invitation=letter.address, **terms))
    chain.accept(admin, registry.MsgInvite(invitation=unused.address, expires_at=expires_at))
    join = registry.MsgJoin(public_key=joiner.public_key, signature=joiner.sign(consent(CHAIN_ID, letter.address)))
    chain.refuse_all(
        (chain_codes.BAD_SIGNATURE, chain.tx(unused, join)),
        (codes.BAD_INVITATION, chain.tx(absent, join)),
        (codes.NOT_ACTIVE, chain.tx(absent, tariffs.MsgSkip(slot=NOON + 900))),
        (codes.BACKDATED, chain.tx(admin, registry.MsgRetire(meter=filed.address, slot=NOON))),
    )
    chain.accept(letter, join)
    chain.accept(
        admin,
        registry.MsgWithdrawInvitation(invitation=unused.address),
        registry.MsgResume(meter=absent.address, slot=day_two + 900),
        registry.MsgRetire(meter=absent.address, slot=day_two + 2700, key_lost=True, successor=joiner.address),
    )
    chain.send(day_two + 900, {0: (10, 0), 1: (20, 0), 2: None, 5: (0, 30)})
    chain.tick()
    chain.answer([0, 1, 5])
    chain.tick()
    chain.close(DAY + 3)
    assert len(tables.STATEMENTS.require(chain.state, absent.address, DAY + 3).spans) == 2
    chain.meters.remove(absent)
    chain.prove_bills(DAY + 3)


NIGHT = {"months": 4095, "weekdays": 127, "first_quarter": 88, "end_quarter": 24, "grid_buy": 150_000}
SUNDAY = {"months": 1 << 5, "weekdays": 1 << 6, "grid_sell": 10_000, "local_buy": 120_000}
TIME_OF_USE = tariff(
    periods=[NIGHT, SUNDAY],
    holidays=[DAY + 1],
    series=[{"first_slot": NOON, "slots_each": 2, "grid_buy": [70_000], "grid_sell": [-20_000]}],
    power=1234,
    vat=81_000,
    monthly_fee=4_990_000,
    grid_monthly_fee=1_000_000,
    reference={"grid_buy": 230_000, "grid_sell": 55_000, "periods": [NIGHT]},
)
RELATIVE = Tariff(
    first_day=DAY + 41,
    grid_buy=250_000,
    grid_sell=70_000,
    local_buy=-40_001,
    local_sell=30_000,
    local_follows_grid=True,
    vat=26_000,
    monthly_fee=700_000,
    best_accounting=True,
)


def _rounds(chain, slots):
    readings = [(4321, 0), (977, 13), (0, 2500)], [(811, 0), (0, 7001), (333, 0)]
    for number, slot in enumerate(slots):
        chain.round(slot, readings[number % 2])


@scenario(3, tariffs=[TIME_OF_USE])
def tariffs_(chain):
    publish, admin = tariffs.MsgPublishTariff, chain.admin
    chain.refuse_all(
        (codes.BACKDATED, chain.tx(admin, publish(tariff=tariff(first_day=DAY + 40)))),
        (codes.BAD_TARIFF, chain.tx(admin, publish(tariff=tariff(first_day=DAY + 41, local_buy=999_000)))),
    )
    chain.accept(admin, publish(tariff=RELATIVE))
    _rounds(chain, [SLOTS[8], NOON + 900, NOON + 86_400])
    chain.close(DAY + 30)
    chain.prove_bills(DAY + 30)
    chain.time += 2 * 86_400
    _rounds(chain, [NOON + 41 * 86_400])
    chain.close(DAY + 42)
    assert all(bill.charges.waived for bill in chain.prove_bills(DAY + 42))


SHARED = {"shared_only": True, "local_buy": 140_000, "local_sell": 120_000, "vat": 200_000, "monthly_fee": 2_000_000}
SUPPLIER = {"grid_buy": 300_000, "grid_sell": 80_000, "shared_grid_fee": 102_000}


@scenario(4, tariffs=[Tariff(**SHARED, **SUPPLIER), Tariff(first_day=DAY + 1, **SHARED)])
def shared_only(chain):
    for day in (DAY, DAY + 1):
        slot = CALENDAR.first_slot(day) + 48 * 900
        chain.send(slot, {0: (4321, 0), 1: (977, 13), 2: (0, 2500), 3: None})
        chain.answer()
        chain.send(slot, {3: (600, 70)})
        chain.close(day + 1)
        assert {bill.charges.uncompared_days for bill in chain.prove_bills(day + 1)} == {day - DAY}


# No rule needs the factors, and the story knows each plaintext and its randomness.
MODULUS = int.from_bytes(hashlib.shake_128(b"trustee").digest(384)) | 2**3071 | 1
RANDOMNESS = next(number for number in count(2) if math.gcd(number, MODULUS) == 1)


@scenario(3, trustee_key=MODULUS.to_bytes(384))
def escrow(chain):
    honest, liar, _ = chain.meters
    plaintexts, mask = {}, pow(RANDOMNESS, MODULUS, MODULUS**2)

    def deposit(meter, day, error=0):
        openings = chain.openings(meter, CALENDAR.first_slot(day), CALENDAR.first_slot(day + 1))
        plaintexts.setdefault(meter, []).append(packing.pack(openings) + error)
        ciphertext = ((1 + plaintexts[meter][-1] * MODULUS) * mask % MODULUS**2).to_bytes(768)
        return tariffs.MsgEscrow(
            day=day, commitments_hash=commitments_hash(openings.commitments()), ciphertext=ciphertext
        )

    def opening(meter):
        return tariffs.MsgOpenEscrow(
            meter=meter.address,
            period_end=DAY + 3,
            end_day=escrowed(chain.state, meter.address, DAY + 3).end_day,
            plaintext=sum(plaintexts[meter]).to_bytes(384),
            randomness=(RANDOMNESS ** len(plaintexts[meter])).to_bytes(384),
        )

    _rounds(chain, [NOON, NOON + 86_400, NOON + 2 * 86_400])
    first = deposit(honest, DAY)
    chain.accept_all([(honest, first, deposit(honest, DAY + 1)), (liar, deposit(liar, DAY, error=1))])
    chain.send(NOON + 900, {0: (64, 0), 1: None, 2: None})
    chain.refuse(codes.BAD_ESCROW, honest, first)
    chain.close(DAY + 3)
    chain.accept(chain.admin, opening(honest), opening(liar))
    bill, false = chain.last.result.outcomes
    assert (bill.end_day, bill.gaps, false.meter) == (DAY + 2, 2 * 96 - 2, liar.address)
    chain.prove_bills(DAY + 3)


@scenario(3, apps=("metering", "prepaid"), messages_per_hour=20)
def prepaid(chain):
    admin, (a, b, c), heir = chain.admin, chain.meters, key_of("heir")
    reading = MsgReading(slot=NOON, import_wh=1234, export_wh=0)

    def pay(sender, amount):
        return MsgSend(
            from_address=sender.address, to_address=b.address, amount=[{"denom": "credit", "amount": amount}]
        )

    chain.accept(admin, MsgTopUp(meter=a.address, amount=1000), MsgSetFactors(factors={"first_day": DAY + 41}))
    chain.accept_all([(a, reading, reading), (b, reading), (c, MsgReading(slot=NOON, export_wh=5001, estimated=True))])
    chain.accept(a, pay(a, "300"))
    chain.accept(
        admin, registry.MsgRetire(meter=c.address, slot=NOON + 900, successor=a.address), MsgPassOn(meter=c.address)
    )
    later = Zone(name=ZONE.name, offsets=ZONE.offsets[:1])
    chain.accept(admin, registry.MsgSetZone(zone=later), governance.MsgOfferAdmin(successor=heir.address))
    chain.accept(heir, governance.MsgAcceptAdmin())
    chain.refuse_all(
        (chain_codes.MALFORMED, b"\xff"),
        (chain_codes.MALFORMED, respelled(chain, a, reading, auth=with_auth(fee={"payer": "anyone"}))),
        (chain_codes.UNAUTHORIZED, chain.tx(a, MsgTopUp(meter=a.address, amount=1))),
        (chain_codes.INSUFFICIENT_FUNDS, chain.tx(a, pay(a, "9999"))),
        (chain_codes.UNKNOWN_MESSAGE, chain.tx(a, tariffs.MsgSkip(slot=NOON))),
        (chain_codes.INVALID_ADDRESS, chain.tx(heir, governance.MsgOfferAdmin(successor=a.address.upper()))),
        (chain_codes.UNKNOWN_ACCOUNT, chain.tx(admin, governance.MsgOfferAdmin())),
        (chain_codes.INVALID_COINS, chain.tx(a, pay(a, "01"))),
        (chain_codes.MEMO, respelled(chain, a, reading, body=lambda data: data + b"\x12\x02hi")),
        (chain_codes.INVALID_REQUEST, chain.tx(heir, governance.MsgSetValidator(public_key=next(iter(VALIDATORS))))),
        (chain_codes.TOO_LARGE, chain.tx(a, *[governance.MsgAcceptAdmin()] * 65)),
        (chain_codes.EXPIRED, respelled(chain, a, reading, body=lambda data: data + b"\x18\x01")),
        (chain_codes.WRONG_SEQUENCE, sign_tx(a, [reading], CHAIN_ID, 1, 0)),
        (chain_codes.NOT_FOUND, chain.tx(heir, governance.MsgCancelUpgrade())),
        (chain_codes.BAD_SIGNATURE, sign_tx(c, [reading], "another chain", 3, 1)),
        (chain_codes.OVER_QUOTA, chain.tx(a, *[reading] * 18)),
        (chain_codes.NO_TICK_DUE, clock.next_tick(chain.state)),
        (chain_codes.ALREADY_EXISTS, chain.tx(heir, registry.MsgEnrol(meter=admin.address, slot=NOON))),
        (codes.NOT_A_METER, chain.tx(heir, reading)),
        (codes.BAD_SLOT, chain.tx(a, MsgReading(slot=NOON + 1, import_wh=1))),
        (codes.FROM_THE_FUTURE, chain.tx(a, MsgReading(slot=chain.time // 900 * 900, import_wh=1))),
        (codes.OUT_OF_RANGE, chain.tx(a, MsgReading(slot=NOON + 900, import_wh=2**16))),
        (codes.CONFLICT, chain.tx(a, MsgReading(slot=NOON, import_wh=1234))),
    )
