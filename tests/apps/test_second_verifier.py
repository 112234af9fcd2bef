"""docs/protocol.md is enough: the verifier that follows it agrees with the chain."""

import ast
import random
import re
from pathlib import Path

import pytest
from cosmpy.protos.cosmos.bank.v1beta1.tx_pb2 import MsgSend

from allmend_apps import APPS
from allmend_apps.calendar import Calendar
from allmend_apps.community import community_machine
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.prepaid import messages_pb2 as prepaid
from allmend_apps.registry import messages_pb2 as registry
from allmend_apps.registry.invitations import consent
from allmend_apps.tariffs import messages_pb2 as tariffs
from allmend_apps.tariffs import patient, pricing, tables
from allmend_apps.tariffs.accounts import MIN_LATE_SEALS, commitments_hash
from allmend_apps.tariffs.archive_pb2 import MsgReportLoss
from allmend_apps.tariffs.crypto.group import G
from allmend_apps.tariffs.packing import DecryptionClaim
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain import messages_pb2 as governance
from allmend_chain.modules import clock
from allmend_node.audit import audited
from scripts.key_table import PAGE, declared
from scripts.protocol_scenarios import FOLDER, record_of
from tests.chain.test_canonical import LOOSE, NEVER, SKIP
from tests.support.community import CALENDAR, DAY, SLOTS
from tests.support.local_chain import CHAIN_ID, LocalChain, key_of
from tests.support.release import FORMAT_1
from tests.support.scenarios import MODULUS, SCENARIOS, TIME_OF_USE, ZONE, tariff
from tests.support.spelling import mutated, respelled
from tests.support.street import Street
from tests.verifier import blocks, prices, state

e2e = pytest.mark.e2e


def test_it_imports_only_generated_classes_from_allmend():
    names = []
    for path in Path(blocks.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names += [f"{getattr(node, 'module', '')}.{alias.name}".strip(".") for alias in node.names]
    ours = [name for name in names if name.startswith(("allmend", "scripts", "tests"))]
    assert ours and [name for name in ours if "_pb2" not in name and not name.startswith("tests.verifier")] == []


def test_it_and_the_page_know_every_table_message_and_scenario():
    with LocalChain(0, apps=APPS) as local:
        kinds = {kind for module in community_machine(local.genesis).modules for kind in module.handlers}
    advice, page = "describe it in docs/protocol.md, and then add it to tests/verifier", PAGE.read_text()
    assert {table.prefix: table.kind for table, _, _ in declared()} == state.VALUES, advice
    assert kinds == {*blocks.RULES, *blocks.RULES_OF_VERSION_2}, advice
    assert [kind.__name__ for kind in kinds if not re.search(f"`{kind.__name__}`", page)] == []
    assert {path.stem for path in FOLDER.iterdir()} == SCENARIOS.keys()
    assert [name for name in SCENARIOS if f"| `{name}` |" not in page] == []


@e2e
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_published_scenario_is_current_and_passes_both_verifiers(name):
    path = FOLDER / f"{name}.jsonl"
    assert path.read_bytes() == record_of(name), "run: python -m scripts.protocol_scenarios"
    with audited(path, parallel=False) as passed:
        assert passed.height == blocks.verify_record(path).state.height


@e2e
def test_it_accepts_the_first_releases_record():
    assert blocks.verify_record(FORMAT_1 / "record").state.values("tariffs/bill")


@pytest.mark.parametrize(
    ("old", "new"), [('"codes":[0,0,0]', '"codes":[0,0,4]'), ('"outcomes":[]', '"outcomes":[{}]'), (":01Z", ":02Z")]
)
def test_it_refuses_a_changed_record(tmp_path, old, new):
    (tmp_path / "record").write_text((FOLDER / "prepaid.jsonl").read_text().replace(old, new, 1))
    with pytest.raises(AssertionError, match="block"):
        blocks.verify_record(tmp_path / "record")


def random_tariff(dice, **fields):
    def price():
        return dice.choice([0, 1, 10**10, -(10**10), *(dice.randrange(-90_000, 400_000) for _ in range(40))])

    def some(**choices):
        return {name: value for name, value in choices.items() if dice.random() < 0.4}

    def periods():
        hours = (
            {"first_quarter": dice.randrange(97), "end_quarter": dice.randrange(98)} for _ in range(dice.randrange(4))
        )
        days = {"months": dice.choice([4095, dice.randrange(4097)]), "weekdays": dice.randrange(129)}
        return [each | days | some(**{name: price() for name in prices.RATES}) for each in hours]

    def series():
        lists = {name: [price() for _ in range(dice.randrange(5))] for name in prices.RATES[:2]}
        return {"first_slot": dice.choice(SLOTS) + (dice.random() < 0.02), "slots_each": dice.randrange(50), **lists}

    fields |= {name: price() for name in prices.RATES}
    fields |= some(periods=periods(), series=[series(), series()], holidays=[DAY, DAY + 146], local_follows_grid=True)
    fields |= some(
        vat=dice.choice([81_000, 200_000, 10**6 + 1, 77]), monthly_fee=abs(price()) * 17, best_accounting=True
    )
    if dice.random() < 0.3:
        return Tariff(shared_only=True, **fields, **some(shared_grid_fee=price()))
    reference = {"grid_buy": price(), "grid_sell": price(), "periods": periods()}
    return Tariff(**fields, **some(power=abs(price()) // 50, grid_monthly_fee=abs(price()) * 9, reference=reference))


@e2e
def test_random_prices_weights_and_charges():
    dice, calendar, priced = random.Random(0), Calendar(ZONE), 0
    while priced < 4000:
        drawn = random_tariff(dice)
        assert prices.is_valid(drawn) == (pricing.tariff_fault(drawn) is None), drawn
        for _ in range(4 if prices.is_valid(drawn) else 0):
            # The clocks change on the second of these days.
            slot = dice.choice(SLOTS) + 86_400 * dice.choice([0, 146, dice.randrange(365)])
            totals = pricing.Totals(*(dice.choice([0, 2, dice.randrange(50_000), 2**34]) for _ in range(2)))
            ours = pricing.price_slot([drawn], calendar, slot, totals)
            assert prices.prices_of(drawn, ZONE, slot, *totals) == ours, (drawn, slot, totals)
            own = dice.randrange(10**6)
            for counted, version in [(False, 1)] * (not drawn.shared_only) + [(False, 2), (True, 2)]:
                weights = list(zip(*pricing.weights(ours, counted, version == 2 and not counted, own), strict=True))
                assert prices.weights(ours, counted, version, own) == weights
            used, fed = dice.randrange(10**6), dice.choice([0, dice.randrange(10**6)])
            sums = pricing.Sums(*(a * used + b * fed for a, b in weights))
            days = sorted(dice.sample(range(DAY, DAY + 300), 3))
            later = tariff(first_day=days[-1] + dice.randrange(2), monthly_fee=1_000_001, vat=26_000)
            by_day = {day: later if day >= later.first_day else drawn for day in days}
            assert prices.charges_of(by_day, sums) == pricing.settle([drawn, later], days, sums)
            priced += 1


class Twin(Street):
    """Runs each block on the second verifier too. Neither checks a round's proofs."""

    verifier = None

    def block(self, *txs, seconds=1):
        self.verifier = self.verifier or blocks.Verifier(self.genesis.document)
        results = super().block(*txs, seconds=seconds)
        codes, outcomes = self.verifier.block(1000 * self.time, txs)
        assert codes == [result.code for result in results], results
        assert outcomes == self.last.outcomes
        assert self.verifier.app_hash == self.state.hash.app_hash, self._differences()
        return results

    def _differences(self):
        ours, theirs = dict(self.state.scan("", "~")), self.verifier.state.entries
        return {key: (ours.get(key), theirs.get(key)) for key in ours | theirs if ours.get(key) != theirs.get(key)}


@pytest.fixture
def no_proofs(monkeypatch):
    for name in ("round_key", "in_range", "ballot", "recovery"):
        monkeypatch.setattr(f"tests.verifier.proofs.{name}", lambda *_: True)


class History:
    """Meters and an admin who do what comes to mind, valid or not, in a few slots around midnight."""

    def __init__(self, chain, dice):
        self.chain, self.dice = chain, dice
        self.spare = [key_of(f"spare {number}") for number in range(3)]
        self.slots = [CALENDAR.first_slot(DAY + 40) + 900 * number for number in range(-4, 3)]
        chain.secrets |= {key.address: {} for key in self.spare}

    def step(self):
        chain, dice = self.chain, self.dice
        slot, share = dice.choice(self.slots), dice.choice([0.2, 0.8, 0.9, 1])
        keys = [key for key in chain.meters + self.spare if dice.random() < share]
        acts = [self.answer] * 4 + [self.vote] * 5 + [self.meddle] * 2 + [None] * 5
        act, txs = dice.choice(acts), [clock.next_tick(chain.state)]
        if act:
            txs = [chain.tx(key, *sent) for key in keys if (sent := act(key, slot))]
        if dice.random() < 0.4:
            txs.insert(dice.randrange(len(txs) + 1), chain.tx(chain.admin, self.order(slot)))
        chain.block(*txs, seconds=dice.choice([0, 1, 30, 30, 130]))

    def answer(self, key, slot):
        if slot in self.chain.secrets[key.address] or self.dice.random() < 0.1:
            return [tariffs.MsgSkip(slot=slot)]
        flags = {name: self.dice.random() < 0.2 for name in ("estimated", "partial")}
        return [self.chain.seal(key, slot, self.dice.randrange(300), self.dice.randrange(300), **flags)]

    def vote(self, key, _):
        return self.chain._votes(key) if self.chain.state.get(f"registry/meter/{key.address}") else []

    def meddle(self, key, slot):
        chain, dice, day = self.chain, self.dice, CALENDAR.day_of(slot)
        if dice.random() < 0.5 and (statement := next(tables.STATEMENTS.values(chain.state, key.address), None)):
            return [chain.bill(key, statement.period_end)]
        if dice.random() < 0.15 and (secrets := chain.secrets[key.address].get(slot)):
            seat = tables.SEATS.get_or_empty(chain.state, slot, key.address)
            # In a roster the meter only pretends, so that it can still vote.
            keys = [(7 if seat.HasField("roster") else s.round_secret) * G for s in secrets]
            pairs = zip(secrets, keys, strict=True)
            channels = [{"commitment": s.commitment.encode(), "round_key": x.encode()} for s, x in pairs]
            return [tariffs.MsgRekey(slot=slot, channels=channels)]
        lines = tables.DAY_ACCOUNTS.get_or_empty(chain.state, key.address, day).lines
        joiner, coins = dice.choice(self.spare), [{"denom": "credit", "amount": str(dice.randrange(50))}]
        options = [
            tariffs.MsgEscrow(day=day, commitments_hash=commitments_hash(lines.commitments), ciphertext=b"\1" * 768),
            MsgReportLoss(day=day),
            MsgReading(slot=slot, import_wh=dice.choice([None, 5, 900]), export_wh=dice.choice([None, 2000, -1])),
            MsgSend(from_address=key.address, to_address=dice.choice(chain.meters).address, amount=coins),
            registry.MsgJoin(public_key=joiner.public_key, signature=joiner.sign(consent(CHAIN_ID, key.address))),
            tariffs.MsgRecover(slot=slot),
        ]
        return [dice.choice(options)]

    def order(self, slot):
        dice, maybe = self.dice, lambda: self.dice.random() < 0.3
        meter, other = (dice.choice(self.chain.meters + self.spare).address for _ in range(2))
        spare, produces = dice.choice(self.spare).address, dice.choice([None, True, False, False, False])
        waits = {name: dice.choice([1, 480_000, 900_000, 2_000_000]) for name in ("seal_ms", "ballot_ms")}
        terms = {"slot": dice.choice([0, slot]), "produces": produces, "predecessor": other if maybe() else ""}
        end = DAY + dice.choice([0, 39, 40, 41]) + 99 * (self.chain.state.height < 50)
        options = [
            registry.MsgEnrol(meter=spare, slot=slot, produces=produces, from_files=maybe()),
            registry.MsgInvite(invitation=spare, expires_at=self.chain.time + dice.choice([0, 4000]), **terms),
            registry.MsgWithdrawInvitation(invitation=spare),
            registry.MsgDeclare(meter=meter, produces=maybe()),
            registry.MsgSuspend(meter=meter, slot=slot + 900 * dice.randrange(4)),
            registry.MsgResume(meter=meter, slot=slot),
            registry.MsgRetire(meter=meter, slot=slot + 2700, key_lost=maybe(), successor=other if maybe() else ""),
            tariffs.MsgSetPatience(patience=waits | {"reserve": dice.randrange(5), "early_rosters": not maybe()}),
            tariffs.MsgPublishTariff(tariff=random_tariff(dice, first_day=DAY + dice.randrange(40, 43))),
            tariffs.MsgCorrect(meter=meter, period_end=end, amount=dice.randrange(-1, 2), reason=dice.randrange(6)),
            tariffs.MsgOpenEscrow(meter=meter, period_end=end),
            *[tariffs.MsgClosePeriod(period_end=end)] * 4,
            prepaid.MsgTopUp(meter=meter, amount=dice.choice([0, 90, 2**63 - 100])),
            prepaid.MsgPassOn(meter=meter),
            governance.MsgSetValidator(public_key=bytes([dice.randrange(3)]) * 32, power=dice.randrange(2)),
            governance.MsgScheduleUpgrade(version=2, height=dice.choice([0, 60, 200])),
            governance.MsgCancelUpgrade(),
        ]
        return dice.choice(options)


def play(seed, monkeypatch):
    dice = random.Random(seed)
    seats = dice.choice([10, 2048])
    monkeypatch.setattr(patient, "SEATS_PER_BLOCK", seats)
    monkeypatch.setattr("tests.verifier.patient.SEATS_PER_BLOCK", seats)
    meters, version = dice.choice([3, 5, 8, 10]), 1 if seed % 3 == 0 else 2
    settings = {"min_meters": dice.choice([2, 3]), "max_open_rounds": dice.choice([2, 256]), "tariffs": [TIME_OF_USE]}
    settings |= {
        "version": version,
        "zone": ZONE,
        "apps": APPS,
        "trustee_key": MODULUS.to_bytes(384),
        "producers": None,
    }
    if version == 2:
        settings["producers"] = dice.sample(range(meters), dice.randrange(meters))
        settings["patience"] = tariffs.Patience(seal_ms=900_000, ballot_ms=480_000, early_rosters=True, missed_wh=500)
    with Twin(meters, **settings) as chain:
        history = History(chain, dice)
        for _ in range(120):
            history.step()
        tallies = list(tables.TALLIES.values(chain.state))
        assert tallies and not any(0 < s.meters < chain.charter.min_meters for t in tallies for s in (t, *t.sums))


@e2e
@pytest.mark.parametrize("seed", range(9))
def test_a_random_history(no_proofs, monkeypatch, seed):
    play(seed, monkeypatch)


@e2e
def test_a_large_community_with_meters_away_and_from_files(no_proofs):
    dice = random.Random(0)
    with Twin(0, zone=ZONE) as chain:
        chain.meters, chain.everyone = [key_of(number) for number in range(150)], range(150)
        chain.secrets = {key.address: {} for key in chain.meters}
        for key in chain.meters:
            marks = {"produces": dice.random() < 0.45, "from_files": dice.random() < 0.1}
            chain.accept(chain.admin, registry.MsgEnrol(meter=key.address, slot=SLOTS[0], **marks))
        chain.send(SLOTS[0], dict.fromkeys(range(3, 150), (2, 1)))
        chain.tick()
        assert len(chain.rosters(SLOTS[0])) > 2
        chain.send(SLOTS[0], dict.fromkeys(range(3), (2, 1)))
        chain.answer()
        assert chain.tally(SLOTS[0]).import_wh == 300


def test_an_escrow_is_replaced_after_as_many_late_seals(no_proofs):
    with Twin(1, zone=ZONE, trustee_key=MODULUS.to_bytes(384)) as chain:
        (meter,), kept = chain.meters, []
        for number, slot in enumerate(SLOTS[: MIN_LATE_SEALS + 1]):
            chain.send(slot, [0])
            digest = commitments_hash(tables.DAY_ACCOUNTS.require(chain.state, meter.address, DAY).lines.commitments)
            chain.accept(
                meter, tariffs.MsgEscrow(day=DAY, commitments_hash=digest, ciphertext=(2**number).to_bytes(768))
            )
            kept.append(int.from_bytes(tables.DAY_ACCOUNTS.require(chain.state, meter.address, DAY).escrow))
        assert kept == [1] * MIN_LATE_SEALS + [2**MIN_LATE_SEALS]


@e2e
@pytest.mark.parametrize("version", [1, 2])
def test_random_spellings(version):
    dice, codes = random.Random(version), set()
    with Twin(1, zone=ZONE, version=version, producers=None, apps=APPS) as chain:
        (meter,) = chain.meters
        sendings = [
            (meter, MsgReading(slot=SLOTS[0], import_wh=0, estimated=True)),
            (chain.admin, registry.MsgEnrol(meter=meter.address, slot=SLOTS[0])),
            (chain.admin, tariffs.MsgPublishTariff(tariff=tariff(first_day=DAY + 50, holidays=[1, 2]))),
        ]
        for _ in range(600):
            (key, message), part = dice.choice(sendings), dice.choice(["value", "value", "body", "auth"])
            change = mutated(message.SerializeToString(), dice) if part == "value" else lambda data: mutated(data, dice)
            codes.add(chain.block(respelled(chain, key, message, **{part: change}))[0].code)
    assert {0, 2} < codes


@e2e
@pytest.mark.parametrize("version", [1, 2])
def test_rare_refusals(no_proofs, version):
    with Twin(3, zone=ZONE, version=version, producers=None, apps=APPS, trustee_key=MODULUS.to_bytes(384)) as chain:
        a, b, c = chain.meters
        for spelling in (LOOSE | NEVER).values():
            chain.block(respelled(chain, a, SKIP, **spelling))
        chain.send(SLOTS[1], range(3))
        chain.answer()
        lines = tables.DAY_ACCOUNTS.require(chain.state, a.address, DAY).lines
        (first, second), later = ZONE.offsets, {"since": ZONE.offsets[1].since + 172_800}
        zones = [[], [first, {"since": 1}], [first, second, later], [{"seconds": 900}], [first, second]]
        messages = [
            *(registry.MsgSetZone(zone={"name": "Elsewhere", "offsets": offsets}) for offsets in zones),
            *(prepaid.MsgSetFactors(factors={"first_day": DAY + day, "production": 10**9 + 1}) for day in (40, 41)),
            *(prepaid.MsgTopUp(meter=b.address, amount=2**62) for _ in range(2)),
            *(governance.MsgOfferAdmin(successor=key_of(name).address) for name in "xxy"),
            *(registry.MsgRetire(meter=c.address, slot=SLOTS[9], successor=key.address) for key in (c, b)),
            registry.MsgRetire(meter=b.address, slot=SLOTS[9], successor=c.address),
            governance.MsgAcceptAdmin(),
            MsgSend(from_address=b.address),
            tariffs.MsgSeal(slot=SLOTS[2]),
            chain.seal(a, SLOTS[2], 1, 0, registers=b"text"),
            *(tariffs.MsgBallot(slot=slot, channels=[{}, {}]) for slot in SLOTS[:2]),
            tariffs.MsgBill(period_end=DAY + 1),
            tariffs.MsgEscrow(
                day=DAY, commitments_hash=commitments_hash(lines.commitments), ciphertext=(1).to_bytes(768)
            ),
            tariffs.MsgClosePeriod(period_end=DAY + 1),
            *(tariffs.MsgOpenEscrow(meter=a.address, period_end=DAY + 1, end_day=DAY + n) for n in (0, 1)),
            *(tariffs.MsgCorrect(meter=a.address, period_end=DAY + 1, amount=n, reason=9 * n) for n in (0, 1)),
        ]
        # A street takes every proof for true, the trustee's too.
        chain.ledger.machine.verdicts.holds = lambda claim: not isinstance(claim, DecryptionClaim)
        codes = {each.code for sent in messages for each in chain.block(*(chain.tx(k, sent) for k in (a, chain.admin)))}
        codes.add(chain.block(bytes(131_073))[0].code)
    assert codes == {0, 2, 4, 10, 18, 21, 102, 200, 204, 300, 305, 306}


def test_a_producer_that_is_left_out_and_a_period_that_closes_by_ticks(no_proofs):
    waits = tariffs.Patience(seal_ms=480_000, ballot_ms=480_000, early_rosters=True)
    with Twin(7, zone=ZONE, producers=[5], patience=waits) as chain:
        chain.send(SLOTS[0], range(6))
        chain.pass_window()
        chain.answer()
        chain.accept(chain.admin, registry.MsgDeclare(meter=chain.meters[6].address, produces=True))
        chain.send(SLOTS[0], [6])
        assert chain.rosters(SLOTS[0]) == [[0, 1, 2]]
        chain.accept(chain.admin, *(registry.MsgRetire(meter=key.address, slot=SLOTS[1]) for key in chain.meters))
        chain.tick()
        chain.close()
        assert chain.tick() and chain.tally(SLOTS[0]).meters == 3
